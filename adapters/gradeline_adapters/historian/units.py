"""Units as exports spell them."""

import re
import unicodedata

from gradeline_models.units import ATMOSPHERE_PA, GRAVITY, HOUR_S, MEASURED, UNITS, Quantity, Unit

_OTHER_SPELLINGS = {
    "Pa": "па",
    "kPa": "кпа",
    "MPa": "n/mm2 мпа",
    "bar": "бар",
    "atm": "атм",
    "kgf/cm2": "kg/cm2 кгс/см2 кг/см2",
    "m3/h": "m3/hr m3h cmh м3/ч м3/час м3/год",
    "m3/s": "м3/с",
    "m3/d": "m3/day м3/сут",
    "l/s": "л/с",
    "l/min": "lpm л/мин",
    "bbl/h": "bph bbl/hr",
    "bbl/d": "bpd bbl/day",
    "gpm": "usgpm gal/min",
    "degC": "°c °с c",
    "degF": "°f f",
    "kg/m3": "кг/м3",
    "g/cm3": "g/ml kg/l t/m3 г/см3 т/м3",
}
_ONLY_IN_FILES: dict[str, tuple[Quantity, Unit]] = {
    "hPa": ("pressure", Unit(100.0)),
    "mH2O": ("pressure", Unit(1000 * GRAVITY)),
    "mbar": ("pressure", Unit(100.0)),
    "l/h": ("flow", Unit(1e-3 / HOUR_S)),
    "m3/min": ("flow", Unit(1 / 60)),
}
_GAUGE_OR_ABSOLUTE = re.compile(r"(.+?)[-,_]?(?:g|gauge|ü|изб|(a|abs|absolute|абс))\.?")
_UNUSABLE_UNITS = re.compile(r"(t|kg|lb|т|кг)/(h|hr|s|d|ч|сут)|%|ma|°?api|m3|bbl")


def _unit_key(text: str) -> str:
    return re.sub(r"[\s^()\[\]]", "", unicodedata.normalize("NFKC", text.replace("º", "°")).casefold())


_UNITS: dict[str, tuple[Quantity, str, Unit]] = {
    _unit_key(name): (quantity, name, unit) for name, (quantity, unit) in _ONLY_IN_FILES.items()
} | {
    _unit_key(spelling): (quantity, name, unit)
    for quantity in MEASURED  # in a heading, a signal's unit such as "state" is more often part of a name
    for name, unit in UNITS[quantity].items()
    for spelling in (name, *_OTHER_SPELLINGS.get(name, "").split())
}


def unit_named(text: str) -> tuple[Quantity, str, Unit] | None:
    """What it measures, our spelling, and its size."""
    if (key := _unit_key(text)) in _UNITS or not (match := _GAUGE_OR_ABSOLUTE.fullmatch(key)):
        return _UNITS.get(key)
    found = _UNITS.get(match[1])
    if not found or found[0] != "pressure":
        return None
    return ("pressure", f"{found[1]}a", Unit(found[2].scale, -ATMOSPHERE_PA)) if match[2] else found


def is_unit(text: str) -> bool:
    """Also of those that no instrument here can have, such as t/h."""
    return bool(unit_named(text) or _UNUSABLE_UNITS.fullmatch(_unit_key(text)))
