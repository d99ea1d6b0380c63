"""Lets the leak and its rivals compete, and says when one has clearly won."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.calibration import Calibration
from gradeline_models.detection.history import History
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.onsets import OnsetBank, Rival
from gradeline_models.detection.results import Sensitivity
from gradeline_models.detection.transient import Tick
from gradeline_models.units import HOUR_S

THRESHOLD = 5.8  # standard deviations; chance alone passes it about once in 300 million tests
LEARNING_S = 600.0
LEARNING_TICKS = 12
_MARGIN = 12.0  # twice the log likelihood ratio by which a leak must beat every rival
_MISFIT = 0.02  # a large event fits no shape exactly, so the margin grows with it
_SMALLEST_LEAK = 5e-4
_SHORTEST_RAMP_S = 240.0
_AGE_BANDS = np.array([0, 30, 120, 480, 1900, 7700, 31000])


class Verdict(NamedTuple):
    slot: int
    hypothesis: int
    score: float
    rival: Rival | None  # None for a change of loss
    tied: bool = False  # a leak would explain it about as well


class Judge:
    STATE = ("scatter", "watched_s", "pending")

    def __init__(self, layout: Layout, bank: OnsetBank, calibration: Calibration, history: History) -> None:
        self._layout, self._bank, self._calibration, self._history = layout, bank, calibration, history
        self.scatter = np.ones(len(_AGE_BANDS))  # mean square of the leak score, by window length
        self.watched_s = 0.0
        self.pending = np.array([-1.0, 0, 0])  # a rival that cannot be told from a leak: which, since when, how large

    @property
    def is_learning(self) -> bool:
        return self.watched_s < LEARNING_S or self._calibration.ticks < LEARNING_TICKS

    def weigh(self, tick: Tick, may_fall: Flags, slope: float, flowing: bool) -> Verdict | None:
        """`may_fall` marks the places where a loss is known, and so may shrink."""
        bank, places = self._bank, len(self._bank.places)
        self.watched_s += tick.seconds * bool(self._calibration.rows.any())
        ages = np.nan_to_num(tick.time - bank.born)
        raw = bank.scores()
        scores = raw / self._widening(ages)[:, None]
        scores[bank.is_ramp & (ages < _SHORTEST_RAMP_S)] = 0
        scores[:, places : places + self._layout.nodes] *= self._calibration.last_live
        if not flowing:
            # At rest friction explains nothing, and the line sloshes: a modest leak must outlast a few swings.
            scores[:, places:] *= [rival.cause in ("gauge", "meter") for rival in bank.rivals]
            brief = ages < 6 * self._layout.node_travel[-1]
            scores[brief, :places] *= np.abs(scores[brief, :places]) > 3 * THRESHOLD
        leak_scores = np.where(may_fall, np.abs(scores[:, :places]), scores[:, :places])
        slot, place = (int(i) for i in np.unravel_index(leak_scores.argmax(), leak_scores.shape))
        leak, rivals = max(float(leak_scores[slot, place]), 0), np.abs(scores[:, places:]).max(axis=0)
        self._learn(tick, ages, raw, leak, rivals)
        if max(leak, rivals.max()) < THRESHOLD or self._calibration.ticks < LEARNING_TICKS:
            self.pending[0] = -1
            return None
        lead = leak**2 - rivals**2
        margin = _MARGIN + _MISFIT * leak**2
        if leak >= THRESHOLD:
            rate = bank.estimate(slot, place)[1]
            close = np.flatnonzero(lead < margin)
            cleared = all(
                lead[r] > -margin / 2
                and min(lead[r], _MARGIN / 2) + max(self._witness(bank.rivals[r], bank.born[slot], rate, slope), 0) ** 2
                > _MARGIN
                for r in close
            )
            known = may_fall[place] and lead.min() > -margin / 2
            if (
                (cleared or known)
                and ages[slot] > bank.heard_after[place] + 0.9 * tick.seconds
                and abs(rate) > _SMALLEST_LEAK * self._layout.nominal
            ):
                return Verdict(slot, place, leak, None)
        best = int(rivals.argmax())
        slot = int(np.abs(scores[:, places + best]).argmax())
        if rivals[best] < THRESHOLD or ages[slot] < 2 * self._layout.span_travel.max() + 2 * tick.seconds:
            return None
        if -lead[best] > margin or self._has_settled(
            tick.time, best, bank.estimate(slot, places + best)[1], ages[slot]
        ):
            self.pending[0] = -1
            return Verdict(slot, places + best, float(rivals[best]), bank.rivals[best], bool(-lead[best] <= margin))
        return None

    def sensitivity(self, now: float) -> tuple[Sensitivity, ...]:
        """The leak that would reach the threshold at the median place, within 1 min, 15 min and 4 h."""
        bank = self._bank
        ages = np.nan_to_num(now - bank.born)
        weight = np.median(bank.weight[:, : len(bank.places)], axis=1)
        rates = np.maximum(
            THRESHOLD * self._widening(ages) / np.sqrt(weight + 1e-40), _SMALLEST_LEAK * self._layout.nominal
        )
        rates[bank.is_ramp] = np.inf
        slots = dict.fromkeys(int(np.where(ages <= window, rates, np.inf).argmin()) for window in (60, 900, 4 * HOUR_S))
        return tuple(Sensitivity(float(rates[s]), float(ages[s])) for s in slots if rates[s] < self._layout.nominal)

    def _widening(self, ages: Floats) -> Floats:
        learned = np.sqrt(np.maximum(self.scatter, 1))[np.searchsorted(_AGE_BANDS, ages, "right") - 1]
        return np.asarray(learned * (2 if self.is_learning else 1))

    def _learn(self, tick: Tick, ages: Floats, raw: Floats, leak: float, rivals: Floats) -> None:
        """Raise thresholds and drifts to the scatter seen, but never from what may be a leak."""
        places, calibration = len(self._bank.places), self._calibration
        bands = np.searchsorted(_AGE_BANDS, ages, "right") - 1
        counts = np.bincount(bands, ages > 0, len(_AGE_BANDS))
        squares = np.minimum(np.square(raw[:, :places]).mean(axis=1), 6 * np.maximum(self.scatter[bands], 1))
        observed = np.bincount(bands, squares, len(_AGE_BANDS)) / np.maximum(counts, 1)
        rate = np.minimum(tick.seconds / (HOUR_S + 40 * _AGE_BANDS), 0.03)
        self.scatter += rate * (counts > 0) * (observed - self.scatter)
        slot = np.abs(ages - max(400, 4 * tick.seconds))[~self._bank.is_ramp].argmin()
        innocent = (leak < 3.5) | (rivals > leak + 1)
        change = min(tick.seconds / 2000, 0.1) * innocent * (np.minimum(raw[slot, places:] ** 2, 9) - 1)
        calibration.drift = np.clip(calibration.drift * np.exp(change), 1, 1e4)

    def _has_settled(self, now: float, rival: int, amount: float, age: float) -> bool:
        """A rival that only ties with a leak wins once it has stopped growing, as a creeping leak would not."""
        if self.pending[0] != rival or abs(amount) > 1.1 * abs(self.pending[2]):
            self.pending = np.array([rival, now, amount])
        return bool(now - self.pending[1] > max(600, age / 2))

    def _witness(self, rival: Rival, onset: float, rate: float, slope: float) -> float:
        """How clearly, in standard deviations, other instruments saw what a leak would do and this rival would not."""
        layout, live, rows = self._layout, self._calibration.last_live, self._calibration.rows
        flowed = [
            self._moved(c, onset, side) if c >= 0 else 0 for c, side in zip(layout.end_meters, (1, -1), strict=True)
        ]
        if not live.any():
            return min(flowed)
        most = 1.5 * rate * max(slope, layout.node_impedance[0])
        fell = [self._moved(column, onset, -1, most) for column in layout.gauge_column[live][[0, -1]]]
        if rival.cause == "meter" and rows.sum() > 1:
            end = int(layout.meter_edge[rival.number] > layout.node_edge[-1] / 2)
            return max(fell[end], sum(fell) / 2) if min(flowed) > -1.5 else 0.0
        return min(*fell, max(flowed)) if rows.sum() == 1 else 0.0

    def _moved(self, column: int, onset: float, direction: int, most: float = np.inf) -> float:
        shift, usual = self._history.shift(column, onset)
        return direction * shift / usual if abs(shift) <= most else 0.0
