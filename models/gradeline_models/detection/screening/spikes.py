"""Takes out single spikes, and readings that repeat for longer than their own noise allows."""

import math
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.screening.codes import FROZEN, GOOD, SPIKE

METER_CUT_OFF = 0.02  # of the nominal flow; below it a meter may read nothing, and the line counts as at rest
_HELD_BY_VAPOUR_PA = 50e3  # below it a pressure may truly rest, held by the vapour at a crest
_SPIKE_GRAINS = 10.0  # a jump is this many usual moves
_SPIKE_WAIT_S = 30.0  # on slower scans, waiting a frame to see whether a jump was a spike costs too much
_FROZEN_SURPRISE = 25.0  # a run of equal readings is frozen when its chance is below exp(−25)
_FROZEN_RUNS = 3.0  # and it is this many times the longest run so far
_MEMORY_FRAMES = 1000
_RUN_MEMORY_FRAMES = 10_000
_KNOWN_AFTER_FRAMES = 10
_NEVER_MOVED_FRAMES = 100
_FINE_REPEATS, _FINE_RUN = 0.4, 3.5  # a reading that repeats more often and for longer is a coarse one
_FELT = 0.02  # of the nominal flow, or the wave that goes with it
_QUANTUM_PACES = (0.85, 1.05)  # down and up, so that a quarter of the moves are smaller
_MISSED_JUMPS = 4  # jumps of other instruments that a coarse reading must have missed; thrice if it never moved
_LARGEST_LEARNED_GRAINS = 4.0  # a larger move is an event, not noise
_DEVIATIONS_A_MOVE = math.sqrt(math.pi) / 2  # of normal noise, for the mean move between two readings


class Frames(NamedTuple):
    """Readings and their screening codes, a row for each frame."""

    times: Floats
    known_at: Floats  # when each could be judged
    values: Floats
    codes: Ints


class Spikes:
    """Finds spikes and frozen readings.

    A frame with a jump in it waits for the next one, which tells a spike from a wave front.
    """

    STATE = ("stats", "waiting", "newest")

    def __init__(self, layout: Layout) -> None:
        instruments = layout.line.instruments
        self.stats = records(
            len(instruments),
            last=np.nan,
            move=0,  # the latest
            scatter=0,  # the mean move
            seen=0,  # frames learned from
            repeats=0,  # share of them without a move
            run=0,  # frames since it last moved
            longest_run=0,
            quantum=0,  # a small move: the deadband or rounding, if it has one
            anchor=np.nan,  # where it stood after its last jump
            missed_jumps=0,  # jumps of the others during this run
            is_overdue=np.False_,  # it has rested for longer than it ever should
        )
        self.waiting = _frames(1, len(instruments))
        self.newest = -np.inf
        self._screen = direct(_screen)
        # Temperatures, densities and signals rest for hours, and so does a meter with nothing passing.
        floors = {"pressure": _HELD_BY_VAPOUR_PA, "flow": METER_CUT_OFF * layout.nominal}
        self._columns = records(
            len(instruments), x=layout.column_x, rests_below=0, is_signed=0, is_meter=0, can_spike=0, felt=0
        )
        felt = {"pressure": _FELT * layout.nominal * layout.node_impedance[0], "flow": _FELT * layout.nominal}
        self._columns["felt"] = [felt.get(item.quantity, np.inf) for item in instruments]
        self._columns["is_meter"] = [item.quantity == "flow" for item in instruments]
        self._columns["rests_below"] = [floors.get(item.quantity, np.inf) for item in instruments]
        self._columns["is_signed"] = [item.quantity == "pressure" for item in instruments]
        self._columns["can_spike"] = [not item.is_signal for item in instruments]

    def clean(self, frames: Frames) -> Frames:
        """The frames that can be judged by now. One that is not later than the last is dropped."""
        judged = _frames(len(frames.times) + 1, len(self.stats))
        count, self.newest = self._screen(frames, self.stats, self._columns, self.waiting, self.newest, judged)
        return Frames(judged.times[:count], judged.known_at[:count], judged.values[:count], judged.codes[:count])

    def noise(self) -> list[float | None]:
        """One standard deviation of each column's readings; None until it is known."""
        learned = zip(self.stats["seen"].tolist(), self.stats["scatter"].tolist(), strict=True)
        return [None if seen < _KNOWN_AFTER_FRAMES else move * _DEVIATIONS_A_MOVE for seen, move in learned]


def _frames(count: int, columns: int) -> Frames:
    return Frames(np.full(count, np.nan), np.zeros(count), np.zeros((count, columns)), np.zeros((count, columns), int))


@inner_kernel
def _jumps(stats: Records, column: int, value: float) -> bool:
    stat = stats[column]
    limit = _SPIKE_GRAINS * max(stat["scatter"], stat["quantum"]) + 2 * stat["move"]
    return bool(stat["seen"] >= _KNOWN_AFTER_FRAMES and abs(value - stat["last"]) > limit)


