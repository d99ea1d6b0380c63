"""Lets the leak and its rivals compete, and says when one has clearly won."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank, Rival
from gradeline_models.detection.methods.transient.plausibility import Plausibility
from gradeline_models.detection.methods.transient.raw_evidence import Candidate, RawEvidence
from gradeline_models.detection.methods.transient.sensitivity import SmallestLeak
from gradeline_models.detection.methods.transient.thresholds import Thresholds
from gradeline_models.detection.results import Sensitivity

_THRESHOLD = 5.8  # standard deviations; chance alone passes it about once in 300 million tests
_SIGN = 4.0  # standard deviations; few quiet lines reach it, and a leak does some ticks before its alarm
_LEARNING_S, _LEARNING_STEPS, _LEARNING_FACTOR = 600.0, 12, 2.0
MARGIN = 13.0  # twice the log likelihood ratio by which a leak must beat every rival
_MISFIT = 0.02  # a large event fits no shape exactly, so the margin grows with it
_SHORTEST_RAMP_S = 240.0
_TIE_S = 900.0
_STILL_GROWING = 1.1
_OWN_MOVE = (0.6, 1.6)  # of a gauge's supposed error, that its reading must have moved by


class Explanation(NamedTuple):
    """A cause of what the residuals show, at one onset of the bank."""

    slot: int
    hypothesis: int
    score: float  # standard deviations
    rival: Rival | None  # None for a change of loss
    may_be_a_leak: bool = False  # one would explain it about as well


class HypothesisTest:
    """Decides between a leak, its rivals and noise, from the onset bank's scores."""

    STATE = ("watched_s", "tied_rival", "tied_s", "tied_amount", "plausibility")

    def __init__(
        self, layout: Layout, calibration: Calibration, noise: Noise, bank: OnsetBank, thresholds: Thresholds,
        raw_evidence: RawEvidence,
    ) -> None:  # fmt: skip
        self._layout, self._calibration, self._noise = layout, calibration, noise
        self._bank, self._thresholds, self._raw_evidence = bank, thresholds, raw_evidence
        has_meter = max(layout.end_meters) >= 0
        self._can_happen = np.array(
            [r.column >= 0 or r.cause == "restriction" or (r.cause == "fluid" and has_meter) for r in bank.rivals]
        )
        self._smallest_leak = SmallestLeak(layout, bank, _THRESHOLD, MARGIN)
        self.plausibility = Plausibility(layout, calibration.motion, noise, bank, raw_evidence)
        self.watched_s, self.shows_signs = 0.0, False
        self.tied_rival, self.tied_s, self.tied_amount = -1, 0.0, 0.0

    @property
    def is_learning(self) -> bool:
        return self.watched_s < _LEARNING_S or self._calibration.steps < _LEARNING_STEPS

    def has_candidate(self, seconds: float) -> bool:
        """Learn from this step's scores, and say whether any is high enough to be weighed."""
        self.watched_s += seconds
        highest = self._thresholds.learn(seconds, self._noise.scatter.drift)
        self.shows_signs = highest >= _SIGN
        is_high = highest >= _THRESHOLD * self._caution() and self._calibration.steps >= _LEARNING_STEPS
        self.tied_rival = self.tied_rival if is_high else -1
        self.plausibility.follow(seconds, is_high)
        return is_high

    def weigh(self, seconds: float, is_known: Flags) -> Explanation | None:
        """The cause that has clearly won, if any.

        `is_known` marks the places where a loss is followed, and so may grow or shrink.
        """
        bank, places, widening = self._bank, len(self._bank.places), self._thresholds.widening
        scores = bank.scores / (self._caution() * np.maximum(bank.misfit(), widening))
        ages = np.nan_to_num(bank.now - bank.born)
        scores[:, bank.is_ramp & (ages < _SHORTEST_RAMP_S)] = 0
        scores[places:] *= self._can_happen[:, None]
        leak_scores = np.where(is_known[:, None], np.abs(scores[:places]), scores[:places])
        place, slot = divmod(int(leak_scores.argmax()), len(ages))
        leak = Explanation(slot, place, max(float(leak_scores[place, slot]), 0), None)
        rivals = np.abs(scores[places:]).max(axis=1)
        best, best_slot = self._likeliest(np.abs(scores[places:]))
        rival = Explanation(best_slot, places + best, float(rivals[best]), bank.rivals[best])
        if self._is_leak(seconds, leak, rivals, bool(is_known[place])):
            return leak
        if np.isnan(bank.born[rival.slot]):  # the evidence has just been retired
            return None
        has_spread = ages[rival.slot] >= 2 * self._layout.spans.travel_s.max() + 2 * seconds
        if rival.score < _THRESHOLD or not has_spread:
            return None
        tied = rival.score**2 - leak.score**2 <= MARGIN + _MISFIT * leak.score**2
        if tied and not self._has_settled(seconds, best, bank.amount(rival.slot, rival.hypothesis), ages[rival.slot]):
            return None
        self.tied_rival = -1
        if scores[:places].min() ** 2 > rival.score**2 + MARGIN:  # the mirror image of a false alarm
            self._thresholds.raise_for(ages[rival.slot])
        return rival._replace(may_be_a_leak=tied and leak.score > _THRESHOLD - 1)

    def sensitivity(self) -> tuple[Sensitivity, ...]:
        least_m3 = max(self.plausibility.least_m3, self._noise.line["lately_misplaced_m3"])
        return self._smallest_leak.now(self._caution(), self._thresholds.widening, float(least_m3))

    def _caution(self) -> float:
        return _LEARNING_FACTOR if self.is_learning else 1.0

    def _is_leak(self, seconds: float, leak: Explanation, rivals: Floats, is_known: bool) -> bool:
        if leak.score < _THRESHOLD:
            return False
        bank, place, slot = self._bank, leak.hypothesis, leak.slot
        candidate = Candidate(float(bank.born[slot]), bank.amount(slot, place), bool(bank.is_ramp[slot]))
        self.plausibility.note_pulse(candidate)
        leads = (leak.score**2 - rivals**2) * MARGIN / (MARGIN + _MISFIT * leak.score**2)
        if leads.min() < -MARGIN / 2 or not self.plausibility.holds(candidate, place, slot, leak.score, seconds):
            return False
        return is_known or all(
            leads[close] + self._raw_evidence.against(bank.rivals[close], candidate) > MARGIN
            for close in np.flatnonzero(leads < MARGIN)
        )

    def _likeliest(self, scores: Floats) -> tuple[int, int]:
        """The best rival and its onset. Of several that fit alike, a gauge is to blame if its own reading moved."""
        bank, slots, best = self._bank, scores.argmax(axis=1), scores.max(axis=1)
        alike = [int(i) for i in np.argsort(-best) if best[i] ** 2 > best.max() ** 2 - MARGIN / 2]
        others = [index for index in alike if bank.rivals[index].cause != "gauge"]
        for index in alike if best.max() > _THRESHOLD else []:
            if bank.rivals[index].cause == "gauge":
                moved = self._raw_evidence.moved(float(bank.born[slots[index]]))[bank.rivals[index].column]
                if _OWN_MOVE[0] < moved / bank.amount(slots[index], len(bank.places) + index) < _OWN_MOVE[1]:
                    return index, int(slots[index])
        index = (others or alike)[0]
        return index, int(slots[index])

    def _has_settled(self, seconds: float, rival: int, amount: float, age: float) -> bool:
        """A rival that only ties with a leak wins once it has stopped growing, as a creeping leak would not."""
        if self.tied_rival != rival or abs(amount) > _STILL_GROWING * abs(self.tied_amount):
            self.tied_rival, self.tied_s, self.tied_amount = rival, 0.0, amount
        self.tied_s += seconds * (1 if self._noise.is_calm else 0.25)
        return bool(self.tied_s > max(_TIE_S, age / 2))
