"""Which columns of a sheet hold times, and which of those go with a column of values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from gradeline_adapters.historian.elapsed import seconds_a_step
from gradeline_adapters.historian.head import Head, NoReadingsError
from gradeline_adapters.historian.headings import TIME
from gradeline_adapters.tabular.time_spellings import clock_part, date_part
from gradeline_models.units import unit_named

_HOUR = "hour|hr|h|time|stunde|час|время"
_SMALLER_PARTS = ("minutes?|min|минута", "seconds?|sec|секунда")
_MILLISECONDS = "millitm|ms|msec|millis|milliseconds?"
_HALF_OF_DAY = r"[AaPp]\.?[Mm]\.?"
_OFFSET = r"(UTC|GMT)?[-+]\d\d:\d\d|UTC|GMT"
_SAYS_UTC = re.compile(r"(utc|gmt)(?!\s*[-+]\d)", re.IGNORECASE)
_WITH_OFFSET = re.compile(r":\d\d.*(Z|[-+]\d\d:?\d\d)$")


@dataclass(frozen=True)
class Clock:
    """A column of times; or of dates, with the time of day in others."""

    at: int
    time_of_day_at: tuple[int, ...] = ()  # whole, or hour, minute and second
    endings_at: tuple[int, ...] = ()  # AM or PM, and the offset
    milliseconds_at: int | None = None
    utc: bool = False
    seconds_a_step: float | None = None  # of times that count from a start


class ClockText:
    """Joins the columns of a time into one text."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._day = clock, ""

    def cells(self, columns: Sequence[Sequence[str]]) -> Sequence[str]:
        cells = self._with_time_of_day(columns) if self._clock.time_of_day_at else columns[self._clock.at]
        for at in self._clock.endings_at:
            cells = [f"{cell} {ending}".strip() for cell, ending in zip(cells, columns[at], strict=True)]
        return cells

    def _with_time_of_day(self, columns: Sequence[Sequence[str]]) -> list[str]:
        hours, *smaller = (columns[at] for at in self._clock.time_of_day_at)
        for part in smaller:
            hours = [hour and f"{hour}:{cell:0>2}" for hour, cell in zip(hours, part, strict=True)]
        days = {cell: date_part(cell) for cell in set(columns[self._clock.at])}
        joined = []
        for day, hour in zip(columns[self._clock.at], hours, strict=True):
            if clock := clock_part(hour):
                self._day = days[day] or self._day  # a log sheet states the date once a day
                joined.append(f"{self._day} {clock}")
            else:
                joined.append(f"{day} {hour or '?'}" if day else hour)
        return joined


class Clocks:
    def __init__(self, head: Head) -> None:
        self._head = head
        self.columns: set[int] = set()  # every one that holds a part of a time
        self._clocks = self._find()

    def __len__(self) -> int:
        return len(self._clocks)

    def for_column(self, at: int | None = None) -> Clock:
        """The nearest to the left, or to the right where times end the row. Of several side by side, the surest."""
        head, clocks = self._head, self._clocks
        if at is not None:
            filled = [column for column, cells in enumerate(head.cells) if cells]
            step = 1 if filled[-1] in self.columns and filled[0] not in self.columns else -1
            ahead = sorted((c for c in clocks if (c.at - at) * step > 0), key=lambda c: abs(c.at - at)) or clocks
            clocks = [c for n, c in enumerate(ahead) if abs(c.at - ahead[0].at) == n]

        def sureness(clock: Clock) -> tuple[bool, bool, int]:
            is_absolute = clock.utc or bool(_WITH_OFFSET.search(head.cells[clock.at][0]))
            return "source" in head.names[clock.at], is_absolute, -clock.at

        return max(clocks, key=sureness)

    def _find(self) -> list[Clock]:
        head, kinds, names = self._head, self._head.kinds, self._head.names
        if (at := head.elapsed_at) is not None:
            self.columns.add(at)
            steps = (seconds_a_step(cells[at]) for cells in reversed(head.as_written) if at < len(cells))
            units = (unit_named(cells[at]) for cells in head.above[: head.above.index(head.heading)])
            in_a_row = next((unit.scale for unit in units if unit and unit.dimension == "time"), None)
            return [Clock(at, seconds_a_step=in_a_row or next(filter(None, steps)))]
        texts = [at for at, kind in enumerate(kinds) if kind in ("moment", "date")]
        counts = [at for at, kind in enumerate(kinds) if kind == "number"]
        labelled = [at for at in counts if TIME.search(names[at])]
        if "timems" in names and names.index("timems") in labelled and len(texts) <= 1:
            self.columns |= {*texts, names.index("timems")}
            return [Clock(names.index("timems"))]  # WinCC's count is free of the locale
        unlabelled = [at for at in counts if not (head.tags.instruments and head.is_tag(head.heading[at]))]
        clocks = [clock for at in texts or labelled or unlabelled[:1] if (clock := self._starting_at(at))]
        if not clocks:
            raise NoReadingsError(f"{head.sheet.name}: no column holds dates and times")
        return [clock for clock in clocks if clock.time_of_day_at or not self._stands_still(clock.at)] or clocks

    def _starting_at(self, at: int) -> Clock | None:
        head, kinds, names = self._head, self._head.kinds, self._head.names
        beside = [other for other in (at + 1, at - 1) if 0 <= other < len(kinds)]
        free = [other for other in (*beside, *range(len(kinds))) if other not in self.columns]
        hours = [o for o in free if kinds[o] == "clock" or (kinds[o] is None and re.fullmatch(_HOUR, names[o]))]
        days = kinds[at] == "date" or all(re.fullmatch(r"\d{5}|\d{8}", cell) for cell in head.cells[at])
        parts = hours[:1] if days else []
        for pattern in _SMALLER_PARTS if parts and kinds[parts[0]] is None else ():
            if parts[-1] + 1 in free and re.fullmatch(pattern, names[parts[-1] + 1]):
                parts.append(parts[-1] + 1)
        labels = head.above[: head.above.index(head.heading) + 1] if head.above else []
        utc = any(_SAYS_UTC.search(cells[column]) for cells in labels for column in (at, *parts))
        is_local = not (utc or kinds[at] == "number" or _WITH_OFFSET.search(head.cells[at][0]))
        endings: list[int] = []
        for pattern in (_HALF_OF_DAY, _OFFSET) if is_local else (_HALF_OF_DAY,):
            after = max([at, *parts, *endings]) + 1
            if after in free and re.fullmatch(pattern, "".join(head.cells[after][:1])):
                endings.append(after)
        fraction = [other for other in free if re.fullmatch(_MILLISECONDS, names[other])][:1]
        self.columns |= {at, *parts, *endings, *fraction}
        if kinds[at] == "date" and not parts and any(kinds[other] == "moment" for other in beside):
            return None
        return Clock(at, tuple(parts), tuple(endings), next(iter(fraction), None), utc)

    def _stands_still(self, at: int) -> bool:
        """Such as a date of calibration in every row."""
        return len(self._head.cells[at]) > 1 and len(set(self._head.cells[at])) == 1
