"""Finds the tag that a plant's name stands for."""

import re
import time

_SEPARATOR = re.compile(r"[/.]|;s=")
_MOST_REMEMBERED = 100_000
_LONGEST_NAME = 1000
_CLASH_SHOWN_S = 300.0


class TagNames:
    """A name stands for a tag if it is the tag, or ends in it after a separator. `names` renames tags first."""

    def __init__(self, tags: list[str], names: dict[str, str]) -> None:
        self._tags = {tag: tag for tag in tags if tag not in names} | {name: tag for tag, name in names.items()}
        self._renamed = names.keys()
        self._found: dict[str, str | None] = {}
        self._owners: dict[str, str] = {}
        self._clash, self._clash_until = "", 0.0

    @property
    def problem(self) -> str:
        return self._clash if time.monotonic() < self._clash_until else ""

    def tag_for(self, name: str) -> str | None:
        """None if it matches no tag, or one that another name already feeds: two instruments must never be mixed."""
        name = name[-_LONGEST_NAME:]
        if name not in self._found:
            if len(self._found) >= _MOST_REMEMBERED:
                self._found.clear()
            endings = [name, *(name[found.end() :] for found in _SEPARATOR.finditer(name))]
            self._found[name] = next((self._tags[ending] for ending in endings if ending in self._tags), None)
        tag = self._found[name]
        if tag is None or self._owners.setdefault(tag, name) == name:
            return tag
        if name in self._tags:  # the very name beats one that only ends in it
            self._owners[tag] = name
            return tag
        if self._owners[tag] not in self._tags:
            self._clash = f"both {self._owners[tag]!r} and {name!r} end in {tag}; say which is meant under names"
            self._clash_until = time.monotonic() + _CLASH_SHOWN_S
        return None

    def stranger(self, name: str) -> str:
        """What to call a name that stands for no tag, so that it cannot be taken for one."""
        return f"{name} (renamed)" if name in self._renamed else name
