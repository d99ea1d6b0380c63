"""Small tables with named columns, such as profiles and inspection lists, from CSV, gzip or xlsx."""

import logging
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from gradeline_adapters.tabular import DecimalMark
from gradeline_adapters.tabular.chunks import Row
from gradeline_adapters.tabular.names import plain, split_unit
from gradeline_adapters.tabular.numbers import Numbers, is_number
from gradeline_adapters.tabular.sheets import Sheet, open_sheets
from gradeline_models.arrays import Floats
from gradeline_models.errors import InputError

_log = logging.getLogger(__name__)
_TITLE_ROWS = 100
_TOTALS = re.compile(r"(grand |sub)?totals?|sum|summe|gesamt|average|mean|итого|всего|разом", re.IGNORECASE)
_UNIT_LIKE = re.compile(r"(?:\D|(?<=[^\W\d])[23]){1,12}")  # short, with no digit but a power
_NO_VALUE = {"", "na", "nan", "null", "none"}  # in their plain form, so also a dash and #N/A


@dataclass(frozen=True)
class Table:
    """The rows below a header. Columns go by our names; `name in table` tells whether an optional one is there."""

    name: str
    lines: list[int]
    headings: dict[str, str]  # as the file spells them
    _units: dict[str, str]
    _cells: dict[str, list[str]]
    _sheet: Sheet
    _decimal: DecimalMark | None

    def __len__(self) -> int:
        return len(self.lines)

    def __contains__(self, column: str) -> bool:
        return column in self._cells

    def error(self, row: int, cause: str) -> InputError:
        """To raise about a row, counted from 0."""
        return InputError(f"{self.name}, line {self.lines[row]}: {cause}")

    def unit(self, column: str) -> str:
        """As stated in the heading or in a row below it; empty if not."""
        return self._units.get(column, "")

    def text(self, column: str) -> list[str]:
        """Empty cells for an absent column."""
        cells = self._cells.get(column, [""] * len(self))
        if (page := self._sheet.guessed_encoding) and not all(map(str.isascii, cells)):
            _log.warning("%s is not Unicode and was read as %s; if names look wrong, save it as UTF-8", self.name, page)
        return cells

    def numbers(self, column: str, blanks: bool = False, units: Mapping[str, float] | None = None) -> Floats:
        """With `blanks`, an empty cell or n/a is NaN, as is an absent column. Other text is always refused.

        `units` gives the factor for each unit that the file may state; any other stated unit is refused.
        """
        if column not in self:
            return np.full(len(self), np.nan)
        cells, numbers = self._cells[column], Numbers(self.name, self._decimal)
        if re.search("%|percent", self.headings[column] + self.unit(column)):
            cells = [cell.rstrip("% ") for cell in cells]
        values = numbers.read(column, cells, self.lines)
        numbers.consult(cell for others in self._cells.values() for cell in others)
        if not numbers.settle():
            values = numbers.read(column, cells, self.lines)
        for row in np.flatnonzero(np.isnan(values)).tolist():
            if not blanks or plain(cells[row]) not in _NO_VALUE:
                found = repr(cells[row]) if cells[row] else "nothing"
                raise self.error(row, f"expected a number for {self.headings[column]}, found {found}")
        if units is None or not self.unit(column):
            return values
        factors = {plain(unit): factor for unit, factor in units.items()}
        if plain(self.unit(column)) not in factors:
            stated = f"{self.headings[column]} is in {self.unit(column)!r}"
            raise InputError(f"{self.name}: {stated}, which is no unit known for it; use {', '.join(units)}")
        return values * factors[plain(self.unit(column))]


