"""The real-time transient model: characteristics in each span, driven by the pressures measured at its ends.

Its output is the residual at each node: the flow that arrives less the flow that leaves.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, Ints, Singles, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.state.contents import Contents
from gradeline_models.friction import loss_per_flow
from gradeline_models.units import GRAVITY

TICK_S = 5.0
_TRACE_STEPS = 1024
_CLOSED = 1e40  # the impedance beyond either end
_MODEL_TIME, _FRAME_TIME, _TICK_START, _TICK_STEPS, _TICK_FRAMES, _ALL_STEPS, _UNSTEPPED_FRAMES = range(7)
_TOTAL, _COUNT, _CHANGES, _LATEST = range(4)
_CHANGED_AT, _PERIOD, _ON_TIME, _OVERDUE = range(4)
_SLOWEST_POLL_S = 600.0


class Tick(NamedTuple):
    """Means over a few seconds of frames, or over one frame of a slow scan."""

    time: float
    seconds: float
    scan_s: float  # between readings of the slowest gauge
    frame_s: float
    residual: Floats
    values: Floats  # NaN where no frame had a value
    complete: Floats  # share of frames that had one to use
    changes: Floats  # how often each reading changed
    codes: Ints  # the worst screening code of each column


class TransientModel:
    STATE = (
        "pressure", "entering", "leaving", "clock", "driven", "metered", "sums", "readings", "codes", "trace",
        "trace_time", "friction_scale", "push", "linear", "quadratic", "lift", "expected", "spans", "left_out", "polls",
    )  # fmt: skip

    def __init__(self, layout: Layout, contents: Contents) -> None:
        self._layout, self._contents = layout, contents
        cells, columns = len(layout.cell_x), len(layout.column_x)
        self._climb = np.diff(layout.edge_z)
        self.pressure = np.zeros(cells + 1)
        self.entering, self.leaving = np.zeros(cells), np.zeros(cells)
        self.clock = np.zeros(7)
        self.driven = np.full(layout.nodes, np.nan)
        self.metered = np.zeros((2, len(layout.meter_column)))
        self.sums = np.zeros(layout.nodes)
        self.readings = np.zeros((4, columns))
        self.polls = np.zeros((4, layout.nodes))
        self.codes = np.zeros(columns, dtype=np.int64)
        self.left_out: Flags = np.zeros(columns, dtype=bool)  # columns too wrong to correct
        self.trace: Singles = np.zeros((_TRACE_STEPS, layout.nodes), dtype=np.float32)  # the latest steps' residuals
        self.trace_time = np.zeros(_TRACE_STEPS)
        self.expected = np.zeros(layout.nodes)  # the residual to hold at a node whose gauge is absent
        self.friction_scale = np.ones(layout.spans)
        self.push = np.zeros(layout.spans)  # Pa that gauge offsets take from each span's measured drop
        self.linear, self.quadratic, self.lift = np.zeros(cells), np.zeros(cells), np.zeros(cells)
        self.spans = np.zeros((3, layout.spans))

    @property
    def frame_time(self) -> float:
        return float(self.clock[_FRAME_TIME])

    @property
    def span_flow(self) -> Floats:
        return self.spans[0, :]

    @property
    def span_friction(self) -> Floats:
        """Two rows: each span's friction loss, Pa, and its slope against flow."""
        return self.spans[1:]

    @property
    def is_flowing(self) -> bool:
        return bool(max(map(abs, self.span_flow.tolist())) > 0.15 * self._layout.nominal)

    @property
    def node_pressure(self) -> Floats:
        return self.pressure[self._layout.node_edge]

    def end_inflows(self) -> tuple[float, float]:
        """What the model takes in at the inlet and at the outlet."""
        return float(self.entering[0]), -float(self.leaving[-1])

    @property
    def meters_rest(self) -> bool:
        """Whether there are meters, and they all read next to nothing."""
        readings = self.metered[0].tolist()
        return bool(readings) and max(map(abs, readings)) < 0.002 * self._layout.nominal

    def inflow_at_meters(self) -> Floats:
        """What each meter brings in; the model's flow where an end meter has all but died, so that it can be blamed."""
        layout, inflow = self._layout, self.metered[0].copy()
        ends = len(inflow) - len(layout.branches)
        for meter in range(0 if ends > 1 and self.meters_rest else ends):
            modelled = self.end_inflows()[bool(layout.meter_edge[meter])]
            if abs(modelled) > max(0.1 * layout.nominal, 2 * abs(inflow[meter])):
                inflow[meter] = modelled
        return np.asarray(inflow)

    def start(self, time: float, values: Floats) -> None:
        """Begin again from the steady flow that these readings suggest."""
        layout, values = self._layout, np.where(self.left_out, np.nan, values)
        measured = np.where(layout.gauge_column >= 0, values[layout.gauge_column], np.nan)
        live = np.flatnonzero(np.isfinite(measured))
        meters = [values[column] for column in layout.end_meters if column >= 0 and np.isfinite(values[column])]
        self.entering[:] = meters[0] if meters else layout.nominal
        for _ in range(25):
            self._update_friction()
            resistance = np.append(0.0, np.cumsum(self.linear + self.quadratic * np.abs(self.entering)))
            lift = np.append(0.0, np.cumsum(self.lift))
            for a, b in pairwise(live):
                first, last = layout.node_edge[[a, b]]
                flow = (measured[a] - measured[b] - lift[last] + lift[first]) / (resistance[last] - resistance[first])
                self.entering[first:last] = np.sign(flow) * np.sqrt(np.abs(flow * self.entering[first:last]) + 1e-18)
        drop = np.append(
            0.0, np.cumsum((self.linear + self.quadratic * np.abs(self.entering)) * self.entering + self.lift)
        )
        anchor = live[0] if len(live) else 0
        self.pressure = np.nan_to_num(measured[anchor]) + drop[layout.node_edge[anchor]] - drop
        self.leaving = self.entering.copy()
        self.driven = measured
        self.clock[[_MODEL_TIME, _FRAME_TIME]] = time
        self._summarise()
        self._clear_tick()

    def correct(self, flow: Floats, friction: Floats, push: Floats) -> None:
        """Take over the calibration's estimates."""
        # At rest, nothing else damps the waves that gauge noise starts.
        _shift_flows(self.entering, self.leaving, flow, self._layout.node_edge, 0.0 if self.is_flowing else 0.2)
        self.friction_scale, self.push = friction, push
        self._update_friction()
        self._summarise()

    def advance(self, times: Floats, values: Floats, codes: Ints, start: int, gap_s: float) -> tuple[int, Tick | None]:
        """Run frames from `start` until a tick is full, a gap comes, or they run out; return the next row."""
        layout = self._layout
        row, full = _advance(
            times, values, codes, start, gap_s, layout.step_s, layout.node_edge, layout.gauge_column,
            layout.meter_column, layout.meter_edge, self._contents.meter_scale, self.left_out, layout.cell_impedance,
            self.linear, self.quadratic, self.lift, self.pressure, self.entering, self.leaving, self.clock, self.driven,
            self.metered, self.sums, self.readings, self.codes, self.trace, self.trace_time, self.expected,
            self.polls,
        )  # fmt: skip
        if not full:
            return row, None
        self._summarise()
        _, time, started, steps, frames, *_ = self.clock.tolist()
        counts, frame_s = self.readings[_COUNT], (time - started) / frames
        poll_s = _poll_s(self.polls)
        tick = Tick(
            time, steps * layout.step_s, poll_s if poll_s > 2.5 * frame_s else frame_s, frame_s, self.sums / steps,
            self.readings[_TOTAL] / np.where(counts > 0, counts, np.nan), counts / frames * ~self.left_out,
            self.readings[_CHANGES].copy(), self.codes.copy(),
        )  # fmt: skip
        self._clear_tick()
        return row, tick

    def _update_friction(self) -> None:
        layout, contents = self._layout, self._contents
        _fit_friction(
            self.linear, self.quadratic, self.lift, self.entering, self.friction_scale, self.push, layout.node_edge,
            layout.cell_bore, layout.cell_roughness, layout.cell_length, self._climb, contents.standard_density,
            contents.density, contents.viscosity, layout.line.friction == "zones", layout.nominal,
        )  # fmt: skip

    def _summarise(self) -> None:
        self.spans = _summarise(self.entering, self.leaving, self.linear, self.quadratic, self._layout.node_edge)

    def _clear_tick(self) -> None:
        self.sums[:], self.readings[:_LATEST], self.codes[:] = 0, 0, 0
        self.clock[_TICK_STEPS] = self.clock[_TICK_FRAMES] = 0
        self.clock[_TICK_START] = self.clock[_FRAME_TIME]


