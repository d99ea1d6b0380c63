"""Recordings as CSV: a time column, then a column for each tag in the instrument's unit."""

import csv
import math
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TextIO

from gradeline_adapters.old_tables import Numbers, read_rows
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError
from gradeline_models.line import Line

_TITLE_ROWS = 30


def read_recording(
    path: Path, line: Line, zone: tzinfo | None, encoding: str | None, warn: Callable[[str], None]
) -> Iterator[tuple[float, int, float]]:
    """Time, column and SI value of every cell, in time order; NaN where a cell holds no number."""
    rows, numbers = read_rows(path, encoding), Numbers(path)
    header, columns = _find_header(path, rows, line)
    times = [
        i
        for i, name in enumerate(header)
        if i not in columns and ("time" in name.casefold() or "date" in name.casefold())
    ]
    time_cell = times[0] if times else next((i for i, name in enumerate(header) if name and i not in columns), 0)
    if ignored := [name for i, name in enumerate(header) if name and i != time_cell and i not in columns]:
        warn(f"{path}: columns that are no tag of the line were ignored: {', '.join(ignored)}")
    previous, unreadable = -math.inf, 0
    for line_number, cells in rows:
        if any(cells[len(header) :]):
            raise InputError(
                f"{path}, line {line_number}: more cells than the header has; is a decimal comma unquoted?"
            )
        cells += [""] * (len(header) - len(cells))
        if cells == header or (previous == -math.inf and not any(map(str.isdigit, cells[time_cell]))):
            continue  # a repeated header, or a row of units
        try:
            time = _parse_time(cells[time_cell], zone, previous)
        except ValueError as error:
            raise InputError(f"{path}, line {line_number}: time {cells[time_cell]!r} {error}") from error
        previous = time
        for cell, column in columns.items():
            value = numbers.read(cells[cell])
            unreadable += math.isnan(value) and bool(cells[cell])
            yield time, column, line.instruments[column].to_si(value)
    numbers.check()
    if previous == -math.inf:
        raise InputError(f"{path}: there are no readings below the header")
    if unreadable:
        warn(f"{path}: {unreadable} cells held text instead of a number and were taken as bad readings")


def write_recording(target: TextIO, line: Line, frames: Iterable[tuple[float, Floats]]) -> None:
    writer = csv.writer(target, lineterminator="\n")
    # An apostrophe keeps a spreadsheet from running a tag as a formula.
    writer.writerow(["time", *("'" + tag if tag[0] in "=+-@'" else tag for tag in line.tags)])
    for time, values in frames:
        readings = [item.from_si(value) for item, value in zip(line.instruments, values.tolist(), strict=True)]
        stamp = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")
        writer.writerow([stamp, *("" if math.isnan(value) else f"{value:.7g}" for value in readings)])


def _find_header(path: Path, rows: Iterator[tuple[int, list[str]]], line: Line) -> tuple[list[str], dict[int, int]]:
    known = {_plain(tag): column for column, tag in enumerate(line.tags)}
    for _, (line_number, cells) in zip(range(_TITLE_ROWS), rows, strict=False):
        if columns := {i: known[_plain(name)] for i, name in enumerate(cells) if _plain(name) in known}:
            if len(set(columns.values())) < len(columns):
                raise InputError(f"{path}, line {line_number}: a tag heads two columns; remove one")
            return cells, columns
    raise InputError(f"{path}: no header row names a tag of the line ({', '.join(line.tags)})")


def _plain(name: str) -> str:
    return "".join(name.casefold().lstrip("'").split())


def _parse_time(text: str, zone: tzinfo | None, previous: float) -> float:
    try:
        moment = datetime.fromisoformat(text.upper())
    except ValueError:
        raise ValueError("is not ISO 8601; write it like 2026-03-09T08:15:30Z") from None
    if moment.tzinfo is None:
        if zone is None:
            raise ValueError("has no UTC offset; name its zone, such as --timezone Europe/Kyiv")
        moment = moment.replace(tzinfo=zone)
        if moment.timestamp() < previous:
            moment = moment.replace(fold=1)  # the repeated hour in autumn
    if moment.timestamp() < previous:
        raise ValueError("is earlier than the row above; sort the rows by time")
    return moment.timestamp()
