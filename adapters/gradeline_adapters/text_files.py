"""Opens text files however they were saved, and checks TOML against a schema."""

import codecs
import gzip
import io
import shutil
import tempfile
import tomllib
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, TextIO, TypeVar, cast

from pydantic import BaseModel, ValidationError

from gradeline_models.errors import InputError

Schema = TypeVar("Schema", bound=BaseModel)


@contextmanager
def open_bytes(path: Path) -> Iterator[IO[bytes]]:
    """A file that can be read more than once, even if the path names a pipe."""
    with ExitStack() as stack:
        with read_errors(path):
            file: IO[bytes] = stack.enter_context(path.open("rb"))
            if not file.seekable():
                pipe, file = file, stack.enter_context(tempfile.TemporaryFile())
                shutil.copyfileobj(pipe, file)
        yield file


@contextmanager
def read_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError as error:
        fix = "save it as UTF-8, or for a recording name its code page, such as --encoding cp1251"
        raise InputError(f"{path}: not readable as text in this encoding; {fix}") from error
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error


def unpacked(file: IO[bytes]) -> IO[bytes]:
    """The content from its start, whether plain or gzip."""
    file.seek(0)
    packed = file.read(2) == b"\x1f\x8b"
    file.seek(0)
    return cast(IO[bytes], gzip.GzipFile(fileobj=file, mode="rb")) if packed else file


@contextmanager
def open_text(path: Path, encoding: str | None = None) -> Iterator[TextIO]:
    """Plain or gzip. Unicode is recognised; a legacy code page must be named."""
    with open_bytes(path) as file, read_errors(path):
        form = unicode_form(unpacked(file).read(4))
        with io.TextIOWrapper(unpacked(file), form or encoding or "utf-8") as text:
            yield text


def unicode_form(start: bytes) -> str | None:
    if start in (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE):
        return "utf-32"
    if start[:2] in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):
        return "utf-16"
    if 0 in start[:2]:
        return "utf-16-be" if start[0] == 0 else "utf-16-le"
    return "utf-8-sig" if start.startswith(codecs.BOM_UTF8) else None


def read_toml(path: Path) -> dict[str, Any]:
    with open_text(path) as text:
        try:
            return tomllib.loads(text.read())
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path}: not valid TOML: {error}") from error


def validated(schema: type[Schema], content: Mapping[str, Any], path: Path) -> Schema:
    try:
        return schema.model_validate(content, context={"folder": path.parent})
    except ValidationError as error:
        # A list whose items failed is also reported as too short, which would only mislead.
        problems = [item for item in error.errors() if item["type"] != "too_short"] or error.errors()
        raise InputError("\n".join(f"{path}: {_explain(problem)}" for problem in problems)) from error


def _explain(problem: Mapping[str, Any]) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    fixes = {"missing": "is missing; add it", "extra_forbidden": "is not a known key; check its spelling or remove it"}
    message = str(fixes.get(problem["type"], problem["msg"])).removeprefix("Value error, ")
    return f"{key}: {message}" if key else message
