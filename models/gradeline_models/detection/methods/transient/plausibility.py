"""Tells a leak that stands out of the noise from an error of the model: an error passes, and a leak goes on."""

from gradeline_models.arrays import inner_kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.linearising import Motion
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.raw_evidence import Candidate, RawEvidence

# Flows are shares of the nominal flow, and volumes are seconds of it.
SMALLEST_LEAK = 0.0016  # plants have unmetered flows, and models errors, of less
_LEAST_VOLUME_S = 0.4  # a batch front or a controller can misplace as much in a pulse
_PLAIN = 0.008  # no such pulse is higher
# The model's small errors have heavier tails than noise, and long windows are too few for their scatter to be known.
_SMALL_LEAK, _LONG_WINDOW_S, _SURE_SCORE = 0.01, 4 * 3600.0, 7.0
_PULSE_S, _LARGEST_PULSE_S = 120.0, 1.5  # what lasts longer, or takes more, is no pulse
_PULSE_MARGIN, _PULSE_MEMORY_S = 1.5, 3600.0  # a front gives pulse after pulse, of about one size
_TRANSIENT_S = 90.0  # the model's errors in a hard transient pass within it
_DENIED_FOR_S = 150.0  # evidence that the raw readings deny for so long is dropped, before noise can agree with it
_SCORE_WITHOUT_BEST_STEP = 2.9  # standard deviations; with less, it rests on one bad reading
_SCAN_JITTER = 0.9  # of a step
# Warmer or thinner liquid that no instrument tells of changes one span's friction after another, as a slow leak would.
_NEW_LIQUID_S, _NEW_LIQUID_FLOW = 2400.0, 0.05


def _stands_out(rate: float, age_s: float, score: float, nominal: float) -> bool:
    """Whether a loss that has passed the threshold is large and recent enough, or else sure enough."""
    return rate <= 0 or score >= _SURE_SCORE or (rate >= _SMALL_LEAK * nominal and age_s < _LONG_WINDOW_S)


@inner_kernel
def least_standing_out(deviation: float, threshold: float, nominal: float) -> float:
    """The least recent loss that passes the threshold and stands out, given the standard deviation of its rate."""
    return max(threshold * deviation, min(_SURE_SCORE * deviation, _SMALL_LEAK * nominal))


class Plausibility:
    """The checks that a leak must pass besides its score."""

    STATE = ("pulse_m3", "denied_s")

    def __init__(
        self, layout: Layout, motion: Motion, noise: Noise, bank: OnsetBank, raw_evidence: RawEvidence
    ) -> None:
        self._nominal, self._motion, self._noise = layout.nominal, motion, noise
        self._bank, self._raw_evidence = bank, raw_evidence
        self.pulse_m3 = self.denied_s = 0.0

    @property
    def least_m3(self) -> float:
        """What a leak that opens now must take at least, in a calm line."""
        return max(_LEAST_VOLUME_S * self._nominal + float(self._noise.line["lumped_m3"]), self.pulse_m3)

    def follow(self, seconds: float, has_candidate: bool) -> None:
        self.pulse_m3 *= 1 - min(seconds / _PULSE_MEMORY_S, 1.0)
        self.denied_s *= has_candidate

    def note_pulse(self, leak: Candidate) -> None:
        """Remember a young candidate, which may prove a pulse. It raises the bar only for later onsets."""
        age = self._bank.now - leak.onset
        if age < _PULSE_S and self._noise.is_calm:
            volume = min(abs(leak.rate) * age, _LARGEST_PULSE_S * self._nominal)
            self.pulse_m3 = max(self.pulse_m3, _PULSE_MARGIN * volume)

    def holds(self, leak: Candidate, place: int, slot: int, score: float, seconds: float) -> bool:
        """Whether the leak at this place and onset of the bank is more than the model's own error."""
        bank, onset, age = self._bank, self._bank.onsets[slot], self._bank.now - leak.onset
        mean_rate = abs(leak.rate) / (2 if leak.gradual else 1)
        misplaced_m3 = self._noise.line["misplaced_m3"] - onset["misplaced_m3"]
        if mean_rate < SMALLEST_LEAK * self._nominal or mean_rate * age < max(misplaced_m3, onset["least_m3"]):
            return False
        is_heard = age > bank.heard_after[place] + _SCAN_JITTER * seconds
        if not (is_heard and _stands_out(leak.rate, age, score, self._nominal)):
            return False
        if leak.rate > 0:
            score_without_best_step = score * (1 - bank.peak[place, slot] / bank.match[place, slot])
            if score_without_best_step < _SCORE_WITHOUT_BEST_STEP or not self._is_leaving(leak, age, seconds):
                return False
        if self._motion.rows.all():
            return True
        # Without a balance, only the model's friction stands between a transient, or a new liquid, and a false alarm.
        may_be_the_liquid = age > _NEW_LIQUID_S and abs(leak.rate) < _NEW_LIQUID_FLOW * self._nominal
        return not may_be_the_liquid and (self._noise.is_calm or self._raw_evidence.was_calm(leak.onset))

    def _is_leaving(self, leak: Candidate, age: float, seconds: float) -> bool:
        """Whether the raw readings show it. Only a plain step in a calm line is spared that."""
        is_unsettled = self._raw_evidence.is_unsettled(leak)
        if age < _TRANSIENT_S and (is_unsettled or leak.rate > _PLAIN * self._nominal):
            return not is_unsettled
        is_seen = self._raw_evidence.see_it_leave(leak)
        self.denied_s += seconds * (not is_seen and not is_unsettled)
        if self.denied_s > _DENIED_FOR_S:
            self.denied_s = 0.0
            self._bank.clear()
        return is_seen
