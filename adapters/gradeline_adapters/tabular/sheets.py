"""Rows of text cells from delimited text or a workbook, however it was saved."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from datetime import datetime, timedelta
from itertools import chain, dropwhile, islice
from pathlib import Path
from typing import IO, Any, Protocol

from gradeline_adapters.tabular.chunks import Chunk, Row, from_plain_lines, from_rows
from gradeline_adapters.tabular.names import plain
from gradeline_adapters.text_files import open_bytes, read_errors, unicode_form, unpacked
from gradeline_models.errors import InputError

_CODE_PAGES = ("cp1252", "cp1251", "cp1250", "cp1254", "cp1257", "cp866", "koi8-r", "cp1256", "gb18030", "cp932")
_BLOCK_BYTES = 1 << 18


class Sheet(Protocol):
    name: str  # as messages call it
    title: str  # the file's name without extensions, or the worksheet's
    is_text: bool  # so a stray separator shifts its cells
    guessed_encoding: str | None

    def rows(self) -> Iterator[Row]:
        """Line number and trimmed cells of each row that holds anything. Every call starts from the top."""

    def chunks(self, first_line: int, size: int) -> Iterator[Chunk]:
        """The same rows, `size` at a time, from the one that starts on this line."""

    def share_read(self) -> float: ...


@contextmanager
def open_sheets(path: Path, encoding: str | None = None, expected: Iterable[str] = ()) -> Iterator[list[Sheet]]:
    """`expected` are names that the file may hold: they tell which legacy code page it is in."""
    try:
        "".encode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"{encoding!r} is no known encoding; give one such as cp1251 or cp1252") from None
    with open_bytes(path) as file:
        with read_errors(path):
            start = unpacked(file).read(4)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(f"{path}: an old or password-protected Excel file; save it as plain .xlsx or CSV")
        if start != b"PK\x03\x04":
            yield [_TextSheet(path, file, unicode_form(start) or encoding, expected)]
            return
        import openpyxl  # slow to import

        with _workbook_errors(str(path)), warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(unpacked(file), read_only=True, data_only=True)
        with closing(book):
            yield [_Worksheet(path, sheet, alone=len(book.worksheets) == 1) for sheet in book.worksheets]


def _stem(path: Path) -> str:
    return re.sub(r"(\.(csv|tsv|txt|dat|xls[xm]))?(\.gz)?$", "", path.name, flags=re.IGNORECASE)


class _TextSheet:
    is_text = True

    def __init__(self, path: Path, file: IO[bytes], encoding: str | None, expected: Iterable[str]) -> None:
        self.name, self.title, self._path, self._file = str(path), _stem(path), path, file
        self._size = file.seek(0, io.SEEK_END)
        with read_errors(path):
            self.guessed_encoding = None if encoding else _code_page(unpacked(file), expected)
        self._encoding = encoding or self.guessed_encoding or "utf-8"

    def share_read(self) -> float:
        return self._file.tell() / max(self._size, 1)

    def rows(self) -> Iterator[Row]:
        with read_errors(self._path):
            lines, separator = self._delimited_lines()
            yield from (row for row, _ in self._parse(lines, separator, 1))

    def chunks(self, first_line: int, size: int) -> Iterator[Chunk]:
        with read_errors(self._path):
            lines, separator = self._delimited_lines()
            lines, number = islice(lines, first_line - 1, None), first_line
            while block := list(islice(lines, size)):
                if separator != " " and (chunk := from_plain_lines(block, separator, number)):
                    number += len(block)
                    yield chunk
                # No row is shorter than a line, so this uses up the block, and takes further lines as it needs them.
                elif parsed := list(islice(self._parse(chain(block, lines), separator, number), size)):
                    number = parsed[-1][1]
                    yield from_rows([row for row, _ in parsed])

    def _delimited_lines(self) -> tuple[Iterator[str], str]:
        lines = self._lines()
        start = list(islice(lines, 200))
        return filter(None, chain(start, lines)), _separator(start)

    def _parse(self, lines: Iterator[str], separator: str, first_line: int) -> Iterator[tuple[Row, int]]:
        """Gives each row, and the number of the line after it."""
        if separator == " ":  # a date and its time of day stay one cell
            lines = (re.sub(r"\s+(?!\s|\d\d?:\d\d|[AP]M\b)", "\t", line.strip()) for line in lines)
        reader = csv.reader(lines, delimiter=separator.replace(" ", "\t"), skipinitialspace=True)
        number = first_line
        try:
            for row in reader:
                following = first_line + reader.line_num
                if following > number + 1 and any(_holds_rows(cell, separator, len(row)) for cell in row):
                    raise csv.Error("a quotation mark is never closed")
                cells = list(map(str.strip, row))
                if '="' in "".join(cells):  # written so to keep Excel from reformatting it
                    cells = [re.sub(r'^="(.*)"$', r"\1", cell) for cell in cells]
                if any(cells) and not cells[0].startswith(("```", "sep=")):
                    yield (number, cells), following
                number = following
        except csv.Error as error:
            cause = "a quotation mark is never closed, or this is no table" if "limit" in str(error) else error
            raise InputError(f"{self.name}, line {number}: {cause}") from error

    def _lines(self) -> Iterator[str]:
        # A TextIOWrapper would close the file that the next pass needs.
        errors = "replace" if self.guessed_encoding else "strict"
        decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(self._encoding)(errors), translate=True)
        data, rest = unpacked(self._file), ""
        while block := data.read(_BLOCK_BYTES):
            *lines, rest = (rest + decoder.decode(block)).replace("\ufeff", "").replace("\0", "").split("\n")
            yield from [line + "\n" for line in lines]
            if len(rest) > 16 * _BLOCK_BYTES:
                raise InputError(f"{self.name}: no table; it has a line of several megabytes")
        yield (rest + decoder.decode(b"", final=True)).rstrip("\x1a")


def _holds_rows(cell: str, separator: str, width: int) -> bool:
    later = cell.split("\n")[1:]
    return sum(line.count(separator) >= max(width - 1, 1) for line in later) >= max(len(later) - 1, 1)


def _code_page(data: IO[bytes], expected: Iterable[str]) -> str | None:
    """None for UTF-8. Judged where the first bytes beyond ASCII are, which may be far down."""
    while (block := data.read(_BLOCK_BYTES)).isascii():
        if not block:
            return None
    block += data.read(_BLOCK_BYTES)
    try:
        codecs.getincrementaldecoder("utf-8")().decode(block)
    except UnicodeDecodeError:
        names = [plain(name) for name in expected if not name.isascii()]
        # Cyrillic comes in whole words; Western accents and unit signs stand among ASCII letters.
        likely = "cp1251" if re.search(rb"[\xc0-\xff]{3}", block) else "cp1252"

        def found(page: str) -> int:
            text = plain(block.decode(page, "replace"))
            return sum(name in text for name in names)

        return max((likely, *_CODE_PAGES), key=found) if names else likely
    return None


def _separator(start: list[str]) -> str:
    if start and (declared := re.fullmatch(r'"?sep=(.)"?', start[0].strip(" \n"))):
        return declared[1]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in start if line.strip()]
    # Decimal commas make commas common, so another mark wins if it keeps to the rows from where it first appears.
    for mark in "\t;|":
        first = next((index for index, line in enumerate(lines) if mark in line.strip()), len(lines))
        marked = sum(mark in line for line in lines[first:])
        commas = {line.count(",") for line in lines[max(first - 1, 0) :]}
        in_a_note = first > 0 and len(commas) == 1 and commas != {0}
        if 2 * marked > len(lines) - first and marked >= min(2, len(lines)) and not in_a_note:
            return mark
    return "," if any("," in line for line in lines[-2:]) or not any(" " in line for line in lines[-2:]) else " "


@contextmanager
def _workbook_errors(name: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # openpyxl lets through whatever its zip and XML readers raise
        raise InputError(f"{name}: not a readable .xlsx workbook ({error}); unpack it, or save it anew") from error


class _Worksheet:
    is_text = False
    guessed_encoding: str | None = None

    def __init__(self, path: Path, sheet: Any, alone: bool) -> None:
        self.name = str(path) if alone else f"{path}, sheet {sheet.title}"
        self.title = _stem(path) if alone else str(sheet.title)
        self._sheet, self._length, self._number = sheet, int(sheet.max_row or 1), 0
        sheet.reset_dimensions()  # some writers state too few rows

    def share_read(self) -> float:
        return min(self._number / self._length, 1.0)

    def rows(self) -> Iterator[Row]:
        with _workbook_errors(self.name):
            for number, row in enumerate(self._sheet.iter_rows(values_only=True), 1):
                self._number = number
                if any(cells := [_text(value) for value in row]):
                    yield number, cells

    def chunks(self, first_line: int, size: int) -> Iterator[Chunk]:
        rows = dropwhile(lambda row: row[0] < first_line, self.rows())
        while chunk := list(islice(rows, size)):
            yield from_rows(chunk)


def _text(value: object) -> str:
    if isinstance(value, datetime) and value.year == 1900:  # 24:00 in a cell formatted as a time of day
        value = value - datetime(1899, 12, 31)
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = "" if value is None else str(value).strip()
    # A further zero keeps a true 1.234 from being taken for digit groups.
    return text + "0" if isinstance(value, float) and text[-4:-3] == "." else text
