"""Findings other than losses: failed instruments, restrictions, slack flow and lost coverage."""

import math
from dataclasses import dataclass

import numpy as np

from gradeline_models.detection.layout import Layout
from gradeline_models.detection.ledger import Ledger
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.verdict import Verdict
from gradeline_models.detection.results import InstrumentState, Kind
from gradeline_models.detection.screening.readings import FROZEN, SPIKE
from gradeline_models.units import HOUR_S

_PERSISTS_S = 60.0
_WORTH_TELLING = {"gauge": 8000.0, "meter": 0.004, "restriction": 0.01, "fluid": np.inf}  # Pa, or a share
_RECALIBRATED_S = 4 * HOUR_S
_SUSPECT_S = 120.0
_SURE = 7.0  # standard deviations; a step that stands out less is corrected without a word
_NEAR_PA = 100e3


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
    size: float = 0.0  # as of its last verdict


@dataclass
class Condition:
    holds: bool
    since: float
    number: int | None = None
    accepted: bool = False  # dismissed as a false alarm, so silent until it has cleared


class Faults:
    STATE = ("spikes", "astray")

    def __init__(
        self, layout: Layout, errors: ErrorModel, model: TransientModel, calibration: Calibration, noise: Noise,
        bank: OnsetBank, ledger: Ledger,
    ) -> None:  # fmt: skip
        self._layout, self._errors, self._model, self._calibration = layout, errors, model, calibration
        self._noise, self._bank, self._ledger = noise, bank, ledger
        self.astray = np.zeros((2, len(layout.column_x)))  # of each column left out: its worst error, and time back
        self.shifts: list[Shift] = []
        self.conditions: dict[str, Condition] = {}
        self.spikes = np.zeros(len(layout.column_x))
        self.states: list[InstrumentState] = ["missing"] * len(layout.column_x)

    def leave_out(self, verdict: Verdict) -> None:
        """Go on without an instrument that is too wrong to correct, from what was known before it failed."""
        assert verdict.rival
        self._model.left_out[verdict.rival.column] = True
        self.astray[:, verdict.rival.column] = 0
        self._calibration.revert(self._bank.before[verdict.slot])

    def accept(self, verdict: Verdict, tick: Tick, may_be_slack: bool) -> None:
        assert verdict.rival
        index = self._bank.rivals.index(verdict.rival)
        unlearned, amount, variance = self._bank.estimate(verdict.slot, verdict.hypothesis)
        self._calibration.admit(unlearned, amount, variance)
        self._calibration.loosen(self._bank.rival_jumps[:, index], 0.3 * amount)
        shift = next((shift for shift in self.shifts if shift.rival == index), None)
        if shift is None:
            # In a hard transient it is more likely the model that has erred, and friction also moves by itself.
            flowing, stirred = self._model.is_flowing, may_be_slack or not self._noise.is_calm
            like_a_valve = flowing and not self._bank.is_ramp[verdict.slot] and amount > _WORTH_TELLING["restriction"]
            slight = verdict.score < (_SURE * (not self._bank.is_ramp[verdict.slot]) if flowing else 3 * _SURE)
            if stirred or slight or (verdict.rival.cause == "restriction" and not like_a_valve):
                return
            worth = max(_WORTH_TELLING[verdict.rival.cause], 3 * self._noise.hourly_drift(index))
            shift = Shift(index, self._level(index) - amount, 0.0, tick.time, False, worth)
            self.shifts.append(shift)
        shift.gradual = bool(self._bank.is_ramp[verdict.slot])
        shift.last_moved, shift.tied, shift.size = tick.time, bool(verdict.tie), self._level(index) - shift.origin
        self._noise.drift[index] *= 4  # what has just moved is trusted less, until it proves steady

    def follow(self, tick: Tick) -> None:
        layout = self._layout
        self.spikes = self.spikes * np.exp(-tick.seconds / HOUR_S) + (tick.codes == SPIKE) * (
            self._noise.is_calm and self._model.is_flowing
        )
        self.states = [
            "frozen" if code == FROZEN else "missing" if math.isnan(value) else "spiking" if spikes > 2.5 else "good"
            for code, value, spikes in zip(tick.codes.tolist(), tick.values.tolist(), self.spikes.tolist(), strict=True)
        ]
        if self._model.left_out.any():
            self._follow_left_out(tick)
        if not self.shifts and not self.conditions and self.states.count("good") == len(self.states):
            return
        restricted: set[int] = set()
        doubts: dict[str, str] = {}
        for shift in list(self.shifts):
            rival = self._bank.rivals[shift.rival]
            moved, idle = self._level(shift.rival) - shift.origin, tick.time - shift.last_moved
            shift.peak = max(shift.peak, abs(moved))
            if idle < _SUSPECT_S:
                self._calibration.loosen(self._bank.rival_jumps[:, shift.rival], 0.02 * shift.peak)
            elif idle > _RECALIBRATED_S:
                self.shifts.remove(shift)
            if abs(moved) < max(shift.worth_telling, 0.3 * shift.peak):
                continue
            if rival.cause == "restriction":
                restricted |= {rival.number} if moved > 0 else set()
            elif self.states[column := rival.column] == "good":
                self.states[column] = "drifting" if shift.gradual else "stepped"
                doubts[layout.line.tags[column]] = " A leak close to it would look the same." * shift.tied
        for tag, state in zip(layout.line.tags, self.states, strict=True):
            self.watch(
                f"instrument {tag}", state != "good", "instrument", f"{tag} is {state}.{doubts.get(tag, '')}", tag
            )
        for span in range(layout.spans):
            start, end = layout.line.km_at(layout.node_x[span : span + 2]).tolist()
            self.watch(
                f"span {span}", span in restricted, "hydraulic", f"Restriction between km {start:g} and {end:g}."
            )

    def watch(
        self, key: str, holds: bool, kind: Kind, summary: str, tag: str | None = None, since: float | None = None
    ) -> None:
        """Raise a finding once a condition has held for a while, and end it once it has been gone as long."""
        now = self._ledger.now
        if not holds and key not in self.conditions:
            return
        condition = self.conditions.setdefault(key, Condition(holds, since or now))
        if condition.holds != holds:
            condition.holds, condition.since = holds, now
        if now - condition.since < _PERSISTS_S:
            return
        if holds and condition.number is None and not condition.accepted:
            condition.number = self._ledger.add(kind, summary, tag, condition.since)
        elif not holds:
            if condition.number is not None:
                self._ledger.end(condition.number)
            del self.conditions[key]

    def shifted(self, rival: int) -> float:
        return sum(shift.size for shift in self.shifts if shift.rival == rival)

    def clear(self, rival: int) -> None:
        self.shifts = [shift for shift in self.shifts if shift.rival != rival]

    def dismiss(self, number: int, false_alarm: bool) -> None:
        for key, condition in self.conditions.items():
            if condition.number == number:
                condition.number, condition.since = None, self._ledger.now
                condition.accepted = false_alarm and key != "coverage"

    def _follow_left_out(self, tick: Tick) -> None:
        """An instrument is taken back once it has agreed with the model for a while."""
        layout, model = self._layout, self._model
        for rival in self._bank.rivals:
            column = rival.column
            if column < 0 or not model.left_out[column] or math.isnan(reading := tick.values[column]):
                continue
            if rival.cause == "gauge":
                error, near = (
                    abs(reading - model.node_pressure[rival.number]),
                    _NEAR_PA,
                )
            else:
                modelled = model.end_inflows()[bool(layout.meter_edge[rival.number])]
                error = abs(reading * layout.meter_sign[rival.number] - modelled)
                near = 0.06 * abs(modelled)
            worst = self.astray[0, column] = max(self.astray[0, column], error)
            self.astray[1, column] = self.astray[1, column] + tick.seconds if error <= max(near, 0.25 * worst) else 0
            model.left_out[column] = self.astray[1, column] < _SUSPECT_S
            if self.states[column] == "good":
                self.states[column] = "stepped"

    def _level(self, index: int) -> float:
        errors, mean, rival = self._errors, self._calibration.mean, self._bank.rivals[index]
        if rival.cause == "restriction":
            friction = mean[errors.friction]
            return float(
                friction[rival.number] - (np.median(np.delete(friction, rival.number)) if len(friction) > 1 else 0)
            )
        return float(
            mean[{"gauge": errors.offset, "meter": errors.gain, "fluid": errors.friction}[rival.cause][rival.number]]
        )
