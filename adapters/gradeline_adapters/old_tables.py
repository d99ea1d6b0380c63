"""Delimited text tables: any common separator, decimal comma, title and blank rows."""

import csv
import math
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

from gradeline_adapters.text_files import open_text
from gradeline_models.errors import InputError

_DIGIT_GROUPS = re.compile(r"[\s']")
_FULL_GROUPS = re.compile(r"-?[1-9]\d{0,2}(,\d{3})+(\.\d+)?")


def read_rows(path: Path, encoding: str | None = None) -> Iterator[tuple[int, list[str]]]:
    """Line number and trimmed cells of each row that holds anything."""
    with open_text(path, encoding) as text:
        start = list(islice(text, 50))
        filled = [row for row in start if row.strip()]
        # A decimal comma makes commas common, so any other separator that most rows have wins.
        separator = next((mark for mark in "\t;|" if 2 * sum(mark in row for row in filled) > len(filled)), ",")
        reader = csv.reader(chain(start, text), delimiter=separator, skipinitialspace=True)
        try:
            for row in reader:
                cells = [cell.strip() for cell in row]
                if any(cells) and not cells[0].startswith("#"):
                    yield reader.line_num, cells
        except csv.Error as error:
            raise InputError(f"{path}, line {reader.line_num}: {error}") from error


class Numbers:
    """Reads the numbers of one file, and learns from them whether its comma is a decimal mark."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._decimal_comma = False
        self._in_doubt: str | None = None

    def read(self, cell: str) -> float:
        """NaN for blanks and state text."""
        try:
            value = float(cell)
        except ValueError:
            value = self._localised(_DIGIT_GROUPS.sub("", unicodedata.normalize("NFKC", cell)).replace("−", "-"))
        return value if math.isfinite(value) else math.nan

    def check(self) -> None:
        """Call after the last cell: refuses a file in which 1,234 may have been a thousand and more."""
        if self._in_doubt and not self._decimal_comma:
            raise InputError(
                f"{self._path}: the comma in {self._in_doubt} may mark decimals or thousands; "
                "export with a decimal point and no digit groups"
            )

    def _localised(self, cell: str) -> float:
        if "," in cell and "." in cell:
            cell = cell.replace(",", "") if cell.rfind(".") > cell.rfind(",") else cell.replace(".", "")
        try:
            value = float(cell.replace(",", "."))
        except ValueError:
            return math.nan
        if _FULL_GROUPS.fullmatch(cell):
            self._in_doubt = cell
        elif "," in cell:
            self._decimal_comma = True
        return value
