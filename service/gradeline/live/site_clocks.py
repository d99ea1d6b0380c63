"""Corrects the times of the samples from sites whose clocks are off.

Samples are stored with the times that they came with. Each change of an offset is stored like a sample too, dated by
the arrival time from which it applies. So whoever reads the stored samples later gives each the time that it had live.
"""

import math
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from gradeline.store.journal import FLAGS, HELD, RECEIVED, TIME, VALUE
from gradeline_adapters.samples import Sample, listed
from gradeline_models.arrays import Floats
from gradeline_models.clock_offsets import ClockOffsets, Round, sites_of
from gradeline_models.line import Line
from gradeline_models.units import HOUR_S

_RESTATED_S = HOUR_S  # offsets are stored again this often, so that retention and readers need no older ones
OFFSETS_LOOK_BACK_S = 2 * _RESTATED_S  # offsets are read from this long before the samples that they are to correct
_ROUND_S = 3.0
_IMPOSSIBLE_LEAD_S = 2.0  # a sample this far ahead of both its arrival and its line is dated by its arrival
_STORED_ARRIVAL_S = 0.001  # the archive keeps arrival times to this
_REMEMBERED_S = 24 * HOUR_S  # no sample reaches a running watch this long after its arrival


def offset_tags(line: Line) -> tuple[str, ...]:
    """Gives the tags under which each instrument's offset is stored, and last the line's own lead over arrival."""
    return (*(f" clock {line.name}/{tag}" for tag in line.tags), f" clock {line.name}")


class _Series:
    """A number that changes in steps. Each applies to the samples that arrive after its time."""

    def __init__(self, stored: Floats | None, at_first: float) -> None:
        self.times: list[float] = [] if stored is None else stored[:, TIME].tolist()
        self.values: list[float] = [at_first, *([] if stored is None else stored[:, VALUE].tolist())]

    def at(self, received_at: float) -> float:
        return self.values[bisect_left(self.times, received_at)]

    def change(self, time: float, value: float) -> None:
        forgotten = bisect_left(self.times, time - _REMEMBERED_S)
        self.times, self.values = [*self.times[forgotten:], time], [*self.values[forgotten:], value]


class Corrections:
    """The stored offsets of one line, and the times that follow from them."""

    def __init__(self, line: Line, stored: Mapping[str, Floats]) -> None:
        """`stored` has the samples of `offset_tags`, in time order."""
        self._line, self._tags = line, offset_tags(line)
        self._offsets = [_Series(stored.get(tag), 0.0) for tag in self._tags[:-1]]
        self._line_lead = _Series(stored.get(self._tags[-1]), math.inf)

    def time_of(self, column: int, time: float, received_at: float) -> float:
        """Gives a sample's time on the line's own clock."""
        time -= self._offsets[column].at(received_at)
        if time - received_at > _IMPOSSIBLE_LEAD_S:  # as after a clock is set forward, until that is measured
            present = received_at + self._line_lead.at(received_at)
            return round(present, 1) if time - present > _IMPOSSIBLE_LEAD_S else time
        return time

    def applied_to(self, series: Mapping[str, Floats]) -> dict[str, Floats]:
        """Gives the stored samples of the line's tags with their corrected times, in the order of those."""
        corrected = {}
        for column, tag in enumerate(self._line.tags):
            samples = series[tag].copy()
            samples[:, TIME] = [self.time_of(column, *times) for times in samples[:, [TIME, RECEIVED]].tolist()]
            corrected[tag] = samples[np.argsort(samples[:, TIME], kind="stable")]
        return corrected

    @property
    def newest(self) -> list[float]:
        """Each column's offset, and last the line's lead."""
        return [series.values[-1] for series in (*self._offsets, self._line_lead)]

    def change(self, values: Sequence[float], after: float, restate: bool) -> list[Sample]:
        """Makes these the `newest` for what arrives after a time, and gives the samples that record it."""
        records = []
        for tag, series, value in zip(self._tags, (*self._offsets, self._line_lead), values, strict=True):
            is_default = not math.isfinite(value) if series is self._line_lead else not value
            if value != series.values[-1] or (restate and not is_default):
                series.change(max([after, *series.times[-1:]]) + _STORED_ARRIVAL_S, value)
                records.append(Sample(tag, series.times[-1], value))
        return records


