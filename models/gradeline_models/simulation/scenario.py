"""What happens during a simulation. Times are seconds from its start."""

from collections.abc import Sequence
from typing import Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from gradeline_models.line import Section


class Move(Section):
    at_s: NonNegativeFloat
    over_s: PositiveFloat = 10.0

    def progress(self, time: float) -> float:
        return min(max((time - self.at_s) / self.over_s, 0.0), 1.0)


class Leak(Move):
    """A hole that passes `percent` of the nominal flow at the starting pressure. One that closes again is a tap."""

    km: float
    percent: float = Field(gt=0, le=100)
    over_s: PositiveFloat = 1.0
    closes_at_s: PositiveFloat | None = None

    def progress(self, time: float) -> float:
        closed = 0.0 if self.closes_at_s is None else super().progress(time - self.closes_at_s + self.at_s)
        return max(super().progress(time) - closed, 0.0)


class Setting(Move):
    """The pump's speed or the outlet valve's opening, where 1 is as at the start."""

    to: float = Field(ge=0, le=2)


class Throttle(Move):
    """A line valve part closed, so that it takes this pressure at the nominal flow."""

    km: float
    drop_kpa: PositiveFloat


class Branch(Move):
    """A metered offtake or injection moves to this share of the nominal flow."""

    tag: str
    percent: float = Field(ge=0, le=100)
    over_s: PositiveFloat = 30.0


class Batch(Section):
    """The pump begins to take another of the line's fluids."""

    at_s: NonNegativeFloat
    fluid: str


class Reversal(Section):
    """The pump and the outlet valve change ends."""

    at_s: NonNegativeFloat


class Fault(Section):
    tag: str
    kind: Literal["missing", "frozen", "step", "drift", "zero"]
    at_s: NonNegativeFloat
    for_s: PositiveFloat = 1e9
    size: float = 0.0  # in the instrument's unit; for a drift, in an hour


class Scenario(Section):
    seed: int = Field(default=0, ge=0)
    noise: NonNegativeFloat = 1.0  # scales all instrument errors; 0 gives perfect instruments
    model_error: float = Field(default=1.0, ge=0, le=3)  # scales how far the true line is from its file
    meter_wander: float = Field(default=0.0, ge=0, le=0.1)  # of each meter's gain, beyond what `noise` gives
    viscosity_wander: float = Field(default=0.0, ge=0, le=0.5)  # of what enters the line, in an hour
    leak: tuple[Leak, ...] = ()
    pump: tuple[Setting, ...] = ()
    outlet_valve: tuple[Setting, ...] = ()
    throttle: tuple[Throttle, ...] = ()
    branch: tuple[Branch, ...] = ()
    batch: tuple[Batch, ...] = ()
    reversal: tuple[Reversal, ...] = ()
    fault: tuple[Fault, ...] = ()


def value_at(start: float, moves: Sequence[tuple[Move, float]], time: float) -> float:
    """Where moves, in order of time and each with its goal, have taken a value."""
    for move, goal in moves:
        if time <= move.at_s:
            break
        start += (goal - start) * move.progress(time)
    return start
