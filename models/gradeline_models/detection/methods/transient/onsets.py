"""Likelihood ratios for every cause at every onset time (Willsky and Jones's generalised likelihood ratio)."""

import threading
from typing import Literal, NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Records, Singles, direct, inner_kernel, kernel, records, vector_kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.claims import Place
from gradeline_models.detection.methods.transient.algebra import add_product
from gradeline_models.detection.methods.transient.calibration import Estimate
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.geometry import Geometry
from gradeline_models.detection.methods.transient.linearising import Motion
from gradeline_models.units import HOUR_S

_STEPS, _RAMPS = 16, 8
_RAMP_S = 600.0  # a ramp's size is what it gains in this time
_RAMP_EVERY_S = 90.0
_LONGEST_WINDOW_S = 8 * HOUR_S
_PLACES, _LEAST_PLACES_A_SPAN = 60, 4
_NEGLIGIBLE = 1e-18  # subnormal numbers are slow
_PLAUSIBLE = {"gauge": 1e6, "meter": 0.5, "restriction": 1.0, "fluid": 0.2}  # Pa, or a share
_VALVE_PLACES = (0.05, 0.25, 0.75, 0.95)  # along a long span
_USUAL_MISFIT = 1.3  # of the squared surprise, for each degree of freedom
_POSSIBLE_SHARE, _POSSIBLE_MARGIN = 0.98, 3.0  # of the best squared score: places within this are possible
_CACHE_LINE = 64  # bytes
_this_thread = threading.local()


class Rival(NamedTuple):
    """A cause other than a leak, and which gauge, meter or span it concerns."""

    cause: Literal["gauge", "meter", "restriction", "fluid"]
    number: int
    column: int = -1  # of the instrument at fault


class _Evidence(NamedTuple):
    onsets: Records
    unlearned: Singles  # (state, cause and onset); the largest part of a monitor, so kept in single precision
    match: Floats  # (hypothesis, onset)
    weight: Floats
    peak: Floats  # the most that one step has added to the match
    scores: Floats  # in standard deviations


class _Causes(NamedTuple):
    jumps: Records  # the entries of (state, cause)
    at_once: Records  # those of (node, cause): volume that shows in the first step
    mix: Floats  # (hypothesis, cause): first a leak at each place, then the rivals
    prior: Floats
    places: int
    moving_states: int  # the rest keep their values from step to step


