"""Named polygons, from GeoJSON, a GeoPackage, a shapefile, or objects in memory."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol, TypeAlias

import shapely

from ..._core.errors import InputError, reading, suggestion
from ..._core.types import PathLike
from ..._geometry.mesh import LONLAT

_VECTOR_SUFFIXES = (".gpkg", ".shp", ".zip")
_NAME_KEYS = ("name", "id", "catchment", "basin")


class _HasGeometry(Protocol):
    @property
    def __geo_interface__(self) -> Mapping[str, object]: ...


Polygons: TypeAlias = PathLike | Mapping[str, object] | Sequence[shapely.Geometry] | _HasGeometry


def read_polygons(polygons: object, key: str | None = None) -> tuple[dict[str, Any], Any]:
    """Shapely polygons by name, and their coordinate system; None if a file lacks it."""
    if isinstance(polygons, str | os.PathLike):
        if Path(polygons).suffix.lower() in _VECTOR_SUFFIXES:
            with reading(polygons, "a GeoPackage or shapefile"):
                features, crs = _read_layer(Path(polygons))
                return read_polygons(features, key)[0], crs
        with reading(polygons, "GeoJSON"):
            return read_polygons(json.loads(Path(polygons).read_bytes()), key)
    crs = getattr(polygons, "crs", None) or LONLAT
    polygons = getattr(polygons, "__geo_interface__", polygons)
    if isinstance(polygons, Mapping) and isinstance(polygons.get("type"), str):
        crs = (polygons.get("crs") or {}).get("properties", {}).get("name", crs)
        features = polygons.get("features", [polygons])
        named = [
            (_name(item, n, key), item.get("geometry", item)) for n, item in enumerate(features)
        ]
    elif isinstance(polygons, Mapping):
        named = [(str(name), shape) for name, shape in polygons.items()]
    elif isinstance(polygons, list | tuple):
        named = [(str(number), shape) for number, shape in enumerate(polygons)]
    else:
        named = []
    if not named:
        raise InputError("polygons must be GeoJSON, a GeoDataFrame, or a dict of shapely polygons")
    shapes = {}
    for name, outline in named:
        if name in shapes:
            raise InputError(f"two polygons are called {name!r}; give each a name of its own")
        is_shape = isinstance(outline, Mapping) or hasattr(outline, "__geo_interface__")
        shapes[name] = shapely.make_valid(
            shapely.geometry.shape(outline) if is_shape else shapely.Polygon()
        )
        if shapes[name].area == 0:
            raise InputError(f"{name!r} is not a polygon with an area")
    return shapes, crs


def _read_layer(path: Path) -> tuple[dict[str, object], str | None]:
    """The file's one layer of polygons, as GeoJSON, and its coordinate system."""
    import pyogrio.raw

    path.stat()  # GDAL would take some names for addresses
    layers = [
        name
        for name, kind in pyogrio.list_layers(path)
        if kind and ("Polygon" in kind or kind == "Unknown")
    ]
    if len(layers) != 1:
        raise InputError(f"it has {len(layers)} layers of polygons; save the catchments alone")
    facts, ids, outlines, columns = pyogrio.raw.read(
        path, layers[0], force_2d=True, return_fids=True
    )
    named = dict(zip(facts["fields"], columns, strict=True))
    if key := pyogrio.read_info(path, layers[0]).get("fid_column"):  # GDAL lists it as no field
        named.setdefault(key, ids)
    features = [
        {
            "id": ids[row],
            "geometry": outline,
            "properties": {
                name: column[row] for name, column in named.items() if column[row] == column[row]
            },
        }
        for row, outline in enumerate(shapely.from_wkb(outlines))
    ]
    return {"type": "FeatureCollection", "features": features}, facts["crs"]


def _name(feature: Mapping[str, Any], number: int, key: str | None) -> str:
    if key is not None:
        properties = feature.get("properties") or {}
        if properties.get(key) is None:
            raise InputError(
                f"polygon {number} has no property {key!r}; {suggestion(key, properties)}"
            )
        return _text(properties[key])
    facts = {key.lower(): value for key, value in (feature.get("properties") or {}).items()}
    names = [facts[key] for key in _NAME_KEYS if facts.get(key) is not None]
    return _text(names[0] if names else feature.get("id", number))


def _text(value: object) -> str:
    """Whole numbers come as floats from a column with gaps, and from shapefiles."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value)
