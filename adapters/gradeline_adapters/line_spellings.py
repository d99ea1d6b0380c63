"""Rewrites a line file's content in the keys, units and letter case that `Line` takes.

A key that ends in a unit may end in any other of its kind, as `wall_in` does; or its value may be text with a unit.
"""

import re
import unicodedata
from collections.abc import Mapping
from typing import Any

from gradeline_adapters.tabular.numbers import Numbers, is_number, number_and_unit
from gradeline_adapters.tabular.stationing import stationing
from gradeline_models.errors import InputError
from gradeline_models.fluid import REFERENCE_C
from gradeline_models.units import ATMOSPHERE_PA, NamedUnit, convert, known_unit, unit_named
from gradeline_models.volume_correction import density_at

_PLACE = {"km": ("km", "at|distance|chainage|station|")}
# By table and key: its unit, and what may stand before a unit in its name.
_MEASURES: dict[str, dict[str, tuple[str, str]]] = {
    "": {"nominal_flow_m3h": ("m3/h", "nominal_flow"), "scan_s": ("s", "scan")},
    "fluid": {
        "density_kg_m3": ("kg/m3", "density"),
        "viscosity_cst": ("cSt", "viscosity"),
        "bulk_modulus_mpa": ("MPa", "bulk_modulus"),
        "vapour_pressure_kpa": ("kPa", "vapou?r_pressure"),
    },
    "pipe": {
        "to_km": ("km", "to"),
        "outer_diameter_mm": ("mm", "outer_diameter|outside_diameter"),
        "wall_mm": ("mm", "wall_thickness|wall"),
        "roughness_mm": ("mm", "roughness"),
        "youngs_modulus_gpa": ("GPa", "youngs_modulus"),
        "max_pressure_kpa": ("kPa", "max_pressure|maop|mop"),
        "smys_mpa": ("MPa", "smys"),
    },
    "profile": _PLACE | {"elevation_m": ("m", "elevation")},
    "thermal": {
        "ground_c": ("degC", "ground"),
        "inlet_c": ("degC", "inlet"),
        "heat_transfer_w_m2k": ("W/m2K", "heat_transfer"),
    },
    "pump": {"a_m": ("m", "a"), "suction_head_m": ("m", "suction_head")},
    "terrain": {"cell_m": ("m", "cell")},
    "soil": {"soak_depth_m": ("m", "soak_depth")},
    **dict.fromkeys(("instrument", "station", "valve", "route"), _PLACE),
}
_WRITTEN_OUT = {
    "api_gravity": "density_api", "api": "density_api", "specific_gravity": "density_sg",
    "milepost": "mi", "to_milepost": "to_mi",
}  # fmt: skip
_CHOICES = ("kind", "side", "friction", "commodity", "units", "decimal")
_PUMP_SLOPE = re.compile(r"b_(\w+?)_per_(\w+)2")
_DIGITS = 12  # so that one place is the same km whether it was given in miles or in feet


def in_our_terms(content: Mapping[str, Any]) -> dict[str, Any]:
    """Raises InputError, naming the key, for a unit that is unknown or missing. Other faults are left to `Line`."""
    tables = _with_plain_keys(content, "")
    for name, value in tables.items():
        if isinstance(value, dict):
            tables[name] = _Table(name, name, value).rewritten()
        elif isinstance(value, list) and all(isinstance(item, dict) for item in value):
            tables[name] = [_Table(name, f"{name}[{n}]", item).rewritten() for n, item in enumerate(value, 1)]
    fluids = tables.get("fluid")
    first = fluids[0] if isinstance(fluids, list) and fluids and isinstance(fluids[0], dict) else {}
    return _Table("", "", tables, first.get("density_kg_m3")).rewritten()


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", text).casefold().strip(" .")


def _with_plain_keys(table: Mapping[str, Any], where: str) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, value in table.items():
        if (name := re.sub(r"[\s-]+", "_", _folded(key))) in keys:
            raise InputError(f"{where}.{key}: is given twice; remove one".lstrip("."))
        keys[name] = value
    return keys


