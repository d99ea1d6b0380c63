"""Aligns samples in event time into the frames that a monitor takes."""

import math
from array import array
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, direct, kernel
from gradeline_models.instrument import HOLD_INTERVALS
from gradeline_models.line import Line
from gradeline_models.metering import Metering

_LEAST_SCAN_SHARE = 0.9  # of a scan between frames, so that jitter does not skip one
_DUE_SHARE = 0.15  # of a scan either way: what the share above lets through early, and jitter
_INTERVAL_GAIN = 0.1  # a tag's usual interval follows its last ten or so
_LONGEST_GAP_INTERVALS = 5.0  # a longer gap is an outage, which says nothing of the scan
_RELEARN_RATIO = 100.0  # an interval this many times a new gap came from a first value, which may be days old
_PULSE_KINDS = ("pig", "relief")  # these may be 1 for less than a scan


class _Tags(NamedTuple):
    """What is known of each column."""

    value: Floats
    time: Floats
    interval_s: Floats  # the usual one; infinite until known, and for a signal
    pulse: Floats  # the highest state since the last frame
    held: Flags
    is_signal: Flags
    is_pulsed: Flags


class Aligner:
    """Samples that share a time make one frame; others are gathered to about one frame a scan.

    A few that come just ahead of the rest wait for them: a spike that stood in two frames would pass for real.
    A measurement keeps its last value for a few of its own usual intervals, or for as long as it is marked `held`.
    A signal keeps it until its next sample, and has no say in when frames are made. A pig or a relief lift that
    comes and goes between two frames shows in the second. Totals, mass and standard volume are turned into actual
    flow on the way.
    """

    def __init__(self, line: Line, released: float = -math.inf) -> None:
        columns = len(line.tags)
        self.released = released  # no frame at or before this time can change any more
        self.held = np.zeros(columns, dtype=np.bool_)
        self._metering = Metering(line, self.held)
        self._make_frames = direct(_make_frames)
        self._scan_s = float(line.scan_s or 0)
        self._framed = float(released)
        self._waiting = array("d")  # each sample's time, column and value
        self._tags = _Tags(
            value=np.full(columns, math.nan),
            time=np.full(columns, -math.inf),
            interval_s=np.full(columns, math.inf),
            pulse=np.zeros(columns),
            held=self.held,
            is_signal=np.array([item.is_signal for item in line.instruments], dtype=np.bool_),
            is_pulsed=np.array([item.kind in _PULSE_KINDS for item in line.instruments], dtype=np.bool_),
        )

    def add(self, column: int, time: float, value: float) -> bool:
        """Takes a sample in SI units, NaN if it is bad. False if it came too late for its frame."""
        if time > self.released:
            self._waiting.fromlist([time, column, value])
            return True
        tags = self._tags
        if (tags.held[column] or tags.is_signal[column]) and time > tags.time[column]:  # a change that still stands
            if (converted := self._metering.convert_one(column, time, value)) is not None:
                tags.value[column], tags.time[column] = converted, time
            if tags.is_pulsed[column] and value > tags.pulse[column]:
                tags.pulse[column] = value
        return False

    def release(self, until: float) -> tuple[Floats, Floats]:
        """Gives the times and values of the frames up to this time."""
        waiting = np.array(self._waiting).reshape(-1, 3)
        count = _sort_and_count(waiting, float(until))
        self._waiting, self.released = array("d", waiting[count:].tobytes()), max(self.released, until)
        return self._frames(waiting[:count]) if count else (np.empty(0), np.empty((0, len(self.held))))

    def align(self, samples: Floats) -> tuple[Floats, Floats]:
        """Adds one or more rows of time, column and value, in time order, and releases the frames up to the last."""
        until = float(samples[-1, 0])
        if self._waiting or samples[0, 0] <= self.released:
            for time, column, value in samples.tolist():
                self.add(int(column), time, value)
            return self.release(until)
        self.released = until
        return self._frames(np.ascontiguousarray(samples, dtype=np.float64))

    def _frames(self, samples: Floats) -> tuple[Floats, Floats]:
        samples = self._metering.convert(samples)
        times, values = np.empty(len(samples)), np.empty((len(samples), len(self.held)))
        count, self._framed = self._make_frames(self._tags, samples, self._scan_s, self._framed, times, values)
        return times[:count], values[:count]


