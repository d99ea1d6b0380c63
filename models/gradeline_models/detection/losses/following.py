"""Follows each loss from its alarm to its end: rate, volume, place, and whether it is a leak or a tap."""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.ledger import Ledger
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.history import History
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.onsets import OnsetBank
from gradeline_models.detection.methods.transient.verdict import Verdict
from gradeline_models.detection.methods.transient.wave_timing import fit_waves
from gradeline_models.detection.results import Evidence
from gradeline_models.locating.survey import locate
from gradeline_models.units import ATMOSPHERE_PA, HOUR_S

_CLOSED_FOR_S = 180.0
_VALVE_CLOSING_S = 600.0
_RECHECK_S = 300.0


@dataclass
class Loss:
    number: int
    nodes: list[int]
    base: list[float]  # what each node's loss held before this one opened
    onset: float
    x: float
    score: float  # 0 if it was raised from one frame of a slow scan
    before: list[float]  # mean readings before the onset
    volume: float
    pressure: float
    window_s: float = 0.0  # that raised it
    low: float = 0.0
    high: float = 0.0
    rate: float = 0.0
    usual_rate: float = 0.0
    last_full: float = 0.0
    closed_since: float | None = None
    reported_at: float = 0.0
    wave: list[float] | None = None  # place, its spread and the opening time; empty if the waves did not tell
    after: list[float] = field(default_factory=list)
    is_fixed: bool = False  # its place was found once, and the filter cannot better it
    dismissed_at: float | None = None  # closed by hand, and watched in case it still flows


