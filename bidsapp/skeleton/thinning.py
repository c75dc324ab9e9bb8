"""The skeleton of a mean FA image: the middle of each sheet and tube of white matter."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats, Integers
from bidsapp.images import Grid, Image

# As in TBSS, darker voxels are grey matter or differ too much between people.
LEAST_FA = 0.2
# The scale at which FA's curvature is measured.
CURVATURE_SIGMA_MM = 1.5


@dataclass(frozen=True, eq=False)
class Skeleton:
    """Voxels (n, 3) of `grid`, and the unit world direction (n, 3) across the tract at each."""

    grid: Grid
    voxels: Integers
    normals: Floats

    @property
    def points(self) -> Floats:
        """The centres (n, 3) of the skeleton's voxels, in RAS+ mm."""
        return self.grid.to_world(self.voxels)

    @property
    def mask(self) -> Booleans:
        """The skeleton as a boolean volume (x, y, z) on its grid."""
        mask = np.zeros(self.grid.shape, bool)
        mask[tuple(self.voxels.T)] = True
        return mask


def find_skeleton(mean_fa: Image) -> Skeleton:
    """Thin mean FA to its ridges: the voxels where it peaks across the tract.

    Across is the direction in which FA curves down most. The grid's voxels must be cubes.
    """
    grid, spacing = mean_fa.grid, float(mean_fa.grid.voxel_size.mean())
    candidates = mean_fa.data > LEAST_FA
    hessian = np.empty((int(candidates.sum()), 3, 3))
    for i, j in zip(*np.triu_indices(3), strict=True):
        order = np.bincount([i, j], minlength=3)
        derivative = ndimage.gaussian_filter(
            mean_fa.data, CURVATURE_SIGMA_MM / spacing, order=order
        )
        hessian[:, i, j] = hessian[:, j, i] = derivative[candidates]
    curvatures, axes = np.linalg.eigh(hessian)
    normals = axes[..., 0] @ grid.affine[:3, :3].T / spacing

    voxels = np.argwhere(candidates)
    points, here = grid.to_world(voxels), mean_fa.data[candidates]
    ahead, behind = (mean_fa.sample(points + side * spacing * normals) for side in (1, -1))
    # On a tract's flank FA curves upwards more than it does downwards, and a peak there is noise.
    ridge = (here >= ahead) & (here > behind) & (curvatures[:, 0] + curvatures[:, 2] < 0)
    return Skeleton(grid, voxels[ridge], normals[ridge])
