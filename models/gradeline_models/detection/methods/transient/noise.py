"""How far the residuals may be trusted: their learned scatter, and what transients, drift and old readings add."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, Ints, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.algebra import add_product
from gradeline_models.detection.methods.transient.error_model import ErrorModel, Starts
from gradeline_models.detection.methods.transient.model import Tick
from gradeline_models.detection.methods.transient.staleness import Staleness
from gradeline_models.units import HOUR_S, UNITS

# Standard deviations of the drift in an hour: the least that is assumed. The line's own scatter raises them.
_GAUGE_DRIFT_PA = 500.0
_METER_DRIFT = 3e-4
_SPAN_FRICTION_DRIFT = 1e-3
_LINE_FRICTION_DRIFT = 3e-3
_MEMORY_S = 900.0
_ECHO_S = 60.0  # waves that the model misses, from changes of bore say, outlast the front that made them
_ABSENT_GAUGE_PA = 2000.0  # how far the pressure at an absent gauge may stray from the model's in a second


class Motion(NamedTuple):
    """What the line did during a tick."""

    rise: Floats  # of each node's pressure
    inflow_change: Floats  # at each meter, where it is clear of the noise
    flow: Floats  # in each span
    slope: Floats  # of each span's friction against flow
    mixing: Floats  # change of the batches' share in each span's friction
    crossing: Floats  # friction variance an hour from batch fronts near a gauge
    stillness: float  # 1 at rest, 0 in steady flow


class Noise:
    STATE = ("residual", "gauge", "drift", "stirred", "echo", "recent_flow", "last_rise", "last_surprise")

    def __init__(self, layout: Layout, errors: ErrorModel, staleness: Staleness) -> None:
        self._layout, self._errors, self._staleness = layout, errors, staleness
        self._metered = np.zeros(layout.nodes, dtype=bool)
        self._metered[[0, -1]] = np.array(layout.end_meters) >= 0
        self._settling_s = 2 * layout.to_nodes(layout.span_travel)
        self.gauge = np.array([self._stated(column, 1500.0) ** 2 for column in layout.gauge_column])
        self.residual = self.gauge / layout.node_impedance**2
        self.residual[[0, -1]] += [self._stated(column, 0.004 * layout.nominal) ** 2 for column in layout.end_meters]
        # Factors on the drift variances, in the order of the rivals: gauges, meters, spans, the whole line.
        self.drift = np.ones(layout.nodes + len(errors.gain) + layout.spans + 1)
        self.stirred, self.echo = np.zeros(layout.nodes), np.zeros(layout.nodes)
        self.last_rise, self.last_surprise = np.zeros(layout.nodes), np.zeros(layout.nodes)
        self.recent_flow = np.zeros(layout.spans)
        self._scale = np.ones(layout.nodes)  # a meter's noise goes with its flow

    @property
    def is_calm(self) -> bool:
        return bool(self.echo.max() < 0.002 * self._layout.nominal)

    def hourly_drift(self, rival: int) -> float:
        """Of a gauge in Pa, or of a meter or a span's friction as a share."""
        nodes, meters = self._layout.nodes, len(self._errors.gain)
        least = _GAUGE_DRIFT_PA if rival < nodes else _METER_DRIFT if rival < nodes + meters else _SPAN_FRICTION_DRIFT
        return float(least * np.sqrt(self.drift[rival]))

    def widen(self, covariance: Floats, tick: Tick, motion: Motion, absent: Flags) -> Floats:
        """Add this tick's uncertainty to the state's covariance, and return each residual's variance."""
        layout, errors, seconds = self._layout, self._errors, tick.seconds
        moved = layout.meter_lever @ np.abs(motion.inflow_change)
        for node in (0, -1):
            if self._metered[node]:
                self._scale[node] = min(max(abs(motion.flow[node]) / layout.nominal, 0.15), 2) ** 2
        variance = self.residual * self._scale
        gauge = self.gauge
        if self._staleness.follow(tick, motion.rise, moved, self.gauge):
            gauge = gauge + self._staleness.gauge_variance(tick)
            variance += self._staleness.residual_variance(tick)
        skew_s = tick.scan_s if tick.scan_s > tick.frame_s else min(tick.scan_s, 2.0)
        _stir(
            covariance, variance, errors.starts, errors.mode_span, errors.mode_order, motion, moved, gauge,
            self.last_rise, self.stirred, self.echo, self._metered, self._settling_s, layout.node_impedance,
            layout.span_travel, layout.span_inertia, seconds, tick.scan_s, skew_s,
        )  # fmt: skip
        _drift(covariance, errors.starts, motion, self.drift, self.recent_flow, layout.nominal, seconds)
        if absent.any():
            unseen = _ABSENT_GAUGE_PA**2 * min(seconds, 60) + (0.3 * np.abs(motion.rise).max()) ** 2
            if absent.all():
                unseen += (3 * moved.max() * max(layout.node_impedance[0], motion.slope.sum())) ** 2
            stray = absent * unseen
            add_product(covariance, errors.gauge_jump * stray, np.ascontiguousarray(errors.gauge_jump.T))
            variance += (errors.gauge_volume / seconds) ** 2 @ stray
        if layout.branches:
            unread = (~layout.meter_at_end & (tick.complete[layout.meter_column] < 1)) * (0.3 * layout.nominal) ** 2
            covariance[errors.zero, errors.zero] += unread
            variance += layout.meter_lever**2 @ unread
        return variance

    def learn(
        self, surprise: Floats, scatter: Floats, rows: Flags, rise: Floats, live: Flags, ticks: int, seconds: float
    ) -> None:
        """From differences between ticks, which a leak's steady shift does not raise."""
        rate = max(2 / (ticks + 6), min(seconds / _MEMORY_S, 0.05))
        _learn(
            self.residual, self.gauge, self._scale, surprise - self.last_surprise, scatter, rows,
            rise - self.last_rise, live, rate, (1e-4 * self._layout.nominal) ** 2,
        )  # fmt: skip
        self.last_surprise, self.last_rise = surprise, rise

    def _stated(self, column: int, otherwise: float) -> float:
        instrument = self._layout.line.instruments[column] if column >= 0 else None
        if instrument is None or instrument.accuracy is None:
            return otherwise
        return instrument.accuracy * UNITS[instrument.quantity][instrument.unit].scale


