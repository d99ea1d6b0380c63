"""A spill as GeoJSON (RFC 7946), and a route from it."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from gradeline_adapters.projections import WGS84, convert
from gradeline_adapters.text_files import open_text
from gradeline_models.arrays import Floats
from gradeline_models.consequences.spill import Pool
from gradeline_models.consequences.terrain import Terrain
from gradeline_models.errors import InputError

Polygon = list[Floats]  # closed rings: the shore anticlockwise, then islands clockwise
_MOST_ISLANDS = 200


def outline(terrain: Terrain, pool: Pool) -> list[Polygon]:
    """In the terrain's coordinates. Of very many islands, the largest are kept."""
    import contourpy

    generator = contourpy.contour_generator(z=pool.cover, fill_type="OuterOffset")
    traced: Any = generator.filled(0.5, 2.0)
    polygons = []
    for points, offsets in zip(*traced, strict=True):
        placed = terrain.centres(points[:, 1] + pool.first_cell[0], points[:, 0] + pool.first_cell[1])
        islands = 1 + np.argsort(-np.diff(offsets[1:].astype(np.int64)))[:_MOST_ISLANDS]
        polygons.append([placed[offsets[ring] : offsets[ring + 1]] for ring in (0, *islands)])
    return polygons


def feature(kind: str, shape: Floats | Sequence[Polygon], crs: str | None, **properties: float) -> dict[str, Any]:
    """A point, a line or polygons: in degrees where the system is known, and otherwise as they are."""

    def placed(points: Floats) -> Any:
        return (convert(points, crs, WGS84).round(8) if crs else points.round(3)).tolist()

    if not isinstance(shape, np.ndarray):
        geometry = {"type": "MultiPolygon", "coordinates": [[placed(ring) for ring in rings] for rings in shape]}
    elif len(shape) == 1:
        geometry = {"type": "Point", "coordinates": placed(shape)[0]}
    else:
        geometry = {"type": "LineString", "coordinates": placed(shape)}
    return {"type": "Feature", "geometry": geometry, "properties": {"kind": kind, **properties}}


def read_line_string(path: Path) -> Floats:
    """The points of the file's one line."""
    with open_text(path) as text:
        try:
            lines = _lines(json.load(text))
            if len(lines) != 1:
                raise InputError(
                    f"{path}: a route is one LineString, and {len(lines)} were found; merge or remove them"
                )
            return np.array([(east, north) for east, north, *_ in lines[0]], np.float64).reshape(-1, 2)
        except (json.JSONDecodeError, KeyError, TypeError, AttributeError) as error:
            raise InputError(f"{path}: not valid GeoJSON: {error}") from error


def _lines(item: Any) -> list[Any]:
    if item is None:
        return []
    if item["type"] in ("LineString", "MultiLineString"):
        return [item["coordinates"]] if item["type"] == "LineString" else list(item["coordinates"])
    return [line for part in item.get("features", [item.get("geometry")]) for line in _lines(part)]
