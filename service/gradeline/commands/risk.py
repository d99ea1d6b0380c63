from pathlib import Path
from typing import Annotated

import typer

from gradeline.commands._consequences import AsJson, Flow, Inlet, Outlet, Plot, draw, say
from gradeline.commands._reading import Decimal
from gradeline_models.errors import InputError


def command(
    line: Annotated[Path, typer.Argument(help="The line file.")],
    table: Annotated[Path | None, typer.Argument(help="An inspection table; by default, the line file's.")] = None,
    flow_m3h: Flow = None,
    inlet_kpa: Inlet = None,
    outlet_kpa: Outlet = None,
    step_kpa: Annotated[float, typer.Option(help="A rise at the inlet, or a station, to leave room for.")] = 0,
    step_s: Annotated[float | None, typer.Option(help="How long it lasts; by default, for good.")] = None,
    leak_h: Annotated[float, typer.Option(help="From a failure until the pumps stop.")] = 2.5,
    top: Annotated[int, typer.Option(min=1, help="How many defects to print; --json has all.")] = 20,
    plot: Plot = None,
    decimal: Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Rank an inspection's defects by B31G and outflow, and find the highest safe pressure and flow."""
    from gradeline.commands._table import print_table
    from gradeline.consequences.inputs import Running, from_options
    from gradeline.consequences.risk import Assumptions, risk_report
    from gradeline.consequences.site import site_of
    from gradeline_adapters.inspections import read_inspection
    from gradeline_adapters.line_file import load_line

    running = from_options(Running, flow_m3h=flow_m3h, inlet_kpa=inlet_kpa, outlet_kpa=outlet_kpa)
    assumptions = from_options(Assumptions, step_kpa=step_kpa, step_s=step_s, leak_h=leak_h)
    described = load_line(line)
    inspection = described.inspection
    if table:
        failures = inspection.failures_per_1000km_year if inspection else None
        inspection = read_inspection(table, described, decimal, failures)
    if inspection is None:
        raise InputError("name an inspection table, here or under [inspection] in the line file")
    pressures, site = running.pressures(described), site_of(described)
    if site.note:
        raise InputError(site.note)
    report = risk_report(pressures, inspection, site, assumptions)
    draw(plot, "risk", report, pressures)
    if as_json:
        print(report.model_dump_json())
        return
    rows = [
        (d.name, f"{d.km:.3f}", f"{d.stepped_kpa:.0f}" + " over" * d.over_safe_pressure,
         f"{d.safe_pressure_kpa:.0f}" if d.safe_pressure_kpa else "repair",
         f"{d.technical_risk:.3f}", f"{d.ecological_risk:.3f}", str(d.rank), str(d.rank_class))
        for d in report.defects[:top]
    ]  # fmt: skip
    print_table(("Defect", "km", "kPa", "Safe kPa", "Tech.", "Ecol.", "Rank", "Class"), rows)
    technical = "unbounded" if report.relative_technical_risk is None else f"{report.relative_technical_risk:.3f}"
    most = f"at most {report.max_inlet_kpa} kPa at the inlet and {report.max_flow_m3h} m³/h"
    most = "no steady running is safe" if report.max_flow_m3h is None else most
    held = "these suction and outlet pressures" if described.stations else "this outlet pressure"
    say([
        f"{len(rows)} of {report.defect_count} defects, in the order to dig them; "
        f"{sum(d.over_safe_pressure for d in report.defects)} over their safe pressure.",
        f"Other features, which B31G does not cover: {report.other_features}." if report.other_features else None,
        f"Modelled: {report.flow_m3h:.0f} m³/h, from {report.inlet_kpa:.0f} to {report.outlet_kpa:.0f} kPa.",
        f"Relative risk of the section: technical {technical}, ecological {report.relative_ecological_risk:.3f}.",
        f"With {held}, {most}: limited by {report.limited_by}.",
    ])  # fmt: skip
    if described.stations:
        limits = [
            (s.station or "Inlet", s.km, s.discharge_kpa, s.end_kpa, s.max_discharge_kpa, s.max_flow_m3h, s.limited_by)
            for s in report.sections
        ]
        print_table(("Section from", "km", "kPa", "To kPa", "Most kPa", "Most m³/h", "Limited by"), limits)
