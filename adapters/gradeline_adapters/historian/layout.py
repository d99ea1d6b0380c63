"""Finds from a sheet's first rows which columns hold times, tags, values and quality."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from gradeline_adapters.historian.options import QualityScheme
from gradeline_adapters.historian.tags import Tags, is_unit, name_and_unit
from gradeline_adapters.tabular.names import plain, split_unit
from gradeline_adapters.tabular.numbers import is_number
from gradeline_adapters.tabular.sheets import Row, Sheet
from gradeline_adapters.tabular.times import TimeKind, time_kind
from gradeline_models.errors import InputError

_HEAD_ROWS = 300
# Headings in their plain form; of several, the earliest in its pattern is taken.
_TAG = "tag|tagname|tagpath|varname|datasource|path|point|pointname|item|name|variable|signal|sensor|тег|параметр"
_VALUE = "value|varvalue|valuey|val|pv|reading|floatvalue|vvalue|wert|valeur|valor|значение|значення"
_QUALITY = "opcquality|validity|statuscode|qualitycode|quality|isgood|dataintegrity|status|качество"
_UNIT = "unit|units|engunits|uom|einheit|едизм"
_TIME = re.compile(r"time|date|stamp|epoch|zeit|datum|время|дата|^ts?$|^utc$")
_HOUR = re.compile(r"hour|hr|h|time|stunde|час|время")
_MILLISECONDS = re.compile(r"millitm|ms|msec|millis|milliseconds?")
_SCHEMES: dict[str, QualityScheme] = {"opcquality": "opcda", "validity": "boolean", "statuscode": "opcua"}


class NoReadingsError(InputError):
    """The sheet holds nothing of the line; in a workbook, another may."""


@dataclass(frozen=True)
class Clock:
    """A column of times; or of dates, with the time of day in another."""

    at: int
    time_of_day_at: int | None = None
    milliseconds_at: int | None = None
    utc: bool = False


@dataclass(frozen=True)
class Channel:
    """A column of values. Its tag is `name`, or in a long layout stands in each row at `tag_at`."""

    clock: Clock
    at: int
    name: str = ""
    unit: str = ""
    tag_at: int | None = None
    unit_at: int | None = None
    quality_at: int | None = None
    scheme: QualityScheme | None = None


@dataclass(frozen=True)
class Layout:
    first_line: int
    width: int
    header: list[list[str]]
    channels: list[Channel]
    ignored: list[str]  # headings of columns that are not read


def find_layout(sheet: Sheet, tags: Tags) -> Layout:
    """Long, wide, paired or one tag. With no instruments to look for, every column of numbers is taken."""
    rows = list(islice(sheet.rows(), _HEAD_ROWS))
    for kinds in (("moment", "date"), ("number",)):
        if (first := _first_reading(rows, kinds)) is not None:
            return _Head(sheet, rows, first, tags).layout()
    if len(rows) < 2:
        raise NoReadingsError(f"{sheet.name}: " + ("there are no readings below the header" if rows else "is empty"))
    found = f"line {rows[-1][0]} has {', '.join(rows[-1][1])[:120]}"
    raise NoReadingsError(f"{sheet.name}: no readings with a date and time, such as 2026-03-09 08:15:30 ({found})")


def _first_reading(rows: list[Row], kinds: Sequence[TimeKind]) -> int | None:
    """Export details above a table may hold times too, but not beside a number and in row after row."""
    timed = [{at for at, cell in enumerate(cells) if time_kind(cell) in kinds} for _, cells in rows]
    for index, (_, cells) in enumerate(rows):
        below = timed[index + 1 : index + 11]
        for at in sorted(timed[index]):
            goes_on = sum(at in others for others in below) >= len(below) // 2
            numbers = any(is_number(cell) for other, cell in enumerate(cells) if other != at)
            numbers |= (
                len(cells) > 1 and sum(at in others for others in below) == 10
            )  # an export may start in an outage
            headed = index + 1 < len(rows) and _is_heading(rows[index + 1][1], timed[index + 1])
            titled = index > 0 and _is_heading(rows[index - 1][1], timed[index - 1])
            if goes_on and numbers and not (headed and any(timed[index + 2 :]) and not titled):
                while index and at in timed[index - 1] and not rows[index - 1][1][0].endswith(":"):
                    index -= 1
                return index
    return None


def _is_heading(cells: list[str], timed: set[int]) -> bool:
    return not timed and not any(map(is_number, cells)) and any(_TIME.search(plain(cell)) for cell in cells)


class _Head:
    """The rows above the first reading, and a sample of those below, column by column."""

    def __init__(self, sheet: Sheet, rows: list[Row], first: int, tags: Tags) -> None:
        self._sheet, self._tags, self._first_line = sheet, tags, rows[first][0]
        self._raw = [cells for _, cells in rows[:first]]
        width = max(len(cells) for _, cells in rows)
        self._above = [  # nearest first
            [tags.renamed(cell.lstrip("# ") if at == 0 else cell) for at, cell in enumerate(cells)]
            + [""] * (width - len(cells))
            for previous, cells in reversed(list(pairwise([[], *self._raw])))
            if previous != ["#TYPES"]  # Ignition's F there is a float, not a unit
        ]
        self._cells = [[c[at] for _, c in rows[first:] if at < len(c) and c[at]] for at in range(width)]
        self._kinds = [self._kind(at) for at in range(width)]
        self._heading = max(self._above, key=self._headings_in, default=[""] * width)
        self._names = [plain(split_unit(cell)[0]) for cell in self._heading]
        named = [len(cells) for cells in self._raw if len(cells) > 1]
        self._width = width if not sheet.is_text else max(named[-3:], default=len(rows[first][1]))
        self._clock_columns: set[int] = set()
        self._clocks = self._find_clocks()

    def layout(self) -> Layout:
        channels = self._long() or self._single(by_heading=True) or self._wide() or self._single(by_heading=False)
        if not channels:
            seen = ", ".join(filter(None, self._heading)) or "no header"
            raise NoReadingsError(
                f"{self._sheet.name}: no header row names a tag of the line "
                f"({', '.join(item.tag for item in self._tags.instruments)}); it has {seen[:300]}. "
                "Say what a column, or a file of one tag, holds with --rename 'NAME=TAG'"
            )
        used = self._clock_columns | {at for c in channels for at in (c.at, c.tag_at, c.unit_at, c.quality_at)}
        ignored = [name for at, name in enumerate(self._heading) if name and at not in used]
        width = max(self._width, *(at + 1 for at in used if at is not None))
        return Layout(self._first_line, width, self._raw, channels, ignored if channels[0].tag_at is None else [])

    def _kind(self, at: int) -> TimeKind | None:
        kinds = Counter(map(time_kind, self._cells[at]))
        if 2 * kinds.pop(None, 0) > len(self._cells[at]) or not kinds:
            return None
        kind = kinds.most_common(1)[0][0]
        return "moment" if kind == "date" and kinds["moment"] else kind

    def _is_tag(self, name: str) -> bool:
        if self._tags.instruments:
            return self._tags.find(name) is not None
        general = re.fullmatch(f"{_TAG}|{_VALUE}|{_UNIT}|.*({_QUALITY})|", plain(name))
        return not (general or is_unit(name) or is_number(name) or _TIME.search(plain(name_and_unit(name)[0])))

    def _headings_in(self, cells: list[str]) -> float:
        known = sum(bool(re.fullmatch(f"{_TAG}|{_VALUE}", plain(split_unit(cell)[0]))) for cell in cells)
        times = sum(bool(kind and _TIME.search(plain(cell))) for cell, kind in zip(cells, self._kinds, strict=True))
        return sum(map(self._is_tag, cells)) + known + times + 0.1 * sum(bool(c) and not is_unit(c) for c in cells)

    def _named(self, pattern: str) -> int | None:
        found = (self._names.index(name) for name in pattern.split("|") if name in self._names)
        return next((at for at in found if at not in self._clock_columns), None)

    def _holds_numbers(self, at: int) -> bool:
        return at not in self._clock_columns and any(map(is_number, self._cells[at]))

    def _find_clocks(self) -> list[Clock]:
        kinds, names = self._kinds, self._names
        texts = [at for at, kind in enumerate(kinds) if kind in ("moment", "date")]
        counts = [at for at, kind in enumerate(kinds) if kind == "number"]
        labelled = [at for at in counts if _TIME.search(names[at])]
        if "timems" in names and names.index("timems") in labelled and len(texts) <= 1:
            self._clock_columns |= {*texts, names.index("timems")}
            return [Clock(names.index("timems"))]  # WinCC's count is free of the locale
        unlabelled = [at for at in counts if not (self._tags.instruments and self._is_tag(self._heading[at]))]
        clocks = []
        for at in texts or labelled or unlabelled[:1]:
            beside = [other for other in (at + 1, at - 1) if 0 <= other < len(kinds)]
            free = [other for other in (*beside, *range(len(kinds))) if other not in self._clock_columns]
            hours = [o for o in free if kinds[o] == "clock" or (kinds[o] is None and _HOUR.fullmatch(names[o]))]
            days = kinds[at] == "date" or all(re.fullmatch(r"\d{5}|\d{8}", cell) for cell in self._cells[at])
            hour = hours[0] if hours and days else None
            fraction = next((other for other in free if _MILLISECONDS.fullmatch(names[other])), None)
            self._clock_columns |= {column for column in (at, hour, fraction) if column is not None}
            if kinds[at] == "date" and hour is None and any(kinds[other] == "moment" for other in beside):
                continue
            utc = re.search(r"(utc|gmt)(?!\s*[-+]\d)", self._heading[at] + self._heading[hour or at], re.IGNORECASE)
            clocks.append(Clock(at, hour, fraction, bool(utc)))
        if not clocks:
            raise NoReadingsError(f"{self._sheet.name}: no column holds dates and times")
        moving = [c for c in clocks if c.time_of_day_at is not None or not self._stands_still(c.at)]
        return moving or clocks

    def _stands_still(self, at: int) -> bool:
        """Such as a date of calibration in every row."""
        return len(self._cells[at]) > 1 and len(set(self._cells[at])) == 1

    def _clock_for(self, at: int | None = None) -> Clock:
        """The nearest to the left, or to the right where times end the row. Of several side by side, the surest."""
        clocks = self._clocks
        if at is not None:
            last = max(column for column, cells in enumerate(self._cells) if cells)
            leading = min(column for column, cells in enumerate(self._cells) if cells) in self._clock_columns
            step = 1 if last in self._clock_columns and not leading else -1
            ahead = sorted((c for c in clocks if (c.at - at) * step > 0), key=lambda c: abs(c.at - at)) or clocks
            clocks = [c for n, c in enumerate(ahead) if abs(c.at - ahead[0].at) == n]
        offset = re.compile(r":\d\d.*(Z|[-+]\d\d:?\d\d)$")
        return max(clocks, key=lambda c: (c.utc or bool(offset.search(self._cells[c.at][0])), -c.at))

    def _unit_of(self, at: int, name: str = "") -> str:
        """In a row of its own, or beside a heading other than the tag's name."""
        stated = [] if name == self._heading[at] else [split_unit(self._heading[at])[1]]
        near = self._above[: self._above.index(self._heading) + 3] if self._above else []
        return next((unit for unit in (*stated, *(cells[at] for cells in near)) if is_unit(unit)), "")

    def _with_quality(self, at: int, name: str = "", tag_at: int | None = None) -> Channel:
        quality = self._named(_QUALITY)
        scheme = None if quality is None else _SCHEMES.get(self._names[quality])
        if quality is not None and self._names[quality] == "quality" and "qualitydetail" in self._names:
            scheme = "aveva"
        unit = self._unit_of(at, name)
        return Channel(self._clock_for(), at, name, unit, tag_at, self._named(_UNIT), quality, scheme)

    def _value_columns(self) -> list[int]:
        if (named := self._named(_VALUE)) is not None:
            return [named]
        quality = self._named(_QUALITY)
        return [at for at in range(len(self._names)) if self._holds_numbers(at) and at != quality]

    def _long(self) -> list[Channel]:
        tag_at = self._named(_TAG)
        if self._tags.instruments:
            hits = [
                sum(self._is_tag(self._tags.renamed(cell)) for cell in set(cells) - {self._heading[at]})
                * (at not in self._clock_columns and (at == tag_at or not all(map(is_number, cells))))
                for at, cells in enumerate(self._cells)
            ]
            if any(self._is_tag(name) and self._holds_numbers(at) for at, name in enumerate(self._heading)):
                return []
            tag_at = hits.index(max(hits)) if any(hits) else tag_at
        if tag_at is None or not (values := [at for at in self._value_columns() if at != tag_at]):
            return []
        if len(values) > 1:
            choices = ", ".join(self._heading[at] or f"column {at + 1}" for at in values)
            fix = "head one of them Value, or give --rename 'NAME=Value'"
            raise InputError(f"{self._sheet.name}: the readings may be in any of {choices}; {fix}")
        return [self._with_quality(values[0], tag_at=tag_at)]

    def _single(self, by_heading: bool) -> list[Channel]:
        """One column of values, whose tag stands in the title rows or in the file's name."""
        values = self._value_columns()
        if len(self._clocks) > 1 or len(values) != 1 or sum(bool(re.fullmatch(_VALUE, n)) for n in self._names) > 1:
            return []
        if by_heading != bool(re.fullmatch(_VALUE, self._names[values[0]])):
            return []
        if not self._tags.instruments:
            return [self._with_quality(values[0], self._sheet.title)]
        if any(map(self._is_tag, self._heading)) and by_heading:
            return []
        cells = [re.sub(r"^[^:=]*[:=]\s+", "", cell) for row in self._above for cell in row]
        titles = {self._tags.find(cell): cell for cell in cells if self._is_tag(cell)}
        if len(titles) > 1:
            return []
        name = next(iter(titles.values()), None) or self._tags.in_title(self._sheet.title)
        return [self._with_quality(values[0], name)] if name else []

    def _wide(self) -> list[Channel]:
        """Also paired: each column takes the times beside it."""
        labels = max([self._heading, *self._above], key=lambda cells: len({c for c in cells if self._is_tag(c)}))
        named: dict[int, str] = {}
        for at, name in enumerate(labels):
            if self._is_tag(name) and not re.fullmatch(_QUALITY, self._names[at]):
                if at not in self._clock_columns:
                    named[at] = name
                elif len(self._clocks) > 1 and at + 1 < len(labels):
                    named[at + 1] = name
        channels = []
        for at, name in named.items():
            if self._tags.instruments or self._holds_numbers(at):
                quality, scheme = self._quality_of(labels, name, at)
                unit = self._unit_of(at, name)
                channels.append(Channel(self._clock_for(at), at, name, unit, quality_at=quality, scheme=scheme))
        return channels

    def _quality_of(self, labels: list[str], name: str, value_at: int) -> tuple[int | None, QualityScheme | None]:
        """Headed with the tag and a word for quality; or with that word alone, after each value or once for the row."""
        for at, label in enumerate(labels):
            match = re.fullmatch(f"(.+?)({_QUALITY})", plain(label))
            if match and match[1] == plain(name_and_unit(name)[0]):
                return at, _SCHEMES.get(match[2])
        bare = [at for at, heading in enumerate(self._names) if re.fullmatch(_QUALITY, heading)]
        if len(bare) > 1:
            bare = [at for at in bare if at == value_at + 1]
        elif sum(map(self._is_tag, labels)) > 1:
            bare = [at for at in bare if self._names[at] != "status"]  # that may be a pump's
        return (bare[0], _SCHEMES.get(self._names[bare[0]])) if bare else (None, None)
