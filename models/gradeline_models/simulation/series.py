"""Values over time: planned moves, the daily swing, and first-order lags."""

from collections.abc import Iterable, Sequence
from typing import Protocol

import numpy as np

from gradeline_models.arrays import Floats, kernel
from gradeline_models.units import HOUR_S

DAY_S = 24 * HOUR_S
_WARMEST_HOUR = 15.0  # the air is warmest in mid-afternoon


class Timed(Protocol):
    @property
    def at_s(self) -> float: ...

    @property
    def over_s(self) -> float: ...


def progress(at_s: float, over_s: float, times: Floats) -> Floats:
    """How much of a move is done, from 0 to 1."""
    return np.clip((times - at_s) / over_s, 0.0, 1.0) if over_s else (times >= at_s).astype(float)


def moved(start: float, moves: Iterable[tuple[Timed, float]], times: Floats, at_once: bool = False) -> Floats:
    """Where moves, each with its goal, take a value at rising `times`. `at_once` gives the goal last ordered."""
    values = np.full(len(times), start)
    begun = sorted((pair for pair in moves if pair[0].at_s <= times[-1]), key=lambda pair: pair[0].at_s)
    done = [number for number, (move, _) in enumerate(begun) if move.at_s + move.over_s <= times[0]]
    for move, goal in begun[max(done, default=0) :]:
        share = progress(move.at_s, 0.0 if at_once else move.over_s, times)
        values = np.where(share < 1, values + (goal - values) * share, goal)
    return values


def columns(series: Sequence[Floats], times: Floats) -> Floats:
    """A row for each time and a column for each series, of which there may be none."""
    return np.column_stack(series) if series else np.zeros((len(times), 0))


def daily_swing(start_hour: float, times: Floats) -> Floats:
    """From −1 at the coldest hour to 1 at the warmest."""
    return np.asarray(np.cos(2 * np.pi * (times + (start_hour - _WARMEST_HOUR) * HOUR_S) / DAY_S))


class Lag:
    """Columns that each keep a share of their last value and add an input, continued from call to call."""

    def __init__(self, start: Floats) -> None:
        self._last = np.array(start, dtype=float)

    def follow(self, inputs: Floats, kept: Floats | float) -> Floats:
        values = np.array(inputs, order="C")
        _accumulate(values, np.ascontiguousarray(kept + np.zeros(values.shape)), self._last)
        return values


@kernel
def _accumulate(values: Floats, kept: Floats, last: Floats) -> None:
    for row in range(len(values)):
        for column in range(len(last)):
            last[column] = values[row, column] = kept[row, column] * last[column] + values[row, column]
