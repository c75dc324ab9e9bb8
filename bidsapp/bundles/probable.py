"""Assigning streamlines by a probabilistic atlas of tracts (Jin et al. 2011, section 2.5)."""

import numpy as np

from bidsapp.arrays import Floats, Integers
from bidsapp.fibers import Fibers
from bidsapp.images import Grid, Image

LEAST_LENGTH_MM = 65.0
LEAST_PROBABILITY = 0.2
LEAST_INSIDE = 0.7
# The paper does not say where a tract ends. A map is taken to end below this probability.
INSIDE_ABOVE = 0.05
# Points are taken this far apart, whatever the tracker's own step.
PIECE_MM = 2.0
# A few thousand fibres leave gaps in a tract, which a blur of this FWHM closes.
FOOTPRINT_BLUR_MM = 5.0


def assign_fibers(fibers: Fibers, probabilities: Image) -> Integers:
    """Each streamline's tract (n,) among the `probabilities` (x, y, z, tracts), or -1 for none."""
    pieces = fibers.pieces(PIECE_MM)
    tracts = probabilities.data.shape[3]
    values = probabilities.lookup(pieces.midpoints)
    points = np.maximum(np.bincount(pieces.owners, minlength=len(fibers)), 1)

    def mean(column: Floats) -> Floats:
        return np.bincount(pieces.owners, column, len(fibers)) / points

    means = np.array([mean(values[:, tract]) for tract in range(tracts)])
    best = means.argmax(axis=0)
    inside = mean(values[np.arange(len(values)), best[pieces.owners]] > INSIDE_ABOVE)
    fits = (means.max(axis=0) >= LEAST_PROBABILITY) & (inside >= LEAST_INSIDE)
    return np.where(fits & (fibers.lengths >= LEAST_LENGTH_MM), best, -1)


def footprint(tract: Fibers, grid: Grid) -> Floats:
    """A map (x, y, z), from 0 to 1, of one scan's tract. The mean over people is an atlas."""
    visited = np.zeros(grid.shape, bool)
    places = grid.locate(tract.pieces(grid.voxel_size.min() / 2).midpoints)
    visited.flat[places[places >= 0]] = True
    return np.minimum(2 * Image(visited, grid).smoothed(FOOTPRINT_BLUR_MM).data, 1)
