"""Gathers screened frames into ticks of a few seconds, which every later stage takes."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.screening.spikes import Frames

TICK_S = 5.0
_CLOCK_JITTER_S = 0.01
_GAP_SCANS = 5
_SHORTEST_GAP_S, _LONGEST_GAP_S = 30.0, 6 * 3600.0
_SLOWEST_POLL_S = 600.0
_ON_TIME = (0.7, 1.4)  # of the period
_POLLS_TO_BELIEVE, _OVERDUE_TO_FORGET = 3, 30
_POLLED_FRAMES = 2.5  # a shorter period is only the scan


class Tick(NamedTuple):
    """Means over a few seconds of frames, or one frame of a slow scan."""

    time: float
    known_at: float
    seconds: float  # 0 at the first frame, and at the first after a gap
    gap_s: float
    frame_s: float
    gauge_scan_s: float  # between readings of the slowest gauge, which may be polled less often than frames come
    meter_scan_s: float
    frame_times: Floats
    frames: Floats
    values: Floats  # NaN where no frame had a value
    complete: Floats  # share of the frames that had one
    changes: Floats  # how often each reading changed
    codes: Ints  # the worst screening code of each column


class _Ticks(NamedTuple):
    rows: Ints  # first and end
    times: Floats  # the leading fields of a Tick
    sums: Floats  # values, complete, changes
    codes: Ints


class Ticker:
    """Gathers screened frames into ticks."""

    STATE = ("pending", "clock", "polls")

    def __init__(self, layout: Layout) -> None:
        count = len(layout.column_x)
        self.pending = Frames(np.zeros(0), np.zeros(0), np.zeros((0, count)), np.zeros((0, count), dtype=np.int64))
        self.clock = records(1, time=np.nan, scan_s=layout.line.scan_s or np.inf)
        self.polls = records(count, latest=0, changed_at=0, period=0, on_time=0, overdue=0)
        self._quantity = np.full(count, -1)  # 0 for a gauge, 1 for a meter
        self._quantity[layout.gauges.column[layout.gauges.column >= 0]], self._quantity[layout.meters.column] = 0, 1
        self._gather = direct(_gather)

    @property
    def due_at(self) -> float:
        """No frame before this time completes a tick. NaN before the first."""
        return float(self.clock["time"][0]) + TICK_S - _CLOCK_JITTER_S

    def gather(self, frames: Frames) -> Iterator[Tick]:
        """The ticks that these frames complete; the rest wait for the next call."""
        if len(self.pending.times):
            frames = Frames(*(np.concatenate(pair) for pair in zip(self.pending, frames, strict=True)))
        most, columns = frames.values.shape
        ticks = _Ticks(
            np.empty((most, 2), np.int64),
            np.empty((most, 7)),
            np.empty((most, 3, columns)),
            np.empty_like(frames.codes),
        )
        count, used = self._gather(frames, self.clock, self.polls, self._quantity, ticks)
        self.pending = Frames._make(array[used:].copy() for array in frames)  # a view would keep all the frames
        sums = ticks.sums[:count]
        columns_by_tick = zip(sums[:, 0], sums[:, 1], sums[:, 2], ticks.codes[:count], strict=True)
        for (first, end), times, arrays in zip(
            ticks.rows[:count].tolist(), ticks.times[:count].tolist(), columns_by_tick, strict=True
        ):
            yield Tick._make((*times, frames.times[first:end], frames.values[first:end], *arrays))


@inner_kernel
def _note_change(polls: Records, column: int, time: float) -> None:
    """Learn a reading's period. A reading that is polled, and held in between, never changes sooner than its period."""
    poll = polls[column]
    gap, poll["changed_at"] = time - poll["changed_at"], time
    if gap < _ON_TIME[0] * poll["period"] or poll["overdue"] > _OVERDUE_TO_FORGET or not poll["period"]:
        poll["period"], poll["on_time"], poll["overdue"] = gap, 0, 0
    elif gap < _ON_TIME[1] * poll["period"]:
        poll["on_time"], poll["overdue"] = poll["on_time"] + 1, 0
    else:
        poll["overdue"] += 1


@inner_kernel
def _scan_s(polls: Records, quantity: Ints, wanted: int, frame_s: float) -> float:
    slowest = 0.0
    for column in range(len(polls)):
        poll = polls[column]
        is_regular = poll["on_time"] >= _POLLS_TO_BELIEVE + poll["overdue"] / 4 and poll["period"] <= _SLOWEST_POLL_S
        if quantity[column] == wanted and is_regular:
            slowest = max(slowest, poll["period"])
    return slowest if slowest > _POLLED_FRAMES * frame_s else frame_s


@inner_kernel
def _sum_frames(frames: Frames, polls: Records, ticks: _Ticks, index: int) -> None:
    first, end = ticks.rows[index, 0], ticks.rows[index, 1]
    for column in range(len(polls)):
        total = present = changes = 0.0
        worst = 0
        for row in range(first, end):
            value, worst = frames.values[row, column], max(worst, frames.codes[row, column])
            if not np.isnan(value):
                total, present = total + value, present + 1
                if value != polls[column]["latest"]:
                    changes, polls[column]["latest"] = changes + 1, value
                    _note_change(polls, column, frames.times[row])
        ticks.sums[index, 0, column] = total / present if present else np.nan
        ticks.sums[index, 1, column], ticks.sums[index, 2, column] = present / (end - first), changes
        ticks.codes[index, column] = worst


@kernel
def _gather(frames: Frames, clocks: Records, polls: Records, quantity: Ints, ticks: _Ticks) -> tuple[int, int]:
    clock, count, first = clocks[0], 0, 0
    for row in range(len(frames.times)):
        time = frames.times[row]
        interval = time - (frames.times[row - 1] if row > first else clock["time"])
        seconds, gap_s = time - clock["time"], 0.0
        if not interval <= min(max(_GAP_SCANS * clock["scan_s"], _SHORTEST_GAP_S), _LONGEST_GAP_S):
            first, seconds, gap_s = row, 0.0, 0.0 if np.isnan(seconds) else seconds
            clock["scan_s"] *= 2 if gap_s else 1  # the scan may simply have become slower
        elif seconds < TICK_S - _CLOCK_JITTER_S:
            continue
        ticks.rows[count, 0], ticks.rows[count, 1] = first, row + 1
        _sum_frames(frames, polls, ticks, count)
        frame_s = seconds / (row + 1 - first)
        scans = _scan_s(polls, quantity, 0, frame_s), _scan_s(polls, quantity, 1, frame_s)
        for field, value in enumerate((time, frames.known_at[row], seconds, gap_s, frame_s, scans[0], scans[1])):
            ticks.times[count, field] = value
        clock["time"], clock["scan_s"] = time, scans[0] if seconds else clock["scan_s"]
        count, first = count + 1, row + 1
    return count, first
