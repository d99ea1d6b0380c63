"""Likelihood ratios for every cause at every onset time (Willsky and Jones's generalised likelihood ratio)."""

from typing import Literal, NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Singles, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.algebra import add_product
from gradeline_models.detection.methods.transient.calibration import Innovation
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.steady import SteadyLine
from gradeline_models.units import HOUR_S

_STEPS, _RAMPS = 16, 8
_RAMP_S = 600.0  # a ramp's size is what it gains in this time
_RAMP_EVERY_S = 90.0
_LONGEST_WINDOW_S = 24 * HOUR_S
_PLACES = 60
_NEGLIGIBLE = 1e-18
_PLAUSIBLE = {"gauge": 1e6, "meter": 0.5, "restriction": 1.0, "fluid": 0.2}  # Pa, or a share


class Rival(NamedTuple):
    """A cause other than a leak, and which gauge node, meter or span it concerns."""

    cause: Literal["gauge", "meter", "restriction", "fluid"]
    number: int
    column: int = -1  # of the instrument at fault


class OnsetBank:
    """Onsets of steps and of ramps. They thin out with age, so that a few cover windows from one tick to a day.

    Each keeps what the filter has not yet learned of every cause, so learning cannot hide a leak from it.
    """

    STATE = ("born", "unlearned", "match", "weight", "peak", "scores", "before", "spent", "now")

    def __init__(self, layout: Layout, errors: ErrorModel) -> None:
        per_span = max(_PLACES // layout.spans, 4)
        self.places = np.interp(
            np.arange(layout.spans * per_span + 1) / per_span, np.arange(layout.nodes), layout.node_x
        )
        self.rivals = [Rival("gauge", *pair) for pair in enumerate(layout.gauge_column.tolist())]
        self.rivals += [Rival("meter", *pair) for pair in enumerate(layout.meter_column.tolist())]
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
        self._at_once = np.zeros((layout.nodes, self._basis.shape[1]))
        self._at_once[:, len(leak_states) : len(leak_states) + layout.nodes] = errors.gauge_volume
        # Hypotheses, as mixtures of the basis: first a leak at each place, then the rivals.
        self._mix = np.zeros((self._basis.shape[1], len(self.places) + len(self.rivals)))
        self._mix[: len(leak_states), : len(self.places)] = errors.leak_jumps(self.places)[leak_states]
        self._mix[len(leak_states) :, len(self.places) :] = np.eye(len(self.rivals))
        self._mix = np.ascontiguousarray(self._mix.T)
        self._prior = np.array([layout.nominal] * len(self.places) + [_PLAUSIBLE[r.cause] for r in self.rivals]) ** -2.0
        self.is_ramp = np.arange(_STEPS + _RAMPS) >= _STEPS
        self.born = np.full(len(self.is_ramp), np.nan)
        # The largest part of a monitor, so it is kept in single precision.
        self.unlearned: Singles = np.zeros((errors.size, self._basis.shape[1], len(self.born)), dtype=np.float32)
        self.match = np.zeros((len(self._mix), len(self.born)))
        self.weight = np.zeros_like(self.match)
        self.peak = np.zeros_like(self.match)  # the most that one tick has added to the match
        self.scores = np.zeros_like(self.match)  # in standard deviations: (hypotheses, onsets)
        self.before = np.zeros((len(self.born), errors.size))
        self.spent = np.zeros((2, len(self.born)))  # the squared surprise since each onset, and its degrees of freedom
        self.now = 0.0

    def clear(self) -> None:
        self.born[:], self.unlearned[:], self.match[:], self.weight[:], self.scores[:] = np.nan, 0, 0, 0, 0

    def step(self, now: float, seconds: float, innovation: Innovation, mean: Floats) -> None:
        """`mean` is the filter's state before this tick."""
        self.now = now
        opened = [self._open(now - seconds, 0, _STEPS)]
        if not (now - self.born[_STEPS:] < _RAMP_EVERY_S).any():
            opened.append(self._open(now - seconds, _STEPS, _STEPS + _RAMPS))
        growth = (self.is_ramp & np.isfinite(self.born)) * (seconds / _RAMP_S)
        self.spent[:, opened] = 0
        self.spent[0] += innovation.surprise @ innovation.surprise
        self.spent[1] += innovation.rows
        growth[opened[0]], self.before[opened] = 1, mean
        _step(
            self.unlearned, self.match, self.weight, self.peak, self.scores, growth, self._basis, self._at_once,
            self._mix, self._prior, innovation, seconds,
        )  # fmt: skip

    def misfit(self) -> Floats:
        """For each onset, how many times the usual scatter is left by even the best cause, as a standard deviation."""
        left = self.spent[0] - np.square(self.scores).max(axis=0)
        return np.asarray(np.sqrt(np.maximum(left / (1.3 * self.spent[1] + 2), 1)))

    def grown(self, slot: int) -> float:
        """The present size of a unit cause."""
        return float(self.now - self.born[slot]) / _RAMP_S if self.is_ramp[slot] else 1.0

    def estimate(self, slot: int, hypothesis: int) -> tuple[Floats, float, float]:
        """The part of the change not yet learned, its size, and the variance of that."""
        weight, grown = float(self.weight[hypothesis, slot] + self._prior[hypothesis]), self.grown(slot)
        unlearned = self.unlearned[:, :, slot] @ self._mix[hypothesis] / grown
        return unlearned, grown * float(self.match[hypothesis, slot]) / weight, grown**2 / weight

    def extent(self, slot: int, place: int) -> list[float]:
        """The lowest, the likeliest and the highest x for the leak at this onset."""
        scores = self.scores[: len(self.places), slot]
        squares = np.maximum(scores * np.sign(scores[place]), 0) ** 2
        possible = np.flatnonzero(squares >= squares.max() * 0.98 - 3)
        return [float(x) for x in self.places.take([possible[0] - 1, place, possible[-1] + 1], mode="clip")]

    def _open(self, onset: float, first: int, end: int) -> int:
        slot = _spare(self.born, self.scores, self.now, first, end, len(self.places))
        self.born[slot], self.unlearned[:, :, slot], self.match[:, slot], self.weight[:, slot] = onset, 0, 0, 0
        self.peak[:, slot] = 0
        return slot


@kernel
def _spare(born: Floats, scores: Floats, now: float, first: int, end: int, places: int) -> int:
    """A free onset, or the one with the closest neighbours. The best for a leak and for a rival stay."""
    best_leak = best_rival = spare = first
    leak = rival = 0.0
    for slot in range(first, end):
        if not now - born[slot] <= _LONGEST_WINDOW_S:
            return slot
        for hypothesis in range(len(scores)):
            score = abs(scores[hypothesis, slot])
            if hypothesis < places and score > leak:
                best_leak, leak = slot, score
            elif hypothesis >= places and score > rival:
                best_rival, rival = slot, score
    closest = np.inf
    for slot in range(first, end):
        age, younger, older = now - born[slot], 0.0, np.inf
        for other in range(first, end):
            if born[other] > born[slot]:
                younger = max(younger, now - born[other])
            elif born[other] < born[slot]:
                older = min(older, now - born[other])
        if age > 0 and older / younger < closest and slot != best_leak and slot != best_rival:
            spare, closest = slot, older / younger
    return spare


@kernel
def _step(
    unlearned: Singles, match: Floats, weight: Floats, peak: Floats, scores: Floats, growth: Floats, basis: Floats,
    at_once: Floats, mix: Floats, prior: Floats, innovation: Innovation, seconds: float,
) -> None:  # fmt: skip
    size, causes, onsets = unlearned.shape
    nodes, flat = len(at_once), unlearned.reshape(size, causes * onsets)
    shown, white = np.zeros((nodes, causes * onsets), np.float32), np.zeros((nodes, causes * onsets), np.float32)
    _grow(flat, basis, growth, 1.0)
    _grow(shown, at_once, growth, 1 / seconds)
    add_product(shown, innovation.show, flat)
    add_product(white, innovation.whiten, shown)

    by_cause, mixed = np.zeros((causes, nodes * onsets), np.float32), np.zeros((len(mix), nodes * onsets), np.float32)
    for row in range(nodes):
        for cause in range(causes):
            for slot in range(onsets):
                by_cause[cause, row * onsets + slot] = white[row, cause * onsets + slot]
    add_product(mixed, mix, by_cause)
    added = np.zeros(onsets)
    for hypothesis in range(len(mix)):
        for slot in range(onsets):
            added[slot] = 0
        for row in range(nodes):
            surprise, shapes = innovation.surprise[row], mixed[hypothesis, row * onsets :]
            for slot in range(onsets):
                added[slot] += surprise * shapes[slot]
                weight[hypothesis, slot] += np.float64(shapes[slot]) ** 2
        for slot in range(onsets):
            match[hypothesis, slot] += added[slot]
            peak[hypothesis, slot] = max(peak[hypothesis, slot], added[slot])
            scores[hypothesis, slot] = match[hypothesis, slot] / np.sqrt(weight[hypothesis, slot] + prior[hypothesis])

    add_product(flat, -innovation.gain, white)
    moved = np.zeros((size, causes * onsets), np.float32)
    add_product(moved, innovation.move, flat)
    for state in range(size):
        for i in range(causes * onsets):
            value = moved[state, i]
            flat[state, i] = value if abs(value) > np.float32(_NEGLIGIBLE) else np.float32(0)  # subnormals are slow


@kernel
def _grow(total: Singles, causes: Floats, growth: Floats, factor: float) -> None:
    for row in range(causes.shape[0]):
        for cause in range(causes.shape[1]):
            if causes[row, cause] != 0:
                for slot in range(len(growth)):
                    total[row, cause * len(growth) + slot] += causes[row, cause] * growth[slot] * factor
