"""Surfaces, and values on them, as GIFTI."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from nibabel.gifti import GiftiDataArray, GiftiImage

from bidsapp.arrays import Floats, Integers
from bidsapp.io.files import read_bytes, writing


def write_surface(path: Path, points: Floats, triangles: Integers) -> None:
    """Write a mesh of `points` (vertices, 3) in RAS+ mm and `triangles` (t, 3)."""
    arrays = [
        GiftiDataArray(points.astype(np.float32), "pointset"),
        GiftiDataArray(triangles.astype(np.int32), "triangle"),
    ]
    _write(path, arrays)


def write_vertex_values(path: Path, maps: Mapping[str, Floats]) -> None:
    """Write `maps`, each (vertices,), as the named shape arrays of one file."""
    named = maps.items()
    _write(
        path, [GiftiDataArray(v.astype(np.float32), "shape", meta={"Name": k}) for k, v in named]
    )


def read_triangles(path: Path) -> Integers:
    """The vertex indices (t, 3) of a surface's triangles."""
    return GiftiImage.from_bytes(read_bytes(path)).agg_data("triangle").astype(int)


def _write(path: Path, arrays: list[GiftiDataArray]) -> None:
    with writing(path) as partial:
        partial.write_bytes(GiftiImage(darrays=arrays).to_bytes())
