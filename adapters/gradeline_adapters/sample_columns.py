"""Holds many samples as arrays, which pass between processes and into the store far faster than objects do."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from gradeline_adapters.samples import Sample
from gradeline_models.arrays import Flags, Floats


class SampleColumns(NamedTuple):
    """The fields of `Sample`, each for a number of samples. What is None there is NaN here."""

    tags: list[str]
    times: Floats
    values: Floats
    raw_qualities: Floats
    held: Flags
    historical: Flags


ColumnSink = Callable[[SampleColumns, Callable[[], object] | None], None]  # like `Sink`


def columns_of(samples: Sequence[Sample]) -> SampleColumns:
    """Gives the same samples as columns."""
    tags, times, values, qualities, held, historical = zip(*samples, strict=True) if samples else [()] * 6
    return SampleColumns(
        list(tags),
        np.array(times, np.float64),
        np.array(values, np.float64),
        np.array(qualities, np.float64),
        np.array(held, np.bool_),
        np.array(historical, np.bool_),
    )
