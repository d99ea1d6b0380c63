"""Places a loss, and times its opening, by the pressure waves it sends to the two ends of its span."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout
from gradeline_models.detection.methods.transient.model import TransientModel

_OPENINGS_S = (1.0, 2.5, 5.0, 10.0, 25.0, 60.0, 150.0)
_PIECES, _END_PIECES = 160, 4  # the second count as at the gauge
_SLOW_REMOVED = 0.5
_METER_DOUBT_S, _GAUGE_DOUBT_S = 1.5, 0.2  # by so much the damping of two transmitters may differ
_METER_LAG_S = 1.2  # a usual damping, less the part of the front that the gauge carries

Spectrum = NDArray[np.complexfloating]


class WaveFit(NamedTuple):
    """The place and opening time that fit a leak's waves best."""

    x: float
    spread: float
    opening_s: float
    gain: float  # how much better it fits than a leak at either gauge


def fit_waves(
    layout: Layout, model: TransientModel, first: int, last: int, onset: float, scan_s: float
) -> WaveFit | None:
    """Fit the residuals of two nodes with the fronts of a leak between them, reflections included."""
    travels = np.linspace(layout.node_travel[first], layout.node_travel[last], _PIECES + 1)
    travel, step = float(travels[-1] - travels[0]), layout.step_s
    reach = travel + 4 * scan_s + 30
    order = np.argsort(model.trace.times)
    since = model.trace.times[order] - onset
    inside = (since > -reach - 60) & (since < reach + travel)
    since, series = since[inside], model.trace.residuals[order[inside]][:, [first, last]].T.astype(np.float64)
    count, quiet = len(since), np.count_nonzero(since < -reach)
    if quiet < max(10, 10 / step) or series[:, :quiet].std(axis=1).min() == 0:
        return None
    # Slow changes are the noisiest, and the lever rule has them already, so they are played down.
    fade = step / max(travel / 3, 6.0, 2 * scan_s)
    sharpen = (np.arange(count) == 0) + _SLOW_REMOVED * np.expm1(-fade) * np.exp(-np.arange(count) * fade)
    series = np.array([np.convolve(side - side[:quiet].mean(), sharpen)[:count] for side in series])
    noise = series[:, :quiet].std(axis=1)
    series /= noise[:, None]

    # Shapes come from their Laplace transforms, along a line far enough right that nothing wraps around.
    s = 3 / (count * step) + 2j * np.pi * np.fft.rfftfreq(2 * count, step)
    unfading, blur_s = np.exp(3 * np.arange(count) / count), max(scan_s, step)
    sampled = np.exp(-0.1 * (s.imag * blur_s) ** 2 - 2 * s * blur_s) * np.fft.rfft(sharpen / unfading, 2 * count)
    starts = np.flatnonzero(np.abs(since) <= reach)
    is_in_trace = (np.arange(count)[:, None] < count - starts).astype(np.float32)
    # Single precision is quicker, and the first alarm of a leak that is found late waits for this fit.
    match, weight = np.zeros((2, len(_OPENINGS_S), _PIECES + 1, len(starts)), np.float32)
    for side, (node, reaching) in enumerate(zip((first, last), _reaching(layout, model, travels, s), strict=True)):
        lag_s = _METER_LAG_S - scan_s / 2 if node in (0, layout.span_count) else 0.0
        to_trace = sampled * np.exp(-s * min(lag_s, 0)) / (1 + s * max(lag_s, 0)) / (s * step * noise[side])
        seen = (reaching * to_trace).astype(np.complex64)
        from_each_start = sliding_window_view(np.pad(series[side], (0, count)), count)[starts].astype(np.float32)
        for index, opening in enumerate(_OPENINGS_S):
            shapes = np.fft.irfft(seen * (-np.expm1(-s * opening) / (s * opening)).astype(np.complex64))[:, :count]
            shapes *= unfading.astype(np.float32)
            match[index] += shapes @ from_each_start.T
            weight[index] += np.square(shapes) @ is_in_trace
    gains = np.maximum(match, 0) ** 2 / (weight + 1e-9 * weight.max())
    misfit = max(float(np.square(series).sum() - gains.max()) / series.size, 1)
    # Neighbouring steps share their readings, and the shape is approximate.
    likelihood = np.exp((gains - gains.max()) / (2 * misfit * 2.5 * blur_s / step)).sum(axis=(0, 2), dtype=float)
    x = np.interp(travels, layout.edge_travel, layout.edge_x)
    centre, length = float(np.average(x, weights=likelihood)), x[-1] - x[0]
    one_meter = (first == 0) != (last == layout.span_count)  # its damping is only guessed
    timing = np.hypot(0.3 * scan_s + 0.3 * step, _METER_DOUBT_S if one_meter else _GAUGE_DOUBT_S) * length / travel / 2
    spread = np.sqrt(np.average((x - centre) ** 2, weights=likelihood) + timing**2 + (0.025 * (centre - x.mean())) ** 2)
    return WaveFit(
        centre,
        float(spread),
        _OPENINGS_S[gains.max(axis=(1, 2)).argmax()],
        float(gains.max() - max(gains[:, :_END_PIECES].max(), gains[:, -_END_PIECES:].max())) / misfit,
    )


def _reaching(layout: Layout, model: TransientModel, travels: Floats, s: Spectrum) -> tuple[Spectrum, Spectrum]:
    """How much of a leak at each place shows at either end, by the telegraph equation with both pressures held.

    By reciprocity, that is the pressure there for a unit pressure at this end and none at the other.
    """
    cell_of_piece = np.searchsorted(layout.edge_travel, (travels[1:] + travels[:-1]) / 2) - 1
    cells, by_piece = np.unique(cell_of_piece, return_inverse=True)
    pipe = model.cells
    impedance, courant = pipe.impedance[cells], pipe.courant[cells]
    damping = (pipe.linear + 2 * pipe.quadratic * np.abs(pipe.entering))[cells] * courant / impedance / layout.step_s
    root = np.sqrt(1 + damping[:, None] / s)
    growth, surge = np.exp((travels[1] - travels[0]) / courant[:, None] * s * root), impedance[:, None] * root
    decay = 1 / growth
    even, odd = (growth + decay) / 2, (growth - decay) / 2
    rise_by_flow, flow_by_pressure = odd * surge, odd / surge
    pressures, flow = np.zeros((_PIECES + 1, 2, len(s)), complex), np.ones((2, len(s)), complex)
    for piece, both in enumerate(np.column_stack([by_piece[::-1], by_piece])):  # from either end at once
        pressures[piece + 1] = even[both] * pressures[piece] + rise_by_flow[both] * flow
        flow = even[both] * flow + flow_by_pressure[both] * pressures[piece]
    pressures *= 1 / pressures[-1]
    return pressures[::-1, 0], pressures[:, 1]
