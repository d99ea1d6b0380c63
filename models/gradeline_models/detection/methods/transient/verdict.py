"""Lets the leak and its rivals compete, and says when one has clearly won."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.noise import Noise
from gradeline_models.detection.methods.transient.onsets import OnsetBank, Rival
from gradeline_models.detection.methods.transient.thresholds import Thresholds
from gradeline_models.detection.methods.transient.witnesses import Claim, Witnesses
from gradeline_models.detection.results import Sensitivity
from gradeline_models.detection.state.slack import Slack
from gradeline_models.units import HOUR_S

_THRESHOLD = 5.8  # standard deviations; chance alone passes it about once in 300 million tests
_LEARNING_S = 600.0
_LEARNING_TICKS = 12
MARGIN = 13.0  # twice the log likelihood ratio by which a leak must beat every rival
_MISFIT = 0.02  # a large event fits no shape exactly, so the margin grows with it
_SMALLEST_LEAK = 8e-4  # of the nominal flow
_RUPTURE = 0.1  # of the nominal flow
_METER_CUT_OFF = 0.02  # of the nominal flow
_AT_THE_OUTLET = 0.98  # of the length
_SHORTEST_RAMP_S = 240.0
_TIE_S = 900.0
_BEYOND_CORRECTING = {"gauge": 300e3, "meter": 0.12}  # Pa, or a share


class Verdict(NamedTuple):
    slot: int
    hypothesis: int
    score: float
    rival: Rival | None  # None for a change of loss
    tie: "Verdict | None" = None  # a leak that would explain it about as well
    gross: bool = False  # an instrument too wrong to correct


class Judge:
    STATE = ("watched_s", "pending")

    def __init__(
        self, layout: Layout, model: TransientModel, calibration: Calibration, noise: Noise, bank: OnsetBank,
        thresholds: Thresholds, witnesses: Witnesses, slack: Slack,
    ) -> None:  # fmt: skip
        self._layout, self._model, self._calibration, self._noise = layout, model, calibration, noise
        self._bank, self._thresholds, self._witnesses = bank, thresholds, witnesses
        self._slack = slack
        self._is_instrument = np.array([rival.column >= 0 for rival in bank.rivals])
        self._can_happen = self._is_instrument | [
            rival.cause == "restriction" or (rival.cause == "fluid" and layout.has_meter) for rival in bank.rivals
        ]
        self.watched_s = 0.0
        self.pending = np.array([-1.0, 0, 0])  # a rival that ties with a leak: which, for how long, how large

    @property
    def is_learning(self) -> bool:
        return self.watched_s < _LEARNING_S or self._calibration.ticks < _LEARNING_TICKS

    def weigh(self, tick: Tick, may_fall: Flags, shifted: Callable[[int], float]) -> Verdict | None:
        """`may_fall` marks the places where a loss is known, and so may shrink.

        `shifted` gives how far a rival that has won before now stands from where it began.
        """
        bank, places = self._bank, len(self._bank.places)
        if not self._calibration.rows.any():
            return None
        self.watched_s += tick.seconds
        self._thresholds.learn(tick.seconds)
        if self._calibration.ticks < _LEARNING_TICKS:
            return None
        if self._witnesses.saw_emptying(tick) and not may_fall.any():
            slot = int(np.where(bank.is_ramp, -np.inf, np.nan_to_num(bank.born, nan=-np.inf)).argmax())
            place = int(bank.scores[:places, slot].argmax())
            if bank.scores[place, slot] > 0:
                return Verdict(slot, place, 0.0, None)
        scores = bank.scores / self._widening()
        if np.abs(scores).max() < _THRESHOLD:
            self.pending[0] = -1
            return None
        ages = np.nan_to_num(tick.time - bank.born)
        scores /= np.maximum(bank.misfit() / self._thresholds.widening, 1)
        scores[:, bank.is_ramp & (ages < _SHORTEST_RAMP_S)] = 0
        scores[places:] *= self._can_happen[:, None]
        if not self._model.is_flowing:
            scores[places:] *= self._is_instrument[:, None]  # at rest, friction explains nothing
        leak_scores = np.where(may_fall[:, None], np.abs(scores[:places]), scores[:places])
        place, slot = (int(i) for i in np.unravel_index(leak_scores.argmax(), leak_scores.shape))
        leak = Verdict(slot, place, max(float(leak_scores[place, slot]), 0), None)
        rivals = np.abs(scores[places:]).max(axis=1)
        best, best_slot = self._likeliest(tick, np.abs(scores[places:]))
        rival = Verdict(best_slot, places + best, float(rivals[best]), bank.rivals[best])
        if lone := self._lone_failure(tick, leak, np.abs(scores[places:])):
            return lone if self._has_spread(ages[lone.slot], tick) else None
        amount = bank.estimate(rival.slot, rival.hypothesis)[1]
        # An instrument that went wrong is far more likely to come right than a leak is to open beside it.
        recovers = abs(shifted(best) + amount) < 0.5 * abs(amount) and leak.score**2 < rival.score**2 + 2 * MARGIN
        if not recovers and self._is_leak(tick, leak, rivals, bool(may_fall[place])):
            return self._sleeping_meter(tick, leak, leak_scores[:, slot]) or leak
        if rival.score < _THRESHOLD or not self._has_spread(ages[rival.slot], tick):
            return None
        is_large = self._is_gross(best, amount) or (not self._is_instrument[best] and abs(amount) > 0.5)
        if is_large and not self._noise.is_calm:  # in a transient, it is more likely the model that has strayed
            return None
        tied = not recovers and rival.score**2 - leak.score**2 <= MARGIN + _MISFIT * leak.score**2
        if tied and not self._has_settled(tick, best, amount, ages[rival.slot]):
            return None
        self.pending[0] = -1
        if scores[:places].min() ** 2 > rival.score**2 + MARGIN:  # the mirror image of a false alarm
            self._thresholds.grow_wary(ages[rival.slot])
        return rival._replace(
            tie=leak if tied and leak.score > _THRESHOLD - 1 else None, gross=self._is_gross(best, amount)
        )

    def sensitivity(self) -> tuple[Sensitivity, ...]:
        """The leak that would reach the threshold at the median place, within 1 min, 15 min and 4 h."""
        bank, nominal = self._bank, self._layout.nominal
        ages = bank.now - bank.born
        weight = np.sort(bank.weight[: len(bank.places)], axis=0)[len(bank.places) // 2]
        rates = np.maximum(_THRESHOLD * self._widening() / np.sqrt(weight + 1e-40), _SMALLEST_LEAK * nominal)
        rates[bank.is_ramp] = np.inf
        windows = (max(window, np.fmin.reduce(ages)) for window in (60, 900, 4 * HOUR_S))
        slots = dict.fromkeys(int(np.where(ages <= window, rates, np.inf).argmin()) for window in windows)
        return tuple(Sensitivity(float(rates[s]), float(ages[s])) for s in slots if rates[s] < nominal)

    def _widening(self) -> Floats:
        return self._thresholds.widening * (2 if self.is_learning else 1)

    def _is_leak(self, tick: Tick, leak: Verdict, rivals: Floats, is_known: bool) -> bool:
        bank = self._bank
        if leak.score < _THRESHOLD:
            return False
        rate, onset = bank.estimate(leak.slot, leak.hypothesis)[1], float(bank.born[leak.slot])
        leads = (leak.score**2 - rivals**2) * MARGIN / (MARGIN + _MISFIT * leak.score**2)
        if leads.min() < -MARGIN / 2 or abs(rate) < _SMALLEST_LEAK * self._layout.nominal:
            return False
        x = float(bank.places[leak.hypothesis])
        if rate > _RUPTURE * self._layout.nominal and self._witnesses.saw_rupture(x, onset, rate, tick):
            return True
        if tick.time - onset <= bank.heard_after[leak.hypothesis] + 0.9 * tick.seconds:
            return False
        at = leak.hypothesis, leak.slot
        if rate > 0 and leak.score * (1 - bank.peak[at] / bank.match[at]) < _THRESHOLD / 2:  # it rests on one tick
            return False
        # Without a balance, only the model's friction stands between a transient and a false alarm.
        is_balanced = self._calibration.rows.all() and self._calibration.last_live.any()
        if not (is_balanced or self._noise.is_calm or self._witnesses.was_calm(onset, tick)):
            return False
        # A stopped line sloshes, so a modest leak must outlast a few swings.
        is_brief = tick.time - onset < 6 * self._layout.node_travel[-1]
        if is_brief and not self._model.is_flowing and leak.score < 3 * _THRESHOLD:
            return False
        claim = Claim(onset, rate, bool(bank.is_ramp[leak.slot]))
        if not self._slack.is_present and self._witnesses.saw_no_decay(claim, tick):
            return is_known
        return is_known or all(
            leads[close] + self._witnesses.against(bank.rivals[close], claim, tick) > MARGIN
            for close in np.flatnonzero(leads < MARGIN)
        )

    def _likeliest(self, tick: Tick, scores: Floats) -> tuple[int, int]:
        """The best rival and its onset. Of several that fit alike, a gauge is to blame if its own reading moved."""
        bank, slots, best = self._bank, scores.argmax(axis=1), scores.max(axis=1)
        alike = [int(i) for i in np.argsort(-best) if best[i] ** 2 > best.max() ** 2 - MARGIN / 2]
        others = [index for index in alike if bank.rivals[index].cause != "gauge"]
        for index in alike if best.max() > _THRESHOLD else []:
            if bank.rivals[index].cause == "gauge":
                amount = bank.estimate(slots[index], len(bank.places) + index)[1]
                moved = self._witnesses.moved(float(bank.born[slots[index]]), tick)[bank.rivals[index].column]
                if 0.6 < moved / amount < 1.6:
                    return index, int(slots[index])
        index = (others or alike)[0]
        return index, int(slots[index])

    def _lone_failure(self, tick: Tick, leak: Verdict, rivals: Floats) -> Verdict | None:
        """One reading has gone far astray. That is too large for the linear model to fit, but nothing else moved."""
        bank = self._bank
        index, slot = divmod(int((rivals * self._is_instrument[:, None]).argmax()), rivals.shape[1])
        hypothesis, rival, score = len(bank.places) + index, bank.rivals[index], float(rivals[index, slot])
        if score < max(_THRESHOLD, 0.6 * leak.score) or not self._is_gross(index, bank.estimate(slot, hypothesis)[1]):
            return None
        rate = max(abs(bank.estimate(leak.slot, leak.hypothesis)[1]), 0.1 * self._layout.nominal)
        if not self._witnesses.saw_nothing(rival.column, float(bank.born[slot]), rate, tick):
            return None
        return Verdict(slot, hypothesis, score, rival, gross=True)

    def _sleeping_meter(self, tick: Tick, leak: Verdict, by_place: Floats) -> Verdict | None:
        """Much leaves at the very outlet, past a meter that reads nothing: it has slept through a start."""
        layout, bank = self._layout, self._bank
        share, rate = bank.places[leak.hypothesis] / layout.node_x[-1], bank.estimate(leak.slot, leak.hypothesis)[1]
        column = layout.end_meters[1]
        is_placed = leak.score**2 - by_place[len(by_place) // 2] ** 2 > MARGIN
        if column < 0 or share < _AT_THE_OUTLET or not is_placed:
            return None
        if not abs(tick.values[column]) < _METER_CUT_OFF * layout.nominal < rate:
            return None
        index = [rival.column for rival in bank.rivals].index(column)
        return Verdict(leak.slot, len(bank.places) + index, leak.score, bank.rivals[index], gross=True)

    def _is_gross(self, rival: int, amount: float) -> bool:
        """A branch's meter is never left out, since the model has no flow of its own to put in its place."""
        cause, _, column = self._bank.rivals[rival]
        return column >= 0 and column not in self._layout.branches and abs(amount) > _BEYOND_CORRECTING[cause]

    def _has_spread(self, age: float, tick: Tick) -> bool:
        """Whether a real event would by now have reached the other instruments."""
        return bool(age >= 2 * self._layout.span_travel.max() + 2 * tick.seconds)

    def _has_settled(self, tick: Tick, rival: int, amount: float, age: float) -> bool:
        """A rival that only ties with a leak wins once it has stopped growing, as a creeping leak would not."""
        if self.pending[0] != rival or abs(amount) > 1.1 * abs(self.pending[2]):
            self.pending = np.array([rival, 0, amount])
        self.pending[1] += tick.seconds * (1 if self._noise.is_calm else 0.25)
        return bool(self.pending[1] > max(_TIE_S, age / 2))
