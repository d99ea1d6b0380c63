"""Reads one sheet, a chunk of rows at a time, into the series of a line's instruments."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import dropwhile, islice, zip_longest

import numpy as np

from gradeline_adapters.historian.layout import Channel, Clock, Layout, NoReadingsError, find_layout
from gradeline_adapters.historian.options import ReadOptions
from gradeline_adapters.historian.quality import is_good
from gradeline_adapters.historian.repeated_hour import RepeatedHours
from gradeline_adapters.historian.spool import BLANK, Series
from gradeline_adapters.historian.tags import Tags, is_unit, unit_named
from gradeline_adapters.tabular.names import plain
from gradeline_adapters.tabular.numbers import Numbers, is_number
from gradeline_adapters.tabular.sheets import Row, Sheet
from gradeline_adapters.tabular.times import Times, clock_part, date_part
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError

_CHUNK_CELLS = 50_000
_KINDS_KEPT = 1000
_OUTAGE = -1  # stands for every tag of the sheet
_Columns = list[tuple[str, ...]]


class _Tally(Counter[str]):
    """Counts by kind, for a note. The kinds are limited, since a damaged file may have millions."""

    def add(self, kind: str, count: int = 1) -> None:
        self[kind[:60] if kind[:60] in self or len(self) < _KINDS_KEPT else "others"] += count

    def listed(self) -> str:
        kinds = [f"{kind} ({count})" for kind, count in self.most_common(8)]
        return ", ".join(kinds) + (", ..." if len(self) > len(kinds) else "")


def read_sheet(
    sheet: Sheet, tags: Tags, series: Sequence[Series], options: ReadOptions, progress: Callable[[float], None]
) -> list[str]:
    """Appends the readings, and returns notes on whatever was skipped or inferred."""
    layout = find_layout(sheet, tags)
    times, numbers = Times(sheet.name, options.zone, options.date_order), Numbers(sheet.name, options.decimal)
    lengths = [len(item) for item in series]
    while True:
        reading = _Pass(sheet, layout, tags, series, options, times, numbers)
        for rows in chunks(sheet, layout):
            reading.take(rows)
            progress(sheet.share_read())
        if times.settle() and numbers.settle():
            return [f"{sheet.name}: {note}" for note in reading.finish()]
        for item, length in zip(series, lengths, strict=True):
            item.truncate(length)


def chunks(sheet: Sheet, layout: Layout) -> Iterator[list[Row]]:
    rows = dropwhile(lambda row: row[0] < layout.first_line, sheet.rows())
    while chunk := list(islice(rows, max(_CHUNK_CELLS // layout.width, 1))):
        yield chunk


def columns_of(rows: list[Row], width: int) -> _Columns:
    columns = list(zip_longest(*(cells for _, cells in rows), fillvalue=""))
    return columns + [("",) * len(rows)] * (width - len(columns))


class ClockText:
    """Joins the columns of a time into one text."""

    def __init__(self, clock: Clock) -> None:
        self._clock, self._day = clock, ""

    def cells(self, columns: _Columns) -> Sequence[str]:
        if self._clock.time_of_day_at is None:
            return columns[self._clock.at]
        days = {cell: date_part(cell) for cell in set(columns[self._clock.at])}
        joined = []
        for day, hour in zip(columns[self._clock.at], columns[self._clock.time_of_day_at], strict=True):
            if clock := clock_part(hour):
                self._day = days[day] or self._day  # a log sheet states the date once a day
                joined.append(f"{self._day} {clock}")
            else:
                joined.append(f"{day} {hour or '?'}" if day else hour)
        return joined


class _Pass:
    def __init__(
        self, sheet: Sheet, layout: Layout, tags: Tags, series: Sequence[Series], options: ReadOptions,
        times: Times, numbers: Numbers,
    ) -> None:  # fmt: skip
        self._sheet, self._layout, self._tags, self._series = sheet, layout, tags, series
        self._options, self._times, self._numbers = options, times, numbers
        clocks = dict.fromkeys(channel.clock for channel in layout.channels)
        self._clocks = {clock: (ClockText(clock), RepeatedHours(sheet.name, options.repeated_hour)) for clock in clocks}
        self._names: dict[int, str] = {}
        self._found: dict[str, int | None] = {}
        self._outages: list[Floats] = []
        self._notes: dict[str, None] = {}
        self._converted: defaultdict[str, set[str]] = defaultdict(set)
        self._text, self._bad, self._strangers = _Tally(), _Tally(), _Tally()
        self._timed = self._untimed = self._lost = 0
        self._first_untimed: list[str] = []
        self._first_lost = ""
        exact = {tags.find(channel.name) for channel in layout.channels if tags.is_exact(channel.name)}
        self._channels = [c for c in layout.channels if tags.is_exact(c.name) or tags.find(c.name) not in exact]
        self._ignored = layout.ignored + [channel.name for channel in layout.channels if channel not in self._channels]
        self._check_twins()

    def take(self, rows: list[Row]) -> None:
        lines, width = [line for line, _ in rows], self._layout.width
        columns = columns_of(rows, width)
        if any(map(any, columns[width:])):
            for line, cells in rows:
                if any(cells[width:]) and self._sheet.is_text and any(map(is_number, cells)):
                    raise self._error(line, "more cells than the header has; is a decimal comma unquoted?")
        for clock, (text, repeated) in self._clocks.items():
            stated = text.cells(columns)
            earlier, later = self._times.read(stated, lines, clock.utc)
            if clock.milliseconds_at is not None:
                fraction = np.nan_to_num(self._numbers.read(clock, columns[clock.milliseconds_at], lines)) / 1000
                earlier, later = (np.where(times % 1 == 0, times + fraction, times) for times in (earlier, later))
            channels = [channel for channel in self._channels if channel.clock == clock]
            for row in np.flatnonzero(np.isnan(earlier)).tolist():
                self._skip(rows[row], stated[row], [columns[channel.at][row] for channel in channels])
            repeated.watch(earlier)
            timed = np.flatnonzero(np.isfinite(earlier)).tolist()
            self._timed += len(timed)
            stamps = np.column_stack([lines, earlier, later])
            for channel in channels:
                for column, name, own in self._by_tag(channel, columns, timed):
                    values = self._values(channel, column, name, columns, own, lines)
                    self._keep(column, stamps[own], values, repeated)

    def finish(self) -> Iterator[str]:
        if self._lost > max(self._timed // 20, 1) or (self._lost and not self._timed):
            fix = "write it like 2026-03-09 08:15:30"
            raise InputError(f"{self._sheet.name}, {self._first_lost} is no time, and {self._lost} rows are so; {fix}")
        if not self._names:
            line_tags = ", ".join(item.tag for item in self._tags.instruments)
            raise NoReadingsError(
                f"{self._sheet.name}: none of its tags, {self._strangers.listed()}, is one of the line ({line_tags}); "
                "match them with --rename 'NAME=TAG'"
            )
        for _, repeated in self._clocks.values():
            for column, rows in repeated.release():
                (self._outages if column == _OUTAGE else self._series[column]).append(rows)
            if repeated.skipped:
                yield f"skipped {repeated.skipped} readings in the repeated autumn hour"
        for column in self._names:
            self._series[column].append(np.concatenate([np.empty((0, 2)), *self._outages]))
        yield from self._notes
        for unit, tags in self._converted.items():
            yield f"converted from {unit}, which is not the line file's unit: {', '.join(sorted(tags))}"
        if self._times.inferred:
            yield self._times.inferred
        if self._ignored:
            yield f"columns that are no tag of the line were ignored: {', '.join(self._ignored)}"
        if self._strangers:
            yield f"readings of tags that the line does not have were ignored: {self._strangers.listed()}"
        if self._untimed:
            yield f"rows without a readable time were skipped ({self._untimed}): {', '.join(self._first_untimed)}"
        if self._text:
            yield f"text in place of a number was taken as a bad reading: {self._text.listed()}"
        if self._bad:
            yield f"readings of bad or uncertain quality were not used: {self._bad.listed()}"

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self._sheet.name}, line {line}: {cause}")

    def _check_twins(self) -> None:
        seen: dict[int | None, str] = {}
        for channel in self._channels:
            if (column := self._tags.find(channel.name)) in seen:
                raise self._twins(seen[column], channel.name)
            seen[column] = channel.name

    def _twins(self, one: str, other: str) -> InputError:
        fix = "remove one" if one == other else "leave one out with --rename 'NAME='"
        return InputError(f"{self._sheet.name}: {one!r} and {other!r} both stand for one tag; {fix}")

    def _skip(self, row: Row, time: str, values: list[str]) -> None:
        line, cells = row
        if (
            cells in self._layout.header
            or "$RT_COUNT$" in cells
            or (len(self._clocks) > 1 and not time + "".join(values))
        ):
            return
        if any(map(is_number, values)) and re.search(r"\d|^$", time) and not cells[0].startswith("# "):
            self._lost += 1
            self._first_lost = self._first_lost or f"line {line}: {time!r}"
        elif any(self._tags.find(self._tags.renamed(cell)) is not None for cell in cells if not is_number(cell)):
            same = [list(map(plain, cells)) == list(map(plain, above)) for above in self._layout.header]
            if self._channels[0].tag_at is None and not any(same):
                raise self._error(line, "another table starts here, with other columns; save each as a file of its own")
        self._untimed += 1
        if len(self._first_untimed) < 3:
            self._first_untimed.append(f"line {line} {(time or next(filter(None, cells)))[:40]!r}")

    def _by_tag(self, channel: Channel, columns: _Columns, rows: list[int]) -> Iterable[tuple[int, str, list[int]]]:
        groups: defaultdict[str, list[int]] = defaultdict(list)
        if channel.tag_at is None:
            groups[channel.name] = rows
        else:
            names = columns[channel.tag_at]
            for row in rows:
                groups[names[row]].append(row)
        for name, own in groups.items():
            if name not in self._found and len(self._found) > 100 * _KINDS_KEPT:
                self._found.clear()
            if name not in self._found:
                self._found[name] = self._meet(
                    self._tags.renamed(name) if channel.tag_at is not None else name, channel
                )
            if (column := self._found[name]) is not None:
                yield column, name, own
            elif not name.startswith("$RT_"):
                self._strangers.add(name or "no name", len(own))

    def _meet(self, name: str, channel: Channel) -> int | None:
        if name == "$RT_OFF$":
            return _OUTAGE
        if (column := self._tags.find(name)) is None:
            return None
        if plain(self._names.setdefault(column, name)) != plain(name):
            raise self._twins(self._names[column], name)
        tag = self._tags.instruments[column].tag
        if not self._tags.is_exact(name):
            self._notes[f"{name!r} was read as {tag}"] = None
        elif channel.tag_at is None and not any(plain(tag) in plain("".join(row)) for row in self._layout.header):
            self._notes[f"its values were read as {tag}"] = None
        return column

    def _values(
        self, channel: Channel, column: int, name: str, columns: _Columns, rows: list[int], lines: list[int]
    ) -> Floats:
        if column == _OUTAGE:
            return np.full(len(rows), np.nan)

        def pick(at: int) -> Sequence[str]:
            return columns[at] if len(rows) == len(lines) else [columns[at][row] for row in rows]

        cells, own_lines = pick(channel.at), lines if len(rows) == len(lines) else [lines[row] for row in rows]
        values = self._numbers.read(column, cells, own_lines)
        missing = np.flatnonzero(np.isnan(values)).tolist()
        stated = self._tags.unit_in(name) or channel.unit
        if channel.unit_at is None:
            values = self._to_si(column, stated, values)
        else:
            units = np.array(pick(channel.unit_at))
            for unit in np.unique(units).tolist():
                values[units == unit] = self._to_si(column, unit or stated, values[units == unit])
        for row in missing:
            if cells[row]:
                self._text.add(cells[row])
            elif channel.tag_at is None:
                values[row] = BLANK
        if channel.quality_at is not None:
            codes = pick(channel.quality_at)
            for code, count in Counter(codes).items():
                if (good := is_good(code, self._options.quality or channel.scheme)) is None:
                    fix = "give --quality opcua, opcda, aveva, ignition, boolean or ignore"
                    raise self._error(
                        own_lines[codes.index(code)], f"quality {code} differs in meaning by system; {fix}"
                    )
                if not good:
                    values[[cell == code for cell in codes]] = np.nan
                    self._bad.add(code, count)
        return values

    def _to_si(self, column: int, stated: str, values: Floats) -> Floats:
        instrument, unit = self._tags.instruments[column], unit_named(stated)
        if unit and unit[0] == instrument.quantity and unit[1] != instrument.unit:
            self._converted[stated].add(instrument.tag)
            return values * unit[2].scale + unit[2].shift
        if is_unit(stated) and not (unit and unit[1] == instrument.unit):
            raise InputError(
                f"{self._sheet.name}: {instrument.tag} is in {stated} here, which cannot be turned into "
                f"{instrument.unit}; correct the unit in the file or the instrument's kind, or export it anew"
            )
        if stated and not unit:
            self._notes[f"the unit {stated!r} is unknown; {instrument.tag} was read in {instrument.unit}"] = None
        return instrument.to_si(values)

    def _keep(self, column: int, stamps: Floats, values: Floats, repeated: RepeatedHours) -> None:
        lines, earlier, later = stamps.T
        twice = later > earlier
        if twice.any():
            repeated.hold(column, lines[twice], earlier[twice], later[twice], values[twice])
        rows = np.column_stack([earlier[~twice], values[~twice]])
        (self._outages if column == _OUTAGE else self._series[column]).append(rows)