class Losses:
    STATE = ("earlier_x",)

    def __init__(
        self,
        layout: Layout,
        errors: ErrorModel,
        model: TransientModel,
        calibration: Calibration,
        history: History,
        ledger: Ledger,
    ) -> None:
        self._layout, self._errors, self._model = layout, errors, model
        self._calibration, self._history, self._ledger = calibration, history, ledger
        self.open: list[Loss] = []
        self.earlier_x = np.zeros(0)  # places of taps that have closed
        self._grid = np.linspace(0, layout.length, 2001)

    def may_fall(self, places: Floats) -> Flags:
        if not self.open:
            return np.zeros(len(places), dtype=bool)
        known = np.maximum(self._calibration.mean[self._errors.loss], 0)
        return np.asarray(np.interp(places, self._layout.node_x, known) > 0.05 * known.max())

    def accept(self, verdict: Verdict, bank: OnsetBank, tick: Tick) -> None:
        layout, calibration, states = self._layout, self._calibration, self._errors.loss
        unlearned, rate, variance = bank.estimate(verdict.slot, verdict.hypothesis)
        onset, (low, x, high) = float(bank.born[verdict.slot]), bank.extent(verdict.slot, verdict.hypothesis)
        if not self._model.is_flowing:  # there is no gradient line to kink, so nothing is known of the place yet
            low, high = 0.0, layout.length
        nodes, span = self._nodes_around(low, high), layout.span_at(x)
        near = [loss for loss in self.open if set(loss.nodes) & set(nodes) or tick.time - loss.onset < 900]
        if near or rate < 0:
            loss = min(near or self.open, key=lambda loss: abs(loss.x - x))
            loss.nodes = sorted({*loss.nodes, span, span + 1})
        else:
            loss = self._raise([low, x, high], onset, verdict.score, tick)
        calibration.admit(unlearned, rate, variance)
        loss.volume += rate * (tick.time - onset - tick.seconds) / (2 if bank.is_ramp[verdict.slot] else 1)
        loss.reported_at = 0.0
        # The first estimate is only a start: the opening may not have been sudden, nor quite at that place.
        ringing = self._errors.mode[np.isin(self._errors.mode_span, loss.nodes)]
        free = np.concatenate([states[loss.nodes], ringing, ringing + len(self._errors.mode)])
        calibration.covariance[free, free] += (0.3 * rate) ** 2
        if bank.is_ramp[verdict.slot]:  # found late, so much of it has been learned as friction, wherever it is
            for node in loss.nodes:
                learned = bank.unlearned[:, node, verdict.slot].astype(float)
                calibration.loosen(learned, 0.5 * rate / bank.grown(verdict.slot))

    def adopt(self, place: list[float], onset: float, rate: float, score: float, tick: Tick) -> None:
        """Follow a loss that the filter has just been given, after it had passed for a meter's error."""
        loss = self._raise(place, onset, score, tick)
        loss.base = (np.array(loss.base) - rate * self._layout.lever(np.array([loss.x]))[0]).tolist()
        loss.volume, loss.wave, loss.is_fixed = rate * (tick.time - onset), [], True

    def dismiss(self, number: int, false_alarm: bool) -> Loss | None:
        loss = next((loss for loss in self.open if loss.number == number and loss.dismissed_at is None), None)
        if loss is None:
            return None
        loss.dismissed_at = self._ledger.now
        if false_alarm:
            self._forget(loss)
            self._calibration.relearn(max(abs(loss.rate), loss.usual_rate))
        return loss

    def follow(self, tick: Tick, steady: bool) -> None:
        for loss in list(self.open):
            self._follow(loss, tick, steady)

    def _raise(self, place: list[float], onset: float, score: float, tick: Tick) -> Loss:
        low, x, high = place
        before = self._history.mean(onset - max(300, 4 * tick.seconds), onset - 2 * tick.seconds).tolist()
        base, nodes = self._calibration.mean[self._errors.loss].tolist(), self._nodes_around(low, high)
        loss = Loss(self._ledger.add("leak", ""), nodes, base, onset, x, score, before, 0.0, self._pressure(x))
        loss.low, loss.high, loss.window_s = low, high, tick.time - onset
        self.open.append(loss)
        return loss

    def _nodes_around(self, low: float, high: float) -> list[int]:
        layout = self._layout
        return list(range(max(layout.span_at(low + 1) - 1, 0), min(layout.span_at(high) + 3, layout.nodes)))

    def _follow(self, loss: Loss, tick: Tick, steady: bool) -> None:
        calibration, states = self._calibration, self._errors.loss[loss.nodes]
        base = np.array(loss.base)[loss.nodes]
        shares = calibration.mean[states] - base
        loss.rate = float(shares.sum())
        loss.volume += loss.rate * tick.seconds
        # Outflow goes with the root of the pressure; it may also grow or shrink by itself.
        pressure = self._pressure(loss.x)
        change, loss.pressure = np.sqrt(pressure / loss.pressure), pressure
        calibration.mean[states] = base + shares * change
        loss.usual_rate *= change
        direction = np.zeros(self._errors.size)
        direction[states] = self._layout.lever(np.array([loss.x]))[0, loss.nodes]
        wander = 0.2 * np.sqrt(tick.seconds / HOUR_S) + abs(change - 1)
        calibration.loosen(direction, max(loss.rate, loss.usual_rate) * wander)

        if loss.rate >= 0.75 * loss.usual_rate:
            loss.last_full = tick.time
            loss.usual_rate += (loss.rate - loss.usual_rate) * min(tick.seconds / min(300, tick.time - loss.onset), 1)
        gone = (
            steady
            and loss.rate < 0.3 * loss.usual_rate
            and loss.rate < 3 * self._rate_spread(loss) + 0.1 * loss.usual_rate
        )
        loss.closed_since = (loss.closed_since or tick.time) if gone else None
        if loss.dismissed_at is not None and tick.time - loss.dismissed_at >= _RECHECK_S:
            flows = loss.rate > max(3 * self._rate_spread(loss), 0.3 * loss.usual_rate)
            if flows and calibration.rows.any():
                loss.number, loss.dismissed_at, loss.reported_at = self._ledger.add("leak", ""), None, 0.0
        if loss.closed_since and tick.time - loss.closed_since >= _CLOSED_FOR_S:
            if loss.dismissed_at is None:
                self._report(loss, closed=loss.closed_since - loss.last_full <= _VALVE_CLOSING_S + tick.seconds)
                self._ledger.end(loss.number)
            self.earlier_x = np.append(self.earlier_x, loss.x)[-50:]
            self._forget(loss)
        elif loss.dismissed_at is not None:
            return
        elif tick.time - loss.reported_at >= min(max((tick.time - loss.onset) / 10, 10), 60):
            settled = tick.time - loss.onset > 3 * self._layout.span_travel.max()
            if settled and loss.last_full == tick.time and self._model.is_flowing and not loss.is_fixed:
                self._place(loss, tick, shares)
                if steady and tick.time - loss.onset < 1800:  # later, drift outweighs further averaging
                    loss.after = self._history.mean(
                        max((tick.time + loss.onset) / 2, tick.time - 300), tick.time
                    ).tolist()
            loss.reported_at = tick.time
            self._report(loss, closed=False)

    def _place(self, loss: Loss, tick: Tick, shares: Floats) -> None:
        """Fuse the lever rule with the wave timing, and take the middle 90 % of the result."""
        layout, states = self._layout, self._errors.loss[loss.nodes]
        levers = layout.lever(self._grid)[:, loss.nodes]
        inside = levers.sum(axis=1) > 0.999
        x, levers = self._grid[inside], levers[inside]
        # Friction is not linear in flow, so a large loss divides a little unevenly.
        flow = self._model.span_flow[layout.span_at(loss.x)]
        if abs(flow) > loss.rate:
            bend = 0.4 * loss.rate / flow * levers * (1 - levers)
            downstream = np.cumsum(levers, axis=1) > 0.9999
            levers = levers + np.where(downstream, bend, -bend)
        covariance = (
            self._calibration.covariance[np.ix_(states, states)] + np.eye(len(states)) * (0.006 * loss.rate) ** 2
        )
        weighted = levers @ np.linalg.inv(covariance + 1e-18 * np.eye(len(states)))
        score = np.maximum(weighted @ shares, 0) ** 2 / np.einsum("xn,xn->x", weighted, levers)
        likelihood = np.exp((score - score.max()) / 2)
        if loss.wave is None and tick.time - loss.onset > 2 * layout.span_travel.max() + 4 * tick.scan_s + 30:
            loss.wave = self._time_waves(loss, tick)
        if loss.wave:
            likelihood *= (1 + ((x - loss.wave[0]) / loss.wave[1]) ** 2 / 5) ** -3  # heavy tails: a fit can go astray
        cumulative = np.cumsum(likelihood) / likelihood.sum()
        loss.low, loss.x, loss.high = (
            np.interp([0.05, 0.5, 0.95], cumulative, x + self._grid[1] / 2).clip(0, layout.length).tolist()
        )

    def _time_waves(self, loss: Loss, tick: Tick) -> list[float]:
        layout, calibration = self._layout, self._calibration
        nodes = np.flatnonzero(calibration.last_live & calibration.rows)
        if tick.scan_s > layout.span_travel.min():
            return []
        fits = []
        for first, last in pairwise(nodes.tolist()):
            start, end = layout.node_x[[first, last]]
            if abs(loss.x - (start + end) / 2) <= 0.75 * (end - start):  # near a gauge, it may lie on either side
                fit = fit_waves(layout, self._model, first, last, loss.onset, tick.scan_s)
                fits += [fit] if fit and fit.spread < 0.2 * (end - start) else []
        if not fits:
            return []
        fit = max(fits, key=lambda fit: fit.gain)
        return [fit.x, fit.spread, fit.opening_s]

    def _report(self, loss: Loss, closed: bool) -> None:
        layout, line = self._layout, self._layout.line
        rate = loss.usual_rate if loss.closed_since else max(loss.rate, 0)
        placed = self._calibration.last_live.sum() >= 2 and self._calibration.rows.sum() >= 2
        placed = (
            placed or self._ledger.open[loss.number].x_m is not None
        ) and 0 < loss.high - loss.low < 0.6 * layout.length
        x = loss.x if placed else None
        says = (
            f"A loss stood {loss.score:.0f} standard deviations above this line's noise, and no one fault explains it."
        )
        if not loss.score:
            says = "Between two readings every pressure fell, and far more flows into the line than out of it."
        evidence = [Evidence("transient model", says, x, rate)]
        if not placed:
            evidence.append(Evidence("place", "The instruments are too few, or the data too coarse, to place it."))
        gradual = bool(loss.wave and loss.wave[2] >= 25)
        if loss.wave:
            says = f"Its waves came from km {line.km_at(loss.wave[0]):.1f}; it opened in about {loss.wave[2]:.0f} s."
            evidence.append(Evidence("wave timing", says, loss.wave[0]))
        if loss.after:
            evidence += locate(line, np.array(loss.before), np.array(loss.after))
        repeated = placed and (np.abs(self.earlier_x - loss.x) < loss.high - loss.low + 0.01 * layout.length).any()
        facts = {"it opened gradually": gradual, "it closed again": closed, "liquid was drawn here before": repeated}
        reasons = [fact for fact, holds in facts.items() if holds]
        is_tap = closed or (gradual and repeated)
        if reasons:
            evidence.append(Evidence("leak or tap", f"Signs of a tap: {', '.join(reasons)}."))
        where = f"near km {line.km_at(loss.x):.1f}" if placed else "at an unknown place"
        self._ledger.revise(
            loss.number,
            kind="tap" if is_tap else "leak",
            summary=f"{'Tap' if is_tap else 'Leak'} of {rate * HOUR_S:.1f} m³/h {where}.",
            onset_at=loss.onset,
            x_m=x,
            x_low_m=loss.low if placed else None,
            x_high_m=loss.high if placed else None,
            rate_m3s=float(rate),
            volume_m3=max(loss.volume, 0.0),
            evidence=tuple(evidence),
        )

    def _rate_spread(self, loss: Loss) -> float:
        states = self._errors.loss[loss.nodes]
        return float(np.sqrt(max(self._calibration.covariance[np.ix_(states, states)].sum(), 0)))

    def _pressure(self, x: float) -> float:
        return max(float(np.interp(x, self._layout.edge_x, self._model.pressure)), ATMOSPHERE_PA / 2)

    def _forget(self, loss: Loss) -> None:
        self._calibration.mean[self._errors.loss[loss.nodes]] = np.array(loss.base)[loss.nodes]
        self._pin(loss.nodes)
        self.open.remove(loss)

    def _pin(self, nodes: list[int]) -> None:
        """Stop estimating the loss at these nodes; what they hold is the baseline from now on."""
        states = self._errors.loss[nodes]
        self._calibration.covariance[states] = 0
        self._calibration.covariance[:, states] = 0
