"""Places a loss, and times its opening, by the pressure waves it sends to the two ends of its span."""

from typing import NamedTuple

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.layout import Layout

_OPENINGS_S = (1.0, 2.5, 5.0, 10.0, 25.0, 60.0, 150.0)
_SHARES = np.linspace(0, 1, 201)


class WaveFit(NamedTuple):
    x: float
    spread: float
    onset: float
    opening_s: float


def fit_waves(
    layout: Layout, trace: Floats, first: int, last: int, onset: float, damping: float, scan_s: float
) -> WaveFit | None:
    """Fit the residuals of two nodes with the fronts of a leak between them, reflections included."""
    travel = float(layout.node_travel[last] - layout.node_travel[first])
    reach = travel + 4 * scan_s + 30
    trace = trace[np.argsort(trace[:, 0])]
    if trace[0, 0] > onset - reach - 10:
        return None
    trace = trace[(trace[:, 0] > onset - reach - 60) & (trace[:, 0] < onset + reach + travel)]
    series = trace[:, [first + 1, last + 1]].T
    quiet = series[:, trace[:, 0] < onset - reach]
    if quiet.shape[1] < 10 or quiet.std(axis=1).min() == 0:
        return None
    series = (series - quiet.mean(axis=1, keepdims=True)) / quiet.std(axis=1, keepdims=True)
    count, step = len(trace), layout.step_s
    starts = np.flatnonzero(np.abs(trace[:, 0] - onset) <= reach)
    spectra = np.fft.rfft(series, 2 * count)
    gains = np.zeros((len(_OPENINGS_S), len(_SHARES), len(starts)))
    for index, opening in enumerate(_OPENINGS_S):
        match, weight = np.zeros(gains.shape[1:]), np.zeros(gains.shape[1:])
        for side, shares in enumerate((_SHARES, 1 - _SHARES)):
            shapes = (
                _fronts(
                    np.linspace(0, count * step, count, endpoint=False), shares, travel, damping, opening + scan_s / 2
                )
                / quiet[side].std()
            )
            match += np.fft.irfft(spectra[side] * np.fft.rfft(shapes, 2 * count).conj())[:, starts]
            weight += np.cumsum(shapes**2, axis=1)[:, count - 1 - starts]
        gains[index] = np.maximum(match, 0) ** 2 / (weight + 1e-30)
    best = np.unravel_index(gains.argmax(), gains.shape)
    misfit = max((np.square(series).sum() - gains.max()) / series.size, 1)
    # Neighbouring steps share their readings, and the shape is approximate.
    likelihood = np.exp((gains - gains.max()) / (2 * misfit * 3 * max(scan_s / step, 1))).sum(axis=(0, 2))
    x = np.interp(layout.node_travel[first] + _SHARES * travel, layout.edge_travel, layout.edge_x)
    centre, length = float(np.average(x, weights=likelihood)), x[-1] - x[0]
    one_meter = (first == 0) != (last == layout.spans)  # a meter's damping delays its front
    timing = np.hypot(0.3 * scan_s + 0.3 * step, 2.0 if one_meter else 0.2) * length / travel / 2
    spread = np.sqrt(np.average((x - centre) ** 2, weights=likelihood) + timing**2 + (0.025 * (centre - x.mean())) ** 2)
    return WaveFit(centre, float(spread), float(trace[starts[best[2]], 0]), _OPENINGS_S[best[0]])


def _fronts(time: Floats, shares: Floats, travel: float, damping: float, opening_s: float) -> Floats:
    """A unit leak's residual at one end: a square wave that friction wears down to the lever's share."""
    since = time - shares[:, None] * travel
    fading = np.exp(-damping * time / 2)
    square = since % (2 * travel) < 2 * travel * (1 - shares[:, None])
    total = np.cumsum((since >= 0) * (fading * square + (1 - fading) * (1 - shares[:, None])), axis=1)
    width = max(round(opening_s / time[1]), 1)
    return np.asarray((total - np.pad(total, ((0, 0), (width, 0)))[:, : len(time)]) / width)
