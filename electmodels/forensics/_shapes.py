"""The user's GeoJSON, and which of its shapes is which area."""

import json
import re
import unicodedata
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from electmodels._errors import InputError, check_option
from electmodels._files import PathLike


class Shape(NamedTuple):
    """Each polygon is a list of rings of longitude and latitude: its outline, then its holes."""

    properties: dict[str, Any]
    polygons: list[list[np.ndarray]]


def read_shapes(source: PathLike | Mapping[str, Any]) -> list[Shape]:
    content = getattr(source, "__geo_interface__", source)
    try:
        if not isinstance(content, Mapping):
            content = json.loads(Path(str(content)).expanduser().read_bytes())
        shapes = [
            Shape({"id": feature.get("id")} | (feature.get("properties") or {}), polygons)
            for feature in content["features"]
            if (polygons := _polygons(feature.get("geometry") or {}))
        ]
    except OSError as error:
        raise InputError(f"Cannot read the shapes in {str(source)!r}: {error.strerror}.") from None
    except (ValueError, KeyError, TypeError, AttributeError, IndexError):
        raise InputError("The shapes must be GeoJSON: a FeatureCollection of polygons.") from None
    if not shapes:
        raise InputError("The GeoJSON holds no polygons.")
    return shapes


def _polygons(geometry: Mapping[str, Any]) -> list[list[np.ndarray]]:
    if geometry.get("type") == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    parts = geometry.get("coordinates")
    polygons: Any = {"Polygon": [parts], "MultiPolygon": parts}.get(geometry.get("type", ""), [])
    return [[np.array(ring, float)[:, :2] for ring in polygon] for polygon in polygons if polygon]


def plain(label: Hashable) -> str:
    """A name without case, accents or punctuation, and a code without its leading zeros."""
    text = re.sub(r"^0*(\d+)(\.0)?$", r"\1", str(label).strip())
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", text).casefold()))


def matched(shapes: list[Shape], labels: pd.Index, key: str | None) -> tuple[str, np.ndarray]:
    """The property that names the shapes, and each shape's position among the labels, or -1.

    A name that several areas share is settled by the shape's other properties, or not at all.
    """
    paths: dict[str, list[tuple[int, set[str]]]] = {}
    for position, label in enumerate(labels):
        *parents, own = map(plain, label if isinstance(label, tuple) else [label])
        paths.setdefault(own, []).append((position, set(parents)))

    def find(shape: Shape, key: str) -> int:
        found = paths.get(plain(shape.properties.get(key)), [])
        if len(found) > 1:
            known = {plain(value) for name, value in shape.properties.items() if name != key}
            most = max(len(parents & known) for _, parents in found)
            found = [path for path in found if len(path[1] & known) == most]
        return found[0][0] if len(found) == 1 else -1

    keys = list(dict.fromkeys(name for shape in shapes for name in shape.properties))
    if key is not None:
        check_option("property of the shapes", key, keys)
    # Last of all the id, which is often a mere row number.
    keys = sorted(keys, key=lambda name: name == "id") if key is None else [key]
    matches = [(name, np.array([find(shape, name) for shape in shapes])) for name in keys]
    return max(matches, key=lambda match: len(set(match[1]) - {-1}))
