"""Reads one sheet, a chunk of rows at a time, into the series of a line's instruments."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from gradeline_adapters.historian.clocks import ClockText
from gradeline_adapters.historian.head import NoReadingsError
from gradeline_adapters.historian.layout import Channel, Layout, find_layout
from gradeline_adapters.historian.options import ReadOptions
from gradeline_adapters.historian.quality import is_good
from gradeline_adapters.historian.remarks import Remarks
from gradeline_adapters.historian.repeated_hour import RepeatedHours
from gradeline_adapters.historian.spool import BLANK, Series
from gradeline_adapters.historian.states import signal_of
from gradeline_adapters.historian.tags import Tags
from gradeline_adapters.historian.units import is_unit, unit_named
from gradeline_adapters.tabular.chunks import Chunk, Columns, Row
from gradeline_adapters.tabular.names import plain
from gradeline_adapters.tabular.numbers import Numbers, is_number
from gradeline_adapters.tabular.sheets import Sheet
from gradeline_adapters.tabular.times import Times
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError
from gradeline_models.units import UNITS

_CHUNK_CELLS = 50_000  # a few megabytes as text
_NAMES_KEPT = 100_000
_NO_DATA = (-999.25, -9999, -32768, -99999, -999999)
_LARGEST_READING = 1e30  # beyond it lies the greatest 32-bit float, another mark for no data
_IMPOSSIBLE = {  # no plant reads more, in SI units
    "pressure": 40e6, "flow": 20.0, "temperature": 500.0, "density": 3000.0,
    "opening": 2.0, "count": 100.0, "state": 1.0, "dose": 1000.0,
}  # fmt: skip
_ZONE = re.compile(r"\b(UTC|GMT|[Tt]ime ?[Zz]one)\b")
_OUTAGE = -1  # stands for every tag of the sheet


def read_sheet(
    sheet: Sheet, tags: Tags, series: Sequence[Series], options: ReadOptions, progress: Callable[[float], None]
) -> list[str]:
    """Appends the readings, and returns notes on whatever was skipped or inferred."""
    layout = find_layout(sheet, tags)
    times, numbers = Times(sheet.name, options.zone, options.date_order), Numbers(sheet.name, options.decimal)
    lengths = [len(item) for item in series]
    while True:
        reading = _Pass(sheet, layout, tags, series, options, times, numbers)
        for chunk in sheet.chunks(layout.first_line, max(_CHUNK_CELLS // layout.width, 1)):
            reading.take(chunk)
            progress(sheet.share_read())
        if times.settle() and numbers.settle():
            return [f"{sheet.name}: {note}" for note in reading.finish()]
        for item, length in zip(series, lengths, strict=True):
            item.truncate(length)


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
        self._timed = self._lost = 0
        self._first_lost = ""
        exact = {tags.find(channel.name) for channel in layout.channels if tags.is_exact(channel.name)}
        self._channels = [c for c in layout.channels if tags.is_exact(c.name) or tags.find(c.name) not in exact]
        self._remarks = Remarks(layout.ignored + [c.name for c in layout.channels if c not in self._channels])
        self._check_twins()

    def take(self, chunk: Chunk) -> None:
        lines, width = chunk.lines, self._layout.width
        columns = chunk.columns_to(width)
        if any(map(any, columns[width:])):
            for line, cells in map(chunk.row, range(len(lines))):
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
                self._skip(chunk.row(row), stated[row], [columns[channel.at][row] for channel in channels])
            repeated.watch(earlier)
            timed = np.flatnonzero(np.isfinite(earlier)).tolist()
            self._timed += len(timed)
            stamps = np.column_stack([np.fromiter(lines, np.float64), earlier, later])
            for channel in channels:
                for column, name, own in self._by_tag(channel, columns, timed):
                    values = self._values(channel, column, name, columns, own, lines)
                    self._keep(column, stamps if len(own) == len(lines) else stamps[own], values, repeated)

    def finish(self) -> Remarks:
        if self._lost > max(self._timed // 20, 1) or (self._lost and not self._timed):
            fix = "write it like 2026-03-09 08:15:30"
            raise InputError(f"{self._sheet.name}, {self._first_lost} is no time, and {self._lost} rows are so; {fix}")
        if not self._names:
            line_tags, own = ", ".join(item.tag for item in self._tags.instruments), self._remarks.strangers.listed()
            raise NoReadingsError(
                f"{self._sheet.name}: none of its tags, {own}, is one of the line ({line_tags}); "
                "match them with --rename 'NAME=TAG'"
            )
        for _, repeated in self._clocks.values():
            for column, rows in repeated.release():
                (self._outages if column == _OUTAGE else self._series[column]).append(rows)
            if repeated.skipped:
                self._remarks.say(f"skipped {repeated.skipped} readings in the repeated autumn hour")
        for column in self._names:
            self._series[column].append(np.concatenate([np.empty((0, 2)), *self._outages]))
        if self._times.inferred:
            self._remarks.say(self._times.inferred)
        for cells in self._layout.header if self._times.needed_zone else ():
            if stated := [cell for cell in cells if _ZONE.search(cell)]:
                self._remarks.say(f"its header has {stated[0][:60]!r}; times were read in {self._options.zone}")
        return self._remarks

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
        self._remarks.skipped_row(line, time or next(filter(None, cells)))

    def _by_tag(self, channel: Channel, columns: Columns, rows: list[int]) -> Iterable[tuple[int, str, list[int]]]:
        groups: defaultdict[str, list[int]] = defaultdict(list)
        if channel.tag_at is None:
            groups[channel.name] = rows
        else:
            names = columns[channel.tag_at]
            for row in rows:
                groups[names[row]].append(row)
        for name, own in groups.items():
            if name not in self._found and len(self._found) > _NAMES_KEPT:
                self._found.clear()
            if name not in self._found:
                self._found[name] = self._meet(
                    self._tags.renamed(name) if channel.tag_at is not None else name, channel
                )
            if (column := self._found[name]) is not None:
                yield column, name, own
            elif not name.startswith("$RT_"):
                self._remarks.strangers.add(name or "no name", len(own))

    def _meet(self, name: str, channel: Channel) -> int | None:
        if name == "$RT_OFF$":
            return _OUTAGE
        if (column := self._tags.find(name)) is None:
            return None
        if plain(self._names.setdefault(column, name)) != plain(name):
            raise self._twins(self._names[column], name)
        tag = self._tags.instruments[column].tag
        if not self._tags.is_exact(name):
            self._remarks.say(f"{name!r} was read as {tag}")
        elif channel.tag_at is None and not any(plain(tag) in plain("".join(row)) for row in self._layout.header):
            self._remarks.say(f"its values were read as {tag}")
        return column

    def _values(
        self, channel: Channel, column: int, name: str, columns: Columns, rows: list[int], lines: Sequence[int]
    ) -> Floats:
        if column == _OUTAGE:
            return np.full(len(rows), np.nan)

        def pick(at: int) -> Sequence[str]:
            return columns[at] if len(rows) == len(lines) else [columns[at][row] for row in rows]

        cells, own_lines = pick(channel.at), lines if len(rows) == len(lines) else [lines[row] for row in rows]
        values = self._numbers.read(column, cells, own_lines)
        values[np.isin(values, _NO_DATA) | (np.abs(values) > _LARGEST_READING)] = np.nan
        missing = np.flatnonzero(np.isnan(values)).tolist()
        stated = self._tags.unit_in(name) or channel.unit
        if channel.unit_at is None:
            values = self._to_si(column, stated, values)
        else:
            units = np.array(pick(channel.unit_at))
            for unit in np.unique(units).tolist():
                values[units == unit] = self._to_si(column, unit or stated, values[units == unit])
        if 2 * np.sum(1000 * values > _IMPOSSIBLE[self._tags.instruments[column].quantity]) > len(rows) - len(missing):
            self._numbers.cannot_be_thousands.add(column)
        if (instrument := self._tags.instruments[column]).is_signal:
            values[missing] = [signal_of(instrument, cells[row]) for row in missing]
            missing = np.flatnonzero(np.isnan(values)).tolist()
        for row in missing:
            if cells[row]:
                self._remarks.text.add(cells[row])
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
                    self._remarks.bad_quality.add(code, count)
        return values

    def _to_si(self, column: int, stated: str, values: Floats) -> Floats:
        instrument, unit = self._tags.instruments[column], unit_named(stated)
        if instrument.is_signal and (own := UNITS[instrument.quantity].get(stated.casefold())):
            return values * own.scale
        if unit and unit[0] == instrument.quantity and unit[1] != instrument.unit:
            self._remarks.converted[stated].add(instrument.tag)
            return values * unit[2].scale + unit[2].shift
        if is_unit(stated) and not (unit and unit[1] == instrument.unit):
            raise InputError(
                f"{self._sheet.name}: {instrument.tag} is in {stated} here, which cannot be turned into "
                f"{instrument.unit}; correct the unit in the file or the instrument's kind, or export it anew"
            )
        if stated and not unit:
            self._remarks.say(f"the unit {stated!r} is unknown; {instrument.tag} was read in {instrument.unit}")
        return instrument.to_si(values)

    def _keep(self, column: int, stamps: Floats, values: Floats, repeated: RepeatedHours) -> None:
        lines, earlier, later = stamps.T
        twice = later > earlier
        if twice.any():
            repeated.hold(column, lines[twice], earlier[twice], later[twice], values[twice])
            earlier, values = earlier[~twice], values[~twice]
        rows = np.column_stack([earlier, values])
        (self._outages if column == _OUTAGE else self._series[column]).append(rows)
