from pathlib import Path
from typing import Annotated

import typer

from gradeline.commands._consequences import AsJson, Flow, Inlet, Outlet, Plot, draw, say


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    km: Annotated[float, typer.Option(help="The place of the hole.")],
    hole_mm: Annotated[float | None, typer.Option(help="The diameter of a round hole.")] = None,
    slit_mm: Annotated[tuple[float, float] | None, typer.Option(help="The length and width of a slit.")] = None,
    rate_m3h: Annotated[float | None, typer.Option(help="The rate of a hole of unknown size.")] = None,
    stop_min: Annotated[float, typer.Option(help="From now until the pumps stop.")] = 15,
    close_min: Annotated[float, typer.Option(help="From the stop until the block valves are shut.")] = 5,
    seal_h: Annotated[float, typer.Option(help="From now until the hole is sealed.")] = 24,
    flow_m3h: Flow = None,
    inlet_kpa: Inlet = None,
    outlet_kpa: Outlet = None,
    plot: Plot = None,
    as_json: AsJson = False,
) -> None:
    """Forecast what a hole lets out: pumping on, then drain-down with and without the block valves."""
    from gradeline.commands._table import print_table
    from gradeline.consequences.inputs import Running, from_options
    from gradeline.consequences.outflow import Hole, Timing, outflow_report
    from gradeline_adapters.line_file import load_line

    hole = from_options(Hole, hole_mm=hole_mm, slit_mm=slit_mm, rate_m3h=rate_m3h)
    timing = from_options(Timing, stop_min=stop_min, close_min=close_min, seal_h=seal_h)
    running = from_options(Running, flow_m3h=flow_m3h, inlet_kpa=inlet_kpa, outlet_kpa=outlet_kpa)
    report = outflow_report(running.pressures(load_line(line)), km, hole, timing)
    draw(plot, "outflow", report)
    if as_json:
        print(report.model_dump_json())
        return
    size = f", as from a round hole of {report.hole_mm} mm" if report.hole_mm is not None else ""
    say([f"km {km:.10g}, at {report.pressure_kpa:.0f} kPa: {report.rate_m3h:.1f} m³/h{size}.", report.note])
    cases = (("Valves open", report.valves_open), (f"Closing {' and '.join(report.valves)}", report.valves_closed))
    rows = [(name, o.pumping_m3, o.draining_m3, o.total_m3, o.unsealed_m3) for name, o in cases if o]
    if rows:
        print_table(("m³", "Pumping", "Draining", f"In {seal_h:g} h", "Never sealed"), rows)
