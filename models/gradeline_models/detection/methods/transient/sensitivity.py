"""Works out the smallest leak that the transient model would find, from the windows that it has just seen."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, Records, direct, inner_kernel, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.plausibility import SMALLEST_LEAK, least_standing_out
from gradeline_models.detection.results import Sensitivity

_WINDOWS_S = (60.0, 900.0)  # over longer times the line is seldom left alone
_EVEN_PLACES = 50
_WEAK_PLACES, _NEAR_AN_END = 0.08, 0.05  # shares of the length that the stated sensitivity leaves out
_RAW_EVIDENCE_SHARE = 0.35  # in a longer span the other instruments help as much as this share would
_NOISE_MARGIN = 1.5  # noise must not have to help a leak over the threshold


class _Test(NamedTuple):
    """What a leak must pass, and the bank's places at which that is tried."""

    threshold: float
    nominal: float
    evenly: Ints
    beside_meters: Ints
    told_from_meter: Floats  # for each of those, the share of its weight that counts


class SmallestLeak:
    """Finds the leak that would pass every test at nine places in ten."""

    def __init__(self, layout: Layout, bank: OnsetBank, threshold: float, margin: float) -> None:
        """A leak's score must reach `threshold`, and its square must beat that of every rival by `margin`."""
        evenly = np.abs(bank.places - np.linspace(0, layout.length, _EVEN_PLACES)[:, None]).argmin(axis=1)
        inner = np.abs(bank.places - layout.node_x[[1, -2], None]).argmin(axis=1)
        # Only the share that shows at the next node tells a leak from an error of the meter beside it.
        shares = np.clip(_NEAR_AN_END * layout.length / np.diff(layout.node_x)[[0, -1]], _RAW_EVIDENCE_SHARE, 1)
        self._test = _Test(threshold, layout.nominal, evenly, inner, shares**2 * threshold**2 / margin / 2)
        self._bank, self._heard_s = bank, float(bank.heard_after.max())
        self._least_in_window = direct(_least_in_window)

    def now(self, caution: float, widening: Floats, least_m3: float) -> tuple[Sensitivity, ...]:
        """`caution` and `widening` raise the threshold, and `least_m3` is the volume that a leak must take."""
        bank, test = self._bank, self._test
        found = dict.fromkeys(
            self._least_in_window(test, bank.weight, bank.onsets, widening, bank.now, window_s, caution, least_m3)
            for window_s in _WINDOWS_S
        )
        return tuple(Sensitivity(rate, age_s + self._heard_s) for rate, age_s in found if rate < test.nominal)


@kernel
def _least_in_window(
    test: _Test, weight: Floats, onsets: Records, widening: Floats, now: float, window_s: float, caution: float,
    least_m3: float,
) -> tuple[float, float]:  # fmt: skip
    """The least rate of any step that opened within the window, or else of the youngest onset; and its age."""
    youngest_s = np.inf
    for onset in onsets:
        if now - onset["born"] < youngest_s:
            youngest_s = now - onset["born"]
    least_rate, its_age_s = np.inf, 0.0
    for slot, onset in enumerate(onsets):
        age_s = now - onset["born"]
        if age_s <= max(window_s, youngest_s) and not onset["is_ramp"]:
            deviation = caution * widening[slot] / np.sqrt(_weak_weight(test, weight, slot) + 1e-40)
            rate = max(least_standing_out(deviation, test.threshold, test.nominal), SMALLEST_LEAK * test.nominal)
            rate = _NOISE_MARGIN * max(rate, least_m3 / age_s)
            if rate < least_rate:
                least_rate, its_age_s = rate, age_s
    return least_rate, its_age_s


@inner_kernel
def _weak_weight(test: _Test, weight: Floats, slot: int) -> float:
    """The weight of an onset's evidence that all but the weakest places reach."""
    lowest = np.full(int(_WEAK_PLACES * _EVEN_PLACES) + 1, np.inf)  # in order; numba is slow to compile a sort
    for place in test.evenly:
        value = weight[place, slot]
        for rank in range(len(lowest)):
            value, lowest[rank] = max(value, lowest[rank]), min(value, lowest[rank])
    weak: float = lowest[-1]
    for end, place in enumerate(test.beside_meters):
        weak = min(weak, test.told_from_meter[end] * weight[place, slot])
    return weak
