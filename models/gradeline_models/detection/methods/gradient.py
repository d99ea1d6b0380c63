"""The steady-state gradient line: against its baseline it steepens before a leak and flattens after it.

Each span's gradient is turned into the flow that it implies, so that spans and meters can be held against each other.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Records, direct, inner_kernel, kernel, records
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.claims import Claim, Known, Place
from gradeline_models.detection.results import Evidence, MethodName, Sensitivity
from gradeline_models.detection.screening.ticks import Tick
from gradeline_models.detection.state.operation import Operation
from gradeline_models.locating.survey import locate
from gradeline_models.units import HOUR_S

# Flows are shares of the nominal flow.
_BLOCK_S = 60.0
_BLOCKS = 48
_PRESENT, _BASELINE = 3, 5  # blocks in each
_LAGS = (3, 9, 20)  # blocks between them: time for a leak to open and the line to settle
_THRESHOLD = 6.0  # standard deviations, with any one instrument or span left out
_SMALLEST_LEAK = 0.004
_LEAST_FLOW = 0.3  # at less, friction is too slight to read
_STEADY_UNREST = 0.02
_SAME_FLOW, _SAME_BRANCH = 0.12, 0.01  # a baseline holds only near the flow at which it was taken
_FLOW_DOUBT = 0.05  # of a change in flow: friction and meters follow it only roughly as modelled
_PACKING_DOUBT = 0.3
_LIQUID_DOUBT = 0.3  # of the modelled change in a span's friction, from batches, heat and drag reducer
_GAUGE_DOUBT_PA = 2000.0  # the least deviation that Shestakov takes for a signal
_METER_DOUBT, _SPAN_DOUBT = 0.0015, 0.0007
_SCATTER_BLOCKS = 120
_LEAST_SAG = 0.03  # of the rate times the line's slope: pumps and valves at the ends give a leak at least this
_METERS_SHARE = 0.5  # of the rate, that the outermost meters must show
_FOLLOWED_BLOCKS = 20  # after that the baseline is too old
_STEPS_A_SPAN = 20
_PLACE_DOUBT = 0.02  # of the length
_SENSITIVITY_MARGIN = 2.0


class _Blocks(NamedTuple):
    """Means over a minute, oldest first. The last row is the sum of the block that is under way."""

    totals: Records
    readings: Floats  # (block, column)
    flows: Floats  # (block, element), NaN where it cannot be read
    friction: Floats  # (block, element): modelled, as a logarithm of flow


class _Kink(NamedTuple):
    score: float
    rate: float
    spread: float  # of the rate
    low: float
    x: float
    high: float


@dataclass
class _Leak:
    onset: float
    baseline_end: float
    claim: Claim | None = None


class GradientMethod:
    name: MethodName = "gradient line"
    STATE = ("blocks", "scatter", "learned", "leak", "count", "fresh_after", "waits_for", "least_rate")
    leak: _Leak | None

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._add = direct(_add)
        meters = layout.meters.branch == 0
        count, spans = int(meters.sum()), np.arange(layout.span_count)
        slope = layout.spans.flow_power * layout.span_loss
        # An element is a meter in the line, or a span.
        self._elements = records(
            count + len(spans),
            column=np.append(layout.meters.column[meters], np.full(len(spans), -1)),
            span=np.append([layout.span_at(x) for x in layout.meters.x[meters]], spans).astype(np.int64),
            start=np.append(layout.meters.x[meters], layout.node_x[:-1]),
            end=np.append(layout.meters.x[meters], layout.node_x[1:]),
            power=np.append(np.ones(count), layout.spans.flow_power),
            doubt=np.append(np.full(count, _METER_DOUBT), np.hypot(_GAUGE_DOUBT_PA / slope, _SPAN_DOUBT)),
        )
        rows, elements = _BLOCKS + 1, len(self._elements)
        totals = records(rows, time=np.nan, seconds=0, unrest=0, flow=0, pack=0, packing=0, shrinkage=0)
        flows = np.zeros((rows, elements))
        self.blocks = _Blocks(totals, np.zeros((rows, len(layout.column_x))), flows, flows.copy())
        self.scatter, self.learned = np.zeros((len(_LAGS), elements)), np.zeros(len(_LAGS))
        self.leak, self.count, self.fresh_after = None, 0, -np.inf
        self.waits_for, self.least_rate = "a baseline in steady flow", np.inf

    def step(self, tick: Tick, operation: Operation, known: Known) -> tuple[Claim, ...]:
        if self.leak and (self.name, self.count) in known.disproved:
            self.leak, self.fresh_after = None, tick.time
        if self._add(self.blocks, self._elements, tick, operation, self._layout.node_x, self._layout.nominal):
            self.waits_for = "a baseline in steady flow"
            if self.leak and self.leak.claim:
                self._follow(self.leak, tick)
            elif self._is_steady(_BLOCKS - _PRESENT, _BLOCKS):
                self._look(tick)
            else:
                self.leak = None
        return (self.leak.claim,) if self.leak and self.leak.claim else ()

    def start_over(self) -> None:
        """The baseline outlasts a gap, for as long as it is not too old."""
        self.leak = None

    def is_sound(self) -> bool:
        return bool(np.isfinite(self.scatter).all())

    def sensitivity(self) -> tuple[Sensitivity, ...]:
        block_s = max(float(self.blocks.totals["seconds"][-2]), _BLOCK_S)
        rate = _SENSITIVITY_MARGIN * self.least_rate * self._layout.nominal
        return (Sensitivity(rate, (_PRESENT + _LAGS[1]) * block_s),) if self.least_rate < 1 else ()

    def survey(self, onset: float) -> tuple[Evidence, ...]:
        """What each published method makes of the change since just before an onset, while both are steady."""
        totals, readings = self.blocks.totals, self.blocks.readings
        end = int(np.count_nonzero(~(totals["time"][:_BLOCKS] > onset)))
        before, after = slice(max(end - _BASELINE, 0), end), slice(max(_BLOCKS - _PRESENT, end + 1), _BLOCKS)
        if not end or after.start >= _BLOCKS or not all(self._is_steady(s.start, s.stop) for s in (before, after)):
            return ()
        volume, capacity = self._layout.edge_volume[-1], self._layout.span_capacity.sum()
        packing, shrinkage = (
            totals[name][after].mean() - totals[name][before].mean() for name in ("packing", "shrinkage")
        )
        means = readings[before].mean(axis=0), readings[after].mean(axis=0)
        return tuple(locate(self._layout.line, *means, float(packing / capacity), float(-shrinkage / volume)))

    def _is_steady(self, first: int, end: int) -> bool:
        return first >= 0 and _is_steady(self.blocks.totals, first, end)

    def _look(self, tick: Tick) -> None:
        times, found, self.least_rate = self.blocks.totals["time"], None, np.inf
        for index, lag in enumerate(_LAGS):
            end = _BLOCKS - _PRESENT - lag
            if not (self._is_steady(end - _BASELINE, end) and times[end - _BASELINE] > self.fresh_after):
                continue
            kink = self._kink(end, index, learns=True)
            if np.isfinite(kink.spread):
                self.waits_for = ""
                self.least_rate = min(self.least_rate, max(_THRESHOLD * kink.spread, _SMALLEST_LEAK))
            if not found and kink.score > _THRESHOLD and kink.rate > _SMALLEST_LEAK and self._has_sagged(end, kink):
                found = _Leak(float(times[end + lag // 2]), float(times[end - 1]))
        if found and self.leak:  # for the second block running
            self.count += 1
            self._follow(self.leak, tick)
        else:
            self.leak = found

    def _follow(self, leak: _Leak, tick: Tick) -> None:
        layout = self._layout
        end = int(np.count_nonzero(~(self.blocks.totals["time"][:_BLOCKS] > leak.baseline_end)))
        is_fresh = end >= _BLOCKS - _PRESENT - _LAGS[-1] - _FOLLOWED_BLOCKS + _BASELINE
        is_steady = is_fresh and self._is_steady(_BLOCKS - _PRESENT, _BLOCKS)
        kink = self._kink(end, len(_LAGS) - 1, learns=False) if is_steady else None
        if kink is None or not kink.score > _THRESHOLD / 2:
            self.leak, self.fresh_after = None, tick.time - _PRESENT * _BLOCK_S
            return
        self.waits_for, rate, doubt = "", kink.rate * layout.nominal, _PLACE_DOUBT * layout.length
        place = Place(max(kink.low - doubt, 0.0), kink.x, min(kink.high + doubt, layout.length))
        says = (
            f"Against its baseline the gradient line is kinked near km {layout.line.km_at(kink.x):.1f}, "
            f"as by a loss of {rate * HOUR_S:.1f} m³/h."
        )
        leak.claim = Claim(self.name, self.count, leak.onset, rate, rate * (tick.time - leak.onset), says, place)

    def _kink(self, end: int, lag_index: int, learns: bool) -> _Kink:
        layout, readings = self._layout, self.blocks.readings
        if layout.branches:
            change = readings[_BLOCKS - _PRESENT : _BLOCKS].mean(axis=0) - readings[end - _BASELINE : end].mean(axis=0)
            if not np.abs(change[layout.branches]).max() < _SAME_BRANCH * layout.nominal:
                return _Kink(0.0, 0.0, np.inf, 0.0, 0.0, 0.0)
        self.learned[lag_index] += learns
        pace = learns * max(1 / (self.learned[lag_index] + _BASELINE), 1 / _SCATTER_BLOCKS)
        change, weight = _changes(self.blocks, self._elements, end, self.scatter[lag_index], pace, layout.nominal)
        return _find_kink(self._elements, change, weight, layout.node_x)

    def _has_sagged(self, end: int, kink: _Kink) -> bool:
        """Whether the pressure near the kink has fallen, as it must have for a leak."""
        layout, readings, span = self._layout, self.blocks.readings, self._layout.span_at(kink.x)
        columns = layout.gauges.column[[layout.spans.inlet[span], layout.spans.outlet[span]]]
        columns = columns[columns >= 0]
        fall = readings[end - _BASELINE : end, columns].mean(axis=0) - readings[-_PRESENT - 1 : -1, columns].mean(
            axis=0
        )
        return bool((fall > _LEAST_SAG * kink.rate * layout.span_loss[span]).any())


@kernel
def _add(blocks: _Blocks, elements: Records, tick: Tick, operation: Operation, node_x: Floats, nominal: float) -> bool:
    """Add a tick to the block under way. Returns whether that has ended."""
    totals, block, seconds = blocks.totals, blocks.totals[_BLOCKS], tick.seconds
    if not seconds:
        block["unrest"] = np.inf
        return False
    for column in range(len(tick.values)):
        blocks.readings[_BLOCKS, column] += tick.values[column] * seconds
    for index, element in enumerate(elements):
        span, liquid = operation.spans[element["span"]], operation.liquid.spans[element["span"]]
        if element["column"] >= 0:
            flow = tick.values[element["column"]]
        else:
            is_readable = not (span["has_pig"] or span["rise_pa"] or span["valve_travel"])
            flow = span["gradient_flow"] if is_readable else np.nan
            blocks.friction[_BLOCKS, index] += np.log(liquid["loss"]) / element["power"] * seconds
        blocks.flows[_BLOCKS, index] += flow / nominal * seconds
    block["pack"] = 0
    for index, liquid in enumerate(operation.liquid.spans):
        block["shrinkage"] += liquid["shrinkage"] * seconds
        block["pack"] += liquid["capacity"] * operation.spans[index]["mean_pa"]
    block["unrest"] = max(block["unrest"], np.inf if operation.is_relieving or operation.void_m3 else operation.unrest)
    block["flow"] += operation.flow / nominal * seconds
    block["time"], block["seconds"] = tick.time, block["seconds"] + seconds
    if block["seconds"] < _BLOCK_S - 1:
        return False
    block["packing"] = (block["pack"] - totals[_BLOCKS - 1]["pack"]) / (tick.time - totals[_BLOCKS - 1]["time"])
    block["flow"], block["shrinkage"] = block["flow"] / block["seconds"], block["shrinkage"] / block["seconds"]
    if block["seconds"] > 10 * _BLOCK_S:  # each frame of a slow scan shows a settled line
        block["unrest"] = 0
    for table in (blocks.readings, blocks.flows, blocks.friction):
        for column in range(table.shape[1]):
            table[_BLOCKS, column] /= block["seconds"]
            for row in range(_BLOCKS):
                table[row, column] = table[row + 1, column]
            table[_BLOCKS, column] = 0
    for row in range(_BLOCKS):
        totals[row] = totals[row + 1]
    block["seconds"] = block["unrest"] = block["flow"] = block["shrinkage"] = 0
    return True


@kernel
def _is_steady(totals: Records, first: int, end: int) -> bool:
    oldest = totals[_BLOCKS - 1]["time"] - 2 * _BLOCKS * max(totals[_BLOCKS - 1]["seconds"], _BLOCK_S)
    for block in totals[first:end]:
        is_known = block["time"] > oldest and not np.isnan(block["packing"])
        if not (is_known and block["unrest"] < _STEADY_UNREST and abs(block["flow"]) > _LEAST_FLOW):
            return False
    return True


@kernel
def _changes(
    blocks: _Blocks, elements: Records, end: int, scatter: Floats, pace: float, nominal: float
) -> tuple[Floats, Floats]:
    """Each element's change of flow from the baseline to the present, and its weight. Learns the scatter at `pace`."""
    change, weight, friction = np.zeros(len(elements)), np.zeros(len(elements)), np.zeros(len(elements))
    flow = packing = 0.0
    for row in range(end - _BASELINE, _BLOCKS):
        share = -1 / _BASELINE if row < end else 1 / _PRESENT if row >= _BLOCKS - _PRESENT else 0.0
        if share:
            flow, packing = flow + share * blocks.totals[row]["flow"], packing + share * blocks.totals[row]["packing"]
            for i in range(len(elements)):
                change[i] += share * blocks.flows[row, i]
                friction[i] += share * blocks.friction[row, i]
    mean = total = 0.0
    for i, element in enumerate(elements):
        if np.isnan(change[i]) or abs(flow) > _SAME_FLOW:
            change[i] = 0
            continue
        # What is being packed into the line upstream does not reach this element.
        change[i] += packing / nominal * (element["start"] + element["end"]) / (2 * elements[-1]["end"])
        doubt = max(element["doubt"] ** 2, scatter[i]) + (_FLOW_DOUBT * flow) ** 2 + (_LIQUID_DOUBT * friction[i]) ** 2
        weight[i] = 1 / (doubt + (_PACKING_DOUBT * packing / nominal) ** 2)
        mean, total = mean + weight[i] * change[i], total + weight[i]
    for i in range(len(elements)):
        if weight[i]:  # clipped, so that a leak raises its own threshold but slowly
            scatter[i] += pace * (min((change[i] - mean / total) ** 2, 4 / weight[i]) - scatter[i])
    return change, weight