@kernel
def _fit_friction(
    linear: Floats, quadratic: Floats, lift: Floats, entering: Floats, scale: Floats, push: Floats, node_edge: Ints,
    bore: Floats, roughness: Floats, length: Floats, climb: Floats, standard_density: Floats, density: Floats,
    viscosity: Floats, zones: bool, nominal: float,
) -> None:  # fmt: skip
    """Fit a·Q + b·Q|Q| to each cell's loss and its slope at the present flow; near rest, to its loss once restarted."""
    actual, faster, least_flow = np.zeros(len(bore)), np.zeros(len(bore)), 1e-4 * nominal
    for i in range(len(bore)):
        actual[i] = max(abs(entering[i]), least_flow) * standard_density[i] / density[i]
        faster[i] = 1.02 * actual[i] if actual[i] > 0.1 * nominal else nominal
    resistance = loss_per_flow(actual, bore, roughness, viscosity, zones)
    steeper = loss_per_flow(faster, bore, roughness, viscosity, zones)
    for span in range(len(scale)):
        for i in range(node_edge[span], node_edge[span + 1]):
            weight = standard_density[i] * GRAVITY * length[i] * scale[span]
            curved = min(max((steeper[i] - resistance[i]) / (faster[i] / actual[i] - 1), 0.0), resistance[i])
            quadratic[i] = weight * curved / max(abs(entering[i]), least_flow)
            linear[i] = weight * (resistance[i] - curved)
            lift[i] = density[i] * GRAVITY * climb[i] + push[span] / (node_edge[span + 1] - node_edge[span])


