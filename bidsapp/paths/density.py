"""Fibre density."""

import numpy as np
from numpy.typing import NDArray

from bidsapp.fibers import Fibers
from bidsapp.images import Grid

PIECES_PER_VOXEL = 3


def fiber_density(bundle: Fibers, grid: Grid) -> NDArray[np.int32]:
    """Count the streamlines that cross each voxel, (x, y, z) (Prasad et al. 2014, eq. 6).

    A streamline counts once in a voxel, however long it stays there.
    """
    pieces = bundle.pieces(grid.voxel_size.min() / PIECES_PER_VOXEL)
    voxels, size = grid.locate(pieces.midpoints), int(np.prod(grid.shape))
    visits = np.sort((pieces.owners * size + voxels)[voxels >= 0])
    distinct = visits[np.diff(visits, prepend=-1) > 0]
    return np.bincount(distinct % size, minlength=size).astype(np.int32).reshape(grid.shape)
