"""A Kalman filter that learns friction, offsets, gains and line pack from the residuals."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, kernel
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.algebra import add_product, whitener
from gradeline_models.detection.methods.transient.error_model import ErrorModel
from gradeline_models.detection.methods.transient.model import Tick, TransientModel
from gradeline_models.detection.methods.transient.noise import Motion, Noise
from gradeline_models.detection.state.contents import Contents
from gradeline_models.detection.state.slack import Slack
from gradeline_models.units import HOUR_S

_GREATEST_SURPRISE = 15.0  # standard deviations in one tick


class Innovation(NamedTuple):
    """One filter step, in the form that the onset bank needs."""

    surprise: Floats  # whitened
    whiten: Floats
    show: Floats
    gain: Floats  # on the whitened surprise
    move: Floats
    rows: int


class Calibration:
    STATE = (
        "mean", "covariance", "ticks", "cooled", "last_pressure", "last_inflow", "warm_flow", "last_lightness",
        "last_live", "last_flow", "rows", "imbalance", "level_inflow", "level_pressure", "level_friction",
    )  # fmt: skip

    def __init__(
        self, layout: Layout, errors: ErrorModel, model: TransientModel, contents: Contents, noise: Noise, slack: Slack
    ) -> None:
        self._slack = slack
        self._layout, self._errors, self._model, self._contents, self._noise = layout, errors, model, contents, noise
        spread = np.zeros(errors.size)
        spread[errors.friction] = 0.15 if contents.is_mixed or layout.line.thermal else 0.04
        spread[errors.offset] = 15e3
        spread[errors.gain], spread[errors.zero], spread[errors.lag] = 0.015, 2e-4 * layout.nominal, 3.0
        spread[[errors.pack, errors.squeeze, errors.cooling, errors.contrast]] = 0.1, 0.7, 0.5, 0.15
        if layout.line.thermal and len(layout.columns("temperature")) > 1:
            spread[errors.cooling] = 0.2
        self.mean = np.zeros(errors.size)
        self.mean[errors.lag] = 1.0
        self.mean[errors.cooling] = 0.5  # the warmed ground slows cooling to somewhere below the steady heat loss
        self.covariance = np.diag(spread**2)
        self.covariance[np.ix_(errors.friction, errors.friction)] += 0.2**2 * layout.has_meter
        # An error common to all meters cannot be told from friction, so only their differences are learned.
        self.covariance[np.ix_(errors.gain, errors.gain)] -= 0.015**2 / max(len(errors.gain), 1) * 0.999
        self._in_model = np.isin(np.arange(errors.size), [*errors.friction, *errors.offset])
        self._meter_node = np.where(layout.meter_edge, -1, 0)
        self.ticks = 0
        self.rows: Flags = np.zeros(layout.nodes, dtype=bool)
        self.last_live: Flags = np.ones(layout.nodes, dtype=bool)
        self.imbalance = self.cooled = 0.0
        self.warm_flow = np.nan
        self.unsettle(0.0)

    def unsettle(self, share: float) -> None:
        """The model has begun again from steady flow, which may be wrong by this share of the nominal flow."""
        errors, model, noise, flow = self._errors, self._model, self._noise, share * self._layout.nominal
        moving = np.concatenate([errors.column, errors.mode, errors.mode_rate])
        self.mean[moving] = 0
        self.covariance[moving, moving] += flow**2
        noise.stirred[:], noise.echo[:], noise.recent_flow[:] = flow, 0, model.span_flow
        self.last_pressure, self.last_inflow = model.node_pressure, np.full(len(errors.gain), np.nan)
        self.last_lightness, self.last_flow = self._contents.lightness, model.span_flow
        self.level_inflow = np.zeros(len(errors.gain))
        self.level_pressure = model.pressure[self._layout.meter_edge]
        self.level_friction = model.span_friction.ravel().copy()

    def step(self, tick: Tick) -> Innovation:
        layout, errors, model, noise, seconds = self._layout, self._errors, self._model, self._noise, tick.seconds
        self.ticks += 1
        live = (layout.gauge_column >= 0) & (tick.complete[layout.gauge_column] == 1)
        motion, move, show = self._linearise(tick)
        variance = noise.widen(self.covariance, tick, motion, ~(live & self.last_live))
        residual = self._allow_for_slack(tick, variance)
        self.rows = self._rows(tick, live)
        scatter = np.diag(variance)
        if model.meters_rest and self.rows.all() and not self._slack.unrest.any():
            scatter = self._shut_in(scatter, seconds)

        taken_over = self.mean * self._in_model
        error = self.mean - taken_over
        error[errors.lag] -= tick.frame_s / 2  # the model takes a meter's new reading for the whole scan before it
        surprise = residual - show @ error
        error[errors.lag] = self.mean[errors.lag]
        whiten, gain = _update(self.covariance, scatter, show, move, self.rows, surprise)
        white = whiten @ surprise
        noise.learn(surprise, scatter, self.rows, motion.rise, live, self.ticks, seconds)
        self.imbalance += (surprise @ self.rows + self.mean[errors.loss].sum() - self.imbalance) * min(seconds / 60, 1)
        self.mean = taken_over + move @ (error + gain @ white)
        self._hand_over()
        model.expected = self.mean[errors.loss] + layout.meter_lever @ (self.level_inflow * self.mean[errors.gain])
        self.last_live, self.last_flow = live, model.span_flow
        return Innovation(white, whiten, show, gain, move, int(np.count_nonzero(self.rows)))

    def admit(self, unlearned: Floats, amount: float, variance: float) -> None:
        """Accept a sudden change, giving back whatever the filter had already learned of it."""
        self.mean += unlearned * amount
        self.covariance += variance * np.outer(unlearned, unlearned)
        self._hand_over()

    def revert(self, mean: Floats) -> None:
        """Go back to what had been learned before a failed instrument misled the filter."""
        losses = self.mean[self._errors.loss]
        self.mean = mean.copy()
        self.mean[self._errors.loss] = losses
        self._hand_over()

    def relearn(self, flow: float) -> None:
        """Let the slow errors take up an imbalance of this size."""
        errors, layout = self._errors, self._layout
        share = min(3 * abs(flow) / max(np.abs(self._noise.recent_flow).mean(), 0.2 * layout.nominal), 0.5)
        for states, spread in ((errors.gain, share), (errors.friction, 2 * share), (errors.column, flow)):
            self.covariance[states, states] += spread**2
        if not self._model.is_flowing:
            self.covariance[errors.zero, errors.zero] += flow**2
            self.covariance[errors.cooling, errors.cooling] += (3 * flow / self._contents.shrinkage.sum()) ** 2

    def loosen(self, direction: Floats, spread: float) -> None:
        column = spread * direction[:, None]
        add_product(self.covariance, column, column.reshape(1, -1))

    def _hand_over(self) -> None:
        """The model takes over the estimates of flow, friction and offsets."""
        errors, mean, nominal = self._errors, self.mean, self._layout.nominal
        if not self._layout.has_meter:  # gauges alone cannot tell the whole line's friction from its flow
            mean[errors.friction] -= np.median(mean[errors.friction])
        friction = mean[errors.friction] = np.minimum(np.maximum(mean[errors.friction], -2.5), 4)
        flow = np.minimum(np.maximum(mean[errors.column], -nominal), nominal)
        self._model.correct(flow, np.exp(friction), errors.across @ mean[errors.offset])
        mean[errors.column] = 0

    def _linearise(self, tick: Tick) -> tuple[Motion, Floats, Floats]:
        """How the errors move and show in this tick.

        A factor that shared the residual's noise would be learned from that noise, so only clear changes count.
        """
        layout, errors, model, contents = self._layout, self._errors, self._model, self._contents
        noise, seconds = self._noise, tick.seconds
        pressure, inflow, friction = model.node_pressure, model.metered[0].copy(), model.span_friction
        rise = pressure - self.last_pressure
        band = 0.02 + np.minimum(6 * np.sqrt(noise.gauge[1:] + noise.gauge[:-1]) / (np.abs(friction[0]) + 1), 0.3)
        _hold(self.level_friction, friction.ravel(), (band * np.abs(friction)).ravel())
        loss, slope = self.level_friction.reshape(2, -1)
        # Friction can be learned only from a flow that has held for the tick; otherwise the flow is just less sure.
        flow = np.abs(model.span_flow)
        unsure = (flow < 0.1 * layout.nominal) | (np.abs(model.span_flow - self.last_flow) > 0.15 * flow)
        unsure |= model.meters_rest and min(layout.end_meters) >= 0
        if unsure.any():
            drift = 0.1 * unsure * loss / np.maximum(slope, layout.span_inertia / seconds)
            self.covariance[errors.column, errors.column] += drift**2
        move, show = errors.matrices(seconds, loss * ~unsure, slope)

        size = np.abs(inflow)
        meter_noise = 5 * np.sqrt(noise.residual[self._meter_node] * (seconds / tick.frame_s))
        meter_noise = np.where(layout.meter_at_end, meter_noise, 0.02 * size)
        inflow_change = inflow - self.last_inflow
        inflow_change = np.where(np.abs(inflow_change) > meter_noise, inflow_change, 0)
        _hold(self.level_inflow, model.inflow_at_meters(), np.minimum(meter_noise, 0.1 * size))
        _hold(self.level_pressure, model.pressure[layout.meter_edge], np.full(len(size), 40e3))
        errors.show_meters(show, self.level_inflow, inflow_change / seconds, self.level_pressure)
        show[:, errors.pack] = layout.node_capacity / seconds * rise * (rise**2 > 50 * noise.gauge)

        # In steady flow cooling is part of the temperature profile; it shrinks the contents when the flow falls.
        speed = float(flow.sum()) / layout.spans
        self.warm_flow = speed if np.isnan(self.warm_flow) else self.warm_flow
        self.warm_flow += (speed - self.warm_flow) * min(seconds * speed / layout.edge_volume[-1], 1)
        stillness = 1.0 if self.warm_flow < 0.1 * layout.nominal else max(1 - speed / self.warm_flow, -1.0)
        self.cooled = self.cooled + seconds * contents.cooling_rate if stillness > 0.5 else 0.0
        if abs(stillness) > 0.03:
            show[:, errors.cooling] = contents.shrinkage * (np.exp(-self.cooled) * stillness)
        mixing = move[errors.friction, errors.contrast] = contents.lightness - self.last_lightness
        self.last_pressure, self.last_inflow, self.last_lightness = pressure, inflow, contents.lightness
        return Motion(rise, inflow_change, model.span_flow, slope, mixing, contents.crossing, stillness), move, show

    def _allow_for_slack(self, tick: Tick, variance: Floats) -> Floats:
        """The residuals with the vapour space counted. A slack span's friction no longer gives its flow."""
        layout, errors = self._layout, self._errors
        change = self._slack.follow(tick, self._noise.recent_flow, self.ticks == 1)
        if change is None:
            return tick.residual
        growth, doubt = change
        spans = np.flatnonzero(doubt)
        self.covariance[spans, spans] += (0.2 * layout.nominal) ** 2
        self.covariance[errors.friction[spans], errors.friction[spans]] += 0.5**2 * min(tick.seconds / HOUR_S, 1)
        variance += layout.to_nodes(doubt)
        return tick.residual + layout.to_nodes(growth)

    def _shut_in(self, noise: Floats, seconds: float) -> Floats:
        """With the meters at rest, what blurs the balance is error in the inventory, which does not add up."""
        layout, stock = self._layout, self._errors.stock
        self.covariance[stock, stock] += 9 * noise.sum() * seconds**2
        share = layout.node_capacity / layout.node_capacity.sum()
        balanced = np.eye(layout.nodes) - share[:, None]
        return np.asarray(balanced @ noise @ balanced.T + (3e-4 * layout.nominal) ** 2 * np.outer(share, share))

    def _rows(self, tick: Tick, live: Flags) -> Flags:
        """The residuals that count. Without both meters it takes three instruments, and a full, flowing line."""
        layout = self._layout
        rows = np.ones(layout.nodes, dtype=bool)
        inlet, outlet = (column >= 0 and tick.complete[column] == 1 for column in layout.end_meters)
        if inlet and outlet:  # at rest, it takes a gauge to see liquid leave
            return rows if live.any() or np.abs(self._model.metered[0]).max() > 0.15 * layout.nominal else ~rows
        gauges = np.flatnonzero(live & self.last_live)
        if len(gauges) + inlet + outlet < 3 or self._slack.is_present:
            return ~rows
        # Nothing is known of the flow beyond the last gauge before an end without a meter.
        rows[: gauges[0] + 1], rows[gauges[-1] :] = inlet, outlet
        return rows & bool(np.abs(self._noise.recent_flow[gauges[0] : gauges[-1]]).min() > 0.2 * layout.nominal)


