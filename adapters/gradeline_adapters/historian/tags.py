"""Which instrument a name in an export means, and in what unit."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

from gradeline_adapters.historian.units import is_unit, unit_named
from gradeline_adapters.tabular.names import plain, split_unit
from gradeline_models.line import Instrument

_ATTRIBUTE = re.compile(r"[ ._/:]+(valuey?|val|pv|cv|f_cv|time|timestamp|значение|время)$", re.IGNORECASE)


def name_and_unit(heading: str) -> tuple[str, str]:
    """Without an attribute such as `.Value`. Brackets that hold no unit are part of the name."""
    name, unit = split_unit(heading)
    if not is_unit(unit):
        name, unit = heading, ""
        if (match := re.fullmatch(r"(.+?)(?: in | / |[\s_])(\S{2,})", heading)) and unit_named(match[2]):
            name, unit = match[1], match[2]
    return _ATTRIBUTE.sub("", name), unit


def _folded(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().lstrip("'").split())


class Tags:
    """Finds a line's instruments by the names that exports give them."""

    def __init__(self, instruments: Sequence[Instrument], renames: Mapping[str, str]) -> None:
        self.instruments = instruments
        self._renames = {_folded(old): new for old, new in renames.items()}
        self._exact = {_folded(item.tag): column for column, item in enumerate(instruments)}
        self._plain = [plain(item.tag) for item in instruments]

    def renamed(self, name: str) -> str:
        bare, unit = name_and_unit(name)
        if _folded(name) not in self._renames and _folded(bare) not in self._renames:
            return name
        new = self._renames.get(_folded(name), self._renames.get(_folded(bare), ""))
        return f"{new} [{unit}]" if new and unit and not name_and_unit(new)[1] else new

    def is_exact(self, name: str) -> bool:
        return _folded(name) in self._exact or _folded(name_and_unit(name)[0]) in self._exact

    def unit_in(self, name: str) -> str:
        """None is read into a tag such as MAIN_PA."""
        return "" if _folded(name) in self._exact else name_and_unit(name)[1]

    def find(self, name: str) -> int | None:
        """The column of frames: by the whole name, then without unit and attribute, then without a leading path."""
        names = [name, name_and_unit(name)[0], split_unit(name)[0]]
        names += [names[1][mark.end() :] for mark in re.finditer(r"[\\/.:\]]", names[1])]
        for text in names:
            if _folded(text) in self._exact:
                return self._exact[_folded(text)]
            if plain(text) and self._plain.count(plain(text)) == 1:
                return self._plain.index(plain(text))
        return None

    def in_title(self, title: str) -> str | None:
        """The name of the one instrument that a file's name mentions, by its tag or else by its kind."""
        if self.find(title := self.renamed(title)) is not None:
            return title
        words = [plain(word) for word in re.split(r"[\W_]+", title)]
        phrases = {"".join(words[start:end]) for end in range(len(words) + 1) for start in range(end)}
        found = [item.tag for item in self.instruments if plain(item.tag) in phrases]
        found = found or [item.tag for item in self.instruments if item.kind in phrases]
        return found[0] if len(found) == 1 else None
