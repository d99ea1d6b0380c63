"""Saves a monitor as a zip of a JSON document, and of the arrays that it lists, end to end.

Each part names the attributes to keep in its STATE: arrays, named tuples of arrays, other parts, lists of parts,
plain numbers and strings, or anything for which its class has an annotation.
"""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from functools import cache
from typing import Any, get_type_hints

import numpy as np
from pydantic import TypeAdapter

from gradeline_models.errors import InputError

FORMAT = 2
Snapshot = dict[str, Any]  # by dotted path
_description = cache(np.lib.format.dtype_to_descr)


def capture(part: Any, without: tuple[str, ...] = ()) -> Snapshot:
    """Gives a copy of a part's state, but for the paths that begin as one of `without` does."""
    snapshot = {}
    for path, owner, name in _attributes(part, ""):
        if path.startswith(without):
            continue
        value = getattr(owner, name)
        if isinstance(value, np.ndarray):
            snapshot[path] = value.copy()
        elif adapter := _adapter(owner.__class__, name):
            snapshot[path] = adapter.dump_python(value, warnings=False)
        elif isinstance(value, tuple):
            fields = {f"{path}.{field}": array for field, array in value._asdict().items()}  # type: ignore[attr-defined]
            snapshot |= {inner: array.copy() for inner, array in fields.items() if not inner.startswith(without)}
        else:
            snapshot[path] = value
    return snapshot


def apply(part: Any, snapshot: Snapshot) -> None:
    """Puts a part back into a captured state."""
    try:
        for path, owner, name in _attributes(part, ""):
            value = getattr(owner, name)
            if isinstance(value, np.ndarray):
                value = _refilled(value, snapshot[path])
            elif adapter := _adapter(owner.__class__, name):
                value = adapter.validate_python(snapshot[path])
            elif isinstance(value, tuple):
                value = type(value)(*(_refilled(getattr(value, f), snapshot[f"{path}.{f}"]) for f in value._fields))  # type: ignore[attr-defined]
            else:
                value = snapshot[path]
            setattr(owner, name, value)
    except (KeyError, ValueError, IndexError, AttributeError, TypeError) as error:
        raise InputError(f"the checkpoint is damaged: it lacks or garbles {path}") from error


def pack(snapshot: Snapshot, line: str) -> bytes:
    """Gives a snapshot as bytes. `line` is the fingerprint of the line that it was taken on."""
    arrays = {path: value for path, value in snapshot.items() if isinstance(value, np.ndarray)}
    shapes = {path: (_description(array.dtype), array.shape) for path, array in arrays.items()}
    values = {path: value for path, value in snapshot.items() if path not in arrays}
    document = {"format": FORMAT, "line": line, "arrays": shapes, "values": values}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("document"), json.dumps(document, default=lambda number: number.item()))
        archive.writestr(zipfile.ZipInfo("arrays"), b"".join(array.tobytes() for array in arrays.values()))
    return buffer.getvalue()


def unpack(saved: bytes) -> tuple[dict[str, Any], Snapshot]:
    """Gives the document, and the snapshot. Of format 1, the snapshot has only the arrays."""
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            document = json.loads(archive.read("document"))
            content = archive.read("arrays") if document["format"] <= FORMAT else None
        snapshot, offset = dict(document.get("values", {})), 0
        for path, (kind, shape) in document["arrays"].items() if content is not None else ():
            description: Any = kind if isinstance(kind, str) else [tuple(field) for field in kind]
            dtype = np.lib.format.descr_to_dtype(description)
            snapshot[path] = np.frombuffer(content or b"", dtype, math.prod(shape), offset).reshape(shape).copy()
            offset += snapshot[path].nbytes
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the checkpoint is damaged: {error}") from error
    if content is None:
        raise InputError(f"the checkpoint has format {document['format']}, from a newer Gradeline; upgrade to open it")
    return document, snapshot


def _attributes(part: Any, prefix: str) -> Iterator[tuple[str, Any, str]]:
    """The path, owner and name of everything to keep."""
    for name in part.STATE:
        value = getattr(part, name)
        if hasattr(value, "STATE"):
            yield from _attributes(value, f"{prefix}{name}.")
        elif isinstance(value, list) and not _adapter(part.__class__, name):
            for index, each in enumerate(value):
                yield from _attributes(each, f"{prefix}{name}.{getattr(each, 'name', index)}.")
        else:
            yield prefix + name, part, name


@cache
def _adapter(owner: type, name: str) -> TypeAdapter[Any] | None:
    annotation = get_type_hints(owner).get(name)
    return None if annotation is None else TypeAdapter(annotation)


def _refilled(array: Any, saved: Any) -> Any:
    """In place where the shape allows, since other attributes may be views of it."""
    if array.shape != saved.shape:
        return saved.astype(array.dtype)
    for field in array.dtype.names or (...,):
        array[field] = saved[field]
    return array
