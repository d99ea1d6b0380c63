"""One hydraulic section, as its line file describes it.

Fields keep the file's names and units. Properties and methods are SI, and `x` is metres from the inlet.
"""

from functools import cached_property
from typing import Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PositiveInt

from gradeline_models.arrays import Floats
from gradeline_models.units import HOUR_S, UNITS, Quantity

Number = TypeVar("Number", float, Floats)
InstrumentKind = Literal["pressure", "flow", "offtake", "injection", "temperature", "density"]


class Section(BaseModel):
    """A table of the line file."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Fluid(Section):
    name: str = "liquid"
    density_kg_m3: PositiveFloat
    viscosity_cst: PositiveFloat | tuple[tuple[float, PositiveFloat], ...]
    bulk_modulus_mpa: PositiveFloat = 1400.0
    vapour_pressure_kpa: float = Field(default=30.0, ge=0)  # absolute


class Thermal(Section):
    ground_c: float
    heat_transfer_w_m2k: PositiveFloat = 2.0
    inlet_c: float | None = None  # used where no instrument measures it


class Pipe(Section):
    to_km: float
    outer_diameter_mm: PositiveFloat
    wall_mm: PositiveFloat
    roughness_mm: float = Field(default=0.1, ge=0)
    youngs_modulus_gpa: PositiveFloat = 207.0
    yield_strength_mpa: PositiveFloat | None = None
    max_pressure_mpa: PositiveFloat | None = None

    @property
    def bore_m(self) -> float:
        return (self.outer_diameter_mm - 2 * self.wall_mm) / 1000


class Profile(Section):
    km: tuple[float, ...]
    elevation_m: tuple[float, ...]


class Instrument(Section):
    tag: str
    kind: InstrumentKind
    km: float
    unit: str
    accuracy: PositiveFloat | None = None  # one standard deviation of a reading's scatter, in `unit`

    @property
    def quantity(self) -> Quantity:
        return "flow" if self.kind in ("offtake", "injection") else self.kind

    def to_si(self, reading: Number) -> Number:
        unit = UNITS[self.quantity][self.unit]
        return reading * unit.scale + unit.shift

    def from_si(self, value: Number) -> Number:
        unit = UNITS[self.quantity][self.unit]
        return (value - unit.shift) / unit.scale


class Pump(Section):
    """The inlet station: `count` equal pumps in series, each lifting a − b·Q² metres, with Q in m³/h."""

    count: PositiveInt = 1
    a_m: PositiveFloat
    b_m_per_m3h2: PositiveFloat
    suction_head_m: float = 0.0


class Valve(Section):
    name: str
    km: float


class Route(Section):
    """Where the line runs: WGS 84 degrees by chainage, and the same points on the terrain's grid."""

    km: tuple[float, ...]
    latitude: tuple[float, ...] = ()
    longitude: tuple[float, ...] = ()
    x_m: tuple[float, ...] = ()
    y_m: tuple[float, ...] = ()
    terrain: str | None = None  # path of a terrain file


class Line(Section):
    name: str
    nominal_flow_m3h: PositiveFloat
    scan_s: PositiveFloat | None = None
    friction: Literal["colebrook", "zones"] = "colebrook"
    fluids: tuple[Fluid, ...] = Field(alias="fluid", min_length=1)
    pipes: tuple[Pipe, ...] = Field(alias="pipe", min_length=1)
    profile: Profile
    instruments: tuple[Instrument, ...] = Field(alias="instrument", default=())
    valves: tuple[Valve, ...] = Field(alias="valve", default=())
    thermal: Thermal | None = None
    pump: Pump | None = None
    route: Route | None = None
    inspection: str | None = None  # path of an inline inspection table

    @property
    def nominal_flow_m3s(self) -> float:
        return self.nominal_flow_m3h / HOUR_S

    @property
    def length_m(self) -> float:
        return self.x_at(self.pipes[-1].to_km)

    @cached_property
    def tags(self) -> tuple[str, ...]:
        """The order of the columns of every frame."""
        return tuple(instrument.tag for instrument in self.instruments)

    def x_at(self, km: Number) -> Number:
        return (km - self.profile.km[0]) * 1000

    def km_at(self, x: Number) -> Number:
        return self.profile.km[0] + x / 1000

    def elevation_at(self, x: Floats) -> Floats:
        return np.asarray(np.interp(self.km_at(x), self.profile.km, self.profile.elevation_m))

    def pipes_at(self, x: Floats) -> list[Pipe]:
        index = np.searchsorted([pipe.to_km for pipe in self.pipes[:-1]], self.km_at(x))
        return [self.pipes[i] for i in index]
