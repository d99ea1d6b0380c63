"""Drafts a line file, guessing from an export's tags what each instrument is and where."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from gradeline_adapters.historian.preview import TagPreview
from gradeline_adapters.historian.units import unit_named
from gradeline_models.units import UNITS, Quantity

_KINDS: dict[Quantity, str] = {
    "pressure": r"p|pt|pi|pit|pres\w*|druck|давл\w*|р",
    "flow": r"q|f|ft|fi|fit|flow\w*|durchfluss|расход\w*",
    "temperature": r"t|tt|ti|tit|temp\w*|темп\w*",
    "density": r"dt|di|dit|rho|dens\w*|dichte|плотн\w*",
}
_INLET = re.compile(r"in|inlet|inflow|start|upstream|discharge|начал\w*")
_OUTLET = re.compile(r"out|outlet|outflow|end|downstream|suction|кон(ец|ц\w*)")


@dataclass
class DraftInstrument:
    """None stands for what is not known."""

    tag: str
    kind: Quantity | None
    unit: str | None
    km: float | None = None
    guessed: set[str] = field(default_factory=set)


@dataclass(frozen=True)
class Draft:
    name: str
    flow_m3h: float
    density_kg_m3: float
    viscosity_cst: float
    diameter_mm: float
    wall_mm: float
    start_km: float
    end_km: float
    profile_file: str | None
    scan_s: float | None
    instruments: Sequence[DraftInstrument]


def _words(tag: str) -> list[str]:
    name = re.split(r"[\\/\]]", tag.rstrip("]"))[-1]
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def guess_instruments(tags: Sequence[TagPreview], start_km: float, end_km: float) -> list[DraftInstrument]:
    instruments = []
    for tag in tags:
        words, stated = _words(tag.name), unit_named(tag.unit)
        kinds = [kind for word in words for kind, pattern in _KINDS.items() if re.fullmatch(pattern, word)]
        kind = stated[0] if stated else kinds[-1] if kinds and not tag.unit else None
        # A unit that only files have, such as bara, is converted on reading to whichever the line file names.
        unit = None if not stated else stated[1] if stated[1] in UNITS[stated[0]] else next(iter(UNITS[stated[0]]))
        item = DraftInstrument(tag.name, kind, unit, guessed=set() if stated else {"kind"})
        for pattern, km in ((_INLET, start_km), (_OUTLET, end_km)):
            if any(map(pattern.fullmatch, words)):
                item.km = km
                item.guessed.add("km")
        instruments.append(item)
    _place_by_number([item for item in instruments if item.kind and item.km is None], start_km, end_km)
    return instruments


def _place_by_number(instruments: Sequence[DraftInstrument], start_km: float, end_km: float) -> None:
    """Numbers in tags are taken for chainage only if, at some power of ten, they run from end to end of the line."""
    numbered = [(item, float(found[-1])) for item in instruments if (found := re.findall(r"\d+(?:\.\d+)?", item.tag))]
    numbers, near = [number for _, number in numbered], 0.02 * (end_km - start_km)
    for per_km in (1, 10, 100, 1000) if numbers else ():
        if abs(min(numbers) / per_km - start_km) <= near and abs(max(numbers) / per_km - end_km) <= near:
            for item, number in numbered:
                item.km = min(max(number / per_km, start_km), end_km)
                item.guessed.add("km")
            return


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def draft_text(draft: Draft) -> str:
    """An unknown key is left as a comment, so that the file is refused until someone has filled it in."""
    scan = f"scan_s = {draft.scan_s:g}" if draft.scan_s else "# scan_s = 1"
    profile = (
        f"file = {_quoted(draft.profile_file)}"
        if draft.profile_file
        else f"""\
# CHECK: drafted as level. Give the surveyed heights, or instead of both lists: file = "profile.csv"
km = [{draft.start_km:.10g}, {draft.end_km:.10g}]
elevation_m = [0, 0]"""
    )
    text = f"""\
# One hydraulic section, from a station's discharge to the next station's suction.
# Settle each line marked CHECK or FILL IN, then run: gradeline check THIS-FILE
name = {_quoted(draft.name)}
nominal_flow_m3h = {draft.flow_m3h:.10g}
{scan}  # seconds between readings

[[fluid]]  # one for each product that is pumped
density_kg_m3 = {draft.density_kg_m3:.10g}  # at 20 °C
viscosity_cst = {draft.viscosity_cst:.10g}  # at 20 °C; it need not be exact, since friction is learned

[[pipe]]  # one for each stretch with its own bore, in order
to_km = {draft.end_km:.10g}
outer_diameter_mm = {draft.diameter_mm:.10g}
wall_mm = {draft.wall_mm:.10g}

[profile]
{profile}

# Block valves are named in alarms:
# [[valve]]
# name = "BV-1"
# km = {(draft.start_km + draft.end_km) / 2:.1f}

# Pressures are gauge. A meter on a branch has the kind "offtake" or "injection".
"""
    return text + "".join(map(_instrument_text, draft.instruments))


def _instrument_text(item: DraftInstrument) -> str:
    if item.kind is None:
        return f"\n# Left out, as neither name nor unit tells what it measures: {_quoted(item.tag)}\n"

    def check(key: str) -> str:
        return "  # CHECK: guessed from the tag" if key in item.guessed else ""

    km = "# km =  FILL IN: where it stands" if item.km is None else f"km = {item.km:.10g}{check('km')}"
    unit = f'unit = "{item.unit}"' if item.unit else f"# unit =  FILL IN: one of {', '.join(UNITS[item.kind])}"
    return f'\n[[instrument]]\ntag = {_quoted(item.tag)}\nkind = "{item.kind}"{check("kind")}\n{km}\n{unit}\n'
