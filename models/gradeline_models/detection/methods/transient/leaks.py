"""Follows each leak that the transient model has found: its rate, volume and place, until it stops."""

from dataclasses import dataclass, replace

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.claims import Claim, Place
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.hypothesis_test import MARGIN, Explanation
from gradeline_models.detection.methods.transient.model import TransientModel
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.placing import Placer
from gradeline_models.detection.methods.transient.wave_timing import WaveFit
from gradeline_models.detection.results import Evidence
from gradeline_models.units import ATMOSPHERE_PA, HOUR_S

_SETTLING_S = 600.0  # what shows so soon after a leak is its own doing, unless it is much larger
_LEFT_OVER = 0.2  # of a known leak's rate: so much may be misjudged of it, and show elsewhere
_VAGUE, _SUDDEN_SHARE = 0.1, 0.015  # of the length, and of the nominal flow
_SAME_PLACE_MISFIT = 0.1  # of the squared score
_FIRST_DOUBT, _RAMP_DOUBT = 0.3, 0.5  # of the rate: the opening may not have been sudden, nor quite at that place
_WANDER = 0.2  # of the rate in an hour: a hole may grow or clog
_FULL_SHARE, _GONE_SHARE, _GONE_SCATTERS = 0.75, 0.3, 3.0  # of the usual rate
_USUAL_S, _GONE_FOR_S, _VALVE_CLOSING_S = 300.0, 180.0, 600.0
_PLACE_EVERY_S = (10.0, 60.0)
_PLACED_SHARE = 0.6  # of the length: a wider interval is no place
_GRADUAL_S = 25.0  # a pipe fails faster than a valve is opened
_WAVES_AFTER_S = 30.0


@dataclass
class FollowedLeak:
    """A leak that the transient model follows."""

    number: int
    nodes: list[int]
    shares: list[float]  # of the filter's loss at every node
    onset: float
    place: Place
    score: float
    pressure: float
    volume: float = 0.0
    usual_rate: float = 0.0
    last_full: float = 0.0
    gone_since: float | None = None
    placed_at: float = 0.0
    wave: WaveFit | None = None
    may_be_older: bool = False
    is_timed: bool = False
    claim: Claim | None = None

    @property
    def rate(self) -> float:
        return sum(self.shares)