@kernel
def _sort_and_count(samples: Floats, until: float) -> int:
    """Sorts rows of time, column and value, and gives how many have times up to `until`.

    It is Shell's sort, which is quick on rows that are nearly in order. Numpy's would hand other threads the GIL.
    """
    gap = len(samples)
    while gap > 1:
        gap = gap // 3 | 1
        for row in range(gap, len(samples)):
            sample, place = (samples[row, 0], samples[row, 1], samples[row, 2]), row
            while place >= gap and sample < (samples[place - gap, 0], samples[place - gap, 1], samples[place - gap, 2]):
                for field in range(3):
                    samples[place, field] = samples[place - gap, field]
                place -= gap
            samples[place, 0], samples[place, 1], samples[place, 2] = sample
    count = 0
    while count < len(samples) and samples[count, 0] <= until:
        count += 1
    return count


@kernel
def _make_frames(
    tags: _Tags, samples: Floats, scan_s: float, framed: float, times: Floats, values: Floats
) -> tuple[int, float]:
    """Fills `times` and `values` from samples in time order. Gives the number of frames, and the newest one's time."""
    measurements = 0
    for is_signal in tags.is_signal:
        measurements += not is_signal
    count = row = 0
    while row < len(samples):
        now = samples[row, 0]
        row, fresh = _take_moment(tags, samples, row)
        if not fresh:
            continue
        pace_s = scan_s or _shortest(tags.interval_s)
        if 2 * fresh > measurements or (
            now - framed >= _LEAST_SCAN_SHARE * pace_s and 2 * _count_due(tags, now, framed, pace_s) <= measurements
        ):
            _fill_frame(tags, now, scan_s, framed == -math.inf, values[count])
            times[count] = framed = now
            count += 1
    return count, framed


@kernel
def _take_moment(tags: _Tags, samples: Floats, row: int) -> tuple[int, int]:
    """Records the samples that share this row's time. Gives the row after them, and how many measurements reported."""
    now, fresh = samples[row, 0], 0
    while row < len(samples) and not samples[row, 0] > now:  # `==` would never get past a NaN
        column, value = int(samples[row, 1]), samples[row, 2]
        row += 1
        if tags.is_pulsed[column] and value > tags.pulse[column]:
            tags.pulse[column] = value
        gap_s, usual_s = now - tags.time[column], tags.interval_s[column]
        if gap_s == 0:  # the lowest stands, so that the order of arrival does not matter
            if value < tags.value[column]:
                tags.value[column] = value
            continue
        tags.value[column], tags.time[column] = value, now
        if not tags.is_signal[column]:
            learned_s = usual_s + _INTERVAL_GAIN * (min(gap_s, _LONGEST_GAP_INTERVALS * usual_s) - usual_s)
            tags.interval_s[column] = gap_s if usual_s >= _RELEARN_RATIO * gap_s else learned_s
            fresh += 1
    return row, fresh


@kernel
def _count_due(tags: _Tags, now: float, framed: float, pace_s: float) -> int:
    """Counts the measurements that are about to report, and that a frame made now would only repeat."""
    due = 0
    for column in range(len(tags.time)):
        heard_at = tags.time[column]
        due += heard_at <= framed and abs(heard_at + tags.interval_s[column] - now) <= _DUE_SHARE * pace_s
    return due


@kernel
def _shortest(intervals_s: Floats) -> float:
    """Gives the least; the array's own `min` takes far longer to compile."""
    shortest = math.inf
    for interval_s in intervals_s:
        shortest = min(shortest, interval_s)
    return shortest


@kernel
def _fill_frame(tags: _Tags, now: float, scan_s: float, is_first: bool, frame: Floats) -> None:
    """Writes each tag's value at this time, NaN if it is overdue."""
    for column in range(len(frame)):
        interval_s = tags.interval_s[column] if tags.interval_s[column] < math.inf else scan_s
        stands = tags.held[column] or tags.is_signal[column] or now - tags.time[column] <= HOLD_INTERVALS * interval_s
        frame[column] = tags.value[column] if stands else math.nan
        if tags.pulse[column] > 0 and not is_first:  # one before the first frame may be days old
            frame[column] = tags.pulse[column]
        tags.pulse[column] = 0.0
