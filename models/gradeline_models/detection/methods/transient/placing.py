"""Places a leak by the lever rule and the timing of its waves."""

from functools import cached_property
from itertools import pairwise

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.claims import Place
from gradeline_models.detection.methods.transient.geometry import in_nodes, lever_on
from gradeline_models.detection.methods.transient.linearising import Motion
from gradeline_models.detection.methods.transient.model import TransientModel
from gradeline_models.detection.methods.transient.wave_timing import WaveFit, fit_waves

_POINTS = 2001
_LEVER_DOUBT = 0.006  # of the rate, at each node
_BEND = 0.4  # friction is not linear in flow, so a large loss divides a little unevenly
_NEAR_A_SPAN = 0.75  # of its length from its middle: near a gauge, the leak may lie on either side
_LEAST_GAIN = 9.0  # three standard deviations
_LEAST_DOUBT = 0.002  # of the length: bore, wave speed and chainage are not known better
_USEFUL_SPREAD = 0.2  # of the span


class Placer:
    """Finds where a leak is, and how sure that is."""

    def __init__(self, layout: Layout, model: TransientModel, motion: Motion) -> None:
        self._layout, self._model, self._motion = layout, model, motion

    @cached_property
    def _x(self) -> Floats:
        return np.linspace(0, self._layout.length, _POINTS)

    @cached_property
    def _in_nodes(self) -> Floats:
        return in_nodes(self._layout, self._x)

    def lever_at(self, nodes: list[int], x: float) -> Floats:
        point = round(x / self._x[1])
        return np.asarray(lever_on(nodes, self._in_nodes[point : point + 1])[0])

    def place(self, nodes: list[int], shares: Floats, covariance: Floats, near_x: float, wave: WaveFit | None) -> Place:
        """The leak's place, from the loss at each of these nodes and its covariance."""
        levers, rate = lever_on(nodes, self._in_nodes), float(shares.sum())
        inside = levers.sum(axis=1) > 0.999
        x, levers = self._x[inside], levers[inside]
        flow = self._model.step.spans[self._layout.span_at(near_x)]["flow"]
        if abs(flow) > rate:
            bend = _BEND * rate / flow * levers * (1 - levers)
            levers = levers + np.where(np.cumsum(levers, axis=1) > 0.9999, bend, -bend)
        weighted = levers @ np.linalg.inv(covariance + np.eye(len(nodes)) * ((_LEVER_DOUBT * rate) ** 2 + 1e-18))
        score = np.maximum(weighted @ shares, 0) ** 2 / np.einsum("xn,xn->x", weighted, levers)
        likelihood = np.exp((score - score.max()) / 2)
        if wave:  # Student's t with five degrees of freedom, since a fit can go astray
            likelihood *= (1 + ((x - wave.x) / wave.spread) ** 2 / 5) ** -3
        cumulative = np.cumsum(likelihood) / likelihood.sum()
        low, likeliest, high = np.interp([0.05, 0.5, 0.95], cumulative, x + self._x[1] / 2)
        doubt = _LEAST_DOUBT * self._layout.length
        return Place(*np.clip([low - doubt, likeliest, high + doubt], 0, self._layout.length).tolist())

    def time_waves(self, near_x: float, onset: float) -> WaveFit | None:
        layout, motion, scan_s = self._layout, self._motion, float(self._model.clock["scan_s"])
        is_live = np.bincount(layout.gauges.node, ~motion.gauges["is_live"]) == 0
        fits = []
        for first, last in pairwise(np.flatnonzero(is_live & motion.rows).tolist()):
            start, end = layout.node_x[[first, last]]
            is_near = abs(near_x - (start + end) / 2) <= _NEAR_A_SPAN * (end - start)
            if is_near and scan_s <= layout.node_travel[last] - layout.node_travel[first]:
                fit = fit_waves(layout, self._model, first, last, onset, scan_s)
                fits += [fit] if fit and fit.spread < _USEFUL_SPREAD * (end - start) else []
        # A fit that is no better than a leak at a gauge says only that the leak is not within that span.
        best = max(fits, key=lambda fit: fit.gain, default=None)
        if best is None or best.gain > _LEAST_GAIN:
            return best
        nearest = min(fits, key=lambda fit: abs(fit.x - near_x))
        return nearest._replace(spread=max(fit.spread for fit in fits))
