"""A Kalman filter that learns friction, offsets, gains, line pack and noise from the residuals."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats
from gradeline_models.detection.contents import Contents
from gradeline_models.detection.error_model import ErrorModel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.transient import Tick, TransientModel
from gradeline_models.units import HOUR_S, UNITS

# Standard deviations of the drift in an hour: the least that is assumed. The line's own scatter raises them.
_GAUGE_DRIFT_PA = 500.0
_METER_DRIFT = 3e-4
_SPAN_FRICTION_DRIFT = 1e-3
_LINE_FRICTION_DRIFT = 3e-3
_NOISE_MEMORY_S = 900.0
_ECHO_S = 60.0  # waves that the model misses, from changes of bore say, outlast the front that made them
_ABSENT_GAUGE_PA = 2000.0  # how far the pressure at an absent gauge may stray from the model's in a second


class Innovation(NamedTuple):
    """One filter step, whitened, in the form that the onset bank needs."""

    surprise: Floats
    whiten: Floats
    show: Floats
    closed_loop: Floats


class Calibration:
    STATE = (
        "mean", "covariance", "noise", "gauge_noise", "drift", "ticks", "stirred", "echo", "cooled",
        "last_pressure", "last_rise",
        "last_inflow", "last_flow", "recent_flow", "warm_flow", "last_surprise", "last_lightness", "last_live", "rows",
        "imbalance", "level_inflow", "level_pressure", "level_friction",
    )  # fmt: skip

    def __init__(
        self, layout: Layout, errors: ErrorModel, model: TransientModel, contents: Contents, rivals: int
    ) -> None:
        self._layout, self._errors, self._model, self._contents = layout, errors, model, contents
        nominal = layout.nominal
        spread = np.zeros(errors.size)
        spread[errors.friction] = 0.15 if contents.is_mixed or layout.line.thermal else 0.04
        spread[errors.offset] = 15e3
        spread[errors.gain], spread[errors.zero], spread[errors.lag] = 0.015, 2e-4 * nominal, 3.0
        spread[[errors.pack, errors.squeeze, errors.cooling, errors.contrast]] = 0.1, 0.7, 0.5, 0.15
        if layout.line.thermal and len(layout.columns("temperature")) > 1:
            spread[errors.cooling] = 0.2
        self.mean = np.zeros(errors.size)
        self.mean[errors.cooling] = 0.5  # the warmed ground slows cooling to somewhere below the steady heat loss
        self.covariance = np.diag(spread**2)
        self.covariance[np.ix_(errors.friction, errors.friction)] += 0.2**2
        # An error common to all meters cannot be told from friction, so only their differences are learned.
        self.covariance[np.ix_(errors.gain, errors.gain)] -= 0.015**2 / max(len(errors.gain), 1) * 0.999
        self._metered = np.zeros(layout.nodes, dtype=bool)
        self._metered[[0, -1]] = np.array(layout.end_meters) >= 0
        self.gauge_noise = np.array([self._stated(column, 1500.0) ** 2 for column in layout.gauge_column])
        self.noise = self.gauge_noise / layout.node_impedance**2
        self.noise[[0, -1]] += [self._stated(column, 0.004 * nominal) ** 2 for column in layout.end_meters]
        # Factors on the drift variances, in the order of the rivals: gauges, meters, spans, the whole line.
        self.drift = np.ones(rivals)
        self.ticks = 0
        self.rows: Flags = np.zeros(layout.nodes, dtype=bool)
        self.last_live: Flags = np.ones(layout.nodes, dtype=bool)
        self.last_surprise, self.last_rise = np.zeros(layout.nodes), np.zeros(layout.nodes)
        self.imbalance = self.cooled = 0.0
        self.warm_flow = np.nan
        self.unsettle(0.0)

    def unsettle(self, share: float) -> None:
        """The model has begun again from steady flow, which may be wrong by this share of the nominal flow."""
        errors, flow = self._errors, share * self._layout.nominal
        moving = np.concatenate([errors.column, errors.mode, errors.mode_rate])
        self.covariance[moving, moving] += flow**2
        self.stirred, self.echo = np.full(self._layout.nodes, flow), np.zeros(self._layout.nodes)
        self.last_pressure, self.last_inflow = self._model.node_pressure, np.full(len(errors.gain), np.nan)
        self.last_flow, self.recent_flow = self._model.span_flow, self._model.span_flow
        self.last_lightness = self._lightness()
        self.level_inflow, self.level_pressure = np.zeros(len(errors.gain)), self._model.pressure.copy()
        self.level_friction = np.array(self._model.span_friction())

    def step(self, tick: Tick) -> Innovation:
        layout, errors, model, seconds = self._layout, self._errors, self._model, tick.seconds
        self.ticks += 1
        live = (layout.gauge_column >= 0) & (tick.complete[layout.gauge_column] == 1)
        pressure, flow, inflow = model.node_pressure, model.span_flow, model.metered[0].copy()
        rise, inflow_change = pressure - self.last_pressure, np.nan_to_num(inflow - self.last_inflow)
        # A factor that shares the residual's noise would be learned from that noise, so only clear changes count.
        friction = np.array(model.span_friction())
        self.level_friction = _held(self.level_friction, friction, 0.02 * np.abs(friction))
        loss, slope = self.level_friction
        move, show = errors.matrices(seconds, loss, slope)
        meter_noise = 5 * np.sqrt(self.noise[np.where(layout.meter_edge, -1, 0)] * seconds / tick.scan_s)
        meter_noise = np.where(layout.meter_at_end, meter_noise, 0.02 * np.abs(inflow))
        inflow_change = np.where(np.abs(inflow_change) > meter_noise, inflow_change, 0)
        self.level_inflow = _held(self.level_inflow, inflow, np.minimum(meter_noise, 0.1 * np.abs(inflow)))
        errors.show_meters(show, self.level_inflow, inflow_change / seconds, self.level_pressure[layout.meter_edge])
        self.level_pressure = _held(self.level_pressure, model.pressure, 40e3)
        show[:, errors.pack] = layout.node_capacity * rise / seconds * (rise**2 > 50 * self.gauge_noise)
        # In steady flow cooling is part of the temperature profile; it shrinks the contents when the flow falls.
        speed = float(np.abs(flow).mean())
        self.warm_flow = speed if np.isnan(self.warm_flow) else self.warm_flow
        self.warm_flow += (speed - self.warm_flow) * min(seconds * speed / layout.edge_volume[-1], 1)
        stillness = 1.0 if self.warm_flow < 0.1 * layout.nominal else max(1 - speed / self.warm_flow, -1)
        self.cooled = self.cooled + seconds * self._contents.cooling_rate if stillness > 0.5 else 0.0
        show[:, errors.cooling] = self._contents.shrinkage * np.exp(-self.cooled) * stillness * (abs(stillness) > 0.03)
        lightness = self._lightness()
        move[errors.friction, errors.contrast] = lightness - self.last_lightness

        size = (
            np.where(self._metered, np.clip(np.abs(flow[[0] + [-1] * layout.spans]) / layout.nominal, 0.15, 2), 1) ** 2
        )
        extra = self._stir(tick, rise, inflow_change, live, slope, stillness)
        self._drift(tick, flow, lightness, stillness)
        self.rows = self._rows(tick, live)
        taken_over = np.zeros(errors.size)
        taken_over[errors.friction], taken_over[errors.offset] = self.mean[errors.friction], self.mean[errors.offset]
        surprise = tick.residual - show @ (self.mean - taken_over)
        noise = np.diag(self.noise * size + extra)
        if self.rows.all() and np.abs(inflow).max() < 0.002 * layout.nominal:
            noise = self._shut_in(noise, seconds)
        seen = show[self.rows]
        linked = self.covariance @ seen.T
        scatter = seen @ linked + noise[np.ix_(self.rows, self.rows)]
        whiten = np.zeros((len(seen), layout.nodes))
        whiten[:, self.rows] = np.linalg.inv(np.linalg.cholesky(scatter))
        gain, white_show = linked @ whiten[:, self.rows].T, whiten @ show
        white = whiten @ surprise
        self._learn_noise(tick, surprise, np.diag(scatter), size, rise, live)
        self.imbalance += (surprise[self.rows].sum() + self.mean[errors.loss].sum() - self.imbalance) * min(
            seconds / 60, 1
        )

        self.mean = taken_over + move @ (self.mean - taken_over + gain @ white)
        covariance = move @ (self.covariance - gain @ gain.T) @ move.T
        self.covariance = (covariance + covariance.T) / 2
        self.mean[errors.friction] = np.clip(self.mean[errors.friction], -2.5, 4)
        correction = np.clip(self.mean[errors.column], -layout.nominal, layout.nominal)
        model.correct(correction, np.exp(self.mean[errors.friction]), errors.across @ self.mean[errors.offset])
        model.expected = self.mean[errors.loss] + show[:, errors.gain] @ self.mean[errors.gain]
        self.mean[errors.column] = 0
        self.last_pressure, self.last_inflow, self.last_flow = pressure, inflow, model.span_flow
        self.last_lightness, self.last_live, self.last_rise = lightness, live, rise
        return Innovation(white, whiten, white_show, move - move @ gain @ white_show)

    def admit(self, unlearned: Floats, amount: float, variance: float) -> None:
        """Accept a sudden change, giving back whatever the filter had already learned of it."""
        errors = self._errors
        self.mean += unlearned * amount
        self.mean[errors.friction] = np.clip(self.mean[errors.friction], -2.5, 4)
        self.covariance += variance * np.outer(unlearned, unlearned)
        self._model.correct(
            self.mean[errors.column], np.exp(self.mean[errors.friction]), errors.across @ self.mean[errors.offset]
        )
        self.mean[errors.column] = 0
        self.last_flow = self._model.span_flow

    def relearn(self, flow: float) -> None:
        """Let the slow errors take up an imbalance of this size."""
        errors, layout = self._errors, self._layout
        share = min(3 * abs(flow) / max(np.abs(self.recent_flow).mean(), 0.2 * layout.nominal), 0.5)
        for states, spread in ((errors.gain, share), (errors.friction, 2 * share), (errors.column, flow)):
            self.covariance[states, states] += spread**2
        if not self._model.is_flowing:
            self.covariance[errors.zero, errors.zero] += flow**2
            self.covariance[errors.cooling, errors.cooling] += (3 * flow / self._contents.shrinkage.sum()) ** 2

    def loosen(self, direction: Floats, spread: float) -> None:
        self.covariance += spread**2 * np.outer(direction, direction)

    def _shut_in(self, noise: Floats, seconds: float) -> Floats:
        """With the meters at rest, what blurs the balance is error in the inventory, which does not add up."""
        layout, stock = self._layout, self._errors.stock
        self.covariance[stock, stock] += 9 * noise.sum() * seconds**2
        share = layout.node_capacity / layout.node_capacity.sum()
        balanced = np.eye(layout.nodes) - share[:, None]
        return np.asarray(balanced @ noise @ balanced.T + (3e-4 * layout.nominal) ** 2 * np.outer(share, share))

    def _stated(self, column: int, otherwise: float) -> float:
        instrument = self._layout.line.instruments[column] if column >= 0 else None
        if instrument is None or instrument.accuracy is None:
            return otherwise
        return instrument.accuracy * UNITS[instrument.quantity][instrument.unit].scale

    def _lightness(self) -> Floats:
        """How much of each span's friction is owed to the batches in it."""
        contents, layout = self._contents, self._layout
        if not contents.is_mixed:
            return np.zeros(layout.spans)
        return layout.by_span(np.log(contents.density * contents.viscosity**0.2)) / np.diff(layout.node_edge)

    def _rows(self, tick: Tick, live: Flags) -> Flags:
        """An end's residual needs its meter. Without both meters it takes three instruments, and a flowing line."""
        rows = np.ones(self._layout.nodes, dtype=bool)
        rows[[0, -1]] = [column >= 0 and tick.complete[column] == 1 for column in self._layout.end_meters]
        flowing = np.abs(self.recent_flow).min() > 0.2 * self._layout.nominal
        return rows & bool((rows[0] and rows[-1]) or (flowing and live.sum() + rows[0] + rows[-1] >= 3))

    def _stir(
        self, tick: Tick, rise: Floats, inflow_change: Floats, live: Flags, slope: Floats, still: float
    ) -> Floats:
        """Widen the filter for what a transient or an absent instrument hides; returns extra residual variance."""
        layout, errors, seconds = self._layout, self._errors, tick.seconds
        moved = layout.meter_lever @ np.abs(inflow_change)
        bend = np.minimum(np.abs(rise), 2 * np.abs(rise - self.last_rise) + 0.1 * np.abs(rise))
        wave = np.maximum(bend / layout.node_impedance, moved / 2)
        span_wave = np.maximum(wave[:-1], wave[1:])
        # Readings are not taken at one instant, the path between scans is unknown, and wave speed is a few % off.
        mistimed = np.minimum((0.3 * min(tick.scan_s, 2) + 0.15 * tick.scan_s + 0.02 * layout.span_travel) / seconds, 1)
        stir = span_wave * mistimed
        settling = np.exp(-seconds / (2 * layout.to_nodes(layout.span_travel)))
        self.stirred = np.maximum(self.stirred * settling, np.maximum(np.append(stir, 0), np.append(0, stir)))
        self.echo = np.maximum(self.echo * np.exp(-seconds / _ECHO_S), 0.3 * self.stirred)
        response = np.minimum(seconds / layout.span_inertia, 1 / slope)
        jitter = (self.gauge_noise[:-1] + self.gauge_noise[1:]) * tick.scan_s / seconds * response**2
        diagonal = np.zeros(errors.size)
        diagonal[errors.column] = jitter + (0.7 * stir) ** 2
        diagonal[errors.mode] = diagonal[errors.mode_rate] = (jitter / 2 + (0.7 * stir) ** 2)[errors.mode_span]
        if still > 0.5:  # such noise would let the inventory of a shut-in line wander
            diagonal[errors.mode_rate[errors.mode_order % 2 == 1]] = 0
        extra = (
            np.maximum(self.stirred, self.echo) ** 2
            + self._metered * self.gauge_noise / layout.node_impedance**2 * tick.scan_s / seconds
        )

        absent = ~(live & self.last_live)
        if absent.any():
            stray = _ABSENT_GAUGE_PA**2 * min(seconds, 60) + (0.3 * np.abs(rise).max()) ** 2
            if not live.any():
                stray += (3 * moved.max() * max(layout.node_impedance[0], slope.sum())) ** 2
            self.covariance += errors.gauge_jump * (absent * stray) @ errors.gauge_jump.T
            extra += (errors.gauge_volume / seconds) ** 2 @ (absent * stray)
        unread = ~layout.meter_at_end & (tick.complete[layout.meter_column] < 1)
        diagonal[errors.zero] = unread * (0.3 * layout.nominal) ** 2
        extra += layout.meter_lever**2 @ diagonal[errors.zero]
        if live.any() and len(slack := self._model.slack_cells()):
            # A slack section stores liquid at its free surface, and its span's friction no longer gives the flow.
            spans = np.unique(layout.cell_span[np.minimum(slack, len(layout.cell_span) - 1)])
            diagonal[errors.column[spans]] += (0.2 * layout.nominal) ** 2
            for node in (spans, spans + 1):
                extra[node] += (0.01 * layout.nominal) ** 2 + (
                    100 * layout.span_capacity[spans] * rise[node] / seconds
                ) ** 2
        diagonal[errors.cooling] = 0.01**2 * seconds / HOUR_S * abs(still)
        self.covariance[np.diag_indices(errors.size)] += diagonal
        return np.asarray(extra)

    def _drift(self, tick: Tick, flow: Floats, lightness: Floats, stillness: float) -> None:
        layout, errors, hours = self._layout, self._errors, tick.seconds / HOUR_S
        gauges, meters, spans, line = np.split(self.drift, np.cumsum([layout.nodes, len(errors.gain), layout.spans]))
        # Friction and meter errors learned at one flow hold only roughly at another.
        step = (flow - self.recent_flow) * min(tick.seconds / 30, 1)
        scale = np.maximum(np.maximum(np.abs(flow), np.abs(self.recent_flow)), 0.2 * layout.nominal)
        changed = np.abs(step * (flow - self.recent_flow)) / scale**2
        self.recent_flow = self.recent_flow + step
        mixing = np.abs(lightness - self.last_lightness)
        mixing = mixing + np.append(mixing[1:], 0) / 4 + np.append(0, mixing[:-1]) / 4
        moving = min(abs(1 - stillness), 1)
        diagonal = np.zeros(errors.size)
        diagonal[errors.offset] = _GAUGE_DRIFT_PA**2 * gauges * hours
        diagonal[errors.gain] = (
            _METER_DRIFT**2 * meters * hours + 0.003**2 * (changed * scale**2).mean() / layout.nominal**2
        )
        diagonal[errors.friction] = _SPAN_FRICTION_DRIFT**2 * spans * hours + 0.02**2 * changed
        diagonal[errors.friction] += (mixing / hours * 0.01) ** 2 * hours * moving + self._crossing() * hours * moving
        self.covariance[np.diag_indices(errors.size)] += diagonal
        shared = _LINE_FRICTION_DRIFT**2 * line[0] * hours + 0.04**2 * changed.mean()
        self.covariance[np.ix_(errors.friction, errors.friction)] += shared

    def _crossing(self) -> Floats:
        """Friction variance an hour for spans with a batch front near an end: it may pass sooner or later."""
        layout, contents = self._layout, self._contents
        if not contents.is_mixed:
            return np.zeros(layout.spans)
        reach = 0.02 * layout.node_x + layout.cell_length.max()
        level = np.log(contents.density * contents.viscosity**0.2)
        sides = [np.interp(layout.node_x + side * reach, layout.cell_x, level) for side in (-1, 1)]
        front = np.abs(sides[1] - sides[0]) * reach
        return np.asarray(4 * (np.maximum(front[:-1], front[1:]) / np.diff(layout.node_x)) ** 2)

    def _learn_noise(
        self, tick: Tick, surprise: Floats, expected: Floats, size: Floats, rise: Floats, live: Flags
    ) -> None:
        """From differences between ticks, which a leak's steady shift does not raise."""
        rows, layout = self.rows, self._layout
        rate = max(2 / (self.ticks + 6), min(tick.seconds / _NOISE_MEMORY_S, 0.05))
        observed = np.minimum((surprise - self.last_surprise)[rows] ** 2 / (2 * expected), 9)
        self.noise[rows] *= 1 + rate * np.sqrt((self.noise * size)[rows] / expected) * (observed - 1)
        self.noise = np.maximum(self.noise, (1e-4 * layout.nominal) ** 2)
        self.last_surprise = surprise
        shaken = np.minimum((rise - self.last_rise) ** 2 / 6, 6 * self.gauge_noise)
        self.gauge_noise = np.maximum(self.gauge_noise + rate * live * (shaken - self.gauge_noise), 100.0**2)


def _held(level: Floats, value: Floats, band: Floats | float) -> Floats:
    """Follows a value at once when it leaves the band, and otherwise hardly at all."""
    return np.where(np.abs(value - level) > band, value, level + 2e-4 * (value - level))
