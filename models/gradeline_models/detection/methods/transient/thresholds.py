"""Widens the alarm threshold, and the drifts that the filter expects, to the scatter that this line really shows."""

import numpy as np

from gradeline_models.arrays import Flags, Floats, kernel
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.units import HOUR_S

_BAND_ENDS_S = (30.0, 120.0, 480.0, 1900.0, 7700.0, 31000.0, 86400.0)  # windows are grouped by their length
_EITHER_SIGN, _GAINS_ONLY = range(2)
_DRIFT_WINDOWS_S = (400.0, 2400.0)
_WARY_FOR_S = 72 * HOUR_S


class Thresholds:
    """A leak must not raise its own threshold.

    So each onset is held to the scatter known before it showed anything, and to the scatter of apparent gains of
    liquid, which no leak can cause.
    """

    STATE = ("scatter", "watched_s", "earlier", "wariness", "widening")

    def __init__(self, bank: OnsetBank, noise: Noise) -> None:
        self._bank, self._noise = bank, noise
        self.scatter = np.ones((2, len(_BAND_ENDS_S)))  # mean square of the leak score
        self.watched_s = np.zeros(len(_BAND_ENDS_S))
        self.earlier = np.ones((len(bank.born), 3, len(_BAND_ENDS_S)))  # the scatter, and what it implied, by onset
        self.wariness = np.zeros(len(_BAND_ENDS_S))  # logarithm of the factor that past false alarms have earned
        self.widening = np.ones(len(bank.born))

    def learn(self, seconds: float) -> None:
        bank = self._bank
        _learn_scatter(
            self.scatter, self.watched_s, self.earlier, self.wariness, self.widening, bank.scores, len(bank.places),
            bank.now - bank.born, seconds,
        )  # fmt: skip
        _learn_drift(
            self._noise.drift, bank.scores, len(bank.places), bank.now - bank.born, bank.is_ramp, self.widening,
            seconds, self.watched_s[0],
        )  # fmt: skip

    def excuse(self, slot: int) -> None:
        """What followed this onset has been explained, so it was not scatter."""
        self.scatter = np.minimum(self.scatter, self.earlier[slot, :2])

    def grow_wary(self, window_s: float) -> None:
        """A window of this length has given a false alarm, or its mirror image."""
        band = _band(window_s)
        self.wariness[max(band - 1, 0) : band + 2] += 0.15
        self.wariness = np.minimum(self.wariness, 1.2)


@kernel
def _band(age_s: float) -> int:
    band = 0
    while band < len(_BAND_ENDS_S) - 1 and age_s >= _BAND_ENDS_S[band]:
        band += 1
    return band


@kernel
def _learn_scatter(
    scatter: Floats, watched_s: Floats, earlier: Floats, wariness: Floats, widening: Floats, scores: Floats,
    places: int, ages: Floats, seconds: float,
) -> None:  # fmt: skip
    bands = len(watched_s)
    implied = np.zeros((2, bands))
    for side in range(2):
        expected = 1.0
        for band in range(bands):
            # A window too long to have been seen often is expected to scatter more than the shorter one did.
            samples = watched_s[band] / (_BAND_ENDS_S[band] / 2)
            level = (samples * scatter[side, band] + 2 * expected) / (samples + 2)
            implied[side, band] = max(level, 1.0)
            if _BAND_ENDS_S[band] > seconds:
                expected = max(level, 1.0) + 2 * max(min(level, scatter[side, band]) - 1.5, 0.0)
    observed, counts = np.zeros((2, bands)), np.zeros(bands)
    for slot in range(len(ages)):
        if np.isnan(ages[slot]):
            continue
        band, squares, gains, highest = _band(ages[slot]), 0.0, 0.0, 0.0
        for place in range(places):
            score = scores[place, slot]
            squares, gains, highest = squares + score**2, gains + 2 * min(score, 0.0) ** 2, max(highest, score)
        if ages[slot] < 1.5 * seconds or highest < widening[slot]:
            for each in range(bands):
                earlier[slot, 0, each], earlier[slot, 1, each] = scatter[0, each], scatter[1, each]
                earlier[slot, 2, each] = implied[_EITHER_SIGN, each]
        widening[slot] = np.sqrt(max(earlier[slot, 2, band], implied[_GAINS_ONLY, band])) * np.exp(wariness[band])
        observed[_EITHER_SIGN, band] += min(squares / places, 6 * implied[_EITHER_SIGN, band])
        observed[_GAINS_ONLY, band] += min(gains / places, 8 * implied[_GAINS_ONLY, band])
        counts[band] += 1
    for band in range(bands):
        wariness[band] *= np.exp(-seconds / _WARY_FOR_S)
        if counts[band]:
            watched_s[band] += seconds
            window_s = max(_BAND_ENDS_S[band] / 2, seconds)
            rate = seconds / min(watched_s[band] + 2 * window_s, HOUR_S + 30 * window_s)
            for side in range(2):
                scatter[side, band] += rate * (observed[side, band] / counts[band] - scatter[side, band])


@kernel
def _learn_drift(
    drift: Floats, scores: Floats, places: int, ages: Floats, is_ramp: Flags, widening: Floats, seconds: float,
    watched_s: float,
) -> None:  # fmt: skip
    """Each rival whose steps scatter too much is allowed more drift, but never for what may be a leak."""
    haste = 1 + 2 * np.exp(-watched_s / max(1800.0, 30 * seconds))
    strongest = 0.0
    for place in range(places):
        for slot in range(len(ages)):
            strongest = max(strongest, scores[place, slot] / widening[slot])
    for index, nominal_s in enumerate(_DRIFT_WINDOWS_S):
        window_s, slot = max(nominal_s, (3 + 6 * index) * seconds), -1
        for other in range(len(ages)):
            if not is_ramp[other] and window_s / 4 < ages[other] < 2 * window_s:
                slot = other if slot < 0 or abs(ages[other] - window_s) < abs(ages[slot] - window_s) else slot
        if slot < 0:
            continue
        leak = 0.0
        for place in range(places):
            leak = max(leak, scores[place, slot] / widening[slot])
        for rival in range(len(drift)):
            score = abs(scores[places + rival, slot])
            if max(leak + 1, strongest) < 4.5 or score / widening[slot] > leak + 1:
                change = haste * seconds / (5 * window_s) * (min(score**2, 9.0) - 1.4)
                drift[rival] = min(max(drift[rival] * np.exp(change), 1.0), 1e4)
