"""What a monitor tells the outside. SI units; times are Unix seconds; `x` is metres from the inlet."""

from dataclasses import dataclass
from typing import Literal

from gradeline_models.arrays import Floats

Kind = Literal["leak", "tap", "instrument", "hydraulic", "coverage"]
LineState = Literal["learning", "steady", "transient", "stopped", "blind"]
InstrumentState = Literal["good", "missing", "frozen", "spiking", "stepped", "drifting"]


@dataclass(frozen=True)
class Evidence:
    """One method's answer, with a sentence that a dispatcher can read."""

    method: str
    says: str
    x_m: float | None = None
    rate_m3s: float | None = None


@dataclass(frozen=True)
class Finding:
    """One event on a line. Later versions keep `number` and `raised_at`; a leak may turn out to be a tap."""

    number: int
    kind: Kind
    raised_at: float
    summary: str
    ended_at: float | None = None
    tag: str | None = None
    onset_at: float | None = None
    x_m: float | None = None
    x_low_m: float | None = None
    x_high_m: float | None = None
    rate_m3s: float | None = None
    volume_m3: float | None = None
    evidence: tuple[Evidence, ...] = ()


@dataclass(frozen=True)
class Sensitivity:
    """A sudden leak of this size, at a typical place, would now raise an alarm within this time."""

    rate_m3s: float
    within_s: float


@dataclass(frozen=True)
class InstrumentStatus:
    tag: str
    state: InstrumentState
    value: float | None
    noise: float | None


@dataclass(frozen=True)
class Batch:
    fluid: str
    density_kg_m3: float
    from_m: float
    to_m: float


@dataclass(frozen=True)
class Status:
    time: float | None  # of the newest frame
    state: LineState
    flow_m3s: float | None
    imbalance_m3s: float | None  # inflow less outflow less line pack, against the baseline, over the last minute
    sensitivity: tuple[Sensitivity, ...]  # shortest time first; empty when blind
    instruments: tuple[InstrumentStatus, ...]
    batches: tuple[Batch, ...] = ()


@dataclass(frozen=True)
class GaugePoint:
    tag: str
    x_m: float
    head_m: float | None  # as measured; None while the gauge is left out
    deviation_m: float | None  # from the leak-free baseline line between the end gauges: a leak shows as a kink


@dataclass(frozen=True)
class GradientLine:
    """The modelled leak-free line on a grid, and the gauges held against it."""

    time: float
    x_m: Floats
    elevation_m: Floats
    head_m: Floats
    pressure_pa: Floats
    gauges: tuple[GaugePoint, ...]