@kernel
def _stir(
    covariance: Floats, variance: Floats, starts: Starts, mode_span: Ints, mode_order: Ints, motion: Motion,
    moved: Floats, gauge: Floats, last_rise: Floats, stirred: Floats, echo: Floats, metered: Flags, settling_s: Floats,
    impedance: Floats, travel: Floats, inertia: Floats, seconds: float, scan_s: float, skew_s: float,
) -> None:  # fmt: skip
    """What gauge noise and passing waves put into the model."""
    # A scan slower than the waves catches them at random, so one quiet reading does not show that they have died.
    wave, aliased = np.zeros(len(gauge)), min(scan_s / (3 * travel.max()), 1.0) ** 2
    for node in range(len(gauge)):
        rise = abs(motion.rise[node])
        bend = min(rise, 2 * abs(motion.rise[node] - last_rise[node]) + 0.1 * rise)
        wave[node] = max(bend / impedance[node], moved[node] / 2)
        stirred[node] *= max(np.exp(-seconds / settling_s[node]), aliased * (0.75 if motion.stillness > 0.5 else 0.4))
    for span in range(len(travel)):
        # Readings are not taken at one instant, the path between scans is unknown, and wave speed is a few % off.
        mistimed = min((0.3 * skew_s + (0.15 + 0.15 * aliased) * scan_s + 0.02 * travel[span]) / seconds, 1.0)
        stir = max(wave[span], wave[span + 1]) * mistimed
        stirred[span], stirred[span + 1] = max(stirred[span], stir), max(stirred[span + 1], stir)
        response = min(seconds / inertia[span], 1 / motion.slope[span])
        jitter = (gauge[span] + gauge[span + 1]) * scan_s / seconds * response**2
        surge = aliased * min(stirred[span], stirred[span + 1]) * max(response * impedance[span], 1.0)
        covariance[span, span] += jitter + (0.7 * stir) ** 2 + surge**2
        for mode in range(len(mode_span)):
            if mode_span[mode] == span:
                added, size, rate = jitter / 2 + (0.7 * stir) ** 2, starts.mode + mode, starts.mode_rate + mode
                covariance[size, size] += added
                if motion.stillness <= 0.5 or mode_order[mode] % 2 == 0:  # or a shut-in inventory could wander
                    covariance[rate, rate] += added
    for node in range(len(gauge)):
        echo[node] = max(echo[node] * np.exp(-seconds / _ECHO_S), 0.3 * stirred[node])
        variance[node] += max(stirred[node], echo[node]) ** 2
        if metered[node]:
            variance[node] += gauge[node] / impedance[node] ** 2 * scan_s / seconds