@inner_kernel
def _is_frozen(stats: Records, columns: Records, column: int) -> bool:
    stat = stats[column]
    seen, run, stat["is_overdue"] = stat["seen"], stat["run"], False
    if seen < _KNOWN_AFTER_FRAMES:
        return bool(seen == 0 and run >= _NEVER_MOVED_FRAMES and stat["missed_jumps"] >= 3 * _MISSED_JUMPS)
    if run == 0 or run < _FROZEN_RUNS * stat["longest_run"]:
        return False
    repeat_chance = (stat["repeats"] * seen + _KNOWN_AFTER_FRAMES / 2) / (seen + _KNOWN_AFTER_FRAMES)
    stat["is_overdue"] = run * -np.log(repeat_chance) >= _FROZEN_SURPRISE
    # A coarse reading may rest for as long as the line is steady. So the others must have moved without it, or another
    # at its site must be overdue as well.
    is_fine = repeat_chance < _FINE_REPEATS or stat["longest_run"] < _FINE_RUN
    is_fine &= seen >= _NEVER_MOVED_FRAMES or stat["scatter"] > 2 * stat["quantum"]
    has_missed_jumps = seen >= _NEVER_MOVED_FRAMES and stat["missed_jumps"] >= _MISSED_JUMPS
    overdue_at_site = 0
    for other in range(len(stats)):
        is_known = stats[other]["seen"] >= _MEMORY_FRAMES
        overdue_at_site += stats[other]["is_overdue"] and is_known and columns[other]["x"] == columns[column]["x"]
    return bool(stat["is_overdue"] and (is_fine or has_missed_jumps or overdue_at_site > 1))


@inner_kernel
def _learn(stats: Records, columns: Records, column: int, value: float, can_freeze: bool, felt: float) -> int:
    """Learn from one reading and say what it is. A move of `felt` is one that the other instruments must show too."""
    stat = stats[column]
    move = stat["move"] = abs(value - stat["last"]) if not np.isnan(stat["last"]) else 0.0
    is_first, stat["last"] = np.isnan(stat["last"]), value
    stat["anchor"] = value if is_first else stat["anchor"]
    if is_first or (move == 0 and not can_freeze):
        stat["is_overdue"] = False
        return GOOD
    is_frozen, seen = _is_frozen(stats, columns, column), stat["seen"]
    if move == 0:
        stat["run"] += 1
        return FROZEN if is_frozen else GOOD
    run = 0.0 if is_frozen and seen else stat["run"]  # a first run that does end was only a rest
    stat["run"] = stat["missed_jumps"] = 0
    grain = max(stat["scatter"], stat["quantum"])
    if seen >= _KNOWN_AFTER_FRAMES and abs(value - stat["anchor"]) >= max(_SPIKE_GRAINS * grain, felt):
        stat["anchor"] = value
        for other in range(len(stats)):
            stats[other]["missed_jumps"] += can_freeze
    stat["longest_run"] = max(run, stat["longest_run"] * (1 - 1 / _RUN_MEMORY_FRAMES))
    stat["quantum"] = min(move, stat["quantum"] or move) if seen < _KNOWN_AFTER_FRAMES else stat["quantum"]
    stat["quantum"] *= _QUANTUM_PACES[int(move >= stat["quantum"])]
    if seen >= _KNOWN_AFTER_FRAMES:
        move = min(move, _LARGEST_LEARNED_GRAINS * grain)
    stat["seen"] = min(seen + run + 1, max(_MEMORY_FRAMES, run + 1))
    weight = (run + 1) / stat["seen"]
    stat["scatter"] += weight * (move / (run + 1) - stat["scatter"])
    stat["repeats"] += weight * (run / (run + 1) - stat["repeats"])
    return GOOD


@kernel
def _screen(
    frames: Frames, stats: Records, columns: Records, waiting: Frames, newest: float, judged: Frames
) -> tuple[int, float]:
    count = 0
    for row in range(len(frames.times)):
        time = frames.times[row]
        interval = time - newest
        if not interval > 0 or not np.isfinite(time):
            continue
        newest = time
        for has_waited in (True, False):
            if has_waited and np.isnan(waiting.times[0]):
                continue
            if not has_waited:
                has_jump, waiting.times[0] = False, time
                for column in range(len(stats)):
                    waiting.values[0, column] = frames.values[row, column]
                    waiting.codes[0, column] = frames.codes[row, column]
                    has_jump |= columns[column]["can_spike"] > 0 and _jumps(stats, column, frames.values[row, column])
                if has_jump and interval <= _SPIKE_WAIT_S:
                    continue
            fastest = -1.0  # at rest, shut valves may keep a move from the other gauges
            for column, kind in enumerate(columns):
                if kind["is_meter"] and not np.isnan(waiting.values[0, column]):
                    fastest = max(fastest, abs(waiting.values[0, column]) / kind["rests_below"])
            is_flowing = not 0 <= fastest < 1
            for column in range(len(stats)):
                value, code, kind = waiting.values[0, column], waiting.codes[0, column], columns[column]
                before, after = stats[column]["last"], frames.values[row, column]
                if code == GOOD and kind["can_spike"]:
                    if has_waited and _jumps(stats, column, value) and abs(after - before) < abs(value - after) / 2:
                        code, value = SPIKE, (before + after) / 2
                    else:
                        can_freeze = (value if kind["is_signed"] else abs(value)) > kind["rests_below"]
                        code = _learn(stats, columns, column, value, can_freeze, kind["felt"] if is_flowing else np.inf)
                judged.values[count, column], judged.codes[count, column] = value if code <= SPIKE else np.nan, code
            judged.times[count], judged.known_at[count] = waiting.times[0], time
            waiting.times[0] = np.nan
            count += 1
    return count, newest