def read_table(
    path: Path,
    columns: Mapping[str, Sequence[str]],
    optional: Collection[str] = (),
    encoding: str | None = None,
    *,
    decimal: DecimalMark | None = None,
    positional: bool = False,
) -> Table:
    """`columns` maps each of our names to the other headings accepted for it, best first.

    Case, spaces, punctuation and a unit after the heading do not matter. Columns named in `optional` may be absent.
    With `positional`, a table that has just the required columns and no known heading is taken in their order.
    """
    spellings = {name: [name, *others] for name, others in columns.items()}
    required = [name for name in columns if name not in optional]
    with open_sheets(path, encoding, [word for words in spellings.values() for word in words]) as sheets:
        headers = []
        for sheet in sheets:
            for row in islice(sheet.rows(), _TITLE_ROWS):
                headers.append((sheet, row, _match(row[1], spellings)))
        if not headers:
            raise InputError(f"{path}: the file is empty")
        sheet, header, places = max(headers, key=lambda item: (set(required) <= set(item[2]), len(item[2])))
        rows = list(sheet.rows())
        missing = [name for name in required if name not in places]
        if positional and missing and (unnamed := _unnamed_header(rows, required, places)):
            header, places = unnamed, {name: [index] for index, name in enumerate(required)}
        elif missing or not places:
            wanted = "; ".join(" or ".join(list(dict.fromkeys(spellings[name]))[:5]) for name in missing or columns)
            seen = f"line {header[0]} has {', '.join(filter(None, header[1]))[:200]}"
            raise InputError(f"{sheet.name}: no column is headed {wanted} ({seen})")
        if any(other is not sheet and found.keys() == places.keys() for other, _, found in headers):
            _log.warning("%s was read; other sheets with the same columns were not", sheet.name)
    for name, found in places.items():
        if len(found) > 1:
            twins = " and ".join(repr(header[1][index]) for index in found)
            raise InputError(f"{sheet.name}, line {header[0]}: {twins} could both be {name}; remove or rename one")
    return _table(sheet, header, {name: found[0] for name, found in places.items()}, rows, decimal)


def _match(cells: list[str], spellings: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Whole headings are matched first, so that `Chainage, m` is `chainage_m` rather than `chainage`."""
    places: dict[str, list[int]] = {}
    for forms in ([plain(cell) for cell in cells], [plain(split_unit(cell)[0]) for cell in cells]):
        for name, words in spellings.items():
            taken = {index for found in places.values() for index in found}
            for word in filter(None, map(plain, words)):
                if found := [index for index, form in enumerate(forms) if form == word and index not in taken]:
                    places.setdefault(name, found)
    return places


def _unnamed_header(rows: list[Row], required: list[str], places: Mapping[str, list[int]]) -> Row | None:
    """The row above the first with a number, if the columns can only be meant in our order."""
    first = next((index for index, (_, cells) in enumerate(rows) if _starts_data(cells, len(required))), None)
    if first is None or any(name not in required or at != [required.index(name)] for name, at in places.items()):
        return None
    if first and sum(map(bool, rows[first - 1][1])) == len(required):
        return rows[first - 1]
    return rows[first][0] - 1, required


def _starts_data(cells: list[str], width: int) -> bool:
    return len(cells) >= width and not any(cells[width:]) and any(map(is_number, cells))


def _table(sheet: Sheet, header: Row, places: dict[str, int], rows: list[Row], decimal: DecimalMark | None) -> Table:
    header_line, headings = header
    units = {name: split_unit(headings[index])[1] for name, index in places.items()}
    body: list[Row] = []
    named = list(filter(None, headings))
    for line, cells in rows:
        filled = list(filter(None, cells))
        if line <= header_line or filled == named or re.match(r"#( |$)", cells[0]):
            continue
        if any(cells[len(headings) :]) and sheet.is_text:
            raise InputError(f"{sheet.name}, line {line}: more cells than the header has; is a decimal comma unquoted?")
        cells = cells + [""] * (len(headings) - len(cells))
        if _TOTALS.fullmatch(filled[0].rstrip(":")) or not any(cells[index] for index in places.values()):
            _log.warning("%s, line %d: skipped the row that starts with %r", sheet.name, line, filled[0])
        else:
            body.append((line, cells))
    if len(body) > 1 and _is_units(body[0][1], body[1][1], places.values()):
        stated = body.pop(0)[1]
        units = {name: stated[index].strip("()[]-") or units[name] for name, index in places.items()}
    if not body:
        raise InputError(f"{sheet.name}: there are no rows below the header")
    return Table(
        sheet.name,
        [line for line, _ in body],
        {name: headings[index] for name, index in places.items()},
        units,
        {name: [cells[index] for _, cells in body] for name, index in places.items()},
        sheet,
        decimal,
    )


def _is_units(cells: list[str], below: list[str], places: Collection[int]) -> bool:
    over_numbers = [cells[index] for index in places if is_number(below[index])]
    stated = [cell for cell in over_numbers if plain(cell) not in _NO_VALUE or "-" in cell]
    return bool(stated) and all(map(_UNIT_LIKE.fullmatch, stated)) and not any(map(is_number, cells))