@kernel
def _drift(
    covariance: Floats, starts: Starts, motion: Motion, drift: Floats, recent_flow: Floats, nominal: float,
    seconds: float,
) -> None:  # fmt: skip
    """What time, batches and a change of flow do to the slow errors."""
    spans, meters, hours = len(recent_flow), starts.zero - starts.gain, seconds / HOUR_S
    moving = min(abs(1 - motion.stillness), 1.0)
    changed = changed_flow = 0.0
    for span in range(spans):
        # Friction and meter errors learned at one flow hold only roughly at another.
        flow, state = motion.flow[span], starts.friction + span
        step = (flow - recent_flow[span]) * min(seconds / 30, 1.0)
        squared = step * (flow - recent_flow[span])
        share = squared / max(abs(flow), abs(recent_flow[span]), 0.2 * nominal) ** 2
        changed, changed_flow = changed + share / spans, changed_flow + squared / spans / nominal**2
        recent_flow[span] += step
        mixing = abs(motion.mixing[span])
        mixing += abs(motion.mixing[span - 1]) / 4 if span else 0.0
        mixing += abs(motion.mixing[span + 1]) / 4 if span < spans - 1 else 0.0
        batches = ((mixing / hours * 0.01) ** 2 + motion.crossing[span]) * moving
        covariance[state, state] += (_SPAN_FRICTION_DRIFT**2 * drift[spans + 1 + meters + span] + batches) * hours
        covariance[state, state] += 0.02**2 * share
    shared = _LINE_FRICTION_DRIFT**2 * drift[2 * spans + 1 + meters] * hours + 0.04**2 * changed
    for i in range(starts.friction, starts.friction + spans):
        for j in range(starts.friction, starts.friction + spans):
            covariance[i, j] += shared
    for node in range(spans + 1):
        covariance[starts.offset + node, starts.offset + node] += _GAUGE_DRIFT_PA**2 * drift[node] * hours
    for meter in range(meters):
        wander = _METER_DRIFT**2 * drift[spans + 1 + meter] * hours
        covariance[starts.gain + meter, starts.gain + meter] += wander + 0.003**2 * changed_flow
    covariance[starts.cooling, starts.cooling] += 0.01**2 * hours * abs(motion.stillness)


@kernel
def _learn(
    residual: Floats, gauge: Floats, scale: Floats, change: Floats, scatter: Floats, rows: Flags, bend: Floats,
    live: Flags, rate: float, floor: float,
) -> None:  # fmt: skip
    for node in range(len(residual)):
        if rows[node]:
            expected = scatter[node, node]
            observed = min(change[node] ** 2 / (2 * expected), 9.0)
            share = np.sqrt(residual[node] * scale[node] / expected)
            residual[node] = max(residual[node] * (1 + rate * share * (observed - 1)), floor)
        if live[node]:
            shaken = min(bend[node] ** 2 / 6, 6 * gauge[node])
            gauge[node] = max(gauge[node] + rate * (shaken - gauge[node]), 100.0**2)