@kernel
def _hold(level: Floats, value: Floats, band: Floats) -> None:
    """Follows a value at once when it leaves the band, and otherwise hardly at all."""
    for i in range(len(level)):
        level[i] += (value[i] - level[i]) * (1.0 if abs(value[i] - level[i]) > band[i] else 2e-4)


@kernel
def _update(
    covariance: Floats, scatter: Floats, show: Floats, move: Floats, rows: Flags, surprise: Floats
) -> tuple[Floats, Floats]:
    """Take the covariance through a measurement and a tick, and add the state's share to `scatter`.

    Returns the whitening of the residuals, and the gain on whitened residuals.
    """
    nodes, size = show.shape
    linked, white_linked = np.zeros((nodes, size)), np.zeros((nodes, size))
    add_product(linked, show, covariance)
    add_product(scatter, show, _transposed(linked, 1.0))
    whiten = whitener(scatter, rows)
    # What is far beyond any noise is an event. Learning much from it would take the filter where it is not linear.
    white = np.zeros((nodes, 1))
    add_product(white, whiten, surprise.reshape(nodes, 1))
    shrink = min(_GREATEST_SURPRISE / (np.sqrt(np.square(white).sum()) + 1e-9), 1.0)
    for i in range(nodes):
        for j in range(nodes):
            whiten[i, j] *= shrink
    add_product(white_linked, whiten, linked)
    gain = _transposed(white_linked, 1.0)
    add_product(covariance, _transposed(white_linked, -1.0), white_linked)
    half, moved = np.zeros((size, size)), np.zeros((size, size))
    add_product(half, move, covariance)
    add_product(moved, move, _transposed(half, 1.0))
    for i in range(size):
        for j in range(size):
            covariance[i, j] = (moved[i, j] + moved[j, i]) / 2
    return whiten, gain


@kernel
def _transposed(matrix: Floats, factor: float) -> Floats:
    result = np.zeros((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = factor * matrix[i, j]
    return result
