"""Registering one volume of a DWI series to a prediction of it from other volumes."""

from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.diffusion.movement import volume_matrix
from bidsapp.images import Image, apply_affine

# Residuals beyond this many robust standard deviations count less (Cauchy weights).
OUTLIER_SCALE = 2.5
# The search ends when a step moves the head by less than this, in mm or degrees.
SETTLED = 0.01


@dataclass(frozen=True, eq=False)
class Aligner:
    """Compares volumes at fixed `points` (n, 3) of the reference volume, in RAS+ mm.

    A volume's `parameters` (9,) are its pose (6,) and its eddy shear (3,). These, `center` and
    `phase_direction` are as in `Movement`.
    """

    points: Floats
    center: Floats
    phase_direction: Floats

    def moved(self, parameters: Floats) -> Floats:
        """Where the points lie (n, 3), in RAS+ mm, in a volume with these `parameters` (9,)."""
        matrix = volume_matrix(parameters[:6], parameters[6:], self.center, self.phase_direction)
        return apply_affine(matrix, self.points)

    def sample(self, volume: Image, parameters: Floats) -> Floats:
        """The volume's values (n,) at the points, once moved by its `parameters` (9,)."""
        return volume.sample(self.moved(parameters), extend=True)

    def align(
        self, volume: Image, predictors: Floats, start: Floats, *, eddy: bool, steps: int
    ) -> Floats:
        """The parameters (9,) under which a linear mix of `predictors` (n, k) best fits a volume.

        From `start` (9,), Gauss-Newton steps solve for the movement and the mix together. The shear
        stays as it is unless `eddy` is set.
        """
        with_slopes = _with_slopes(volume)
        parameters, free = start.copy(), 9 if eddy else 6
        for _ in range(steps):
            moved = self.moved(parameters)
            sampled = with_slopes.sample(moved, extend=True)
            values, slope, arm = sampled[:, 0], sampled[:, 1:], moved - self.center
            shear = (slope @ self.phase_direction)[:, None] * arm
            changes = np.hstack([slope, np.radians(np.cross(arm, slope)), shear])[:, :free]

            weights = volume.grid.coverage(moved, volume.grid.voxel_size.max())
            residuals = values - predictors @ _solve(predictors, values, weights)
            spread = 1.4826 * np.median(np.abs(residuals)) + 1e-12
            weights /= 1 + (residuals / (OUTLIER_SCALE * spread)) ** 2
            step = _solve(np.hstack([-changes, predictors]), values, weights)[:free]
            parameters[:free] += step
            if np.abs(step[:6]).max() < SETTLED:
                break
        return parameters


def _with_slopes(volume: Image) -> Image:
    """Four channels: the volume, and its slope along each world axis."""
    channels = np.stack([volume.data, *np.gradient(volume.data)], axis=-1)
    # The product is in double precision, and every thread would hold a whole volume of it.
    for plane in channels:
        plane[..., 1:] = plane[..., 1:] @ volume.grid.inverse_affine[:3, :3]
    return Image(channels, volume.grid)


def _solve(design: Floats, target: Floats, weights: Floats) -> Floats:
    """Weighted least squares. A column of zeros gets a coefficient of zero."""
    weighted = design.T * weights
    normal = weighted @ design
    scale = np.sqrt(np.diag(normal)) + 1e-30
    scaled = normal / np.outer(scale, scale) + 1e-9 * np.eye(len(scale))
    return np.linalg.solve(scaled, weighted @ target / scale) / scale
