"""Joins the methods' claims by time and place, so that one loss is one finding and two losses are two."""

import math
from collections.abc import Callable
from itertools import pairwise

import numpy as np

from gradeline_models.detection.layout import Layout
from gradeline_models.detection.ledger import Ledger
from gradeline_models.detection.losses.auditing import is_denied
from gradeline_models.detection.losses.loss import BY_PLACE, BY_RATE, BY_RUPTURE_PLACE, BY_RUPTURE_RATE, Loss
from gradeline_models.detection.losses.wording import denial, describe
from gradeline_models.detection.methods.balance.method import Tally
from gradeline_models.detection.methods.claims import RUPTURE_SHARE, Claim, Known, Place
from gradeline_models.detection.results import ClosedLoss, Evidence, MethodName
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import Operation

_SAME_TIME_S = 600.0  # methods date one onset this differently
_SAME_PLACE = 0.05  # of the length, between two intervals
_EXPLAINED = 1.3  # times the known losses' rates, and a share of the nominal flow: a claim of more is another loss
_UNEXPLAINED_SHARE = 0.015
_LEAST_PA = 30e3  # outflow goes with the root of the pressure, while there is any
_FULL_SHARE, _USUAL_S, _DWINDLING_S = 0.75, 120.0, 3600.0
_REPORT_S = (10.0, 60.0)
_SURVEY_EVERY_S, _SURVEY_FOR_S = 120.0, 1800.0  # later, drift outweighs further averaging
_CALL_AGAIN_S, _RUPTURE_AGAIN_S = 300.0, 60.0  # after closing: time to see whether it has stopped
_GROWN = 2.0
_DRAINING_SHARE = 0.7  # of the inflow: beyond so large a hole the line all but stands
_LEAST_FLOW = 0.3  # of the nominal, in the share of an accepted loss
_FLOOR_METHODS = {"volume balance", "rupture"}
_TAPS_KEPT = 50


