"""Dates and times as historians and spreadsheets spell them."""

import math
import re
import unicodedata
from collections.abc import Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from typing import Literal, NamedTuple, get_args
from zoneinfo import ZoneInfo

import numpy as np

from gradeline_adapters.tabular import DateOrder
from gradeline_models.arrays import Flags, Floats
from gradeline_models.errors import InputError

TimeKind = Literal["moment", "date", "clock", "number"]

_DAY_S = 86_400
_EPOCH = datetime(1970, 1, 1)
_EXCEL_DAYS_TO_EPOCH = 25_569
_CLOCK = re.compile(r"(?<![\d+])(\d\d?):([0-5]\d)(?::([0-5]\d)(?:[.,:](\d+))?)?(?!\d)(?:\s*([ap])\.?\s?m\b\.?)?", re.I)
_DOTTED_CLOCK = re.compile(r"(?<=\d )(\d\d?)\.(\d\d)\.(\d\d)(?=$|[.,]\d)")
_OFFSET = re.compile(r"(?:z|utc|gmt)?\s*(?:([-+])(\d\d?):?([0-5]\d)?)?", re.I)
_NUMERIC_DATE = re.compile(r"(\d{4}|\d\d?)([-./]) ?(\d\d?)\2 ?(\d{4}|\d\d?)")
_MONTHS = (
    "jan янв січ ene gen",
    "feb фев лют fév fev",
    "mar мар бер mär mrz",
    "apr апр кві avr abr",
    "may мая май тра mai mag",
    "jun июн чер juin giu",
    "jul июл лип juil lug",
    "aug авг сер aoû ago",
    "sep сен вер set",
    "oct окт жов okt out ott",
    "nov ноя лис",
    "dec дек гру dez déc dic",
)


class _Day(NamedTuple):
    fields: tuple[int, int, int]
    orders: tuple[DateOrder, ...]  # in which the fields may stand
    dotted: bool = False
    offset_s: float | None = None
    zone_name: str = ""

    def number(self, order: DateOrder) -> int | None:
        """Days since 1970; None if there is no such day."""
        order = self.orders[0] if len(self.orders) == 1 else order
        year, month, day = (self.fields[order.index(letter)] for letter in "ymd")
        year += 0 if year >= 100 else 2000 if year < 70 else 1900
        try:
            valid = order in self.orders and 1970 <= year < 2200
            return (date(year, month, day) - _EPOCH.date()).days if valid else None
        except ValueError:
            return None


def zone_named(name: str) -> tzinfo:
    """Such as Europe/Kyiv, or +02:00 for a clock without daylight saving."""
    try:
        offset_s = _offset(name.strip())
        return ZoneInfo(name.strip()) if offset_s is None else timezone(timedelta(seconds=offset_s))
    except (LookupError, ValueError, OSError):
        raise InputError(f"--timezone {name!r} is no known zone; give one such as Europe/Kyiv, UTC or +02:00") from None


def time_kind(cell: str) -> TimeKind | None:
    if _CLOCK.fullmatch(cell):
        return "clock"
    day, seconds = _split(cell)
    if day:
        return "moment" if seconds else "date"
    return None if math.isnan(_from_number(cell)[0]) else "number"


def date_part(cell: str) -> str:
    if cell.isdecimal() and time_kind(cell) == "number":
        return f"{_EPOCH + timedelta(seconds=_from_number(cell)[0]):%Y-%m-%d}"
    return _CLOCK.sub("", cell).rstrip("T ")


def clock_part(cell: str) -> str | None:
    """A time of day from 8:15, from a whole hour, or from Excel's share of a day."""
    if re.fullmatch(r"0[.,]\d+", cell):
        return str(timedelta(seconds=round(float(cell.replace(",", ".")) * _DAY_S, 1)))
    return f"{cell}:00" if cell.isdecimal() else cell if ":" in cell else None


def _offset(text: str) -> float | None:
    if not text or not (match := _OFFSET.fullmatch(text)):
        return None
    return (-1 if match[1] == "-" else 1) * (int(match[2] or 0) * 3600.0 + int(match[3] or 0) * 60)