@kernel
def _summarise(entering: Floats, leaving: Floats, linear: Floats, quadratic: Floats, node_edge: Ints) -> Floats:
    spans = np.zeros((3, len(node_edge) - 1))
    for span in range(len(node_edge) - 1):
        for i in range(node_edge[span], node_edge[span + 1]):
            curved = quadratic[i] * abs(entering[i])
            spans[0, span] += (entering[i] + leaving[i]) / (2 * (node_edge[span + 1] - node_edge[span]))
            spans[1, span] += (linear[i] + curved) * entering[i]
            spans[2, span] += linear[i] + 2 * curved
    return spans


@kernel
def _shift_flows(entering: Floats, leaving: Floats, change: Floats, node_edge: Ints, damping: float) -> None:
    """Change each span's flow, and take away a share of the ripple: the flow off the span's straight line."""
    for span in range(len(change)):
        first, last = node_edge[span], node_edge[span + 1]
        middle, mean, moment, inertia = (first + last - 1) / 2, 0.0, 0.0, 1e-9
        for i in range(first, last):
            flow = (entering[i] + leaving[i]) / 2
            mean += flow / (last - first)
            moment += flow * (i - middle)
            inertia += (i - middle) ** 2
        for i in range(first, last):  # each edge by its own flow: a mean of two would feed the shortest waves
            entering[i] += change[span] - damping * (entering[i] - mean - (i - 0.5 - middle) * moment / inertia)
            leaving[i] += change[span] - damping * (leaving[i] - mean - (i + 0.5 - middle) * moment / inertia)


@kernel
def _note_change(polls: Floats, node: int, time: float) -> None:
    """A gauge that is polled, and held in between, never changes sooner than its period."""
    gap, period = time - polls[_CHANGED_AT, node], polls[_PERIOD, node]
    polls[_CHANGED_AT, node] = time
    if gap < 0.7 * period or polls[_OVERDUE, node] > 30 or not period:
        polls[_PERIOD, node], polls[_ON_TIME, node], polls[_OVERDUE, node] = gap, 0, 0
    elif gap < 1.4 * period:
        polls[_ON_TIME, node], polls[_OVERDUE, node] = polls[_ON_TIME, node] + 1, 0
    else:
        polls[_OVERDUE, node] += 1


@kernel
def _poll_s(polls: Floats) -> float:
    """The slowest period. A shorter tick would set fresh readings against old ones."""
    slowest = 0.0
    for node in range(polls.shape[1]):
        if polls[_ON_TIME, node] >= 3 + polls[_OVERDUE, node] / 4 and polls[_PERIOD, node] <= _SLOWEST_POLL_S:
            slowest = max(slowest, polls[_PERIOD, node])
    return slowest


