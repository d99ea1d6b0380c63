"""Measures how far each instrument's clock is from those of the rest of its line.

A sample's *lead* is its own time less the time of its arrival, so it is a little below zero where clocks are right.
A tag's *offset* is its lead less that of the line's middle site, and is positive for a clock that is fast. Whatever
all sites share, such as a backlog or an error of our own clock, drops out of it.
"""

import math
from array import array
from collections import deque
from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

from gradeline_models.line import SAME_SITE_KM, Line

_SMALLEST_OFFSET_S = 1.5  # times cut to whole seconds, and an ordinary network, explain this much
_LATE_MARGIN_S = 0.5  # with its jitter, a site this near to `late_wait_s` already loses samples
_STEADY_ROUNDS = 5  # of which one may disagree
_STEADY_WITHIN_S = 1.0
_KEPT_ROUNDS = 15  # about a minute; drift and unsteadiness are judged over these
_DRIFT_S = 0.5  # a correction is renewed once every kept round finds it wrong by this much
_STEP_S = 3.0  # a change this large is a clock that was set, and is followed at once
_RELEASE_MARGIN_S = 0.5  # so that an offset at the limit is not corrected and released by turns
_MOST_MISSED_ROUNDS = 3
_DECIMALS = 1  # delays differ between sites by more than a tenth of a second


class Comparison(NamedTuple):
    """One tag against the rest of its line, over one round."""

    offset_s: float
    lead_s: float
    excess_s: float  # how far the offset goes beyond what delay and batching explain; below zero if it does not


def sites_of(line: Line) -> list[list[int]]:
    """Gives the columns of the instruments that stand together, site by site along the line."""
    sites: list[list[int]] = []
    for column in sorted(range(len(line.tags)), key=lambda column: line.instruments[column].km):
        if not sites or line.instruments[column].km - line.instruments[sites[-1][0]].km > SAME_SITE_KM:
            sites.append([])
        sites[-1].append(column)
    return sites


class Round:
    """Gathers the leads of a line's measurements over a few seconds, and compares them."""

    def __init__(self, line: Line, late_wait_s: float) -> None:
        measured = ([column for column in site if not line.instruments[column].is_signal] for site in sites_of(line))
        self._sites = [site for site in measured if site]
        self._allowed_s = _allowed_s(late_wait_s)
        self._is_signal = bytes(item.is_signal for item in line.instruments)
        # Arrays by column, since with many lines the objects of a dict are slow to reach.
        self._last_time, self._last_value = self._filled(math.nan), self._filled(math.nan)
        self._highest, self._lowest = self._filled(-math.inf), self._filled(math.inf)

    def hear(self, column: int, time: float, value: float, received_at: float, held: bool) -> None:
        """Takes a sample. Only news tells the time: not a first value, a bad one, a repeat or a restated one."""
        if self._is_signal[column]:
            return
        last_time, last_value = self._last_time[column], self._last_value[column]
        self._last_time[column], self._last_value[column] = time, value
        if math.isnan(value + last_value) or time == last_time or (held and value == last_value):
            return
        lead_s = time - received_at
        if lead_s > self._highest[column]:
            self._highest[column] = lead_s
        if lead_s < self._lowest[column]:
            self._lowest[column] = lead_s

    def close(self) -> tuple[float, dict[int, Comparison]] | None:
        """Gives the line's lead and each tag's comparison, and starts anew. None until half the sites are heard."""
        highest = {column: lead_s for column, lead_s in enumerate(self._highest) if lead_s > -math.inf}
        heard = [columns for site in self._sites if (columns := [column for column in site if column in highest])]
        if len(heard) < max(2, len(self._sites) / 2):
            return None
        lowest, self._highest, self._lowest = self._lowest, self._filled(-math.inf), self._filled(math.inf)
        line_highest, line_lowest = (
            _middle([_middle([leads[column] for column in site]) for site in heard]) for leads in (highest, lowest)
        )
        found = {}
        for column, lead_s in highest.items():
            # A clock moves a tag's freshest and stalest sample alike. Batching or a slow scan moves only one of them.
            offset_s, stalest_s = lead_s - line_highest, lowest[column] - line_lowest
            excess_s = (min(offset_s, stalest_s) if offset_s > 0 else -max(offset_s, stalest_s)) - self._allowed_s
            ahead_s = min(offset_s, lead_s) - _SMALLEST_OFFSET_S  # no delay dates a sample after its arrival
            found[column] = Comparison(offset_s, lead_s, max(excess_s, ahead_s))
        return line_highest, found

    def _filled(self, value: float) -> "array[float]":
        return array("d", [value]) * len(self._is_signal)


class _Kept:
    """One tag's last comparisons, oldest first. Arrays take a fraction of the memory of objects."""

    __slots__ = ("excesses_s", "offsets_s")

    def __init__(self) -> None:
        self.offsets_s, self.excesses_s = array("d"), array("d")

    def add(self, comparison: Comparison) -> None:
        self.offsets_s.append(comparison.offset_s)
        self.excesses_s.append(comparison.excess_s)
        del self.offsets_s[:-_KEPT_ROUNDS], self.excesses_s[:-_KEPT_ROUNDS]

    def clear(self) -> None:
        del self.offsets_s[:], self.excesses_s[:]


