"""The latest ticks' raw readings, for comparing before and after an onset."""

import numpy as np

from gradeline_models.arrays import Floats
from gradeline_models.detection.transient import Tick

_TICKS = 1024


class History:
    STATE = ("rows", "count")

    def __init__(self, columns: int) -> None:
        self.rows = np.full((_TICKS, columns + 1), np.nan)
        self.count = 0

    def add(self, tick: Tick) -> None:
        self.rows[self.count % _TICKS] = np.append(tick.time, tick.values)
        self.count += 1

    def mean(self, start: float, end: float) -> Floats:
        """Of each column over (start, end]; NaN where it had no reading."""
        window = self.rows[(self.rows[:, 0] > start) & (self.rows[:, 0] <= end), 1:]
        counts = np.isfinite(window).sum(axis=0)
        return np.asarray(np.nansum(window, axis=0) / np.where(counts > 0, counts, np.nan))

    def shift(self, column: int, onset: float) -> tuple[float, float]:
        """How far a reading has moved since the onset, and how far it used to move in such a time."""
        rows = self.rows[np.argsort(self.rows[:, 0])]
        rows = rows[np.isfinite(rows[:, column + 1])]
        before, after = rows[rows[:, 0] < onset, column + 1], rows[rows[:, 0] > onset, column + 1]
        if len(before) < 10 or not len(after):
            return 0.0, np.inf
        width = int(np.clip(len(after) // 2, 1, len(before) // 5))
        lag = min(len(after) + 1, len(before) // 3)
        means = np.convolve(before, np.ones(width) / width, "valid")
        usual = np.quantile(np.abs(means[lag:] - means[:-lag]), 0.68)
        steps = np.abs(np.diff(before))
        resolution = steps[steps > 0].min() if steps.any() else 1e-3 * abs(before[-1]) + 1e-9
        return float(after[-width:].mean() - means[-1]), float(max(usual, resolution / 2))
