"""What happens during a simulation. Times are seconds from its start."""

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


class Fault(Section):
    tag: str
    kind: Literal["missing", "frozen", "step", "drift"]
    at_s: NonNegativeFloat
    for_s: PositiveFloat = 1e9
    size: float = 0.0  # in the instrument's unit; for a drift, in an hour


class Scenario(Section):
    seed: int = Field(default=0, ge=0)
    noise: NonNegativeFloat = 1.0  # scales all instrument errors; 0 gives perfect instruments
    model_error: float = Field(default=1.0, ge=0, le=3)  # scales how far the true line is from its file
    leak: tuple[Leak, ...] = ()
    pump: tuple[Setting, ...] = ()
    outlet_valve: tuple[Setting, ...] = ()
    throttle: tuple[Throttle, ...] = ()
    fault: tuple[Fault, ...] = ()


def setting_at(moves: tuple[Setting, ...], time: float) -> float:
    value = 1.0
    for move in sorted(moves, key=lambda move: move.at_s):
        value += (move.to - value) * move.progress(time)
    return value
