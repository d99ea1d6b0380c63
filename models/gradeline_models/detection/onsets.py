"""Likelihood ratios for every cause at every onset time (Willsky and Jones's generalised likelihood ratio)."""

from typing import Literal, NamedTuple

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.calibration import Innovation
from gradeline_models.detection.error_model import ErrorModel
from gradeline_models.detection.layout import Layout
from gradeline_models.steady import SteadyLine
from gradeline_models.units import HOUR_S

_ONSETS = 24
_LONGEST_WINDOW_S = 24 * HOUR_S
_PLACES = 60
_PLAUSIBLE = {"gauge": 1e6, "meter": 0.5, "restriction": 1.0, "fluid": 0.2}  # Pa, or a share


class Rival(NamedTuple):
    """A cause other than a leak, and which gauge node, meter or span it concerns."""

    cause: Literal["gauge", "meter", "restriction", "fluid"]
    number: int


class OnsetBank:
    """Onsets thin out with age, so that two dozen cover windows from one tick to a day.

    Each keeps what the filter has not yet learned of every cause, so learning cannot hide a leak from it.
    """

    STATE = ("born", "unlearned", "match", "weight")

    def __init__(self, layout: Layout, errors: ErrorModel) -> None:
        self._errors = errors
        per_span = max(_PLACES // layout.spans, 4)
        self.places = np.interp(
            np.arange(layout.spans * per_span + 1) / per_span, np.arange(layout.nodes), layout.node_x
        )
        self.rivals = [Rival("gauge", node) for node in range(layout.nodes)]
        self.rivals += [Rival("meter", meter) for meter in range(len(errors.gain))]
        self.rivals += [*(Rival("restriction", span) for span in range(layout.spans)), Rival("fluid", 0)]
        unit = np.eye(errors.size)
        leak_states = np.concatenate([errors.loss, errors.mode])
        whole_line = unit[:, errors.friction].sum(axis=1, keepdims=True)
        self.rival_jumps = np.hstack([errors.gauge_jump, unit[:, errors.gain], unit[:, errors.friction], whole_line])
        # In a long span the waves from a closing valve pass for a leak's, unless a rival has their shape too.
        steady = SteadyLine(layout.line)
        for span in np.flatnonzero(np.bincount(errors.mode_span) > 1).tolist():
            loss = steady.weight * steady.loss_between(layout.nominal, *layout.node_x[span : span + 2])
            shares = (0.05, 0.25, 0.75, 0.95)
            self.rivals += [Rival("restriction", span)] * len(shares)
            jumps = [errors.restriction_jump(span, share, loss) for share in shares]
            self.rival_jumps = np.column_stack([self.rival_jumps, *jumps])
        travel = np.interp(self.places, layout.edge_x, layout.edge_travel)
        spans = [layout.span_at(x) for x in self.places]
        # Only once its waves could have reached both ends of the span can a leak be told from anything else.
        self.heard_after = np.maximum(travel - layout.node_travel[spans], layout.node_travel[1:][spans] - travel)
        self._basis = np.hstack([unit[:, leak_states], self.rival_jumps])
        self._gauges = slice(len(leak_states), len(leak_states) + layout.nodes)
        # Hypotheses, as mixtures of the basis: first a leak at each place, then the rivals.
        self._mix = np.zeros((self._basis.shape[1], len(self.places) + len(self.rivals)))
        self._mix[: len(leak_states), : len(self.places)] = errors.leak_jumps(self.places)[leak_states]
        self._mix[len(leak_states) :, len(self.places) :] = np.eye(len(self.rivals))
        self._prior = np.array([layout.nominal] * len(self.places) + [_PLAUSIBLE[r.cause] for r in self.rivals]) ** -2.0
        self.born = np.full(_ONSETS, np.nan)
        self.unlearned = np.zeros((errors.size, _ONSETS, self._basis.shape[1]))
        self.match = np.zeros((_ONSETS, self._mix.shape[1]))
        self.weight = np.zeros_like(self.match)

    def clear(self) -> None:
        self.born[:], self.unlearned[:], self.match[:], self.weight[:] = np.nan, 0, 0, 0

    def step(self, now: float, seconds: float, innovation: Innovation) -> None:
        slot = self._spare(now)
        self.born[slot], self.unlearned[:, slot] = now - seconds, self._basis
        self.match[slot], self.weight[slot] = 0, 0
        size, onsets, causes = self.unlearned.shape
        flat = self.unlearned.reshape(size, -1)
        shapes = (innovation.show @ flat).reshape(-1, onsets, causes)
        shapes[:, slot, self._gauges] += innovation.whiten @ self._errors.gauge_volume / seconds
        mixed = (shapes.reshape(-1, causes) @ self._mix).reshape(-1, *self.match.shape)
        self.match += np.einsum("r,roh->oh", innovation.surprise, mixed)
        self.weight += np.einsum("roh,roh->oh", mixed, mixed)
        self.unlearned = (innovation.closed_loop @ flat).reshape(size, onsets, causes)
        self.unlearned[np.abs(self.unlearned) < 1e-60] = 0  # subnormal numbers are very slow

    def scores(self) -> Floats:
        """In standard deviations: (onsets, hypotheses)."""
        return np.asarray(self.match / np.sqrt(self.weight + self._prior))

    def estimate(self, slot: int, hypothesis: int) -> tuple[Floats, float, float]:
        """The part of the change not yet learned, its size, and the variance of that."""
        weight = float(self.weight[slot, hypothesis] + self._prior[hypothesis])
        return (
            self.unlearned[:, slot] @ self._mix[:, hypothesis],
            float(self.match[slot, hypothesis]) / weight,
            1 / weight,
        )

    def _spare(self, now: float) -> int:
        ages = now - self.born
        if len(free := np.flatnonzero(~(ages <= _LONGEST_WINDOW_S))):
            return int(free[0])
        order = np.argsort(ages)
        logs = np.log(ages[order])
        gaps = logs[2:] - logs[:-2]
        # The best onsets so far stay, however crowded.
        scores = np.abs(self.scores())
        for best in (scores[:, : len(self.places)].max(axis=1), scores[:, len(self.places) :].max(axis=1)):
            gaps[order[1:-1] == best.argmax()] = np.inf
        return int(order[1 + gaps.argmin()])