class _Table:
    def __init__(self, name: str, where: str, keys: Mapping[str, Any], density: Any = None) -> None:
        self._measures, self._where, self._density = _MEASURES.get(name, {}), where, density
        self._name, self._keys = name, _with_plain_keys(keys, where)

    def rewritten(self) -> dict[str, Any]:
        result: dict[str, Any] = {}
        # The density comes first, since a dynamic viscosity needs it.
        for key in sorted(self._keys, key=lambda key: key.startswith("viscosity")):
            try:
                ours, value = self._entry(key, self._keys[key])
                if ours in result:
                    raise InputError(f"{ours} is given twice, in different units; remove one")
            except InputError as error:
                raise InputError(f"{self._where}.{key}: {error}".lstrip(".")) from None
            result[ours] = value
            self._density = result.get("density_kg_m3", self._density)
        return result

    def _entry(self, key: str, value: Any) -> tuple[str, Any]:
        if isinstance(value, str) and key in _CHOICES:
            return key, _folded(value)
        if isinstance(value, str) and key == "conditions":
            return key, _conditions(value)
        if isinstance(value, str) and key == "elevation_unit" and (unit := unit_named(value)):
            return key, unit.name
        if self._name == "pump" and (slope := _pump_slope(key, value)) is not None:
            return "b_m_per_m3h2", slope
        for ours, (target, stems) in self._measures.items():
            match = re.fullmatch(f"(?:{stems})(?:(?:^|_)(.+))?", _WRITTEN_OUT.get(key, key))
            unit = _unit_in_key(match[1] or "") if match else None
            if not match or (match[1] and not unit) or (unit and match[1] == key and unit.dimension != "length"):
                continue
            return ours, self._converted(ours, value, unit, known_unit(target))
        return key, value

    def _converted(self, key: str, value: Any, unit: NamedUnit | None, target: NamedUnit) -> Any:
        if isinstance(value, list):
            if key == "viscosity_cst" and len(value) == 2 and not any(isinstance(item, list) for item in value):
                celsius = known_unit("degC")
                return [self._converted("", value[0], celsius, celsius), self._converted(key, value[1], unit, target)]
            return [self._converted(key, item, unit, target) for item in value]
        if isinstance(value, str):
            value, unit = _quantity(value, unit)
        if isinstance(value, bool) or not isinstance(value, int | float):
            return value
        if unit is None:
            raise InputError(
                f'needs its unit, in the key as in {key}, or with the number as in "{value} {target.name}"'
            )
        if unit == target:
            return value
        return float(f"{target.from_si(self._in_si(key, float(value), unit, target)):.{_DIGITS}g}")

    def _in_si(self, key: str, number: float, unit: NamedUnit, target: NamedUnit) -> float:
        value = unit.to_si(number)
        if (unit.dimension, target.dimension) in (("mass flow", "flow"), ("dynamic viscosity", "viscosity")):
            if not isinstance(self._density, int | float) or not self._density > 0:
                raise InputError(f"{unit.name} needs the fluid's density; add it")
            return value / self._density
        if unit.dimension != target.dimension:
            raise InputError(f"{unit.name} is no unit of {target.dimension}; use one such as {target.name}")
        if key == "vapour_pressure_kpa":  # absolute, unless it says gauge
            return number * unit.scale + ATMOSPHERE_PA * unit.says_gauge
        if unit.name in ("API", "SG") and 400 <= value <= 2000:  # `Line` refuses any other
            is_refined = _folded(str(self._keys.get("commodity"))) == "refined"
            return density_at(value, "refined" if is_refined else "crude", REFERENCE_C)
        return value


def _unit_in_key(ending: str) -> NamedUnit | None:
    words = ending.replace("_per_", "/")
    return unit_named(words.replace("_", "/")) or unit_named(words.replace("_", "/", 1).replace("_", ""))


def _quantity(text: str, unit: NamedUnit | None) -> tuple[Any, NamedUnit | None]:
    """Gives the number in a text such as "10.75 in" or "792+00 ft", and its own unit or else the key's."""
    text = unicodedata.normalize("NFKC", text).strip()
    figure, _, word = text.rpartition(" ") if not stationing(text) else (text, "", "")
    if station := stationing(figure):
        own = unit_named(word) if word else unit if unit and unit.name != "km" else unit_named(station.unit)
        if not own or own.name not in ("m", "ft", "ftUS"):
            raise InputError(f'stationing counts feet or metres; say which, as in "{figure} ft"')
        return station.length, own
    figure, word = (text, "") if is_number(text) else number_and_unit(text.replace('"', "in")) or (text, "")
    if not is_number(figure):
        return text, unit
    if word and not (unit := unit_named(word)):
        raise InputError(f"{word!r} is no unit that Gradeline knows")
    numbers = Numbers("")
    number = float(numbers.read("", [figure], [0])[0])
    try:
        numbers.settle()
    except InputError:
        raise InputError(
            f"the comma in {figure} may mark decimals or thousands; write it with a point, or none"
        ) from None
    return number, unit


def _pump_slope(key: str, value: Any) -> float | None:
    """Converts a key such as b_ft_per_gpm2."""
    if not (match := _PUMP_SLOPE.fullmatch(key)) or not isinstance(value, int | float):
        return None
    head, flow = _unit_in_key(match[1]), _unit_in_key(match[2])
    if not (head and flow and (head.dimension, flow.dimension) == ("length", "flow")):
        return None
    return convert(float(value), head.name, "m") / convert(1.0, flow.name, "m3/h") ** 2


def _conditions(text: str) -> str:
    figure, word = number_and_unit(text.strip()) or ("", "")
    if (unit := unit_named(word)) and unit.dimension == "temperature":
        return f"{figure}{unit.name[-1]}"
    return "line" if _folded(text) == "actual" else _folded(text)
