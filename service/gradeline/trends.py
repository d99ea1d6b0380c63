"""Thins a tag's samples to what a plot can show."""

import numpy as np

from gradeline_models.arrays import Floats


def thinned(
    times: Floats, values: Floats, start: float, end: float, points: int
) -> tuple[Floats, Floats, Floats, Floats]:
    """First time, mean, least and greatest of so many equal intervals, leaving out empty ones. NaN if all are bad."""
    if not len(times):
        return times, values, values, values
    firsts = np.flatnonzero(np.diff((times - start) * points // (end - start), prepend=-1))
    is_good = np.isfinite(values)
    with np.errstate(invalid="ignore", over="ignore"):
        means = np.add.reduceat(np.where(is_good, values, 0), firsts) / np.add.reduceat(is_good, firsts)
    return times[firsts], means, np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
