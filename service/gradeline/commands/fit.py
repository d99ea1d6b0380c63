from pathlib import Path
from typing import Annotated

import typer

from gradeline.commands._consequences import AsJson, Plot, draw, say
from gradeline.commands._reading import Decimal


def command(
    records: Annotated[Path, typer.Argument(help="A table of steady runs.")],
    factor: Annotated[
        list[str] | None, typer.Option(help="A column to fit to; by default, flow_m3h and inlet_c.")
    ] = None,
    scatter_kpa: Annotated[float | None, typer.Option(help="Standard deviation of one measured drop.")] = None,
    line: Annotated[Path | None, typer.Option(help="A line file, for length, bore, density and ground.")] = None,
    length_km: Annotated[float | None, typer.Option(help="Between the two thermometers.")] = None,
    bore_mm: Annotated[float | None, typer.Option(help="The inner diameter.")] = None,
    ground_c: Annotated[float | None, typer.Option(help="For records that have none.")] = None,
    plot: Plot = None,
    decimal: Decimal = None,
    as_json: AsJson = False,
) -> None:
    """Rank the factors of the pressure drop, fit and test a model of it, and find the heat transfer coefficient."""
    from gradeline.commands._table import print_table
    from gradeline.consequences.fit import FitInputs, fit_report
    from gradeline.consequences.inputs import from_options
    from gradeline_adapters.line_file import load_line
    from gradeline_adapters.operating_records import read_records

    inputs = from_options(FitInputs, scatter_kpa=scatter_kpa, ground_c=ground_c, length_km=length_km, bore_mm=bore_mm)
    factors = tuple(factor or ())
    report = fit_report(read_records(records, factors, decimal), inputs, factors, load_line(line) if line else None)
    draw(plot, "fit", report)
    if as_json:
        print(report.model_dump_json())
        return
    if model := report.regression:
        rows = [(item.name, f"{item.information:.2f}", "yes" if item.informative else "no") for item in report.factors]
        print_table(("Factor", "Information", "Informative"), rows)
        terms = "".join(f" {value:+.6g}·{term}" for term, value in model.coefficients.items())
        print(f"ln(pressure_drop_kpa) = {model.intercept:.6g}{terms}")
        print(
            f"Residual sum of squares {model.residual_sum_kpa2:,.0f} kPa²; errors to {model.largest_error_percent} %."
        )
        for name, test in (("Adequate", model.adequacy), ("Better than chance", model.significance)):
            below = test is model.adequacy and test.passed and test.f > test.critical
            why = ": the residuals are well below the scatter" if below else ""
            print(f"{name}: {'yes' if test.passed else 'no'} (F = {test.f:,.2f}, critical {test.critical:.2f}{why}).")
    if heat := report.heat_transfer:
        law = "" if heat.a is None else f"; K = {heat.a:.4g} {heat.b:+.4g}/ΔT"
        print(f"Heat transfer: {heat.mean_w_m2k:.2f} W/(m²·K) on average{law}.")
    say(report.notes)
