"""Places a loss, and times its opening, by the pressure waves it sends to the two ends of its span."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gradeline_models.detection.layout import Layout
from gradeline_models.detection.transient import TransientModel

_OPENINGS_S = (1.0, 2.5, 5.0, 10.0, 25.0, 60.0, 150.0)
_SHARES = np.linspace(0, 1, 201)
_SLOW_REMOVED = 0.5
_METER_LAG_S = 1.2  # a usual damping, less the part of the front that the gauge carries

Waves = NDArray[np.complexfloating]


class WaveFit(NamedTuple):
    x: float
    spread: float
    opening_s: float


def fit_waves(
    layout: Layout, model: TransientModel, first: int, last: int, onset: float, damping: float, scan_s: float
) -> WaveFit | None:
    """Fit the residuals of two nodes with the fronts of a leak between them, reflections included."""
    travel = float(layout.node_travel[last] - layout.node_travel[first])
    reach = travel + 4 * scan_s + 30
    trace = np.column_stack([model.trace_time, model.trace])[np.argsort(model.trace_time)]
    if trace[0, 0] > onset - reach - 10:
        return None
    trace = trace[(trace[:, 0] > onset - reach - 60) & (trace[:, 0] < onset + reach + travel)]
    series = trace[:, [first + 1, last + 1]].T
    quiet = series[:, trace[:, 0] < onset - reach]
    if quiet.shape[1] < 10 or quiet.std(axis=1).min() == 0:
        return None
    # Slow changes are the noisiest, and the lever rule has them already, so they are played down.
    count, step, slow_s = len(trace), layout.step_s, max(travel / 3, 6.0, 2 * scan_s)
    series = series - quiet.mean(axis=1, keepdims=True)
    slow = np.exp(-np.arange(count) * step / slow_s) * -np.expm1(-step / slow_s) * -_SLOW_REMOVED
    slow[0] += 1
    series = np.array([np.convolve(side, slow)[:count] for side in series])
    noise = series[:, : quiet.shape[1]].std(axis=1)
    series /= noise[:, None]
    starts = np.flatnonzero(np.abs(trace[:, 0] - onset) <= reach)
    spectra = np.fft.rfft(series, 2 * count)
    # Shapes come from their Laplace transforms, along a line far enough right that nothing wraps around.
    fading = 3 / (count * step)
    s = fading + 2j * np.pi * np.fft.rfftfreq(2 * count, step)
    reaching = _reaching(s, travel, damping)
    blurred = np.exp(-0.1 * (s.imag * max(scan_s, step)) ** 2) / (s * step)
    unfading = np.exp(fading * step * np.arange(count))
    blurred *= np.fft.rfft(slow / unfading, 2 * count)
    gains = np.zeros((len(_OPENINGS_S), len(_SHARES), len(starts)))
    for index, opening in enumerate(_OPENINGS_S):
        match, weight = np.zeros(gains.shape[1:]), np.zeros(gains.shape[1:])
        for side, node in enumerate((first, last)):
            lag_s = _METER_LAG_S - scan_s / 2 if node in (0, layout.spans) else 0.0
            lag = 1 / (1 + s * max(lag_s, 0)) * np.exp(-s * (min(lag_s, 0) + 2 * max(scan_s, step)))
            source = -np.expm1(-s * opening) / (s * opening) * blurred * lag / noise[side]
            shapes = np.fft.irfft((reaching[::-1] if side else reaching) * source)[:, :count] * unfading
            match += np.fft.irfft(spectra[side] * np.fft.rfft(shapes, 2 * count).conj())[:, starts]
            weight += np.cumsum(shapes**2, axis=1)[:, count - 1 - starts]
        gains[index] = np.maximum(match, 0) ** 2 / (weight + 1e-9 * weight.max())
    best = np.unravel_index(gains.argmax(), gains.shape)
    misfit = max((np.square(series).sum() - gains.max()) / series.size, 1)
    # Neighbouring steps share their readings, and the shape is approximate.
    likelihood = np.exp((gains - gains.max()) / (2 * misfit * 3 * max(scan_s / step, 1))).sum(axis=(0, 2))
    x = np.interp(layout.node_travel[first] + _SHARES * travel, layout.edge_travel, layout.edge_x)
    centre, length = float(np.average(x, weights=likelihood)), x[-1] - x[0]
    one_meter = (first == 0) != (last == layout.spans)  # a meter's damping delays its front
    timing = np.hypot(0.3 * scan_s + 0.3 * step, 2.0 if one_meter else 0.2) * length / travel / 2
    spread = np.sqrt(np.average((x - centre) ** 2, weights=likelihood) + timing**2 + (0.025 * (centre - x.mean())) ** 2)
    return WaveFit(centre, float(spread), _OPENINGS_S[best[0]])


def _reaching(s: Waves, travel: float, damping: float) -> Waves:
    """How much of a leak at each share of the span shows at its inlet: the telegraph equation between held ends."""
    length, share = travel * np.sqrt(s * (s + damping)), _SHARES[:, None]
    return np.asarray((np.exp(-length * share) - np.exp(-length * (2 - share))) / -np.expm1(-2 * length))