class Leaks:
    """The open leaks.

    The filter knows only each node's loss. What changes at a node is put down to the newest leak that reaches it.
    """

    STATE = ("open", "count")
    open: list[FollowedLeak]

    def __init__(self, layout: Layout, errors: ErrorModel, model: TransientModel, calibration: Calibration) -> None:
        self._layout, self._errors, self._model, self._calibration = layout, errors, model, calibration
        self._placer = Placer(layout, model, calibration.motion)
        self.open, self.count = [], 0

    def is_known(self, places: Floats) -> Flags:
        known = np.zeros(len(places), dtype=bool)
        for leak in self.open:
            shares = np.maximum(leak.shares, 0)
            known |= np.interp(places, self._layout.node_x, shares) > 0.05 * shares.max()
        return known

    def accept(self, winner: Explanation, bank: OnsetBank, sees_since: float) -> None:
        calibration, errors, seconds = self._calibration, self._errors, float(self._model.clock["seconds"])
        unlearned, rate, variance = bank.estimate(winner.slot, winner.hypothesis)
        onset, place = float(bank.born[winner.slot]), bank.extent(winner.slot, winner.hypothesis)
        if leak := self._same_leak(winner, bank, rate):
            span = self._layout.span_at(place.x)
            leak.nodes = sorted({*leak.nodes, span, span + 1})
        else:
            leak = self._open(place, onset, winner.score)
            leak.may_be_older = onset < sees_since + _SETTLING_S
        calibration.admit(unlearned, rate, variance)
        leak.shares = (leak.shares + unlearned[errors.loss] * rate).tolist()
        leak.volume += rate * (bank.now - onset - seconds) / (2 if bank.is_ramp[winner.slot] else 1)
        leak.placed_at = 0.0
        ringing = errors.mode[np.isin(self._model.mode_spans, leak.nodes)]
        free = np.concatenate([errors.loss[leak.nodes], ringing, ringing + len(errors.mode)])
        calibration.covariance[free, free] += (_FIRST_DOUBT * rate) ** 2
        if bank.is_ramp[winner.slot]:  # found late, so much of it has been learned as friction, wherever it is
            for node in leak.nodes:
                calibration.loosen(bank.unlearned(winner.slot)[:, node], _RAMP_DOUBT * rate)

    def drop(self, number: int) -> None:
        """Forget a leak that has been disproved, and let the slow errors take up what it explained."""
        for leak in [leak for leak in self.open if leak.number == number]:
            self._forget(leak)
            self._calibration.relearn(max(abs(leak.rate), leak.usual_rate))

    def follow(self, is_steady: bool) -> tuple[Claim, ...]:
        mean, rows, claims = self._calibration.mean, self._calibration.motion.rows, []
        unassigned = mean[self._errors.loss] - np.sum([leak.shares for leak in self.open], axis=0)
        for leak in self.open[::-1]:
            shares = np.array(leak.shares)
            shares[leak.nodes] += unassigned[leak.nodes]
            unassigned[leak.nodes] = 0
            # Outflow goes with the root of the pressure.
            pressure = self._pressure(leak.place.x)
            change, leak.pressure = float(np.sqrt(pressure / leak.pressure)), pressure
            mean[self._errors.loss] += shares * (change - 1)
            leak.shares, leak.usual_rate = (shares * change).tolist(), leak.usual_rate * change
            span = self._layout.span_at(leak.place.x)
            self._follow(leak, abs(change - 1), is_steady, is_seen=bool(rows[span : span + 2].any()))
            claims += [leak.claim] if leak.claim else []
        return tuple(claims[::-1])

    def _same_leak(self, winner: Explanation, bank: OnsetBank, rate: float) -> FollowedLeak | None:
        """The known leak whose change this is, if any."""
        scores = np.abs(bank.scores[: len(bank.places), winner.slot])
        scores = scores * winner.score / scores[winner.hypothesis]
        low, x, high = bank.extent(winner.slot, winner.hypothesis)
        vagueness = high - low
        is_sudden = not bank.is_ramp[winner.slot] and bank.now - bank.born[winner.slot] < 2 * _SETTLING_S
        for leak in sorted(self.open, key=lambda leak: abs(leak.place.x - x)):
            there = max(
                np.interp(leak.place, bank.places, scores).max(),
                winner.score * (leak.place.low <= x <= leak.place.high),
            )
            fits_there = winner.score**2 - there**2 < MARGIN + _SAME_PLACE_MISFIT * winner.score**2
            # Where places cannot be told apart, a sudden and large increase is more safely called a second leak.
            is_vague = leak.place.high - leak.place.low + vagueness > _VAGUE * self._layout.length
            fits_there &= not (
                is_vague and is_sudden and rate > max(_SUDDEN_SHARE * self._layout.nominal, leak.usual_rate / 2)
            )
            is_settling = bank.born[winner.slot] - leak.onset < _SETTLING_S and rate < 2 * leak.usual_rate
            if fits_there or is_settling or rate < _LEFT_OVER * leak.usual_rate:
                return leak
        return None

    def _open(self, place: Place, onset: float, score: float) -> FollowedLeak:
        layout, self.count = self._layout, self.count + 1
        nodes = range(max(layout.span_at(place.low + 1) - 1, 0), min(layout.span_at(place.high) + 3, layout.node_count))
        leak = FollowedLeak(
            self.count, list(nodes), [0.0] * layout.node_count, onset, place, score, self._pressure(place.x)
        )
        self.open.append(leak)
        return leak

    def _follow(self, leak: FollowedLeak, pressure_change: float, is_steady: bool, is_seen: bool) -> None:
        now, seconds, rate = float(self._model.clock["time"]), float(self._model.clock["seconds"]), leak.rate
        direction = np.zeros(self._errors.size)
        direction[self._errors.loss[leak.nodes]] = self._placer.lever_at(leak.nodes, leak.place.x)
        wander = _WANDER * np.sqrt(seconds / HOUR_S) + pressure_change
        self._calibration.loosen(direction, max(rate, leak.usual_rate) * wander)
        leak.volume += rate * seconds
        if not is_seen:
            leak.claim = None
            return
        if rate >= _FULL_SHARE * leak.usual_rate:
            leak.last_full = now
            leak.usual_rate += (rate - leak.usual_rate) * min(seconds / min(_USUAL_S, now - leak.onset), 1)
        is_gone = is_steady and rate < _GONE_SHARE * leak.usual_rate
        is_gone = is_gone and rate < _GONE_SCATTERS * self._rate_spread(leak) + _GONE_SHARE / 3 * leak.usual_rate
        leak.gone_since = (leak.gone_since or now) if is_gone else None
        if leak.gone_since and now - leak.gone_since >= _GONE_FOR_S:
            abruptly = leak.gone_since - leak.last_full <= _VALVE_CLOSING_S + seconds
            leak.claim = replace(self._claim(leak), has_stopped=True, closed_abruptly=abruptly)
            self._forget(leak)
            return
        is_due = now - leak.placed_at >= min(max((now - leak.onset) / 10, _PLACE_EVERY_S[0]), _PLACE_EVERY_S[1])
        if is_due and leak.last_full == now:
            leak.placed_at = now
            self._place(leak, now - leak.onset)
        leak.claim = self._claim(leak)

    def _place(self, leak: FollowedLeak, age: float) -> None:
        layout, states = self._layout, self._errors.loss[leak.nodes]
        travel_s = float(layout.spans.travel_s.max())
        if age <= 3 * travel_s or not self._calibration.motion.rows[leak.nodes].any():
            return
        if not leak.is_timed and age > 2 * travel_s + 4 * self._model.clock["scan_s"] + _WAVES_AFTER_S:
            leak.wave, leak.is_timed = self._placer.time_waves(leak.place.x, leak.onset), True
        covariance = self._calibration.covariance[np.ix_(states, states)]
        leak.place = self._placer.place(
            leak.nodes, np.array(leak.shares)[leak.nodes], covariance, leak.place.x, leak.wave
        )

    def _claim(self, leak: FollowedLeak) -> Claim:
        motion, wave, evidence = self._calibration.motion, leak.wave, []
        is_placed = (leak.claim and leak.claim.place) or min(motion.gauges["is_live"].sum(), motion.rows.sum()) >= 2
        is_placed = is_placed and 0 < leak.place.high - leak.place.low < _PLACED_SHARE * self._layout.length
        if wave:
            km = self._layout.line.km_at(wave.x)
            says = f"Its waves came from km {km:.1f}; it opened in about {wave.opening_s:.0f} s."
            evidence.append(Evidence("wave timing", says, wave.x))
        return Claim(
            "transient model",
            leak.number,
            leak.onset,
            float(leak.usual_rate if leak.gone_since else max(leak.rate, 0)),
            float(max(leak.volume, 0.0)),
            f"A loss stood {leak.score:.0f} standard deviations above this line's noise, and no one fault explains it.",
            leak.place if is_placed else None,
            tuple(evidence),
            may_be_older=leak.may_be_older,
            is_fading=leak.gone_since is not None,
            opened_gradually=bool(wave and wave.opening_s >= _GRADUAL_S),
        )

    def _rate_spread(self, leak: FollowedLeak) -> float:
        states = self._errors.loss[leak.nodes]
        return float(np.sqrt(max(self._calibration.covariance[np.ix_(states, states)].sum(), 0)))

    def _pressure(self, x: float) -> float:
        return max(self._model.pressure_at(x), ATMOSPHERE_PA / 2)

    def _forget(self, leak: FollowedLeak) -> None:
        """The filter stops estimating the loss at nodes that no other leak reaches."""
        calibration, loss = self._calibration, self._errors.loss
        self.open.remove(leak)
        calibration.mean[loss] -= leak.shares
        unused = np.delete(loss, [node for other in self.open for node in other.nodes])
        calibration.mean[unused], calibration.covariance[unused], calibration.covariance[:, unused] = 0, 0, 0
