"""How the model's errors move during a step, and how they show in its residuals.

A factor that shared the residual's noise would be learned from that noise, so only clear changes count.
"""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Flags, Floats, Records, inner_kernel, kernel, records
from gradeline_models.detection.methods.transient.characteristics import Step
from gradeline_models.detection.methods.transient.error_model import ErrorModel, Starts
from gradeline_models.detection.methods.transient.geometry import Geometry
from gradeline_models.detection.screening.spikes import METER_CUT_OFF
from gradeline_models.detection.state.operation import Operation

CLEAR_RISE = 50.0  # times a gauge's variance
_LIQUID_MODULUS_PA = 1.4e9
_LEVEL_PACE = 2e-4  # a step: within its band, a level hardly follows
_FRICTION_BAND, _WIDEST_BAND, _BAND_SCATTERS = 0.02, 0.3, 6.0
_METER_SCATTERS = 4.5  # of its usual move
_LEVEL_BAND, _RECENT_PACE = 0.02, 0.2
_FIRST_MOVE, _SCATTER_PACE = 0.004, 0.01  # of the nominal flow, until a meter's usual move is learned
_PRESSURE_BAND_PA, _SHRINKAGE_BAND = 40e3, 0.04
_SLOW_FLOW, _CHANGING_FLOW = 0.1, 0.15  # friction is not learned below the first share, or in a change of the second
_UNSURE_FRICTION = 0.1
_UNBALANCED_FLOW = 0.2  # of the nominal: without both meters, it takes this much friction to read a flow
_REFILLING_S = 300.0
_SLACK_FLOW_DOUBT = 0.05  # of the nominal flow


class Motion(NamedTuple):
    """What the line did during the step, and the operating point at which the errors are linearised."""

    gauges: Records
    meters: Records
    spans: Records
    rows: Flags  # the residuals that count
    move: Floats  # of the states before the offsets; the later ones keep their values
    show: Floats


def motion_of(geometry: Geometry, errors: ErrorModel) -> Motion:
    show = np.zeros((len(geometry.nodes), errors.size))
    show[:, errors.loss] = np.eye(len(geometry.nodes))
    show[:, errors.zero] = geometry.meter_lever * geometry.meters["sign"]
    return Motion(
        records(len(geometry.gauges), rise=0, last=0, is_live=np.True_, was_live=np.True_),
        records(
            len(geometry.meters),
            change=0,
            last=np.nan,
            scatter=(_FIRST_MOVE * geometry.nominal) ** 2,
            recent=0,
            level=0,
            pressure=0,
            viscosity=np.nan,
            thickened=0,
        ),
        records(
            len(geometry.spans),
            loss=0,
            slope=0,
            shrinkage=0,
            last_flow=0,
            lightness=np.nan,
            dosed=np.nan,
            mixing=0,  # change of the share that batches and drag reducer have in its friction
            is_unmodelled=np.False_,
        ),
        np.zeros(len(geometry.nodes), dtype=bool),
        np.eye(errors.starts.offset, errors.size),
        show,
    )


@inner_kernel
def _held(level: float, value: float, band: float) -> float:
    """Follows a value at once when it leaves the band, and otherwise hardly at all."""
    return level + (value - level) * (1.0 if abs(value - level) > band else _LEVEL_PACE)


@inner_kernel
def _move_column(motion: Motion, geometry: Geometry, starts: Starts, index: int, loss: float, seconds: float) -> None:
    """A span's flow settles to what its friction and offset errors drive."""
    span, slope, move, show = geometry.spans[index], motion.spans[index]["slope"], motion.move, motion.show
    damped = slope / span["inertia"] * seconds
    left, mean_left = np.exp(-damped), -np.expm1(-damped) / damped
    move[index, index], show[index, index], show[index + 1, index] = left, mean_left, -mean_left
    drives = (
        (starts.offset + span["inlet"], -1.0),
        (starts.offset + span["outlet"], 1.0),
        (starts.friction + index, -loss),
    )
    for state, drive in drives:
        move[index, state] = drive / slope * (1 - left)
        show[index, state] += drive / slope * (1 - mean_left)
        show[index + 1, state] -= drive / slope * (1 - mean_left)


