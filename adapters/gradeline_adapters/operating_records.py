"""A table of steady runs: one row a run, one column a quantity."""

from pathlib import Path

import numpy as np

from gradeline_adapters.tabular import DecimalMark
from gradeline_adapters.tabular.names import plain
from gradeline_adapters.tabular.tables import read_table
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError
from gradeline_models.units import HOUR_S, UNITS

_KPA = {name: unit.scale / 1e3 for name, unit in UNITS["pressure"].items()}
_M3H = {name: unit.scale * HOUR_S for name, unit in UNITS["flow"].items()}
_KG_M3 = {name: unit.scale for name, unit in UNITS["density"].items()}
_CELSIUS = {"C": 1.0, "degC": 1.0}
_CST = {"cSt": 1.0, "mm2/s": 1.0}
_COLUMNS = {  # the other headings, and the units that they may state
    "pressure_drop_kpa": (("pressure drop", "dp"), _KPA),
    "flow_m3h": (("flow", "q"), _M3H),
    "inlet_c": (("inlet temperature",), _CELSIUS),
    "outlet_c": (("outlet temperature",), _CELSIUS),
    "ground_c": (("ground temperature",), _CELSIUS),
    "density_kg_m3": (("density",), _KG_M3),
    "inlet_viscosity_cst": (("inlet viscosity", "viscosity_cst", "viscosity"), _CST),
    "outlet_viscosity_cst": (("outlet viscosity",), _CST),
}
_IN_THE_NAME = {"pressure_drop_mpa": ("pressure_drop_kpa", 1e3), "flow_m3s": ("flow_m3h", HOUR_S)}


def read_records(path: Path, others: tuple[str, ...] = (), decimal: DecimalMark | None = None) -> dict[str, Floats]:
    """The known columns that the table has, and the `others`, which it must have. A blank cell is NaN."""
    extra = [name for name in others if name not in _COLUMNS]
    headings = {name: spellings for name, (spellings, _) in _COLUMNS.items()} | dict.fromkeys(_IN_THE_NAME, ())
    table = read_table(path, {**dict.fromkeys(extra, ()), **headings}, headings, decimal=decimal)
    columns = {name: table.numbers(name, True, units) for name, (_, units) in _COLUMNS.items() if name in table}
    for name, (target, factor) in _IN_THE_NAME.items():
        if name in table:
            columns[target] = table.numbers(name, True) * factor
    for name in ("pressure_drop_kpa", "flow_m3h"):
        if name in table and not table.unit(name) and plain(table.headings[name]) != plain(name):
            raise InputError(f"{table.name}: {table.headings[name]} needs its unit; head it {name}")
    columns |= {name: table.numbers(name, True) for name in extra}
    return {name: values for name, values in columns.items() if not np.isnan(values).all()}
