import math
import os
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gradeline.commands import _reading
from gradeline_models.errors import InputError
from gradeline_models.units import HOUR_S, MEASURED, UNITS, unit_named

if TYPE_CHECKING:
    from gradeline_adapters.tag_guesses import DraftInstrument


def command(
    data: Annotated[list[Path], typer.Argument(help="Historian exports, for their tags and units.")],
    out: Annotated[Path, typer.Option(help="The line file to write; the line is named after it.")] = Path("line.toml"),
    length_km: Annotated[float | None, typer.Option(help="The line's length, if there is no profile.")] = None,
    profile: Annotated[Path | None, typer.Option(help="A table of km and elevation.")] = None,
    diameter_mm: Annotated[float | None, typer.Option(help="The pipe's outer diameter.")] = None,
    wall_mm: Annotated[float | None, typer.Option(help="Its wall thickness.")] = None,
    density: Annotated[float | None, typer.Option(help="At 20 °C, in kg/m³.")] = None,
    viscosity: Annotated[float | None, typer.Option(help="At 20 °C, in cSt.")] = None,
    flow_m3h: Annotated[float | None, typer.Option(help="The nominal flow, if not what the meters read.")] = None,
    unit: Annotated[list[str] | None, typer.Option(help="Of tags that state none, such as kPa. Repeatable.")] = None,
    encoding: _reading.Encoding = None,
) -> None:
    """Draft a commented line file from an export and a few answers; at a terminal, it asks for those not given."""
    import tomllib

    from gradeline_adapters.historian.preview import preview
    from gradeline_adapters.line_draft import Draft, draft_text, stations_of, valves_of
    from gradeline_adapters.line_file import refuse_impossible
    from gradeline_adapters.profiles import ProfileFile, read_profile
    from gradeline_adapters.tag_guesses import guess_instruments
    from gradeline_adapters.text_files import validated
    from gradeline_models.line import Line

    if out.exists() or not out.parent.is_dir():
        raise InputError(f"--out {out}: name a new file in a folder that exists")
    if profile and length_km:
        raise InputError("give either --profile or --length-km")
    tags = preview(data, encoding)
    questions = {
        "--length-km": ("Length of the line, km", 1.0 if profile else length_km),
        "--diameter-mm": ("Outer diameter, mm", diameter_mm),
        "--wall-mm": ("Wall thickness, mm", wall_mm),
        "--density": ("Density at 20 °C, kg/m³", density),
        "--viscosity": ("Viscosity at 20 °C, cSt", viscosity),
    }
    length_km, diameter_mm, wall_mm, density, viscosity = _answers(questions)
    points = read_profile(ProfileFile(file=profile)) if profile else {"km": [0.0, length_km], "elevation_m": [0.0, 0.0]}
    start_km, end_km = points["km"][0], points["km"][-1]
    instruments = guess_instruments(tags, start_km, end_km)
    _complete_units(instruments, unit or [])
    if sys.stdin.isatty():
        _ask_places(instruments, start_km, end_km)
    known = [(item, tag) for item, tag in zip(instruments, tags, strict=True) if item.kind]
    flows = [tag.typical * UNITS["flow"][item.unit].scale for item, tag in known if item.unit in UNITS["flow"]]
    if flow_m3h is None and max(flows, default=0) > 0:
        flow_m3h = float(f"{max(flows) * HOUR_S:.3g}")
    (flow_m3h,) = _answers({"--flow-m3h": ("Nominal flow, m³/h", flow_m3h)})
    scan_s = min((tag.interval_s for item, tag in known if tag.interval_s and item.measures), default=None)
    beside = Path(os.path.relpath(profile, out.parent)).as_posix() if profile else None
    fluid_and_pipe = density, viscosity, diameter_mm, wall_mm
    draft = Draft(out.stem, flow_m3h, *fluid_and_pipe, start_km, end_km, beside, scan_s, instruments)
    text = draft_text(draft)
    known_keys = tomllib.loads(text) | {"profile": points, "instrument": [], "station": [], "valve": []}
    refuse_impossible(validated(Line, known_keys, out), out)
    try:
        out.write_text(text, "utf-8")
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    print(f"Wrote {out} with {len(known)} of {len(tags)} tags as instruments.")
    for name, found in (("Stations", stations_of(draft)), ("Block valves", valves_of(draft))):
        if found:
            places = (f"at {one.tags[0]}" if one.km is None else f"km {one.km:.10g}" for one in found)
            print(f"{name} guessed: {', '.join(places)}.")
    if unfinished := [item.tag for item, _ in known if item.km is None or item.unit is None]:
        print(f"Fill in the km or unit of {', '.join(unfinished)}.")
    print(f"Look over the lines marked CHECK or FILL IN, then run: gradeline check {out}")


def _answers(questions: dict[str, tuple[str, float | None]]) -> list[float]:
    """By option: the question, and the answer if it was given."""
    if (missing := [option for option, (_, given) in questions.items() if given is None]) and not sys.stdin.isatty():
        raise InputError(f"give {', '.join(missing)}, or run it at a terminal to be asked")
    answers = []
    for option, (question, given) in questions.items():
        if given is not None and not 0 < given < math.inf:
            raise InputError(f"{option} must be above 0")
        while given is None or not 0 < given < math.inf:
            given = _number(typer.prompt(question))
        answers.append(given)
    return answers


def _number(answer: str) -> float:
    try:
        return float(answer.replace(",", "."))
    except ValueError:
        return math.nan


def _complete_units(instruments: "list[DraftInstrument]", given: list[str]) -> None:
    units: dict[str, str] = {}
    for text in given:
        if not (found := unit_named(text)) or not any(found.name in UNITS[kind] for kind in MEASURED):
            raise InputError(f"--unit {text}: use {', '.join(name for kind in MEASURED for name in UNITS[kind])}")
        units[found.dimension] = found.name
    for item in instruments:
        if (quantity := item.measures) and not item.unit:
            while quantity not in units and sys.stdin.isatty():
                found = unit_named(typer.prompt(f"Unit of {quantity} ({', '.join(UNITS[quantity])})"))
                if found and found.name in UNITS[quantity]:
                    units[quantity] = found.name
            item.unit = units.get(quantity)


def _ask_places(instruments: "list[DraftInstrument]", start_km: float, end_km: float) -> None:
    for item in instruments:
        while item.kind:
            question = f"km of {item.tag} ({start_km:.10g} to {end_km:.10g}, or ? to leave it open)"
            answer = typer.prompt(question, "?" if item.km is None else f"{item.km:.10g}")
            if answer == "?" or start_km <= _number(answer) <= end_km:
                item.km = None if answer == "?" else _number(answer)
                item.guessed.discard("km")
                break
