"""The real-time transient model: characteristics in each span, driven by the pressures measured at its ends.

Its output is the residual at each node: the flow that arrives less the flow that leaves.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel
from gradeline_models.detection.contents import Contents
from gradeline_models.detection.layout import Layout
from gradeline_models.friction import loss_per_flow
from gradeline_models.units import ATMOSPHERE_PA, GRAVITY

TICK_S = 5.0
_TRACE_STEPS = 1024
_MODEL_TIME, _FRAME_TIME, _TICK_START, _TICK_STEPS, _TICK_FRAMES, _ALL_STEPS, _UNSTEPPED_FRAMES = range(7)


class Tick(NamedTuple):
    """Means over a few seconds of frames, or over one frame of a slow scan."""

    time: float
    seconds: float
    scan_s: float
    residual: Floats
    values: Floats  # NaN where no frame had a value
    complete: Floats  # share of frames that had one
    codes: Ints  # the worst screening code of each column


class TransientModel:
    STATE = (
        "pressure", "entering", "leaving", "clock", "driven", "metered", "sums", "value_sums", "codes", "trace",
        "friction_scale", "push", "linear", "quadratic", "lift", "expected",
    )  # fmt: skip

    def __init__(self, layout: Layout, contents: Contents) -> None:
        self._layout, self._contents = layout, contents
        cells, columns = len(layout.cell_x), len(layout.column_x)
        self.pressure = np.zeros(cells + 1)
        self.entering, self.leaving = np.zeros(cells), np.zeros(cells)
        self.clock = np.zeros(7)
        self.driven = np.full(layout.nodes, np.nan)
        self.metered = np.zeros((2, len(layout.meter_column)))
        self.sums = np.zeros(layout.nodes)
        self.value_sums = np.zeros((2, columns))
        self.codes = np.zeros(columns, dtype=np.int64)
        self.trace = np.zeros((_TRACE_STEPS, layout.nodes + 1))  # time and residuals of the latest steps
        self.expected = np.zeros(layout.nodes)  # the residual to hold at a node whose gauge is absent
        self.friction_scale = np.ones(layout.spans)
        self.push = np.zeros(layout.spans)  # Pa that gauge offsets take from each span's measured drop
        self.linear, self.quadratic, self.lift = np.zeros(cells), np.zeros(cells), np.zeros(cells)

    @property
    def frame_time(self) -> float:
        return float(self.clock[_FRAME_TIME])

    @property
    def span_flow(self) -> Floats:
        return np.asarray(self._layout.by_span(self.entering + self.leaving) / (2 * np.diff(self._layout.node_edge)))

    @property
    def is_flowing(self) -> bool:
        return bool(np.abs(self.span_flow).max() > 0.15 * self._layout.nominal)

    @property
    def node_pressure(self) -> Floats:
        return self.pressure[self._layout.node_edge]

    def span_friction(self) -> tuple[Floats, Floats]:
        """Each span's friction loss, Pa, and its slope against flow."""
        curved = self.quadratic * np.abs(self.entering)
        by_span = self._layout.by_span
        return by_span((self.linear + curved) * self.entering), by_span(self.linear + 2 * curved)

    def start(self, time: float, values: Floats) -> None:
        """Begin again from the steady flow that these readings suggest."""
        layout = self._layout
        measured = np.where(layout.gauge_column >= 0, values[layout.gauge_column], np.nan)
        live = np.flatnonzero(np.isfinite(measured))
        meters = [values[column] for column in layout.end_meters if column >= 0 and np.isfinite(values[column])]
        self.entering[:] = meters[0] if meters else layout.nominal
        for _ in range(25):
            self.update_friction()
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
        self.clock[[_MODEL_TIME, _FRAME_TIME, _TICK_START]] = time
        self._clear_tick()

    def update_friction(self) -> None:
        """Fit a·Q + b·Q|Q| to each cell's loss and its slope at the present flow."""
        layout, contents = self._layout, self._contents
        flow = np.maximum(np.abs(self.entering), 1e-4 * layout.nominal)
        pipe = layout.cell_bore, layout.cell_roughness, contents.viscosity, layout.line.friction == "zones"
        weight = contents.standard_density * GRAVITY * layout.cell_length * self.friction_scale[layout.cell_span]
        resistance = weight * loss_per_flow(flow * contents.swell, *pipe)
        steeper = weight * loss_per_flow(1.02 * flow * contents.swell, *pipe)
        self.quadratic = np.clip((steeper - resistance) / 0.02, 0, resistance) / flow
        self.linear = resistance - self.quadratic * flow
        pushed = (self.push / np.diff(layout.node_edge))[layout.cell_span]
        self.lift = contents.density * GRAVITY * np.diff(layout.edge_z) + pushed

    def correct(self, flow: Floats, friction: Floats, push: Floats) -> None:
        """Take over the calibration's estimates."""
        layout = self._layout
        change = flow[layout.cell_span]
        if not self.is_flowing:
            change = change - 0.2 * self._ripple()
        self.entering += change
        self.leaving += change
        self.friction_scale, self.push = friction, push
        self.update_friction()

    def advance(self, times: Floats, values: Floats, codes: Ints, start: int, gap_s: float) -> tuple[int, Tick | None]:
        """Run frames from `start` until a tick is full, a gap comes, or they run out; return the next row."""
        layout = self._layout
        row, full = _advance(
            times, values, codes, start, gap_s, layout.step_s, layout.node_edge, layout.gauge_column,
            layout.meter_column, layout.meter_edge, layout.meter_sign * self._contents.meter_shrink,
            layout.cell_impedance, self.linear, self.quadratic, self.lift, self.pressure, self.entering, self.leaving,
            self.clock, self.driven, self.metered, self.sums, self.value_sums, self.codes, self.trace, self.expected,
        )  # fmt: skip
        if not full:
            return row, None
        totals, counts = self.value_sums
        steps, frames = self.clock[_TICK_STEPS], self.clock[_TICK_FRAMES]
        scan_s = (self.frame_time - self.clock[_TICK_START]) / frames
        means = totals / np.where(counts > 0, counts, np.nan)
        seconds = float(steps * layout.step_s)
        tick = Tick(
            self.frame_time, seconds, float(scan_s), self.sums / steps, means, counts / frames, self.codes.copy()
        )
        self._clear_tick()
        return row, tick

    def slack_cells(self) -> Ints:
        """Edges at which a full pipe would be below the vapour pressure."""
        boiling = max(fluid.vapour_pressure_kpa for fluid in self._layout.line.fluids) * 1e3 - ATMOSPHERE_PA
        return np.flatnonzero(self.pressure < boiling)

    def _ripple(self) -> Floats:
        """Flow off each span's straight line. At rest, nothing else damps the waves that gauge noise starts."""
        layout, span = self._layout, self._layout.cell_span
        flow = (self.entering + self.leaving) / 2 - self.span_flow[span]
        arm = np.arange(len(span)) + 0.5 - (layout.node_edge[span] + layout.node_edge[span + 1]) / 2
        return np.asarray(flow - arm * (layout.by_span(flow * arm) / np.maximum(layout.by_span(arm**2), 1e-9))[span])

    def _clear_tick(self) -> None:
        self.sums[:], self.value_sums[:], self.codes[:] = 0, 0, 0
        self.clock[[_TICK_STEPS, _TICK_FRAMES]] = 0
        self.clock[_TICK_START] = self.frame_time


