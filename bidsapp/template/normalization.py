"""Spatial normalisation of one scan's tensors: reorientation, and tensor-based registration."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.compiled import kernel
from bidsapp.diffusion.log_tensors import LogTensors, rotated
from bidsapp.images import Grid, Image, unmask
from bidsapp.registration.greedy import fit_displacement

ITERATIONS, STEP_SIGMA_MM, FIELD_SIGMA_MM = "20x12", 4.0, 1.6
# Beside the tensor's shape and direction, its size counts this much.
SIZE_WEIGHT = 0.5
POLAR_ROUNDS = 6


@dataclass(frozen=True, eq=False)
class Space:
    """A template's grid, and the `mask` (x, y, z) of its voxels in and around the brain."""

    grid: Grid
    mask: Booleans

    @cached_property
    def points(self) -> Floats:
        """The centres (voxels, 3) of the mask's voxels, in RAS+ mm."""
        return self.grid.to_world(np.argwhere(self.mask))

    def image(self, rows: Floats) -> Image:
        """An image of `rows` (voxels, ...), one for each voxel of the mask; NaN becomes zero."""
        return Image(unmask(np.nan_to_num(rows), self.mask), self.grid)


def normalized(tensors: LogTensors, in_scan: Floats, space: Space) -> Floats:
    """The scan's log tensors (voxels, 6) in the template's space, reoriented; NaN if unknown.

    `in_scan` (x, y, z, 3) is where each voxel lies in the scan, in RAS+ mm. A tensor is rotated by
    the rotation in the map's local Jacobian: the finite strain method of Alexander et al. 2001.
    """
    steps = np.stack([np.gradient(in_scan, axis=axis)[space.mask] for axis in range(3)], axis=-1)
    jacobians = steps @ space.grid.inverse_affine[:3, :3]
    return rotated(tensors.sample(in_scan[space.mask]), _rotations(jacobians))


def tensor_displacement(mean: Floats, own: Floats, space: Space, threads: int) -> Image:
    """Register two sets of log tensors (voxels, 6), `own` to `mean`, by the whole tensor.

    The displacement (x, y, z, 3), in RAS+ mm, takes each voxel of `mean` to its match in `own`.
    """
    known = np.isfinite(mean[:, 0] + own[:, 0])
    fixed, moving = (space.image(_features(logs, known)) for logs in (mean, own))
    return fit_displacement(
        fixed,
        moving,
        space.image(known).data > 0,
        metric="SSD",
        iterations=ITERATIONS,
        step_sigma_mm=STEP_SIGMA_MM,
        field_sigma_mm=FIELD_SIGMA_MM,
        threads=threads,
    )


def _features(logs: Floats, known: Booleans) -> Floats:
    """Six channels whose differences are log-Euclidean distances, with the size weighed down.

    The size is taken relative to the brain's median, since it depends on the b-value.
    """
    xx, yy, zz, xy, xz, yz = logs.T
    size = (xx + yy + zz) / 3**0.5
    shape = [(xx - yy) / 2**0.5, (xx + yy - 2 * zz) / 6**0.5, 2**0.5 * xy, 2**0.5 * xz, 2**0.5 * yz]
    return np.column_stack([*shape, SIZE_WEIGHT * (size - np.median(size[known]))])


@kernel
def _rotations(matrices: Floats) -> Floats:
    """The nearest rotation to each matrix, by averaging it with its inverse transpose."""
    turns, cofactors = matrices.copy(), np.empty((3, 3))
    for m in turns:
        for _ in range(POLAR_ROUNDS):
            for i in range(3):
                for j in range(3):
                    a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
                    cofactors[i, j] = m[a, c] * m[b, d] - m[a, d] * m[b, c]
            volume = (
                m[0, 0] * cofactors[0, 0] + m[0, 1] * cofactors[0, 1] + m[0, 2] * cofactors[0, 2]
            )
            for i in range(3):
                for j in range(3):
                    m[i, j] = (m[i, j] + cofactors[i, j] / volume) / 2
    return turns
