"""Takes frozen readings and single spikes out of the frames before the model sees them."""

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel
from gradeline_models.detection.layout import Layout

GOOD, MISSING, FROZEN, SPIKE = range(4)
_LAST, _MOVE, _SCATTER, _SEEN, _REPEATS, _RUN, _LONGEST_RUN, _QUANTUM, _ANCHOR, _SLEPT_THROUGH = range(10)
_SPIKE_SCATTERS = 10.0
_FROZEN_SURPRISE = 25.0  # a run of equal readings is frozen when its chance is below exp(−25)
_SPIKE_WAIT_S = 30.0  # on slower scans, waiting a frame to see whether a jump was a spike costs too much
_MEMORY_FRAMES = 1000
_NEVER_MOVED_FRAMES = 100


class Screen:
    """A frame with a jump in it waits for the next one, which tells a spike from a wave front."""

    STATE = ("stats", "waiting", "newest")

    def __init__(self, layout: Layout) -> None:
        instruments = layout.line.instruments
        self.stats = np.zeros((10, len(instruments)))
        self.stats[_LAST] = np.nan
        self.waiting = np.full(len(instruments) + 1, np.nan)
        self.newest = np.array([-np.inf])
        # Temperatures and densities rest for hours, and so does a meter with nothing passing.
        floors = {"pressure": -np.inf, "flow": 0.02 * layout.nominal}
        self._rests_below = np.array([floors.get(item.quantity, np.inf) for item in instruments])

    def clean(self, times: Floats, values: Floats) -> tuple[Floats, Floats, Floats, Ints]:
        """Frame times, the times at which each became known, their values, and a code for each value."""
        known, frames = np.empty(len(times) + 1), np.empty((len(times) + 1, len(self.waiting)))
        codes = np.empty((len(times) + 1, len(self.waiting) - 1), dtype=np.int64)
        count = _screen(times, values, self.stats, self.waiting, self.newest, self._rests_below, known, frames, codes)
        return frames[:count, 0].copy(), known[:count], frames[:count, 1:].copy(), codes[:count]

    def noise(self, column: int) -> float | None:
        if self.stats[_SEEN, column] < 10:
            return None
        return float(self.stats[_SCATTER, column] * np.sqrt(np.pi) / 2)


@kernel
def _grain(stats: Floats, column: int) -> float:
    return float(max(stats[_SCATTER, column], stats[_QUANTUM, column]))


@kernel
def _jumps(stats: Floats, column: int, value: float) -> bool:
    limit = _SPIKE_SCATTERS * _grain(stats, column) + 2 * stats[_MOVE, column]
    return bool(stats[_SEEN, column] >= 10 and abs(value - stats[_LAST, column]) > limit)


@kernel
def _take(stats: Floats, column: int, value: float, can_freeze: bool) -> int:
    """Learn from one reading and say what it is."""
    if not np.isfinite(value):
        return MISSING
    move = abs(value - stats[_LAST, column])
    stats[_LAST, column] = value
    if np.isnan(move):
        return GOOD
    stats[_MOVE, column] = move
    seen, run = stats[_SEEN, column], stats[_RUN, column]
    if move == 0 and not can_freeze:
        return GOOD
    repeat_chance = (stats[_REPEATS, column] * seen + 5) / (seen + 10)
    frozen_after = max(_FROZEN_SURPRISE / -np.log(repeat_chance), 3 * stats[_LONGEST_RUN, column])
    # A coarse reading may rest for as long as the line is steady, so the others must have moved without it.
    is_fine = repeat_chance < 0.65 and stats[_LONGEST_RUN, column] < 12
    is_fine &= seen >= _NEVER_MOVED_FRAMES or stats[_SCATTER, column] > 2 * stats[_QUANTUM, column]
    is_frozen = seen >= 10 and run >= frozen_after and (is_fine or stats[_SLEPT_THROUGH, column] >= 4)
    is_frozen |= seen == 0 and run >= _NEVER_MOVED_FRAMES and stats[_SLEPT_THROUGH, column] >= 8
    if move == 0:
        stats[_RUN, column] += 1
        return FROZEN if is_frozen else GOOD
    if is_frozen and seen:  # a first run that does end was only a rest
        run = 0
    stats[_RUN, column] = stats[_SLEPT_THROUGH, column] = 0
    if seen >= 10 and not abs(value - stats[_ANCHOR, column]) < _SPIKE_SCATTERS * _grain(stats, column):
        stats[_ANCHOR, column] = value
        for other in range(stats.shape[1]):
            stats[_SLEPT_THROUGH, other] += can_freeze
    stats[_LONGEST_RUN, column] = max(run, stats[_LONGEST_RUN, column] * (1 - 0.1 / _MEMORY_FRAMES))
    stats[_QUANTUM, column] = move if seen == 0 else min(move, stats[_QUANTUM, column])
    if seen >= 10:
        move = min(move, 4 * _grain(stats, column))
    stats[_SEEN, column] = min(seen + run + 1, max(_MEMORY_FRAMES, run + 1))
    weight = (run + 1) / stats[_SEEN, column]
    stats[_SCATTER, column] += weight * (move / (run + 1) - stats[_SCATTER, column])
    stats[_REPEATS, column] += weight * (run / (run + 1) - stats[_REPEATS, column])
    return GOOD


@kernel
def _screen(
    times: Floats,
    values: Floats,
    stats: Floats,
    waiting: Floats,
    newest: Floats,
    rests_below: Floats,
    known: Floats,
    frames: Floats,
    codes: Ints,
) -> int:
    count = 0
    for row in range(len(times)):
        interval = times[row] - newest[0]
        if not interval > 0 or not np.isfinite(times[row]):
            continue
        newest[0] = times[row]
        for is_waiting_frame in (True, False):
            if is_waiting_frame and np.isnan(waiting[0]):
                continue
            if not is_waiting_frame:
                suspect = False
                for column in range(len(rests_below)):
                    waiting[column + 1] = values[row, column]
                    suspect |= _jumps(stats, column, values[row, column])
                waiting[0] = times[row]
                if suspect and interval <= _SPIKE_WAIT_S:
                    continue
            for column in range(len(rests_below)):
                value, before, after = waiting[column + 1], stats[_LAST, column], values[row, column]
                if is_waiting_frame and _jumps(stats, column, value) and abs(after - before) < abs(value - after) / 2:
                    code, value = SPIKE, (before + after) / 2
                else:
                    code = _take(stats, column, value, abs(value) > rests_below[column])
                frames[count, column + 1] = value if code in (GOOD, SPIKE) else np.nan
                codes[count, column] = code
            frames[count, 0], known[count] = waiting[0], times[row]
            waiting[0] = np.nan
            count += 1
    return count
