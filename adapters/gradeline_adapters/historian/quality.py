"""Whether a quality cell marks a good reading. Uncertain counts as bad."""

import re

from gradeline_adapters.historian.options import QualityScheme

_GOOD = re.compile(r"good|ok\b|true|valid|normal|gut|хорош|достовер|норм", re.IGNORECASE)


def is_good(cell: str, scheme: QualityScheme | None) -> bool | None:
    """None for a code whose meaning depends on a scheme that is not known."""
    if not cell or scheme == "ignore":
        return True
    if not re.fullmatch(r"-?\d+([.,]0*)?|0x[\da-f]+", cell, re.IGNORECASE):
        return bool(_GOOD.match(cell))
    code = int(cell, 16) if "x" in cell.lower() else int(re.split("[.,]", cell)[0])
    match scheme:
        case "opc-ua":
            return code >> 30 & 3 == 0
        case "opc-da":
            return code & 0xC0 == 0xC0
        case "aveva":
            return code in (0, 133)
        case "ignition":
            return code & 0xFFFF < 256
        case "boolean":
            return code != 0
    return True if code == 192 else None  # the one code that is good wherever it occurs