class SiteClocks:
    """Measures the clocks of a watched line as its samples arrive, and corrects those that are steadily off."""

    def __init__(
        self, line: Line, stored: Mapping[str, Floats], late_wait_s: float, tolerance_s: float, now: float
    ) -> None:
        """`stored` has the samples of `offset_tags`. An offset beyond `tolerance_s` is named but not corrected."""
        self._line, self._tolerance_s, self._since = line, tolerance_s, now
        self._corrections = Corrections(line, stored)
        *offsets_s, line_lead_s = self._corrections.newest
        self._round, self._offsets = Round(line, late_wait_s), ClockOffsets(line, late_wait_s, offsets_s, line_lead_s)
        self._round_s = max(_ROUND_S, line.scan_s or 0)
        self._compared_at, self._restated_at, self._newest_arrival = now, -math.inf, now

    @property
    def has_judged_all(self) -> bool:
        """Until then a `summary` of None does not show that the clocks are right, as just after a restart."""
        return self._offsets.has_judged_all

    def take(self, column: int, sample: Sequence[float]) -> float:
        """Gives the time at which a journal row is to be used. Only one that arrives live is also measured."""
        time, received_at = sample[TIME], sample[RECEIVED]
        if received_at > self._since:
            self._round.hear(column, time, sample[VALUE], received_at, sample[FLAGS] == HELD)
            if received_at > self._newest_arrival:
                self._newest_arrival = received_at
        return self._corrections.time_of(column, time, received_at)

    def compare(self, now: float) -> list[Sample] | None:
        """Compares the clocks if that is due, and gives the samples that must be stored. None if it was not due."""
        if abs(now - self._compared_at) < self._round_s or not (compared := self._round.close()):
            return None
        self._compared_at = now
        self._offsets.take(*compared)
        if restate := now - self._restated_at >= _RESTATED_S:
            self._restated_at = now
        offsets_s = [offset_s if abs(offset_s) <= self._tolerance_s else 0.0 for offset_s in self._offsets.offsets_s]
        return self._corrections.change([*offsets_s, self._offsets.line_lead_s], self._newest_arrival, restate)

    def summary(self, left_out: Collection[int] = ()) -> str | None:
        """Says which clocks are off and what is done about it, or gives None. `left_out` are columns not to name."""
        sentences = []
        for site in sites_of(self._line):
            tags_by_fault: dict[str, list[str]] = {}
            for column in site:
                if column not in left_out and (fault := self._fault(column)):
                    tags_by_fault.setdefault(fault, []).append(self._line.tags[column])
            km = self._line.instruments[site[0]].km
            sentences += [f"The clock of {listed(tags)} at km {km:.10g} {f}." for f, tags in tags_by_fault.items()]
        if sentences and min(self._offsets.offsets_s) < 0:
            sentences.append("If a clock is right and its link is that slow, raise late_wait_s instead.")
        return " ".join(sentences) or None

    def _fault(self, column: int) -> str | None:
        if column in self._offsets.unsteady:
            return "is off by a varying time, which cannot be corrected; leaks may be missed"
        if not (offset_s := self._offsets.offsets_s[column]):
            return None
        fault = f"is {abs(offset_s):.0f} s {'ahead of' if offset_s > 0 else 'behind'} the rest of the line"
        if abs(offset_s) > self._tolerance_s:
            return f"{fault}, more than clock_tolerance_s allows to correct; leaks may be missed"
        return f"{fault}; its times are being corrected"