def _split(cell: str) -> tuple[_Day | None, float]:
    """The day, and the seconds into it."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
    clock = _CLOCK.search(cell) or _CLOCK.search(cell := _DOTTED_CLOCK.sub(r"\1:\2:\3", cell))
    if not clock:
        return _day(cell, ""), 0.0
    hour = int(clock[1])
    if clock[5]:
        hour = hour % 12 + 12 * (clock[5] in "pP") if hour <= 12 else 99
    seconds = hour * 3600 + int(clock[2]) * 60 + float(f"{clock[3] or 0}.{clock[4] or 0}")
    return _day(cell[: clock.start()], cell[clock.end() :]) if seconds <= _DAY_S else None, seconds


@lru_cache(maxsize=1024)
def _day(before: str, after: str) -> _Day | None:
    """From the text on either side of the time of day."""
    after = after.split("[")[0].strip()
    offset_s, zone_name = _offset(after), ""
    if offset_s is not None:
        after = ""
    elif match := re.fullmatch(r"([A-Z]{3,5}|GMT[-+][\d:]+)( \d{4})?", after):  # as Java writes it
        offset_s, zone_name, after = _offset(match[1]), match[1], match[2] or ""
    text = re.sub(r"(?<=\d)(t|\s*г\.?|日)(?=\s|$)", "", f"{before} {after}".casefold()).strip(" ,'_-")
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\W+", "", re.sub("[年月]", "-", text))
    orders: tuple[DateOrder, ...]
    if match := _NUMERIC_DATE.fullmatch(text.rstrip(".")):
        orders = ("ymd",) if len(match[1]) == 4 else ("dmy", "mdy") if len(match[4]) == 4 else get_args(DateOrder)
        return _Day((int(match[1]), int(match[3]), int(match[4])), orders, match[2] == ".", offset_s, zone_name)
    numbers, words = re.findall(r"\d{1,4}", text), re.findall(r"(?<![^\W\d])[^\W\d_]{3,}", text)
    months = [n for n, names in enumerate(_MONTHS, 1) for word in words if word.startswith(tuple(names.split()))]
    if len(numbers) != 2 or len(words) != 1 or not months or max(map(len, numbers)) < 2:
        return None
    orders = ("ymd",) if len(numbers[0]) == 4 else ("dmy",)
    return _Day((int(numbers[0]), months[0], int(numbers[1])), orders, False, offset_s, zone_name)


def _from_number(cell: str) -> tuple[float, bool]:
    """Seconds, and whether they are UTC. The ways of counting do not overlap between 1973 and 2100."""
    if not (match := re.fullmatch(r"\d{5,19}(?:[.,](\d+))?", cell)):
        return math.nan, False
    if re.fullmatch(r"(19|20)(\d{6}|\d{10}|\d{12})", cell):
        try:
            fields = [int(cell[:4]), *(int(cell[at : at + 2]) for at in range(4, len(cell), 2))]
            return (datetime(*fields) - _EPOCH).total_seconds(), False  # type: ignore[arg-type]
        except ValueError:
            return math.nan, False
    number = float(cell.replace(",", "."))
    for per_day in (1, 1e6):  # Excel's days, and WinCC's Time_ms
        if 26_700 <= number / per_day < 73_000:
            seconds = (number / per_day - _EXCEL_DAYS_TO_EPOCH) * _DAY_S
            rounding = _DAY_S / per_day / 10 ** len(match[1] or "")
            return float(round(seconds, 0 if abs(seconds - round(seconds)) <= rounding else 3)), False
    for per_second in (1, 1e3, 1e6, 1e9):
        if 1e8 <= number / per_second < 4.1e9:
            return number / per_second, True
    return math.nan, False


class Times:
    """Reads the times of one table. Whether 01/02 is in January may show only in the last row.

    So call `settle` after that row, and read everything again if it says so.
    """

    def __init__(self, name: str, zone: tzinfo | None, order: DateOrder | None = None) -> None:
        self._name, self._zone, self._given = name, zone, order
        self._order: DateOrder = order or "dmy"
        self._in_doubt: dict[_Day, tuple[int, str]] = {}
        self._days: dict[_Day, int | None] = {}
        self._problem: str | None = None
        self._within_days = False
        self.inferred: str | None = None  # how an open order of day and month was chosen

    def read(self, cells: Sequence[str], lines: Sequence[int], utc: bool = False) -> tuple[Floats, Floats]:
        """The earlier and the later Unix time of each cell, which differ in autumn's repeated hour. NaN if no time."""
        known: dict[str, tuple[float, bool]] = {}
        for cell, line in zip(cells, lines, strict=True):
            if cell not in known:
                known[cell] = self._read_cell(cell, line)
        seconds, absolute = np.array([known[cell] for cell in cells]).reshape(-1, 2).T
        seconds = seconds.round(6)
        local: Flags = (absolute == 0) & np.isfinite(seconds)
        earlier, later = seconds.copy(), seconds.copy()
        if utc or not local.any():
            return earlier, later
        if self._zone is None:
            row = int(local.argmax())
            fix = "name its zone, such as --timezone Europe/Kyiv"
            raise InputError(f"{self._name}, line {lines[row]}: time {cells[row]!r} has no UTC offset; {fix}")
        quarters, index = np.unique(seconds[local] // 900, return_inverse=True)
        offsets = np.array([self._offsets(900 * quarter) for quarter in quarters.tolist()])[index]
        earlier[local] -= offsets[:, 0]
        later[local] -= offsets[:, 1]
        if (skipped := earlier > later).any():
            row = int(skipped.argmax())
            self._problem = self._problem or (
                f"line {lines[row]}: {cells[row]!r} never was in {self._zone}, whose clocks went forward then; "
                "for a clock without daylight saving give its offset, such as --timezone +02:00"
            )
        return earlier, later

    def settle(self) -> bool:
        """True if what has been read stands."""
        order = self._choose_order()
        if order != self._order:
            self._order, self._days, self._problem = order, {}, None
            return False
        if self._problem:
            raise InputError(f"{self._name}, {self._problem}")
        return True

    def _offsets(self, wall_s: float) -> list[float]:
        moment = (_EPOCH + timedelta(seconds=wall_s)).replace(tzinfo=self._zone)
        return [wall_s - moment.replace(fold=fold).timestamp() for fold in (0, 1)]

    def _read_cell(self, cell: str, line: int) -> tuple[float, bool]:
        if cell[4:5] == "-" or cell[8:9] == "T":
            try:
                moment = datetime.fromisoformat(cell)
                if 1970 <= moment.year < 2200:
                    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment.tzinfo is not None
            except ValueError:
                pass
        if cell[:5].isdecimal() and "T" not in cell:
            return _from_number(cell)
        day, seconds = _split(cell)
        if day is None:
            return math.nan, False
        if day not in self._days:
            self._days[day] = day.number(self._order)
            if len(day.orders) > 1:
                self._in_doubt.setdefault(day, (line, cell))
        self._within_days |= seconds > 0
        if (number := self._days[day]) is None:
            return math.nan, False
        seconds += number * _DAY_S
        if day.offset_s is not None:
            return seconds - day.offset_s, True
        if day.zone_name and self._zone:
            for offset_s in self._offsets(seconds):
                if datetime.fromtimestamp(seconds - offset_s, self._zone).tzname() == day.zone_name:
                    return seconds - offset_s, True
            self._problem = self._problem or f"line {line}: {cell!r} is no time of {self._zone}; correct --timezone"
        return seconds, False

    def _choose_order(self) -> DateOrder:
        days = [day for day in self._in_doubt if any(day.number(order) is not None for order in day.orders)]
        if not days:
            return self._order
        readings: dict[DateOrder, list[int]] = {}
        for order in [self._given] if self._given else get_args(DateOrder):
            numbers = [number for day in days if (number := day.number(order)) is not None]
            if len(numbers) == len(days) and numbers not in readings.values():
                readings[order] = numbers
        if not readings:
            line, cell = self._in_doubt[next(day for day in days if day.number(self._order) is None)]
            cause = f"is no date in --date-order {self._given}" if self._given else "and others mix day and month"
            raise InputError(f"{self._name}, line {line}: {cell!r} {cause}")
        if len(readings) == 1:
            return next(iter(readings))
        line, cell = self._in_doubt[days[0]]
        running = [order for order, numbers in readings.items() if 0 < np.ptp(numbers) == len(set(numbers)) - 1]
        year_last = [order for order in readings if order != "ymd"]
        if len(running) == 1 and self._within_days:
            order, reason = running[0], "only then do the days follow each other"
        elif "dmy" in readings and all(day.dotted for day in days):
            return "dmy"
        elif len(year_last) == 1 and "/" in cell:
            order, reason = year_last[0], "a short year usually stands last"
        else:
            fixes = " or ".join(f"--date-order {order}" for order in readings)
            raise InputError(f"{self._name}, line {line}: the order of day and month in {cell!r} is open; give {fixes}")
        self.inferred = f"dates such as {cell!r} were read as {order}, since {reason}; --date-order overrides this"
        return order
