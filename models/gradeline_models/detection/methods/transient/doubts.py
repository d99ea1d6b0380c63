"""Meter faults that a leak beside the meter would explain as well. The other instruments may yet bear the leak out."""

from dataclasses import dataclass

import numpy as np

from gradeline_models.detection.losses.following import Losses
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.faults import Faults
from gradeline_models.detection.methods.transient.model import Tick
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.verdict import MARGIN, Verdict
from gradeline_models.detection.methods.transient.witnesses import Claim, Witnesses

_ASK_EVERY_S = 120.0
# Beyond these ages, the slow wander of a pump or valve is too likely to pass for the leak.
_STEP_DOUBT_S, _RAMP_DOUBT_S = 2100.0, 4500.0


@dataclass
class Doubt:
    rival: int
    amount: float  # of the meter's error
    rate: float  # of the leak
    onset: float
    gradual: bool
    score: float
    lead: float
    place: list[float]  # the lowest, likeliest and highest x
    swap: list[float]  # takes the filter's state from the one explanation to the other
    asked_at: float


class Doubts:
    def __init__(
        self, errors: ErrorModel, calibration: Calibration, bank: OnsetBank, witnesses: Witnesses, faults: Faults,
        losses: Losses,
    ) -> None:  # fmt: skip
        self._calibration, self._bank, self._witnesses = calibration, bank, witnesses
        self._faults, self._losses = faults, losses
        self._lasting = np.isin(np.arange(errors.size), [*errors.friction, *errors.offset, *errors.loss, *errors.gain])
        self.open: list[Doubt] = []

    def note(self, fault: Verdict, leak: Verdict, now: float) -> None:
        bank, rival = self._bank, fault.hypothesis - len(self._bank.places)
        as_fault, amount, _ = bank.estimate(fault.slot, fault.hypothesis)
        as_leak, rate, _ = bank.estimate(leak.slot, leak.hypothesis)
        if rate > 0 and all(doubt.rival != rival for doubt in self.open):
            swap = (as_leak * rate - as_fault * amount) * self._lasting
            lead, onset = min(leak.score**2 - fault.score**2, MARGIN / 2), float(bank.born[leak.slot])
            place = bank.extent(leak.slot, leak.hypothesis)
            gradual = bool(bank.is_ramp[leak.slot] or bank.is_ramp[fault.slot])
            self.open.append(Doubt(rival, amount, rate, onset, gradual, leak.score, lead, place, swap.tolist(), now))

    def follow(self, tick: Tick, is_calm: bool) -> bool:
        """Whether one has turned out to be a leak. After a pump or valve move, before and after cannot be compared."""
        if not is_calm:
            self.open = []
        for doubt in self.open:
            if tick.time - doubt.asked_at < _ASK_EVERY_S:
                continue
            doubt.asked_at = tick.time
            grown = self._faults.shifted(doubt.rival) / doubt.amount
            if grown < 0.5 or tick.time - doubt.onset > (_RAMP_DOUBT_S if doubt.gradual else _STEP_DOUBT_S):
                self.open.remove(doubt)
                return False
            rate = grown * doubt.rate
            claim = Claim(doubt.onset, rate, doubt.gradual)
            if doubt.lead + self._witnesses.against(self._bank.rivals[doubt.rival], claim, tick) > MARGIN:
                self.open.remove(doubt)
                self._faults.clear(doubt.rival)
                self._calibration.admit(np.array(doubt.swap), grown, 0.0)
                self._losses.adopt(doubt.place, doubt.onset, rate, doubt.score, tick)
                return True
        return False
