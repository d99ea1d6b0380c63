"""The saved form of a monitor: a NumPy archive of named arrays, with one JSON document among them."""

import io
import json
import zipfile
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from gradeline_models.errors import InputError

FORMAT = 1


def pack(parts: Mapping[str, Any], document: dict[str, Any]) -> bytes:
    """Each part names the attributes to keep in its STATE."""
    arrays = {f"{name}.{key}": getattr(part, key) for name, part in parts.items() for key in part.STATE}
    buffer = io.BytesIO()
    np.savez(buffer, document=np.frombuffer(json.dumps({"format": FORMAT, **document}).encode(), np.uint8), **arrays)
    return buffer.getvalue()


def unpack(saved: bytes) -> tuple[dict[str, Any], dict[str, Any]]:
    try:
        with np.load(io.BytesIO(saved)) as archive:
            arrays = dict(archive)
        document = json.loads(arrays.pop("document").tobytes())
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"the checkpoint is damaged: {error}") from error
    if document["format"] > FORMAT:
        raise InputError(f"the checkpoint has format {document['format']}, from a newer Gradeline; upgrade to open it")
    return document, arrays


def fill(parts: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    for name, part in parts.items():
        for key in part.STATE:
            value = arrays[f"{name}.{key}"]
            setattr(part, key, value if value.ndim else value.item())
