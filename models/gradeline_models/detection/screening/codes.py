"""What screening can say of a reading. Only a GOOD one, or the mean that replaces a SPIKE, reaches the methods."""

from gradeline_models.detection.results import InstrumentState

GOOD, SPIKE, UNCONFIRMED, MISSING, FROZEN, STEPPED, ZEROED, OUT_OF_RANGE, OUT_OF_SERVICE = range(9)

STATE_OF_CODE: tuple[InstrumentState, ...] = (
    "good", "good", "good", "missing", "frozen", "stepped", "zeroed", "out_of_range", "out_of_service",
)  # fmt: skip
