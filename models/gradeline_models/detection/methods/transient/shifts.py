"""Follows the rivals that have won, and names those that somebody should go and look at."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.hypothesis_test import Explanation
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank, Rival
from gradeline_models.units import HOUR_S

_WORTH_TELLING = {"gauge": 10e3, "meter": 0.008, "restriction": 0.04, "fluid": np.inf}  # Pa, or a share
_USUAL_DRIFTS = 3.0  # nor is a move of less than this many hours' usual drift
_SURE = 7.0  # standard deviations; a step that stands out less is corrected without a word
_ALONE_S = 900.0  # changes that follow each other sooner are one thing passing, such as a pig without a signal
_RECALIBRATED_S = 4 * HOUR_S
_SUSPECT_S = 120.0
_FIRST_DOUBT, _SUSPECT_DOUBT = 0.3, 0.02  # of its size: at first, and at each step while it may still be moving
_LESS_TRUSTED = 4.0  # on the drift variance of what has just moved, until it proves steady
_BACK_SHARE = 0.3  # of its peak


class Fault(NamedTuple):
    """A shift that somebody should go and look at."""

    rival: Rival
    is_gradual: bool
    may_be_a_leak: bool


@dataclass
class Shift:
    """A rival that won: how far it has moved from where it was."""

    rival: int
    origin: float
    peak: float
    last_moved: float
    gradual: bool
    worth_telling: float
    tied: bool = False
    is_told: bool = False


class Shifts:
    """The open shifts."""

    STATE = ("open", "last_change_at")
    open: list[Shift]

    def __init__(self, errors: ErrorModel, calibration: Calibration, noise: Noise, bank: OnsetBank) -> None:
        self._errors, self._calibration, self._noise, self._bank = errors, calibration, noise, bank
        self.open = []
        self.last_change_at = -np.inf  # of a gauge or of friction

    def accept(self, winner: Explanation, is_explained: bool) -> None:
        """Correct the filter for a rival that has won.

        `is_explained` where a pig, a valve or a batch front is known to be moving the errors.
        """
        assert winner.rival
        bank, cause = self._bank, winner.rival.cause
        index, gradual = bank.rivals.index(winner.rival), bool(bank.is_ramp[winner.slot])
        unlearned, amount, variance = bank.estimate(winner.slot, winner.hypothesis)
        self._calibration.admit(unlearned, amount, variance)
        self._calibration.loosen(bank.rival_jump(index), _FIRST_DOUBT * amount)
        shift = next((shift for shift in self.open if shift.rival == index), None)
        if shift is None:
            # In a hard transient it is more likely the model that has erred, and friction also moves by itself.
            is_told = self._noise.is_calm and (gradual or winner.score >= _SURE) and not is_explained
            is_told &= cause != "restriction" or (not gradual and amount > 0)
            is_told &= cause == "meter" or bank.now - self.last_change_at > _ALONE_S
            worth = max(_WORTH_TELLING[cause], _USUAL_DRIFTS * self._noise.hourly_drift(index)) if is_told else np.inf
            shift = Shift(index, self._level(index) - amount, 0.0, bank.now, False, worth)
            self.open.append(shift)
        shift.gradual, shift.last_moved, shift.tied = gradual, bank.now, winner.may_be_a_leak
        self.last_change_at = self.last_change_at if cause == "meter" else bank.now
        self._noise.scatter.drift[index] *= _LESS_TRUSTED

    def follow(self, now: float) -> tuple[Fault, ...]:
        faults = []
        for shift in list(self.open):
            rival = self._bank.rivals[shift.rival]
            moved, idle_s = self._level(shift.rival) - shift.origin, now - shift.last_moved
            shift.peak = max(shift.peak, abs(moved))
            # An instrument may drift on until it is worth telling of. Friction moves on with every pig and batch.
            is_followed = shift.is_told or (np.isfinite(shift.worth_telling) and rival.cause != "restriction")
            if idle_s < _SUSPECT_S:
                self._calibration.loosen(self._bank.rival_jump(shift.rival), _SUSPECT_DOUBT * shift.peak)
            elif idle_s > (_RECALIBRATED_S if is_followed else 5 * _SUSPECT_S):
                self.open.remove(shift)
            size = moved if rival.cause == "restriction" else abs(moved)
            if shift.is_told and size <= _BACK_SHARE * shift.peak:
                shift.worth_telling = np.inf  # it is back, and is soon forgotten: a later step is a new shift
            shift.is_told = size > _BACK_SHARE * shift.peak and (shift.is_told or size > shift.worth_telling)
            if shift.is_told:
                faults.append(Fault(rival, shift.gradual, shift.tied))
        return tuple(faults)

    def _level(self, index: int) -> float:
        errors, mean, rival = self._errors, self._calibration.mean, self._bank.rivals[index]
        if rival.cause == "restriction":
            others = mean[errors.friction].tolist()
            return float(others.pop(rival.number) - (sorted(others)[len(others) // 2] if others else 0))
        states = {"gauge": errors.offset, "meter": errors.gain, "fluid": errors.friction}[rival.cause]
        return float(mean[states[rival.number]])
