"""What every source delivers."""

from typing import Literal, NamedTuple

Quality = Literal["good", "uncertain", "bad"]


class Sample(NamedTuple):
    """One reading in the instrument's own unit. Times are Unix seconds; a bad reading may have no value."""

    tag: str
    time: float
    value: float | None
    quality: Quality = "good"
    raw_quality: int | None = None
    received_at: float | None = None