@inner_kernel
def _fit(elements: Records, change: Floats, weight: Floats, x: float, without: int) -> tuple[float, float]:
    """The rate of a leak at x, and its spread. `without` leaves out a meter, or a span with the one after it."""
    total = upstream = squares = changed = product = 0.0
    for i, element in enumerate(elements):
        is_next = without >= 0 and i == without + 1 and elements[without]["column"] < 0
        if weight[i] and i != without and not is_next:
            share = min(max((x - element["start"]) / max(element["end"] - element["start"], 1e-9), 0.0), 1.0)
            total, upstream, squares = total + weight[i], upstream + weight[i] * share, squares + weight[i] * share**2
            changed, product = changed + weight[i] * change[i], product + weight[i] * share * change[i]
    information = squares - upstream**2 / total if total else 0.0
    if not information > 1e-6 * total:
        return 0.0, np.inf
    return (product - upstream * changed / total) / information, 1 / np.sqrt(information)


@kernel
def _find_kink(elements: Records, change: Floats, weight: Floats, node_x: Floats) -> _Kink:
    """The best place for a leak, and the least score that it has with any one instrument left out."""
    count = _STEPS_A_SPAN * (len(node_x) - 1)
    places, scores, best = np.zeros(count), np.zeros(count), 0
    for step in range(count):
        span, part = divmod(step, _STEPS_A_SPAN)
        places[step] = node_x[span] + (node_x[span + 1] - node_x[span]) * (part + 0.5) / _STEPS_A_SPAN
        rate, spread = _fit(elements, change, weight, places[step], -1)
        scores[step] = rate / spread
        best = step if scores[step] > scores[best] else best
    low = high = places[best]
    for step in range(count):
        if scores[step] > 0 and scores[step] ** 2 > scores[best] ** 2 - 4:
            low, high = min(low, places[step]), max(high, places[step])
    rate = _fit(elements, change, weight, places[best], -1)[0]
    score, typical_spread, first_meter, last_meter = scores[best], 0.0, -1, -1
    for without in range(len(elements)):
        other_rate, spread = _fit(elements, change, weight, places[best], without)
        score = min(score, other_rate / spread)
        typical_spread = max(typical_spread, _fit(elements, change, weight, node_x[-1] / 2, without)[1])
        if elements[without]["column"] >= 0 and weight[without]:
            first_meter, last_meter = without if first_meter < 0 else first_meter, without
    if first_meter >= 0 and elements[first_meter]["start"] < places[best] < elements[last_meter]["start"]:
        score *= change[first_meter] - change[last_meter] > _METERS_SHARE * rate
    return _Kink(score, rate, typical_spread, low, places[best], high)
