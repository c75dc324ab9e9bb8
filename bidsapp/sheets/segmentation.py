"""From a tract's streamlines in the template to a mask (section 3.3)."""

import numpy as np
from scipy import ndimage

from bidsapp.fibers import Fibers
from bidsapp.images import Grid, Image

# The paper's authors took every voxel that a fibre crosses, and removed stray parts by hand.
# Here a voxel needs a few fibres, and the mask is blurred, which wears thin strays away.
FEWEST_FIBERS = 2
BLUR_FWHM_MM, LEVEL = 5.0, 0.4


def tract_mask(fibers: Fibers, grid: Grid) -> Image:
    """The tract's mask on the grid, as one smooth piece; empty if the streamlines are too few."""
    pieces = fibers.pieces(grid.voxel_size.min() / 2)
    places = grid.locate(pieces.midpoints)
    visits = np.unique(places[places >= 0] * len(fibers) + pieces.owners[places >= 0])
    counts = np.bincount(visits // max(len(fibers), 1), minlength=int(np.prod(grid.shape)))
    crossed = Image(counts.reshape(grid.shape) >= FEWEST_FIBERS, grid)
    parts, found = ndimage.label(crossed.smoothed(BLUR_FWHM_MM).data > LEVEL)
    largest = 1 + np.bincount(parts.ravel())[1:].argmax() if found else -1
    return Image(ndimage.binary_fill_holes(parts == largest), grid)