class ClockOffsets:
    """Follows the comparisons round by round, and keeps each tag's steady offset: 0 for a clock that is right."""

    def __init__(self, line: Line, late_wait_s: float, offsets_s: Sequence[float], line_lead_s: float) -> None:
        self._allowed_s = _allowed_s(late_wait_s)
        self.offsets_s = list(offsets_s)
        self.line_lead_s = line_lead_s  # that of the line as a whole, but at least 0; infinite until known
        self.unsteady: set[int] = set()  # columns that are off, but by no steady amount
        self.rounds = 0
        self._site_of = {column: site for site in sites_of(line) for column in site}
        self._line_leads: deque[float] = deque(maxlen=_STEADY_ROUNDS)
        self._kept = [_Kept() for _ in line.tags]
        self._heard_in = [0] * len(line.tags)

    @property
    def has_judged_all(self) -> bool:
        """Whether there have been enough rounds to find an unsteady clock."""
        return self.rounds >= _KEPT_ROUNDS

    def take(self, line_lead_s: float, comparisons: dict[int, Comparison]) -> None:
        self.rounds += 1
        self._line_leads.append(line_lead_s)
        steady_lead_s = _steady(self._line_leads)
        if steady_lead_s is not None and abs(max(steady_lead_s, 0) - self.line_lead_s) > _STEADY_WITHIN_S:
            self.line_lead_s = round(max(steady_lead_s, 0), _DECIMALS)
        for column, comparison in comparisons.items():
            self._kept[column].add(comparison)
            self._heard_in[column] = self.rounds
        for column, comparison in comparisons.items():
            if comparison.excess_s <= 0 and not self.offsets_s[column] and column not in self.unsteady:
                continue
            if (offset_s := self._new_offset(column)) is not None:
                self._move(column, offset_s)
            kept, known_s = self._kept[column], self.offsets_s[column]
            is_off = [
                excess_s > 0 and abs(seen_s - known_s) > _STEP_S
                for seen_s, excess_s in zip(kept.offsets_s, kept.excesses_s, strict=True)
            ]
            if sum(is_off) == _KEPT_ROUNDS and steady_lead_s is not None:
                self.unsteady.add(column)
            elif not any(is_off[-_STEADY_ROUNDS:]):
                self.unsteady.discard(column)
        for column, heard_in in enumerate(self._heard_in):
            if self.rounds - heard_in > _KEPT_ROUNDS:  # what it showed long ago must not count with what it shows next
                self._kept[column].clear()
                self.unsteady.discard(column)

    def _new_offset(self, column: int) -> float | None:
        kept, known_s = self._kept[column], self.offsets_s[column]
        if (offset_s := _steady(kept.offsets_s[-_STEADY_ROUNDS:])) is None:
            return None
        excess_s = median(kept.excesses_s[-_STEADY_ROUNDS:])
        if known_s and excess_s < -_RELEASE_MARGIN_S and abs(offset_s) < self._allowed_s:
            return 0.0
        if excess_s > 0 and (not known_s or abs(offset_s - known_s) > _STEP_S):
            return round(offset_s, _DECIMALS)
        errors_s = [seen_s - known_s for seen_s in kept.offsets_s]
        has_drifted = len(errors_s) == _KEPT_ROUNDS and (min(errors_s) > _DRIFT_S or max(errors_s) < -_DRIFT_S)
        return round(offset_s, _DECIMALS) if known_s and has_drifted else None

    def _move(self, column: int, offset_s: float) -> None:
        """Sets a tag's offset, and that of the tags beside it that seem to share its clock: signals and quiet ones."""
        known_s = self.offsets_s[column]
        for other in self._site_of[column]:
            kept = self._kept[other]
            if kept.offsets_s and self.rounds - self._heard_in[other] <= _MOST_MISSED_ROUNDS:
                seen_s = kept.offsets_s[-1]
                if other == column or abs(seen_s - offset_s) <= min(_STEADY_WITHIN_S, abs(seen_s - known_s)):
                    self.offsets_s[other] = offset_s
            elif self.offsets_s[other] == known_s:
                self.offsets_s[other] = offset_s
                kept.clear()


def _allowed_s(late_wait_s: float) -> float:
    """Gives the offset that passes for a slow link. Arrival cannot tell one from a slow clock, so the settings do."""
    return max(_SMALLEST_OFFSET_S, late_wait_s - _LATE_MARGIN_S)


def _middle(leads_s: list[float]) -> float:
    """Gives the median. Between two, arrival time decides."""
    if (count := len(leads_s)) == 1:
        return leads_s[0]
    ordered = sorted(leads_s)
    low, high = ordered[(count - 1) // 2], ordered[count // 2]
    return low if abs(low) <= abs(high) else high


def _steady(values_s: Sequence[float]) -> float | None:
    """Gives the value on which the last rounds agree, or None."""
    if len(values_s) < _STEADY_ROUNDS:
        return None
    centre_s = median(values_s)
    agreeing = sum(abs(value_s - centre_s) <= _STEADY_WITHIN_S for value_s in values_s)
    return centre_s if agreeing >= _STEADY_ROUNDS - 1 else None