@inner_kernel
def _move_modes(motion: Motion, geometry: Geometry, starts: Starts, seconds: float) -> None:
    """Advance the standing waves, each a damped oscillator."""
    move, show = motion.move, motion.show
    for index, mode in enumerate(geometry.modes):
        span, frequency, size, rate = mode["span"], mode["frequency"], starts.mode + index, starts.mode_rate + index
        half = motion.spans[span]["slope"] / geometry.spans[span]["inertia"] / 2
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
        far = 1.0 if mode["order"] % 2 else -1.0
        show[span + 1, size], show[span + 1, rate] = far * show[span, size], far * show[span, rate]


@inner_kernel
def _show_meters(motion: Motion, step: Step, geometry: Geometry, starts: Starts, liquid: Records) -> None:
    clock, show = step.clock[0], motion.show
    for index, meter in enumerate(motion.meters):
        inflow, band = step.meters[index]["inflow"], _METER_SCATTERS * np.sqrt(meter["scatter"])
        move = 0.0 if np.isnan(meter["last"]) else inflow - meter["last"]
        if move:
            meter["scatter"] += (min(abs(move), band) ** 2 - meter["scatter"]) * _SCATTER_PACE
        meter["change"] = move if abs(move) > band else 0.0
        # The level follows earlier readings only, so that it shares none of this one's noise.
        meter["recent"] = inflow if np.isnan(meter["last"]) or meter["change"] else meter["recent"]
        meter["level"] = _held(meter["level"], meter["recent"], _LEVEL_BAND * geometry.nominal)
        meter["last"], meter["recent"] = inflow, meter["recent"] + (inflow - meter["recent"]) * _RECENT_PACE
        viscosity = np.log(liquid[min(geometry.meters[index]["edge"], len(liquid) - 1)]["viscosity"])
        meter["thickened"] = 0.0 if np.isnan(meter["viscosity"]) else viscosity - meter["viscosity"]
        meter["viscosity"] = viscosity
        meter["pressure"] = _held(meter["pressure"], step.meters[index]["pressure"], _PRESSURE_BAND_PA)
        for row in range(len(show)):
            lever = geometry.meter_lever[row, index]
            show[row, starts.gain + index] = lever * meter["level"]
            show[row, starts.lag + index] = -lever * meter["change"] / clock["seconds"]
            show[row, starts.squeeze] -= lever * meter["level"] * meter["pressure"] / _LIQUID_MODULUS_PA


@inner_kernel
def _choose_rows(motion: Motion, step: Step, geometry: Geometry) -> None:
    """Choose the residuals that count.

    Without both meters it takes three instruments, and nothing is known beyond the last gauge before that end.
    """
    rows, first, last, instruments = motion.rows, -1, -1, 0
    for index, gauge in enumerate(motion.gauges):
        node = geometry.gauges[index]["node"]
        if gauge["is_live"] and gauge["was_live"]:
            first, instruments, last = node if first < 0 else first, instruments + (node != last), node
    has_inlet = has_outlet = False
    for index, meter in enumerate(geometry.meters):
        # Below its cut-off a meter tells nothing, and it may have missed a start.
        is_running = abs(step.meters[index]["inflow"]) > METER_CUT_OFF * geometry.nominal
        if meter["end_node"] >= 0 and step.columns[meter["column"]]["complete"] and is_running:
            has_inlet, has_outlet = has_inlet or meter["end_node"] == 0, has_outlet or meter["end_node"] > 0
    sees = instruments + has_inlet + has_outlet >= 3
    for span in range(first, 0 if has_inlet and has_outlet else last):
        sees &= abs(motion.spans[span]["last_flow"]) > _UNBALANCED_FLOW * geometry.nominal
    for node in range(len(rows)):
        rows[node] = sees and (has_inlet or node > first) and (has_outlet or node < last)
    for index, span in enumerate(motion.spans):
        if span["is_unmodelled"]:
            rows[index] = rows[index + 1] = False