@kernel
def _advance(
    times: Floats, values: Floats, codes: Ints, start: int, gap_s: float, step_s: float, node_edge: Ints,
    gauge_column: Ints, meter_column: Ints, meter_edge: Ints, meter_scale: Floats, impedance: Floats, linear: Floats,
    quadratic: Floats, lift: Floats, pressure: Floats, entering: Floats, leaving: Floats, clock: Floats,
    driven: Floats, metered: Floats, sums: Floats, value_sums: Floats, worst_codes: Ints, trace: Floats,
    expected: Floats,
) -> tuple[int, bool]:  # fmt: skip
    cells, nodes = len(impedance), len(node_edge)
    # Each edge has two characteristics: arriving flow = forward − p·ahead, leaving flow = p·behind − backward.
    forward, ahead = np.zeros(cells + 1), np.zeros(cells + 1)
    backward, behind = np.zeros(cells + 1), np.zeros(cells + 1)
    inflow, unmetered, target = np.zeros(cells + 1), np.zeros(cells + 1), np.zeros(nodes)
    for row in range(start, len(times)):
        interval = times[row] - clock[_FRAME_TIME]
        if interval > gap_s:
            return row, False
        for column in range(values.shape[1]):
            worst_codes[column] = max(worst_codes[column], codes[row, column])
            if not np.isnan(values[row, column]):
                value_sums[0, column] += values[row, column]
                value_sums[1, column] += 1
        live = 0
        for node in range(nodes):
            target[node] = values[row, gauge_column[node]] if gauge_column[node] >= 0 else np.nan
            live += not np.isnan(target[node])
            if np.isnan(driven[node]):
                driven[node] = pressure[node_edge[node]]
        clock[_UNSTEPPED_FRAMES] += 1
        for meter in range(len(meter_column)):
            edge, reading = meter_edge[meter], values[row, meter_column[meter]]
            unmetered[edge] = np.isnan(reading)
            if not np.isnan(reading):
                metered[0, meter] = reading * meter_scale[meter]
            metered[1, meter] += (metered[0, meter] - metered[1, meter]) / clock[_UNSTEPPED_FRAMES]
            inflow[edge] = 0
        for meter in range(len(meter_column)):
            inflow[meter_edge[meter]] += metered[1, meter]
        while clock[_MODEL_TIME] + step_s <= times[row]:
            clock[_MODEL_TIME] += step_s
            clock[_UNSTEPPED_FRAMES] = 0
            for i in range(cells):
                ahead[i + 1] = 1 / (impedance[i] + linear[i] + quadratic[i] * abs(entering[i]))
                forward[i + 1] = (pressure[i] - lift[i] + impedance[i] * entering[i]) * ahead[i + 1]
                behind[i] = 1 / (impedance[i] + linear[i] + quadratic[i] * abs(leaving[i]))
                backward[i] = (pressure[i + 1] + lift[i] - impedance[i] * leaving[i]) * behind[i]
            first, last = pressure[0], pressure[cells]
            for i in range(cells + 1):
                pressure[i] = (forward[i] + backward[i] + inflow[i]) / (ahead[i] + behind[i])
            for node in range(nodes):
                i = node_edge[node]
                pressure[i] -= expected[node] / (ahead[i] + behind[i])
            # An end without its gauge follows its meter, provided that some gauge still fixes the pressure level.
            if live == 0 or unmetered[0] or not (meter_edge == 0).any():
                pressure[0] = first
            if live == 0 or unmetered[cells] or not (meter_edge == cells).any():
                pressure[cells] = last
            slot = int(clock[_ALL_STEPS]) % len(trace)
            trace[slot, 0] = clock[_MODEL_TIME]
            for node in range(nodes):
                i = node_edge[node]
                if not np.isnan(target[node]):
                    share = max(1 - (times[row] - clock[_MODEL_TIME]) / interval, 0.0)
                    pressure[i] = driven[node] + (target[node] - driven[node]) * share
                trace[slot, node + 1] = forward[i] + backward[i] + inflow[i] - pressure[i] * (ahead[i] + behind[i])
                sums[node] += trace[slot, node + 1]
            for i in range(cells):
                entering[i] = pressure[i] * behind[i] - backward[i]
                leaving[i] = forward[i + 1] - pressure[i + 1] * ahead[i + 1]
            clock[_ALL_STEPS] += 1
            clock[_TICK_STEPS] += 1
        for node in range(nodes):
            driven[node] = target[node]
        clock[_FRAME_TIME] = times[row]
        clock[_TICK_FRAMES] += 1
        if times[row] - clock[_TICK_START] >= TICK_S - 0.01 and clock[_TICK_STEPS] > 0:
            return row + 1, True
    return len(times), False
