"""The linear model of how the transient model errs: what is estimated, how it moves, and how it shows.

A span's flow error is a rigid column plus its slowest standing waves, so that each cause has its own shape in time.
"""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats, Ints, kernel
from gradeline_models.detection.layout import Layout

_SHORTEST_HALF_PERIOD_S = 7.0
_MOST_MODES = 5
_LIQUID_MODULUS_PA = 1.4e9


class Starts(NamedTuple):
    """Where each quantity begins in the state vector, for the kernels. The spans' flows come first."""

    mode: int
    mode_rate: int
    friction: int
    offset: int
    gain: int
    zero: int
    cooling: int


class ErrorModel:
    """Attributes named for a quantity hold its indices in the state vector."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self.size = 0
        spans, meters = layout.spans, len(layout.meter_column)
        counts = np.clip(layout.span_travel // _SHORTEST_HALF_PERIOD_S, 1, _MOST_MODES).astype(int)
        self.mode_span = np.repeat(np.arange(spans), counts)
        self.mode_order = np.concatenate([np.arange(1, count + 1) for count in counts])
        self.column = self._add(spans)
        self.mode, self.mode_rate = self._add(counts.sum()), self._add(counts.sum())
        self.friction = self._add(spans)  # logarithm of the factor on the line file's friction
        self.offset = self._add(layout.nodes)
        self.loss = self._add(layout.nodes)
        first_gain = self.size
        self.gain, self.zero, self.lag = self._add(meters), self._add(meters), self._add(meters)
        self.pack, self.squeeze, self.cooling, self.contrast = self._add(4).tolist()
        self.stock, self.last_stock = self._add(2)  # error of the inventory that the gauges imply, now and a tick ago
        mode, rate, friction, offset = (int(s[0]) for s in (self.mode, self.mode_rate, self.friction, self.offset))
        self.starts = Starts(mode, rate, friction, offset, first_gain, first_gain + meters, self.cooling)

        self._frequency = self.mode_order * np.pi / np.sqrt(layout.span_inertia * layout.span_capacity)[self.mode_span]
        ends = np.eye(layout.nodes)
        self.across = ends[:-1] - ends[1:]  # (spans, nodes): +1 at a span's inlet, −1 at its outlet
        self._mode_shape = ends[self.mode_span] - (-1.0) ** self.mode_order[:, None] * ends[self.mode_span + 1]
        # A step of one gauge sets its spans ringing; the volume of the waves left out shows at once.
        kick = -2 * self._mode_shape / layout.span_inertia[self.mode_span, None]
        self.gauge_jump = np.zeros((self.size, layout.nodes))
        self.gauge_jump[self.offset] = ends
        self.gauge_jump[self.mode_rate] = kick / self._frequency[:, None]
        sides = np.abs(self.across)
        volume = np.diag(layout.node_capacity / 3) + sides.T * layout.span_capacity @ sides / 6
        self.gauge_volume = -volume - self._mode_shape.T @ (kick / self._frequency[:, None] ** 2)

        stocks = [self.stock, self.last_stock]
        self._move, self._show = np.eye(self.size), np.zeros((layout.nodes, self.size))
        self._move[np.ix_(stocks, stocks)] = [[0, 0], [1, 0]]
        self._show[:, self.loss] = ends
        self._show[:, self.zero] = layout.meter_lever * layout.meter_sign
        self._stock_shape = np.outer(layout.node_capacity / layout.node_capacity.sum(), [1, -1])

    def leak_jumps(self, x: Floats) -> Floats:
        """The change of state, (size, len(x)), when a unit leak opens: its lever, less the waves still under way."""
        layout = self._layout
        jumps = np.zeros((self.size, len(x)))
        jumps[self.loss] = layout.lever(x).T
        travel = np.interp(x, layout.edge_x, layout.edge_travel)
        share = np.clip(
            (travel - layout.node_travel[self.mode_span, None]) / layout.span_travel[self.mode_span, None], 0, 1
        )
        angle = np.pi * self.mode_order[:, None]
        jumps[self.mode] = -2 * np.sin(angle * share) / angle
        return jumps

    def restriction_jump(self, span: int, share: float, loss: float) -> Floats:
        """The change of state when a valve this far along a span takes as much again as its friction loss."""
        jump = np.zeros(self.size)
        jump[self.friction[span]] = 1
        kick = -2 * loss * np.cos(np.pi * self.mode_order * share) / self._layout.span_inertia[span]
        jump[self.mode_rate] = kick / self._frequency * (self.mode_span == span)
        return jump

    def matrices(self, seconds: float, loss: Floats, slope: Floats) -> tuple[Floats, Floats]:
        """Transition over a tick and mean residual during it, given each span's friction loss and slope."""
        move, show = self._move.copy(), self._show.copy()
        show[:, self.stock :] = self._stock_shape / seconds
        _fill_flows(
            move, show, self.starts, self.mode_span, self.mode_order, self._frequency, loss, slope,
            self._layout.span_inertia, seconds,
        )  # fmt: skip
        return move, show

    def show_meters(self, show: Floats, inflow: Floats, inflow_rate: Floats, pressure: Floats) -> None:
        """Add how each meter's errors show, given what it brings into the line and the pressure at it."""
        lever = self._layout.meter_lever
        show[:, self.gain] = lever * inflow
        show[:, self.lag] = lever * -inflow_rate
        show[:, self.squeeze] = lever @ (inflow * pressure) / -_LIQUID_MODULUS_PA

    def _add(self, count: int) -> Ints:
        self.size += int(count)
        return np.arange(self.size - count, self.size)


@kernel
def _fill_flows(
    move: Floats, show: Floats, starts: Starts, mode_span: Ints, mode_order: Ints, frequencies: Floats, loss: Floats,
    slope: Floats, inertia: Floats, seconds: float,
) -> None:  # fmt: skip
    """A column settles to the flow that its friction and offset errors drive; a mode is a damped oscillator."""
    for span in range(len(loss)):
        damped = slope[span] / inertia[span] * seconds
        left, mean_left = np.exp(-damped), -np.expm1(-damped) / damped
        move[span, span], show[span, span], show[span + 1, span] = left, mean_left, -mean_left
        offset = starts.offset + span
        for state, drive in ((offset, -1.0), (offset + 1, 1.0), (starts.friction + span, -loss[span])):
            settled = drive / slope[span]
            move[span, state] = settled * (1 - left)
            show[span, state] += settled * (1 - mean_left)
            show[span + 1, state] -= settled * (1 - mean_left)
    for mode in range(len(mode_span)):
        span, frequency, size, rate = mode_span[mode], frequencies[mode], starts.mode + mode, starts.mode_rate + mode
        half = slope[span] / inertia[span] / 2
        root = max(np.sqrt(abs(half**2 - frequency**2)), 1e-6)
        if half > frequency:
            slow, fast = np.exp((root - half) * seconds), np.exp((-root - half) * seconds)
            even, odd = (slow + fast) / 2, (slow - fast) / (2 * root)
        else:
            fading = np.exp(-half * seconds)
            even, odd = fading * np.cos(root * seconds), fading * np.sin(root * seconds) / root
        stay, turn = even + half * odd, frequency * odd
        move[size, size], move[size, rate], move[rate, size], move[rate, rate] = stay, turn, -turn, even - half * odd
        show[span, size] = (odd + 2 * half * (1 - stay) / frequency**2) / seconds
        show[span, rate] = (1 - stay) / (frequency * seconds)
        far = 1.0 if mode_order[mode] % 2 else -1.0
        show[span + 1, size], show[span + 1, rate] = far * show[span, size], far * show[span, rate]