@kernel
def _advance(
    times: Floats, values: Floats, codes: Ints, start: int, gap_s: float, step_s: float, node_edge: Ints,
    gauge_column: Ints, meter_column: Ints, meter_edge: Ints, meter_scale: Floats, left_out: Flags, impedance: Floats,
    linear: Floats, quadratic: Floats, lift: Floats, pressure: Floats, entering: Floats, leaving: Floats, clock: Floats,
    driven: Floats, metered: Floats, sums: Floats, readings: Floats, worst_codes: Ints, trace: Singles,
    trace_time: Floats, expected: Floats, polls: Floats,
) -> tuple[int, bool]:  # fmt: skip
    cells, nodes = len(impedance), len(node_edge)
    # Each edge has two characteristics: p = forward − ahead·(arriving flow), and p = backward + behind·(leaving flow).
    forward, ahead = np.zeros(cells + 1), np.full(cells + 1, _CLOSED)
    backward, behind = np.zeros(cells + 1), np.full(cells + 1, _CLOSED)
    through, inflow, target = np.zeros(cells + 1), np.zeros(cells + 1), np.zeros(nodes)
    for row in range(start, len(times)):
        interval = times[row] - clock[_FRAME_TIME]
        if interval > gap_s:
            return row, False
        for column in range(values.shape[1]):
            worst_codes[column] = max(worst_codes[column], codes[row, column])
            if not np.isnan(values[row, column]):
                readings[_TOTAL, column] += values[row, column]
                readings[_COUNT, column] += 1
                readings[_CHANGES, column] += values[row, column] != readings[_LATEST, column]
                readings[_LATEST, column] = values[row, column]
        first_gauge = last_gauge = -1
        for node in range(nodes):
            column = gauge_column[node]
            target[node] = values[row, column] if column >= 0 and not left_out[column] else np.nan
            if not np.isnan(target[node]):
                first_gauge, last_gauge = node_edge[node] if first_gauge < 0 else first_gauge, node_edge[node]
                if target[node] != driven[node]:
                    _note_change(polls, node, times[row])
            if np.isnan(driven[node]):
                driven[node] = pressure[node_edge[node]]
        clock[_UNSTEPPED_FRAMES] += 1
        inlet_metered = outlet_metered = False
        for meter in range(len(meter_column)):
            edge, column = meter_edge[meter], meter_column[meter]
            if not np.isnan(values[row, column]) and not left_out[column]:
                metered[0, meter] = values[row, column] * meter_scale[meter]
                inlet_metered, outlet_metered = inlet_metered or edge == 0, outlet_metered or edge == cells
            metered[1, meter] += (metered[0, meter] - metered[1, meter]) / clock[_UNSTEPPED_FRAMES]
            inflow[edge] = 0
        for meter in range(len(meter_column)):
            inflow[meter_edge[meter]] += metered[1, meter]
        while clock[_MODEL_TIME] + step_s <= times[row]:
            clock[_MODEL_TIME] += step_s
            clock[_UNSTEPPED_FRAMES] = 0
            # An end without its gauge follows its meter, or else the flow past the nearest gauge.
            if not inlet_metered and 0 < first_gauge < cells:
                inflow[0] = entering[first_gauge]
            if not outlet_metered and 0 < last_gauge < cells:
                inflow[cells] = -leaving[last_gauge - 1]
            # Few arrays to a loop, so that each is vectorised.
            for i in range(cells):
                ahead[i + 1] = impedance[i] + linear[i] + quadratic[i] * abs(entering[i])
                forward[i + 1] = pressure[i] - lift[i] + impedance[i] * entering[i]
            for i in range(cells):
                behind[i] = impedance[i] + linear[i] + quadratic[i] * abs(leaving[i])
                backward[i] = pressure[i + 1] + lift[i] - impedance[i] * leaving[i]
            first, last = pressure[0], pressure[cells]
            for i in range(cells):
                through[i] = (forward[i] - backward[i]) / (ahead[i] + behind[i])
                pressure[i] = backward[i] + behind[i] * through[i]
            for i in range(cells):
                entering[i] = through[i]
                leaving[i] = through[i + 1]
            share = max(1 - (times[row] - clock[_MODEL_TIME]) / interval, 0.0)
            slot = int(clock[_ALL_STEPS]) % _TRACE_STEPS
            trace_time[slot] = clock[_MODEL_TIME]
            for node in range(-len(meter_edge), nodes):  # the branches, then the nodes
                i = meter_edge[node] if node < 0 else node_edge[node]
                if node < 0 and (i == 0 or i == cells):
                    continue
                up, down = 1 / ahead[i], 1 / behind[i]
                supply = forward[i] * up + backward[i] * down + inflow[i]
                if node >= 0 and not np.isnan(target[node]):
                    pressure[i] = driven[node] + (target[node] - driven[node]) * share
                elif first_gauge < 0 and (i == 0 or i == cells):  # with no gauge, nothing fixes the pressure level
                    pressure[i] = last if i else first
                else:
                    pressure[i] = (supply - (expected[node] if node >= 0 else 0.0)) / (up + down)
                if i > 0:
                    leaving[i - 1] = (forward[i] - pressure[i]) * up
                if i < cells:
                    entering[i] = (pressure[i] - backward[i]) * down
                if node >= 0:
                    trace[slot, node] = residual = supply - pressure[i] * (up + down)
                    sums[node] += residual
            clock[_ALL_STEPS] += 1
            clock[_TICK_STEPS] += 1
        for node in range(nodes):
            driven[node] = target[node]
        clock[_FRAME_TIME] = times[row]
        clock[_TICK_FRAMES] += 1
        elapsed = times[row] - clock[_TICK_START]
        if elapsed >= max(TICK_S - 0.01, _poll_s(polls) - interval / 2) and clock[_TICK_STEPS] > 0:
            return row + 1, True
    return len(times), False
