"""Meter faults that a leak beside the meter would explain as well. The other instruments may yet bear the leak out."""

from dataclasses import dataclass

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.methods.claims import Place
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.plausibility import stands_out
from gradeline_models.detection.methods.transient.shifts import Shifts
from gradeline_models.detection.methods.transient.verdict import MARGIN, Verdict
from gradeline_models.detection.methods.transient.witnesses import Suspicion, Witnesses

_LEAST_LEAK = 0.004  # of the nominal flow; meters wander by less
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
    place: Place
    swap: list[float]  # takes the filter's state from the one explanation to the other
    asked_at: float


class Doubts:
    STATE = ("open",)
    open: list[Doubt]

    def __init__(
        self, errors: ErrorModel, bank: OnsetBank, witnesses: Witnesses, shifts: Shifts, nominal: float
    ) -> None:
        self._bank, self._witnesses, self._shifts = bank, witnesses, shifts
        self._lasting = np.isin(np.arange(errors.size), [*errors.friction, *errors.offset, *errors.loss, *errors.gain])
        self._nominal, self.open = nominal, []

    def note(self, fault: Verdict, leak: Verdict) -> None:
        bank, rival = self._bank, fault.hypothesis - len(self._bank.places)
        as_fault, amount, _ = bank.estimate(fault.slot, fault.hypothesis)
        as_leak, rate, _ = bank.estimate(leak.slot, leak.hypothesis)
        onset = float(bank.born[leak.slot])
        is_credible = rate > _LEAST_LEAK * self._nominal and stands_out(
            rate, bank.now - onset, leak.score, self._nominal
        )
        if is_credible and all(doubt.rival != rival for doubt in self.open):
            swap = ((as_leak * rate - as_fault * amount) * self._lasting).tolist()
            lead = min(leak.score**2 - fault.score**2, MARGIN / 2)
            place = bank.extent(leak.slot, leak.hypothesis)
            gradual = bool(bank.is_ramp[leak.slot] or bank.is_ramp[fault.slot])
            self.open.append(Doubt(rival, amount, rate, onset, gradual, leak.score, lead, place, swap, bank.now))

    def borne_out(self, now: float, is_calm: bool) -> tuple[Doubt, Floats] | None:
        """One that has turned out to be a leak, and the change of state that makes it one."""
        if not is_calm:  # after a pump or valve move, before and after cannot be compared
            self.open = []
        for doubt in self.open:
            if now - doubt.asked_at < _ASK_EVERY_S:
                continue
            doubt.asked_at = now
            grown = self._shifts.shifted(doubt.rival) / doubt.amount
            if grown < 0.5 or now - doubt.onset > (_RAMP_DOUBT_S if doubt.gradual else _STEP_DOUBT_S):
                self.open.remove(doubt)
                return None
            leak = Suspicion(doubt.onset, grown * doubt.rate, doubt.gradual)
            if doubt.lead + self._witnesses.against(self._bank.rivals[doubt.rival], leak) > MARGIN:
                self.open.remove(doubt)
                self._shifts.clear(doubt.rival)
                doubt.rate = leak.rate
                return doubt, grown * np.array(doubt.swap)
        return None
