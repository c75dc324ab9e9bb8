"""The running means from which a template is made, so that one scan is in memory at a time."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

from bidsapp.arrays import Floats
from bidsapp.diffusion.log_tensors import scalars
from bidsapp.diffusion.tensor import main_direction
from bidsapp.images import Grid, Image
from bidsapp.template.normalization import Space

MARGIN_MM = 6.0
# A voxel belongs to the template if this share of the people have brain there.
LEAST_SHARE = 0.3
WHITE_MATTER_FA = 0.3
# Mirroring in x negates a vector's x, and a tensor's xy and xz.
MIRRORED = {3: np.array([-1, 1, 1]), 6: np.array([1, 1, 1, -1, -1, 1])}


def space_around(brain: Floats, spacing_mm: float) -> Space:
    """A grid, symmetric about x = 0, around the `brain` points (n, 3) in RAS+ mm."""
    brain = np.vstack([brain, brain * MIRRORED[3]])
    low = np.floor((brain.min(axis=0) - MARGIN_MM) / spacing_mm)
    high = np.ceil((brain.max(axis=0) + MARGIN_MM) / spacing_mm)
    affine = np.diag([spacing_mm] * 3 + [1.0])
    affine[:3, 3] = low * spacing_mm
    grid = Grid(tuple(int(n) + 1 for n in high - low), affine)
    inside = np.zeros(grid.shape, bool)
    inside.flat[grid.locate(brain)] = True
    near = ndimage.distance_transform_edt(~inside) * spacing_mm <= MARGIN_MM - spacing_mm
    return Space(grid, near | near[::-1])


def mirrored(field: Floats) -> Floats:
    """Flip vectors (x, y, z, 3) or tensors (x, y, z, 6) left to right on a `space_around` grid."""
    return field[::-1] * MIRRORED[field.shape[3]]


@dataclass(frozen=True, eq=False)
class MeanTensor:
    """The log-Euclidean mean of normalised scans, and if `symmetric` of their mirror images."""

    space: Space
    symmetric: bool

    def of(self, scans: Iterable[Floats], weights: Floats) -> Floats:
        """The mean (voxels, 6) of log tensors, each (voxels, 6); NaN where few people have brain.

        `weights` (scans,) add up to one.
        """
        space = self.space
        sums, shares = np.zeros((len(space.points), 6)), np.zeros(len(space.points))
        for logs, weight in zip(scans, weights, strict=True):
            sums += weight * np.nan_to_num(logs)
            shares += weight * np.isfinite(logs[:, 0])
        if self.symmetric:
            sums = (sums + mirrored(space.image(sums).data)[space.mask]) / 2
            shares = (shares + space.image(shares).data[::-1][space.mask]) / 2
        return sums / np.where(shares >= LEAST_SHARE, shares, np.nan)[:, None]


def without_pose(in_scan: Floats, space: Space) -> Floats:
    """A map (x, y, z, 3) into a scan, in mm, less its rotation and translation; its scale stays."""
    source, target = in_scan[space.mask][::17], space.points[::17]
    turn = Rotation.align_vectors(target - target.mean(axis=0), source - source.mean(axis=0))[0]
    return (in_scan - source.mean(axis=0)) @ turn.as_matrix().T + target.mean(axis=0)


def agreement(logs: Floats, mean: Floats) -> tuple[float, float]:
    """How well a scan's log tensors (voxels, 6) match the `mean` ones (voxels, 6).

    Returns the correlation of their FA, and the median angle in degrees between their principal
    eigenvectors in white matter.
    """
    known = np.flatnonzero(np.isfinite(logs[:, 0] + mean[:, 0]))[::3]
    logs, mean = logs[known], mean[known]
    own_fa, mean_fa = scalars(logs)["fa"], scalars(mean)["fa"]
    white = own_fa > WHITE_MATTER_FA
    cosines = np.abs((main_direction(logs[white]) * main_direction(mean[white])).sum(axis=1))
    return np.corrcoef(own_fa, mean_fa)[0, 1], np.degrees(np.arccos(min(np.median(cosines), 1)))


def as_fa(logs: Floats, space: Space) -> Image:
    """The FA image of log tensors (voxels, 6); zero where they are unknown."""
    return space.image(scalars(np.nan_to_num(logs))["fa"])