@kernel
def linearise(
    motion: Motion, step: Step, geometry: Geometry, starts: Starts, operation: Operation, gauge_noise: Records,
    covariance: Floats,
) -> int:  # fmt: skip
    """Fill `motion` for this step. Returns how many residuals count."""
    seconds, show = step.clock[0]["seconds"], motion.show
    for row in range(len(show)):
        for state in range(starts.friction, starts.loss):
            show[row, state] = 0
        show[row, starts.pack] = show[row, starts.squeeze] = show[row, starts.cooling] = 0
    for index, gauge in enumerate(motion.gauges):
        fact, pressure = geometry.gauges[index], step.gauges[index]["pressure"]
        gauge["was_live"] = gauge["is_live"]
        gauge["is_live"] = fact["column"] >= 0 and step.columns[fact["column"]]["complete"] > 0
        gauge["rise"], gauge["last"] = pressure - gauge["last"], pressure
        variance, rise = gauge_noise[index]["variance"], gauge_noise[index]["trend"]  # the trend is of earlier steps
        rise = gauge["rise"] if gauge["rise"] ** 2 > CLEAR_RISE * variance else rise * (rise**2 > variance)
        show[fact["node"], starts.pack] += fact["capacity"] * rise / seconds
    for index, span in enumerate(motion.spans):
        modelled, fact, liquid = step.spans[index], geometry.spans[index], operation.liquid.spans[index]
        shaking = np.sqrt(gauge_noise[fact["inlet"]]["variance"] + gauge_noise[fact["outlet"]]["variance"])
        band = _FRICTION_BAND + min(_BAND_SCATTERS * shaking / (abs(modelled["loss"]) + 1), _WIDEST_BAND)
        span["loss"] = _held(span["loss"], modelled["loss"], band * abs(modelled["loss"]))
        span["slope"] = _held(span["slope"], modelled["slope"], band * modelled["slope"])
        # Friction can be learned only from a flow that has held for the step; otherwise the flow is just less sure.
        flow = abs(modelled["flow"])
        is_unsure = (
            flow < _SLOW_FLOW * geometry.nominal or abs(modelled["flow"] - span["last_flow"]) > _CHANGING_FLOW * flow
        )
        if is_unsure:
            covariance[index, index] += (
                _UNSURE_FRICTION * span["loss"] / max(span["slope"], fact["inertia"] / seconds)
            ) ** 2
        _move_column(motion, geometry, starts, index, 0.0 if is_unsure else span["loss"], seconds)
        lightened, dosed = liquid["lightness"] - span["lightness"], liquid["dosed"] - span["dosed"]
        lightened, dosed = (0.0, 0.0) if np.isnan(lightened) else (lightened, dosed)
        motion.move[starts.friction + index, starts.contrast] = lightened
        motion.move[starts.friction + index, starts.drag] = dosed
        span["mixing"], span["last_flow"] = abs(lightened) + abs(dosed), modelled["flow"]
        span["lightness"], span["dosed"] = liquid["lightness"], liquid["dosed"]
        span["shrinkage"] = _held(span["shrinkage"], liquid["shrinkage"], _SHRINKAGE_BAND * liquid["shrinkage_doubt"])
        show[index, starts.cooling] += span["shrinkage"] / 2
        show[index + 1, starts.cooling] += span["shrinkage"] / 2
        # Vapour in a span, or a pump that the line file lacks, is beyond the model.
        state = operation.spans[index]
        span["is_unmodelled"] = state["full_s"] < _REFILLING_S or state["rise_pa"] > 0
        if span["is_unmodelled"]:
            covariance[index, index] = max(covariance[index, index], (_SLACK_FLOW_DOUBT * geometry.nominal) ** 2)
    _move_modes(motion, geometry, starts, seconds)
    _show_meters(motion, step, geometry, starts, operation.liquid.cells)
    _choose_rows(motion, step, geometry)
    return int(motion.rows.sum())