class Losses:
    STATE = ("open", "earlier_taps", "known", "flow")
    open: list[Loss]
    earlier_taps: list[float]
    known: Known

    def __init__(self, layout: Layout, ledger: Ledger, survey: Callable[[float], tuple[Evidence, ...]]) -> None:
        self._layout, self._ledger, self._survey = layout, ledger, survey
        self.open, self.earlier_taps, self.known, self.flow = [], [], Known(), 0.0

    def follow(self, tick: Tick, operation: Operation, claims: list[Claim], tally: Tally | None) -> None:
        self.flow, dropped = abs(operation.flow), []
        live: dict[int, list[Claim]] = {}
        for claim in claims:
            loss = self._loss_of(claim) or self._open(claim, operation)
            earlier = loss.earlier(claim)
            live.setdefault(id(loss), []).append(claim)
            loss.claims = [claim if each is earlier else each for each in loss.claims] + [claim] * (earlier is None)
            loss.reported_at *= earlier is not None
        for loss in self.open:
            self._estimate(loss, live.get(id(loss), []), tick, operation)
        for loss in list(self.open):
            seen = live.get(id(loss), [])
            has_stopped = any(claim.has_stopped for claim in seen) and not loss.is_rupture
            has_stopped &= all(claim.has_stopped or claim.method == "gradient line" for claim in seen)
            own = (loss.rate or loss.usual_rate) * tick.seconds
            denied = loss.accepted_share is None and is_denied(
                loss,
                tally,
                tick.time,
                own,
                operation.is_stopped,
                operation.is_stopped and self._may_be_shut_off(loss, tick),
            )
            if any(claim.method == "volume balance" for claim in seen):
                denied, loss.is_borne_out, loss.audit = False, True, None
            if has_stopped or denied:
                self._end(loss, denied and not has_stopped)
                dropped += [(claim.method, claim.number) for claim in loss.claims]
            elif loss.closed_at is None:
                self._report(loss, tick.time)
            else:
                self._call_again(loss, seen, tick.time)
        self._tell_methods(tuple(dropped))

    def close(self, number: int, is_false: bool) -> None:
        for loss in self.open:
            if loss.number == number and loss.closed_at is None:
                loss.closed_at, loss.is_called_false = self._ledger.now, is_false
                loss.closed_rate = max(loss.rate, loss.usual_rate)

    def accept(self) -> None:
        """Make the closed losses part of the baseline."""
        for loss in self.open:
            if loss.closed_at is not None and loss.accepted_share is None:
                loss.closed_rate = loss.rate or loss.usual_rate
                loss.accepted_share = loss.closed_rate / max(self.flow, _LEAST_FLOW * self._layout.nominal)
        self._tell_methods(())

    def revoke(self) -> None:
        """They stand as closed losses again, and call again as such."""
        for loss in self.open:
            if loss.accepted_share is not None:
                loss.accepted_share, loss.audit, loss.closed_at = None, None, self._ledger.now
        self._tell_methods(())

    def closed(self) -> tuple[ClosedLoss, ...]:
        return tuple(
            ClosedLoss(
                each.number, each.rate or each.usual_rate, each.place and each.place.x, each.accepted_share is not None
            )
            for each in self.open
            if each.closed_at is not None
        )

    def place_of(self, number: int) -> Place | None:
        """As an open finding states it."""
        finding = self._ledger.open.get(number)
        if finding is None or finding.x_m is None or finding.x_low_m is None or finding.x_high_m is None:
            return None
        return Place(finding.x_low_m, finding.x_m, finding.x_high_m)

    def _tell_methods(self, dropped: tuple[tuple[MethodName, int], ...]) -> None:
        shares = [loss.accepted_share for loss in self.open]
        self.known = Known(None in shares, sum(share or 0.0 for share in shares), dropped)

    def _loss_of(self, claim: Claim) -> Loss | None:
        """The known loss that this claim is about, if any."""
        for loss in self.open:
            if loss.earlier(claim):
                return loss
        fitting = [loss for loss in self.open if self._fits(claim, loss)]
        return min(
            fitting,
            key=lambda loss: (
                self._apart(claim, loss),
                not claim.place and loss.closed_at is not None,
                -loss.usual_rate,
            ),
            default=None,
        )

    def _fits(self, claim: Claim, loss: Loss) -> bool:
        if loss.accepted_share is not None:  # the balance has taken it out, so only a claim at its place is its own
            return (
                claim.method not in _FLOOR_METHODS
                and claim.rate < _EXPLAINED * loss.usual_rate
                and not self._apart(claim, loss)
            )
        if loss.is_rupture:  # nothing smaller can be told apart in that line
            return True
        if claim.method == "transient model" and claim.method in loss.methods and loss.rate:
            return False  # it has told the two apart itself
        if abs(claim.onset - loss.onset) < _SAME_TIME_S and claim.method != "transient model":
            return True
        if claim.place and loss.place and claim.method != "rupture":
            return not self._apart(claim, loss)
        # With no place to go by, only a sudden excess over the known losses is another one.
        known = sum(max(each.rate, each.usual_rate) for each in self.open if each.accepted_share is None)
        is_sudden = self._ledger.now - claim.onset < 2 * _SAME_TIME_S and claim.onset > loss.onset + _SAME_TIME_S
        return not is_sudden or claim.rate < _EXPLAINED * known + _UNEXPLAINED_SHARE * self._layout.nominal

    def _apart(self, claim: Claim, loss: Loss) -> float:
        """Metres between their intervals, beyond what two methods may differ by."""
        if not (claim.place and loss.place):
            return 0.0
        gap = max(claim.place.low - loss.place.high, loss.place.low - claim.place.high)
        return max(gap - _SAME_PLACE * self._layout.length, 0.0)

    def _open(self, claim: Claim, operation: Operation) -> Loss:
        loss = Loss(self._ledger.add("leak", ""), claim.onset, place=claim.place, usual_rate=claim.rate)
        loss.pressure, loss.is_rupture = self._pressure(loss, operation), claim.method == "rupture"
        self.open.append(loss)
        return loss

    def _estimate(self, loss: Loss, live: list[Claim], tick: Tick, operation: Operation) -> None:
        """Take the rate and volume from the method that knows them best, and likewise the place."""
        pressure = self._pressure(loss, operation)
        loss.usual_rate, loss.pressure, loss.rate = (
            loss.usual_rate * math.sqrt(pressure / (loss.pressure or pressure)),
            pressure,
            0.0,
        )
        if not live:
            return
        rates: dict[MethodName, float] = {}
        for claim in live:
            rates[claim.method] = rates.get(claim.method, 0.0) + claim.rate
        others = sum(each.rate for each in self.open if each is not loss and each.accepted_share is None)
        if "volume balance" in rates:  # it sees all losses together
            rates["volume balance"] = max(rates["volume balance"] - others, 0.0)
        lead = min(rates, key=(BY_RUPTURE_RATE if loss.is_rupture else BY_RATE).index)
        smaller, larger = sorted((rates[lead], rates.get("volume balance", rates[lead])))
        if larger > _EXPLAINED * smaller + _UNEXPLAINED_SHARE * self._layout.nominal and not (
            others and smaller < rates[lead]
        ):
            lead = "volume balance"
        loss.rate = rates[lead]
        leading = [claim for claim in live if claim.method == lead]
        if min(claim.onset for claim in leading) < loss.onset + _SAME_TIME_S and not (
            lead == "volume balance" and others
        ):
            loss.volume = (
                sum(claim.volume for claim in leading)
                if lead not in loss.interrupted
                else loss.volume + loss.rate * tick.seconds
            )
        else:
            loss.volume += loss.rate * tick.seconds if loss.volume else sum(claim.volume for claim in leading)
        loss.interrupted = [
            m for m in loss.methods if m != "volume balance" and (m not in rates or m in loss.interrupted)
        ]
        pace_s = _USUAL_S if loss.rate > _FULL_SHARE * loss.usual_rate else _DWINDLING_S
        loss.usual_rate += (loss.rate - loss.usual_rate) * min(
            tick.seconds / min(pace_s, max(tick.time - loss.onset, 1)), 1
        )
        was_rupture = loss.is_rupture
        loss.is_rupture |= "rupture" in rates or loss.rate >= RUPTURE_SHARE * self._layout.nominal
        loss.reported_at *= was_rupture == loss.is_rupture
        loss.has_drained |= operation.void_m3 > 0 or loss.rate > self.flow * _DRAINING_SHARE
        placing = [claim for claim in loss.claims if claim.place]
        if placing:
            ranks = BY_RUPTURE_PLACE if loss.is_rupture and loss.has_drained else BY_PLACE
            best = min(placing, key=lambda claim: (ranks.index(claim.method), -claim.rate))
            loss.place = best.place
            loss.pressure = self._pressure(loss, operation)
        for claim in loss.claims:  # it dates an onset best
            if (
                claim.method == "transient model"
                and abs(claim.onset - loss.onset) < _SAME_TIME_S
                and not loss.is_rupture
            ):
                loss.onset = claim.onset

    def _pressure(self, loss: Loss, operation: Operation) -> float:
        """The lowest where the loss may be, since there it would show least."""
        layout, place = self._layout, loss.place
        spans = slice(layout.span_at(place.low), layout.span_at(place.high) + 1) if place else slice(None)
        lowest = float(operation.spans["least_pa"][spans].min())
        return lowest if lowest > _LEAST_PA else _LEAST_PA

    def _may_be_shut_off(self, loss: Loss, tick: Tick) -> bool:
        """Whether block valves could hide its place from every gauge."""
        layout = self._layout
        low, high = (loss.place.low, loss.place.high) if loss.place else (0.0, layout.length)
        sections = pairwise([0.0, *sorted(layout.line.x_at(valve.km) for valve in layout.line.valves), layout.length])
        x = layout.gauge_inside_x[np.isfinite(np.append(tick.values, np.nan)[layout.gauges.column])]
        return any(start < high and low < end and not ((x > start) & (x < end)).any() for start, end in sections)

    def _report(self, loss: Loss, now: float) -> None:
        if now - loss.reported_at < min(max((now - loss.onset) / 30, _REPORT_S[0]), _REPORT_S[1]):
            return
        if now - loss.surveyed_at >= _SURVEY_EVERY_S and now - loss.onset < _SURVEY_FOR_S and loss.rate:
            loss.surveyed_at, loss.survey = now, self._survey(loss.onset) or loss.survey
        loss.reported_at = now
        self._ledger.revise(loss.number, **describe(self._layout.line, loss, self.earlier_taps))

    def _call_again(self, loss: Loss, seen: list[Claim], now: float) -> None:
        """Closing never hides liquid that is still leaving. Only a loss below the floor can be called false for good."""
        assert loss.closed_at is not None
        if now - loss.closed_at < (_RUPTURE_AGAIN_S if loss.is_rupture else _CALL_AGAIN_S):
            return
        is_quiet = loss.is_called_false or loss.accepted_share is not None
        is_above_floor = any(claim.method in _FLOOR_METHODS for claim in seen)
        if loss.rate and (not is_quiet or is_above_floor or loss.rate > _GROWN * loss.closed_rate):
            loss.number, loss.closed_at, loss.accepted_share, loss.reported_at = (
                self._ledger.add("leak", ""),
                None,
                None,
                0.0,
            )
            self._report(loss, now)
        elif not (
            seen or len(self._layout.columns("flow")) > 1 or "transient model" in loss.methods
        ):  # nothing could ever end it
            self.open.remove(loss)

    def _end(self, loss: Loss, is_by_balance: bool) -> None:
        self.open.remove(loss)
        loss.rate = 0.0
        fields = describe(self._layout.line, loss, self.earlier_taps)
        if is_by_balance:
            fields |= {"evidence": (*fields["evidence"], denial(loss)), "disproved": not loss.is_borne_out}
        if loss.place and fields["kind"] == "tap":
            self.earlier_taps = [*self.earlier_taps, loss.place.x][-_TAPS_KEPT:]
        if loss.closed_at is None:
            self._ledger.revise(loss.number, **fields)
            self._ledger.end(loss.number)
