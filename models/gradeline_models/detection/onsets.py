"""Likelihood ratios for every cause at every onset time (Willsky and Jones's generalised likelihood ratio)."""

from typing import Literal, NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints
from gradeline_models.detection.calibration import Innovation
from gradeline_models.detection.error_model import ErrorModel
from gradeline_models.detection.layout import Layout
from gradeline_models.steady import SteadyLine
from gradeline_models.units import HOUR_S

_STEPS, _RAMPS = 18, 9
_RAMP_S = 600.0  # a ramp's size is what it gains in this time
_RAMP_EVERY_S = 90.0
_LONGEST_WINDOW_S = 24 * HOUR_S
_PLACES = 60
_PLAUSIBLE = {"gauge": 1e6, "meter": 0.5, "restriction": 1.0, "fluid": 0.2}  # Pa, or a share


class Rival(NamedTuple):
    """A cause other than a leak, and which gauge node, meter or span it concerns."""

    cause: Literal["gauge", "meter", "restriction", "fluid"]
    number: int


class OnsetBank:
    """Onsets of steps and of ramps. They thin out with age, so that a few cover windows from one tick to a day.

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
        self.is_ramp = np.arange(_STEPS + _RAMPS) >= _STEPS
        self.born = np.full(len(self.is_ramp), np.nan)
        self.unlearned = np.zeros((errors.size, len(self.born), self._basis.shape[1]))
        self.match = np.zeros((len(self.born), self._mix.shape[1]))
        self.weight = np.zeros_like(self.match)
        self.now = 0.0

    def clear(self) -> None:
        self.born[:], self.unlearned[:], self.match[:], self.weight[:] = np.nan, 0, 0, 0

    def step(self, now: float, seconds: float, innovation: Innovation) -> None:
        self.now = now
        slot = self._open(now - seconds, np.arange(_STEPS))
        self.unlearned[:, slot] = self._basis
        if not (now - self.born[_STEPS:] < _RAMP_EVERY_S).any():
            self._open(now - seconds, np.flatnonzero(self.is_ramp))
        growth = np.isfinite(self.born[_STEPS:, None]) * seconds / _RAMP_S
        self.unlearned[:, _STEPS:] += self._basis[:, None] * growth
        size, onsets, causes = self.unlearned.shape
        flat = self.unlearned.reshape(size, -1)
        shapes = (innovation.show @ flat).reshape(-1, onsets, causes)
        at_once = innovation.whiten @ self._errors.gauge_volume / seconds
        shapes[:, slot, self._gauges] += at_once
        shapes[:, _STEPS:, self._gauges] += at_once[:, None] * growth
        mixed = (shapes.reshape(-1, causes) @ self._mix).reshape(-1, *self.match.shape)
        self.match += np.einsum("r,roh->oh", innovation.surprise, mixed)
        self.weight += np.einsum("roh,roh->oh", mixed, mixed)
        self.unlearned = (innovation.closed_loop @ flat).reshape(size, onsets, causes)
        self.unlearned[np.abs(self.unlearned) < 1e-60] = 0  # subnormal numbers are very slow

    def scores(self) -> Floats:
        """In standard deviations: (onsets, hypotheses)."""
        return np.asarray(self.match / np.sqrt(self.weight + self._prior))

    def grown(self, slot: int) -> float:
        """The present size of a unit cause."""
        return float(self.now - self.born[slot]) / _RAMP_S if self.is_ramp[slot] else 1.0

    def estimate(self, slot: int, hypothesis: int) -> tuple[Floats, float, float]:
        """The part of the change not yet learned, its size, and the variance of that."""
        weight, grown = float(self.weight[slot, hypothesis] + self._prior[hypothesis]), self.grown(slot)
        unlearned = self.unlearned[:, slot] @ self._mix[:, hypothesis] / grown
        return unlearned, grown * float(self.match[slot, hypothesis]) / weight, grown**2 / weight

    def _open(self, onset: float, slots: Ints) -> int:
        slot = int(slots[self._spare(slots)])
        self.born[slot], self.unlearned[:, slot], self.match[slot], self.weight[slot] = onset, 0, 0, 0
        return slot

    def _spare(self, slots: Ints) -> int:
        ages = self.now - self.born[slots]
        if len(free := np.flatnonzero(~(ages <= _LONGEST_WINDOW_S))):
            return int(free[0])
        order = np.argsort(ages)
        logs = np.log(ages[order])
        gaps = logs[2:] - logs[:-2]
        # The best onsets so far stay, however crowded.
        scores = np.abs(self.scores()[slots])
        for best in (scores[:, : len(self.places)].max(axis=1), scores[:, len(self.places) :].max(axis=1)):
            gaps[order[1:-1] == best.argmax()] = np.inf
        return int(order[1 + gaps.argmin()])
