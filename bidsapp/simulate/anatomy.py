"""A simulated person's own shape."""

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Floats
from bidsapp.atlas import Atlas
from bidsapp.images import Grid, Image
from bidsapp.paths.sections import Sections
from bidsapp.registration.transforms import Warp

FIELD_SPACING_MM = 3.0
# Real heads are a little smaller than the template, and differ along each axis by a few percent.
HEAD_SIZE, HEAD_SIZE_SD = 0.93, 0.03
DEFORMATION_SIGMA_MM = 15.0
# A bundle drags along what lies within about this distance of its path.
BUNDLE_SIGMA_MM = 4.0


def draw_anatomy(
    atlas: Atlas, deformation_mm: float, bundle_shift_mm: float, rng: np.random.Generator
) -> Warp:
    """The warp from a person's head to the template.

    It holds the head's size, a smooth deformation, and a shift of each bundle along and across
    its course. The two amounts are standard deviations along each axis.
    """
    grid = atlas.template.grid.with_spacing(FIELD_SPACING_MM)
    noise = rng.normal(size=(*grid.shape, 3))
    smooth = ndimage.gaussian_filter(
        noise, DEFORMATION_SIGMA_MM / FIELD_SPACING_MM, mode="wrap", axes=(0, 1, 2)
    )
    shifts = bundle_shift_mm * rng.normal(size=(len(atlas.paths), 3))
    field = deformation_mm * smooth / smooth.std() + bundle_shifts(atlas, shifts, grid)
    size = HEAD_SIZE + HEAD_SIZE_SD * rng.normal(size=3).clip(-2, 2)
    return Warp(np.diag([*(1 / size), 1]), Image(field, grid))


def bundle_shifts(atlas: Atlas, shifts: Floats, grid: Grid) -> Floats:
    """A displacement field (x, y, z, 3), in mm, that moves each bundle and fades away from it.

    `shifts` (paths, 3) are in mm: along the path, and along its two normals.
    """
    sums = np.zeros((int(np.prod(grid.shape)), 4))
    for path, shift in zip(atlas.paths, shifts, strict=True):
        sections = Sections.along(path.guide)
        vectors = shift[0] * sections.tangents + shift[1:] @ sections.normals
        np.add.at(sums, grid.locate(path.guide), np.column_stack([vectors, np.ones(len(vectors))]))
    sigma = BUNDLE_SIGMA_MM / FIELD_SPACING_MM
    sums = ndimage.gaussian_filter(sums.reshape(*grid.shape, 4), sigma, axes=(0, 1, 2))
    # A lone path of one point a mm has this weight on its own line.
    on_line = FIELD_SPACING_MM / (2 * np.pi * sigma**2)
    return sums[..., :3] / np.hypot(sums[..., 3:], on_line / 4)
