"""Where one fault fits the residuals as well as a leak, asks the raw readings of the other instruments.

A leak draws the pressure down and shifts the flow at the far end. A failed instrument moves nothing but itself.
"""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.calibration import Calibration
from gradeline_models.detection.methods.transient.history import History
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.onsets import Rival

_END_STIFFNESS = (0.1, 0.8)  # the range of a pump's or an outlet valve's slope, as shares of the line's own
_SMALLEST_MOVE = 0.015  # of the nominal flow; one tick of a meter scatters by far less
_SOFTEST_END = 0.13  # the least share of a leak's flow that is expected to be missed at the far end


class Claim(NamedTuple):
    """The leak in question."""

    onset: float
    rate: float
    gradual: bool


class Witnesses:
    def __init__(self, layout: Layout, model: TransientModel, calibration: Calibration, history: History) -> None:
        self._layout, self._model, self._calibration, self._history = layout, model, calibration, history

    def against(self, rival: Rival, claim: Claim, tick: Tick) -> float:
        """Twice the log likelihood ratio by which they saw what this leak would do and this rival would not."""
        layout, live, rows = self._layout, self._calibration.last_live, self._calibration.rows
        meters = [{c: side} if c >= 0 else {} for c, side in zip(layout.end_meters, (1.0, -1.0), strict=True)]
        if not live.any():
            return min(self._rose(weights, claim, 0.1 * claim.rate) for weights in meters)
        slope = float(self._model.span_friction[1].sum())
        least = _SOFTEST_END * slope * claim.rate
        most = 2 * max(slope, layout.node_impedance[0]) * claim.rate if self._model.is_flowing else np.inf
        gauges, places = layout.gauge_column[live].tolist(), layout.node_x[live]
        branched = np.abs(self.moved(claim.onset, tick)[[c for c in layout.branches if c != rival.column]])
        if (branched > np.maximum(claim.rate, 0.2 * np.abs(tick.values[layout.branches]).max(initial=0))).any():
            return 0.0  # an offtake that opens draws the pressure down just as well
        if rows.sum() == 1:
            fell = [self._rose({gauges[end]: -1}, claim, least, most) for end in (0, -1)]
            return min(*fell, max(self._rose(weights, claim) for weights in meters))
        if rival.cause != "meter":
            return 0.0
        nearest = gauges[np.abs(places - layout.column_x[rival.column]).argmin()]
        if not layout.meter_at_end[rival.number]:
            # A branch's flow hardly follows the line's, so an error of its meter would show in its own reading.
            gained = layout.meter_sign[rival.number] * self.moved(claim.onset, tick)[rival.column]
            return np.inf if gained < 0.3 * claim.rate else self._rose({nearest: -1}, claim, least, most)
        end = rival.column != layout.end_meters[0]
        own, usual = self._history.shift(meters[end], claim.onset, tick.time, claim.gradual)
        latest = meters[end][rival.column] * self.moved(claim.onset, tick)[rival.column]
        if own < -usual or latest < -max(claim.rate, _SMALLEST_MOVE * layout.nominal):  # a pump or valve has moved
            return 0.0
        if not (rows[0] and rows[-1]):
            return min(self._rose({gauges[end]: -1}, claim, least, most) for end in (0, -1))
        # Whatever the rest of the line does, the nearer pump or valve holds one of these sums steady, or raises it.
        ((far, side),) = meters[not end].items()
        return min(self._rose({nearest: -1, far: side * k * slope}, claim, least, most) for k in _END_STIFFNESS)

    def saw_rupture(self, x: float, onset: float, rate: float, tick: Tick) -> bool:
        """Whether a calm line has just lost pressure from within the span around x, as no valve or pump makes it."""
        layout, span, sides = self._layout, self._layout.span_at(x), []
        if not self.was_calm(onset, tick) or not self._model.is_flowing:
            return False
        moved = np.append(self.moved(onset, tick), np.nan)  # the last serves for an absent instrument
        for node, way in ((span, 1), (span + 1, -1)):
            meter = layout.end_meters[bool(node)] if node in (0, layout.spans) else -1
            fall = -moved[layout.gauge_column[node]] / layout.node_impedance[node]
            sides.append((fall / rate, way * moved[meter] / rate, tick.residual[node] / rate))
        if any(fall < -0.05 for fall, _, _ in sides):
            return False
        if all((fall > 0.1 or drawn > 0.2) and missing > 0.1 for fall, drawn, missing in sides):
            return True
        # Upstream, one side is enough, unless there is a part-closed valve that may have opened.
        upstream = sides[bool(self._model.span_flow[span] < 0)]
        return bool(upstream[0] > 0.1 and upstream[1] > 0.2 and self._model.friction_scale[span] < 1.25)

    def saw_emptying(self, tick: Tick) -> bool:
        """Whether one frame of a very slow scan shows far more entering than leaving, and every pressure fallen.

        The filter must allow for whatever may have happened between such frames, but no operation looks like this.
        """
        layout, model, live = self._layout, self._model, self._calibration.last_live
        if tick.scan_s < 5 * layout.node_travel[-1] or live.sum() < 2 or layout.branches:
            return False
        before = self._history.mean(tick.time - 1.5 * tick.seconds, tick.time - tick.seconds / 2)
        meters, gauges = [column for column in layout.end_meters if column >= 0], layout.gauge_column[live]
        if not meters or not (np.minimum(tick.values, before)[meters] > 0.2 * layout.nominal).all():
            return False
        inlet, outlet = layout.end_meters
        if outlet < 0 and tick.values[inlet] < before[inlet]:  # the pump has slowed, and the flow has yet to follow
            return False
        inflow, outflow = (tick.values[c] if c >= 0 else model.span_flow[end] for c, end in ((inlet, 0), (outlet, -1)))
        fall = (before - tick.values)[gauges].min() / layout.node_impedance[0]
        return bool(inflow - outflow > 0.25 * layout.nominal and fall > 0.05 * (inflow - outflow))

    def saw_no_decay(self, claim: Claim, tick: Tick) -> bool:
        """Whether a shut-in line has plainly kept the pressure that this leak would have let out."""
        layout, live = self._layout, self._calibration.last_live
        if not self._model.meters_rest or not live.any():
            return False
        half_s = min((tick.time - claim.onset) / 2, max(600, 3 * tick.seconds))
        earlier, later = (self._history.mean(end - half_s, end) for end in (tick.time - half_s, tick.time))
        fall = np.interp(layout.node_x, layout.node_x[live], (earlier - later)[layout.gauge_column[live]])
        return bool(layout.node_capacity @ fall < 0.3 * claim.rate * half_s)

    def saw_nothing(self, suspect: int, onset: float, rate: float, tick: Tick) -> bool:
        """Whether every gauge and meter but this column has stayed far stiller than such a leak would leave it."""
        layout, moved = self._layout, np.abs(self.moved(onset, tick))
        moved[suspect] = 0
        gauges = layout.gauge_column[layout.gauge_column >= 0]
        flows = np.concatenate([moved[layout.meter_column], moved[gauges] / layout.node_impedance[0]])
        return not (flows > 0.05 * rate).any()

    def was_calm(self, onset: float, tick: Tick) -> bool:
        return self._history.was_calm(onset - tick.seconds)

    def moved(self, onset: float, tick: Tick) -> Floats:
        """Each reading, against what it was just before the onset."""
        span_s = max(60, 4 * tick.seconds, (tick.time - onset) / 12)  # an old onset is known only from coarse rows
        return tick.values - self._history.mean(onset - span_s, onset - tick.seconds / 2)

    def _rose(self, weights: dict[int, float], claim: Claim, least: float = 0.0, most: float = np.inf) -> float:
        """The evidence that a sum of readings rose by between `least` and `most`, rather than not at all."""
        if not weights:
            return 0.0
        shift, usual = self._history.shift(weights, claim.onset, self._model.frame_time, claim.gradual)
        expected = max(shift, least, 0.0)
        return max((2 * shift - expected) * expected / usual**2, 0.0) if shift <= most else 0.0
