"""The saved form of a monitor: a zip of a JSON document, and of the arrays that it lists, end to end."""

import io
import json
import math
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gradeline_models.errors import InputError

FORMAT = 1


def pack(parts: Mapping[str, Any], document: dict[str, Any]) -> bytes:
    """Each part names the attributes to keep in its STATE."""
    arrays = {f"{name}.{key}": np.asarray(getattr(part, key)) for name, part in parts.items() for key in part.STATE}
    shapes = {name: (array.dtype.str, array.shape) for name, array in arrays.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr(zipfile.ZipInfo("document"), json.dumps({"format": FORMAT, "arrays": shapes, **document}))
        archive.writestr(zipfile.ZipInfo("arrays"), b"".join(array.tobytes() for array in arrays.values()))
    return buffer.getvalue()


def unpack(saved: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with zipfile.ZipFile(io.BytesIO(saved)) as archive:
            document = json.loads(archive.read("document"))
            content = archive.read("arrays") if document["format"] <= FORMAT else None
    except (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the checkpoint is damaged: {error}") from error
    if content is None:
        raise InputError(f"the checkpoint has format {document['format']}, from a newer Gradeline; upgrade to open it")
    arrays, offset = {}, 0
    for name, (dtype, shape) in document["arrays"].items():
        arrays[name] = np.frombuffer(content, dtype, math.prod(shape), offset).reshape(shape).copy()
        offset += arrays[name].nbytes
    return document, arrays


def fill(parts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    for name, part in parts.items():
        for key in part.STATE:
            value = arrays[f"{name}.{key}"]
            setattr(part, key, value if value.ndim else value.item())
