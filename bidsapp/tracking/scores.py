"""The integrand of the Hough score, tabulated for every voxel and direction."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidsapp.arrays import Floats
from bidsapp.compiled import kernel
from bidsapp.diffusion.odf import OdfField, harmonics
from bidsapp.images import Grid, Image

# Directions fall into BINS x BINS cells of a hemisphere, each about 9 degrees wide.
BINS = 16
# Scores are stored as bytes, in these steps (per mm); the lowest, -4, also holds outside the brain.
SCORE_UNIT = 1 / 32
LOWEST = -128
# The paper leaves lambda open. Here a curve stops gaining where FA falls to NEUTRAL_FA, given
# an ODF as sharp as this scan's typical one at REFERENCE_FA. So lambda follows the b-value.
NEUTRAL_FA = 0.2
REFERENCE_FA = 0.3
REFERENCE_VOXELS = 2000
# The ODF, relative to its peak, is raised to this power. At clinical b-values it is so blunt
# that a curve would gain more by crossing the callosum sideways than by following the cingulum.
SHARPENING = 3
VOXELS_PER_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """log(ODF x FA) + lambda (Prasad et al. 2014, eq. 3), in units of SCORE_UNIT.

    `scores` is (brain voxels + 1, BINS^2), `rows` is (x, y, z), and `offset` is lambda.
    `scores[rows[i, j, k], direction_bin(...)]` is the score of voxel (i, j, k) of `grid`. The grid
    has a border of empty voxels, and every voxel outside the brain has row 0.
    """

    scores: NDArray[np.int8]
    rows: NDArray[np.int32]
    grid: Grid
    offset: float


def tabulate(odf: OdfField, fa: Image) -> ScoreTable:
    """Score every direction in every brain voxel, with lambda set from this scan's own ODFs."""
    basis = harmonics(bin_directions(odf.grid), odf.order).T.astype(np.float32)
    coefficients, anisotropy = odf.coefficients.astype(np.float32), fa.data[odf.mask]
    reference = np.argsort(np.abs(anisotropy - REFERENCE_FA), kind="stable")[:REFERENCE_VOXELS]
    offset = -float(np.log(NEUTRAL_FA * np.median((coefficients[reference] @ basis).max(axis=1))))

    scores = np.full((len(anisotropy) + 1, BINS**2), LOWEST, np.int8)
    for start in range(0, len(anisotropy), VOXELS_PER_BLOCK):
        block = slice(start, start + VOXELS_PER_BLOCK)
        log_odf = np.log(np.maximum(coefficients[block] @ basis, 1e-9))
        log_odf += (SHARPENING - 1) * (log_odf - log_odf.max(axis=1, keepdims=True))
        score = log_odf + np.log(np.maximum(anisotropy[block, None], 1e-9)) + offset
        scores[1:][block] = np.rint(score / SCORE_UNIT).clip(LOWEST, 127)

    mask = np.pad(odf.mask, 1)
    rows = np.zeros(mask.shape, np.int32)
    rows[mask] = np.arange(1, len(scores))
    grid = odf.grid.cropped(tuple(slice(-1, size + 1) for size in odf.grid.shape))
    return ScoreTable(scores, rows, grid, offset)


@kernel
def direction_bin(x: np.float32, y: np.float32, z: np.float32) -> np.int32:
    """The cell of a direction, given in mm along the voxel axes; opposites share a cell.

    The direction is projected onto the upper half of an octahedron, which from above is a
    square. That takes one division and no trigonometry.
    """
    half, last = np.float32(BINS / 2), np.float32(BINS - 0.5)
    scale = (half if z >= 0 else -half) / (abs(x) + abs(y) + abs(z))
    row, column = min(half + (x + y) * scale, last), min(half + (x - y) * scale, last)
    return np.int32(np.int32(row) * BINS + np.int32(column))


def bin_directions(grid: Grid) -> Floats:
    """The unit world direction at the centre of each cell, (BINS^2, 3)."""
    row, column = (np.indices((BINS, BINS)).reshape(2, -1) + 0.5) / (BINS / 2) - 1
    x, y = (row + column) / 2, (row - column) / 2
    along_axes = np.column_stack([x, y, 1 - abs(x) - abs(y)])
    world = along_axes / grid.voxel_size @ grid.affine[:3, :3].T
    return world / np.linalg.norm(world, axis=1, keepdims=True)
