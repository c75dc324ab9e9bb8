"""Fibre density."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, spatial

from bidsapp.arrays import Floats
from bidsapp.fibers import Fibers, Pieces
from bidsapp.images import Grid
from bidsapp.paths.sections import Sections, square

PIECES_PER_VOXEL = 3
# A path is looked for on this lattice of offsets (side, side, 2) in each cross-section.
CORRIDOR_HALF_WIDTH_MM, LATTICE_MM = 9.0, 0.75
LATTICE = square(CORRIDOR_HALF_WIDTH_MM, LATTICE_MM)
# A power of the cosine to the guide: a fibre counts half at 24 degrees.
FIBER_ALIGNMENT = 8


def fiber_density(bundle: Fibers, grid: Grid) -> NDArray[np.int32]:
    """Count the streamlines that cross each voxel, (x, y, z) (Prasad et al. 2014, eq. 6).

    A streamline counts once in a voxel, however long it stays there.
    """
    pieces = bundle.pieces(grid.voxel_size.min() / PIECES_PER_VOXEL)
    voxels, size = grid.locate(pieces.midpoints), int(np.prod(grid.shape))
    visits = np.sort((pieces.owners * size + voxels)[voxels >= 0])
    distinct = visits[np.diff(visits, prepend=-1) > 0]
    return np.bincount(distinct % size, minlength=size).astype(np.int32).reshape(grid.shape)


def aligned_density(sections: Sections, bundle: Pieces, sigma_mm: tuple[float, ...]) -> Floats:
    """Fibres per square mm that pass through each section's LATTICE, (sections, side, side).

    `sigma_mm` smooths along the line, and along the lattice's two axes.
    """
    reach = 1.5 * CORRIDOR_HALF_WIDTH_MM
    bundle = bundle.near(sections.line, reach)
    distance, section = spatial.KDTree(sections.line).query(
        bundle.midpoints, distance_upper_bound=reach
    )
    near = np.isfinite(distance)
    section, vectors, lengths = section[near], bundle.vectors[near], bundle.lengths[near]
    offsets = bundle.midpoints[near] - sections.line[section]
    tangents = sections.tangents[section]
    weights = lengths * ((vectors * tangents).sum(axis=1) / lengths) ** FIBER_ALIGNMENT
    weights *= np.abs((offsets * tangents).sum(axis=1)) < sections.spacing

    across = np.einsum("pi,pai->pa", offsets, sections.normals[section])
    edge = CORRIDOR_HALF_WIDTH_MM + LATTICE_MM / 2
    totals, _ = np.histogramdd(
        np.column_stack([section, across]),
        bins=(len(sections.line), *LATTICE.shape[:2]),
        range=[(-0.5, len(sections.line) - 0.5), (-edge, edge), (-edge, edge)],
        weights=weights,
    )
    cell = np.array([sections.spacing, LATTICE_MM, LATTICE_MM])
    return ndimage.gaussian_filter(totals / cell.prod(), sigma_mm / cell, mode="nearest")
