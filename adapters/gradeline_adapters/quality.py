"""Quality schemes. The same number is good in one and bad in another, so a scheme is always named, never guessed."""

import re
from collections.abc import Callable
from typing import Literal

Scheme = Literal["text", "boolean", "opcua", "opcda", "aveva", "ignition", "sparkplug"]

_IS_GOOD: dict[Scheme, Callable[[int], bool]] = {
    "text": lambda code: False,
    "boolean": lambda code: code == 1,
    "opcua": lambda code: not code & 0xC000_0000,
    # A value forced by hand (216 to 219) is good to OPC DA, but it is no measurement. The high byte is the vendor's.
    "opcda": lambda code: 0 <= code <= 0xFFFF and code & 0xC0 == 0xC0 and code & 0xFC != 216,
    "aveva": lambda code: code in (0, 133),
    "ignition": lambda code: code & 0xFFFF < 256 and not code & 0xC000_0000,
    "sparkplug": lambda code: code == 192,
}
_HEX = re.compile(r"0x[0-9a-f]{1,8}\b")


def judge(scheme: Scheme, quality: object) -> tuple[bool, int | None]:
    """Whether the quality is good, and its raw code if it has one."""
    if isinstance(quality, dict):  # an OPC UA status as an object, which is empty when good
        keys = [key for key in ("Code", "value", "Symbol", "name") if key in quality]
        quality = quality[keys[0]] if keys else 0 if scheme == "opcua" and not quality else None
    if isinstance(quality, str):
        word = quality.strip().lower()
        if hexadecimal := _HEX.search(word):
            quality = int(hexadecimal[0], 16)
        elif re.fullmatch(r"-?[0-9]{1,10}", word):
            quality = int(word)
        elif word in ("true", "false"):
            quality = word == "true"
        else:
            return word in ("good", "ok") or (scheme in ("opcua", "ignition") and word.startswith("good")), None
    if isinstance(quality, bool):
        return quality, int(quality)
    if isinstance(quality, int | float) and abs(quality) < 2**32 and quality == int(quality):
        return _IS_GOOD[scheme](int(quality)), int(quality)
    return False, None
