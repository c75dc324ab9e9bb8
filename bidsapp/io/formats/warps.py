"""Transforms as ITK displacement fields, which ANTs, greedy and SimpleITK can apply."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.images import RAS_TO_LPS, Grid, Image
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.registration.transforms import Warp

# Rounding to this many mm makes the file a third of the size.
PRECISION_MM = 1 / 64


def write_warp(path: Path, transform: Callable[[Floats], Floats], grid: Grid) -> None:
    """Store a `transform` of points (..., 3) in RAS+ mm as displacements on its source's grid."""
    centers = grid.centers()
    vectors = np.rint((transform(centers) - centers) / PRECISION_MM) * PRECISION_MM * RAS_TO_LPS
    write_image(path, Image(vectors[:, :, :, None].astype(np.float32), grid), intent="vector")


def read_warp(path: Path) -> Warp:
    """Read a displacement field that `write_warp` wrote, turning it from LPS+ to RAS+ mm."""
    field = read_image(path)
    return Warp(np.eye(4), Image(field.data[:, :, :, 0] * RAS_TO_LPS, field.grid))