class OnsetBank:
    """Onsets of steps and of ramps. They thin out with age, so that a few cover windows from one step to hours.

    Each keeps what the filter has not yet learned of every cause, so learning cannot hide a leak from it.
    """

    STATE = ("evidence", "now")

    def __init__(self, layout: Layout, geometry: Geometry, errors: ErrorModel) -> None:
        spans, nodes = layout.span_count, layout.node_count
        per_span = max(_PLACES // spans, _LEAST_PLACES_A_SPAN)
        self.places = np.interp(np.arange(spans * per_span + 1) / per_span, np.arange(nodes), layout.node_x)
        self.rivals = [Rival("gauge", *pair) for pair in enumerate(geometry.gauges["column"].tolist())]
        self.rivals += [Rival("meter", *pair) for pair in enumerate(geometry.meters["column"].tolist())]
        self.rivals += [*(Rival("restriction", span) for span in range(spans)), Rival("fluid", 0)]
        unit = np.eye(errors.size)
        whole_line = unit[:, errors.friction].sum(axis=1, keepdims=True)
        rival_jumps = np.hstack([errors.gauge_jump, unit[:, errors.gain], unit[:, errors.friction], whole_line])
        # In a long span the waves from a closing valve pass for a leak's, unless a rival has their shape too.
        for span in np.flatnonzero(np.bincount(geometry.modes["span"]) > 1).tolist():
            self.rivals += [Rival("restriction", span)] * len(_VALVE_PLACES)
            jumps = [errors.restriction_jump(span, share) for share in _VALVE_PLACES]
            rival_jumps = np.column_stack([rival_jumps, *jumps])
        travel = np.interp(self.places, layout.edge_x, layout.edge_travel)
        around = [layout.span_at(x) for x in self.places]
        # Only once its waves could have reached both ends of the span can a leak be told from anything else.
        self.heard_after = np.maximum(travel - layout.node_travel[around], layout.node_travel[1:][around] - travel)

        leak_states, places = np.concatenate([errors.loss, errors.mode]), len(self.places)
        basis = np.hstack([unit[:, leak_states], rival_jumps])
        at_once, mix = np.zeros((nodes, basis.shape[1])), np.zeros((places + len(self.rivals), basis.shape[1]))
        at_once[:, len(leak_states) : len(leak_states) + len(geometry.gauges)] = errors.gauge_volume
        mix[:places, : len(leak_states)] = errors.leak_jumps(self.places)[leak_states].T
        mix[places:, len(leak_states) :] = np.eye(len(self.rivals))
        prior = np.array([layout.nominal] * places + [_PLAUSIBLE[rival.cause] for rival in self.rivals]) ** -2.0
        self._causes = _Causes(_entries(basis), _entries(at_once), mix, prior, places, errors.starts.offset)
        self._first_rival = len(leak_states)
        count = _STEPS + _RAMPS
        self.onsets = records(
            count,
            born=np.nan,
            is_ramp=np.arange(count) >= _STEPS,
            squares=0,  # of the surprise since, and its degrees of freedom
            freedom=0,
            misplaced_m3=0,  # the running total, before the transient that was then passing
            least_m3=0,  # that a leak which opened then must take
        )
        self.born, self.is_ramp = self.onsets["born"], self.onsets["is_ramp"]
        unlearned = _aligned_zeros((errors.size, basis.shape[1] * count))
        self.evidence = _Evidence(self.onsets, unlearned, *(np.zeros((len(mix), count)) for _ in range(4)))
        _, _, self.match, self.weight, self.peak, self.scores = self.evidence
        self._scratch_shape = errors.starts.offset + 2 * nodes, unlearned.shape[1]
        self.now = 0.0
        self._open_onsets = direct(_open_onsets)
        self._step = direct(_step)

    def clear(self, since: float = -np.inf) -> None:
        """Drop the onsets, but for those older than `since`."""
        dropped, unlearned = ~(self.born < since), self.evidence.unlearned
        self.born[dropped], unlearned.reshape(len(unlearned), -1, len(dropped))[:, :, dropped] = np.nan, 0
        self.match[:, dropped] = self.weight[:, dropped] = self.scores[:, dropped] = 0

    def step(self, now: float, seconds: float, estimate: Estimate, motion: Motion, before: tuple[float, float]) -> None:
        """Score this step's surprise. `before` is what a new onset notes as its `misplaced_m3` and `least_m3`."""
        self.now, scratch = now, _scratch(self._scratch_shape)
        self._open_onsets(self.evidence, self._causes, now, seconds, before, scratch)
        self._step(self.evidence, self._causes, estimate, motion, scratch)

    def rival_jump(self, rival: int) -> Floats:
        """How one unit of a rival moves each state."""
        entries = self._causes.jumps[self._causes.jumps["cause"] == self._first_rival + rival]
        jump = np.zeros(len(self.evidence.unlearned))
        jump[entries["row"]] = entries["value"]
        return jump

    def misfit(self) -> Floats:
        """For each onset, how many times the usual scatter is left by even the best cause, as a standard deviation."""
        left = self.onsets["squares"] - np.square(self.scores).max(axis=0)
        return np.asarray(np.sqrt(np.maximum(left / (_USUAL_MISFIT * self.onsets["freedom"] + 2), 1)))

    def grown(self, slot: int) -> float:
        """The present size of a unit cause."""
        return float(self.now - self.born[slot]) / _RAMP_S if self.is_ramp[slot] else 1.0

    def amount(self, slot: int, hypothesis: int) -> float:
        return self.grown(slot) * float(
            self.match[hypothesis, slot] / (self.weight[hypothesis, slot] + self._causes.prior[hypothesis])
        )

    def unlearned(self, slot: int) -> Floats:
        """What the filter has yet to learn of each unit cause: (state, cause). The losses at the nodes come first."""
        return np.asarray(self.evidence.unlearned[:, slot :: len(self.born)] / np.float64(self.grown(slot)))

    def estimate(self, slot: int, hypothesis: int) -> tuple[Floats, float, float]:
        """The part of the change not yet learned, its size, and the variance of that."""
        weight = float(self.weight[hypothesis, slot] + self._causes.prior[hypothesis])
        return (
            self.unlearned(slot) @ self._causes.mix[hypothesis],
            self.amount(slot, hypothesis),
            self.grown(slot) ** 2 / weight,
        )

    def extent(self, slot: int, place: int) -> Place:
        """Where the leak at this onset may be."""
        scores = self.scores[: len(self.places), slot]
        squares = np.maximum(scores * np.sign(scores[place]), 0) ** 2
        possible = np.flatnonzero(squares >= squares.max() * _POSSIBLE_SHARE - _POSSIBLE_MARGIN)
        return Place(*self.places.take([max(possible[0] - 1, 0), place, possible[-1] + 1], mode="clip").tolist())


def _entries(by_cause: Floats) -> Records:
    """Those of a matrix that are not zero, which few are."""
    rows, causes = by_cause.nonzero()
    return records(len(rows), row=rows, cause=causes, value=by_cause[rows, causes])


def _aligned_zeros(shape: tuple[int, int]) -> Singles:
    """Zeros that begin at a cache line, where the processor's vector instructions work fastest."""
    size = shape[0] * shape[1]
    room = np.zeros(size + _CACHE_LINE, dtype=np.float32)
    first = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[first : first + size].reshape(shape)


def _scratch(shape: tuple[int, int]) -> Singles:
    """Working space for one step. It is large, so all the lines that a thread watches share it."""
    room, size = getattr(_this_thread, "scratch", None), shape[0] * shape[1]
    if room is None or room.size < size:
        room = _this_thread.scratch = _aligned_zeros((1, size))
    return room[0, :size].reshape(shape)


@inner_kernel
def _spare(onsets: Records, scores: Floats, now: float, first: int, end: int, places: int) -> int:
    """A free onset, or the one with the closest neighbours. The best for a leak and for a rival stay."""
    best_leak = best_rival = spare = first
    for slot in range(first, end):
        if not now - onsets[slot]["born"] <= _LONGEST_WINDOW_S:
            return slot
    highest = np.zeros((2, len(onsets)))
    for hypothesis in range(len(scores)):
        row = highest[int(hypothesis >= places)]
        for slot in range(_STEPS + _RAMPS):
            row[slot] = max(row[slot], abs(scores[hypothesis, slot]))
    for slot in range(first, end):
        best_leak = slot if highest[0, slot] > highest[0, best_leak] else best_leak
        best_rival = slot if highest[1, slot] > highest[1, best_rival] else best_rival
    closest = np.inf
    for slot in range(first, end):
        age, younger, older = now - onsets[slot]["born"], 0.0, np.inf
        for other in range(first, end):
            if onsets[other]["born"] > onsets[slot]["born"]:
                younger = max(younger, now - onsets[other]["born"])
            elif onsets[other]["born"] < onsets[slot]["born"]:
                older = min(older, now - onsets[other]["born"])
        if age > 0 and older / younger < closest and slot != best_leak and slot != best_rival:
            spare, closest = slot, older / younger
    return spare


@kernel
def _open_onsets(
    evidence: _Evidence, causes: _Causes, now: float, seconds: float, before: tuple[float, float], scratch: Singles
) -> None:
    """Open a step, and now and then a ramp; let every cause grow; and start the scratch rows of what shows."""
    onsets, unlearned, count, needs_ramp = evidence.onsets, evidence.unlearned, _STEPS + _RAMPS, True
    for slot in range(_STEPS, count):
        needs_ramp &= not now - onsets[slot]["born"] < _RAMP_EVERY_S
    growth = np.zeros(count, np.float32)
    for first, end in ((0, _STEPS), (_STEPS, count if needs_ramp else _STEPS)):
        if end > first:
            slot = _spare(onsets, evidence.scores, now, first, end, causes.places)
            onset, growth[slot] = onsets[slot], 1
            onset["born"], onset["squares"], onset["freedom"] = now - seconds, 0, 0
            onset["misplaced_m3"], onset["least_m3"] = before
            for state in range(len(unlearned)):
                for cause in range(causes.mix.shape[1]):
                    unlearned[state, cause * count + slot] = 0
            for hypothesis in range(len(causes.mix)):
                evidence.match[hypothesis, slot] = evidence.weight[hypothesis, slot] = evidence.peak[
                    hypothesis, slot
                ] = 0
    for slot in range(_STEPS, count):
        growth[slot] = 0.0 if np.isnan(onsets[slot]["born"]) else seconds / _RAMP_S
    scratch.fill(0)
    for total, entries, factor in ((unlearned, causes.jumps, 1.0), (scratch, causes.at_once, 1 / seconds)):
        for entry in entries:
            for slot in range(count):
                total[entry["row"], entry["cause"] * count + slot] += entry["value"] * growth[slot] * factor


@vector_kernel
def _score(evidence: _Evidence, causes: _Causes, surprise: Floats, white: Singles) -> None:
    """Hold each hypothesis's whitened shape against the surprise."""
    nodes, count = len(white), len(evidence.onsets)
    by_cause = np.empty((causes.mix.shape[1], nodes * count), np.float32)
    for row in range(nodes):
        for cause in range(len(by_cause)):
            source, target = white[row, cause * count :], by_cause[cause, row * count :]
            for slot in range(_STEPS + _RAMPS):
                target[slot] = source[slot]
    mixed = np.zeros((len(causes.mix), nodes * count), np.float32)
    add_product(mixed, causes.mix, by_cause)
    added, squares = np.zeros(count, np.float32), np.zeros(count, np.float32)
    for hypothesis in range(len(mixed)):
        for slot in range(_STEPS + _RAMPS):
            added[slot] = squares[slot] = 0
        for row in range(nodes):
            shapes, seen = mixed[hypothesis, row * count :], np.float32(surprise[row])
            for slot in range(_STEPS + _RAMPS):
                added[slot] += seen * shapes[slot]
                squares[slot] += shapes[slot] * shapes[slot]
        match, weight, peak = evidence.match[hypothesis], evidence.weight[hypothesis], evidence.peak[hypothesis]
        scores, prior = evidence.scores[hypothesis], causes.prior[hypothesis]
        for slot in range(_STEPS + _RAMPS):
            match[slot], weight[slot] = match[slot] + added[slot], weight[slot] + squares[slot]
            peak[slot], scores[slot] = max(peak[slot], added[slot]), match[slot] / np.sqrt(weight[slot] + prior)


@vector_kernel
def _step(evidence: _Evidence, causes: _Causes, estimate: Estimate, motion: Motion, scratch: Singles) -> None:
    """Take every cause through the filter's step, as the filter would have learned it."""
    nodes, unlearned = len(motion.rows), evidence.unlearned
    shown, white, moved = scratch[:nodes], scratch[nodes : 2 * nodes], scratch[2 * nodes :]
    add_product(shown, motion.show, unlearned)
    add_product(white, estimate.whiten, shown)
    _score(evidence, causes, estimate.surprise, white)
    squares = freedom = 0.0
    for row in range(nodes):
        squares, freedom = squares + estimate.surprise[row] ** 2, freedom + motion.rows[row]
    for onset in evidence.onsets:
        onset["squares"], onset["freedom"] = onset["squares"] + squares, onset["freedom"] + freedom
    add_product(unlearned, -estimate.gain, white)
    add_product(moved, motion.move[: causes.moving_states], unlearned)
    for state in range(causes.moving_states):
        source, target = moved[state], unlearned[state]
        for i in range(len(target)):
            target[i] = source[i] if abs(source[i]) > np.float32(_NEGLIGIBLE) else np.float32(0)
