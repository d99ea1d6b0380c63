"""The words in which exports give the state of equipment."""

import math
import unicodedata

from gradeline_models.line import Instrument

_BOOLEANS = ("true", "false", "on", "off")  # these are codes, where the other words say what they mean
_STATES = dict.fromkeys(("true", "on", "open", "opened", "running"), 1.0) | dict.fromkeys(
    ("false", "off", "closed", "shut", "stopped"), 0.0
)


def state_of(cell: str) -> float:
    """Gives 1 or 0 for a word such as open or shut, and NaN for any other text."""
    return _STATES.get(_word(cell), math.nan)


def _word(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).casefold().removesuffix(".")


def is_state(cell: str) -> bool:
    return not math.isnan(state_of(cell))


def signal_of(instrument: Instrument, cell: str) -> float:
    """Gives the SI value of a word for a signal. That drag reducer is on tells no dose."""
    state = state_of(cell)
    if instrument.states and _word(cell) in _BOOLEANS:
        return instrument.to_si(state)
    return math.nan if instrument.kind == "dra" and state else state
