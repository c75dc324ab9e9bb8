"""Log-Euclidean tensors, which can be averaged and interpolated (Arsigny et al. 2006).

A log tensor is the matrix logarithm of a tensor in mm^2/s, stored as six components likewise.
"""

import numpy as np

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.tensor import COLUMNS, ROWS, as_matrices, eigenvalues, fractional_anisotropy
from bidsapp.images import Image, unmask

# Noise gives eigenvalues of zero or less, which have no logarithm. They are raised to this share
# of the tensor's largest, which caps FA at 0.95; and that is taken as at least this, in mm^2/s.
LEAST_SHARE, LEAST_DIFFUSIVITY = 0.05, 1e-4
# A sample is known if this share of its weight comes from the brain.
LEAST_COVERED = 0.5


class LogTensors:
    """Log-Euclidean interpolation of a `tensor` image (x, y, z, 6) within a `mask` (x, y, z)."""

    def __init__(self, tensor: Image, mask: Booleans) -> None:
        values, vectors = np.linalg.eigh(as_matrices(tensor.data[mask].astype(float)))
        largest = np.maximum(values[:, 2:], LEAST_DIFFUSIVITY)
        values = np.maximum(values, [LEAST_SHARE, LEAST_SHARE, 1] * largest)
        logs = np.column_stack([_composed(np.log(values), vectors), np.ones(len(values))])
        self._weighted = Image(unmask(logs, mask), tensor.grid)

    def sample(self, points: Floats) -> Floats:
        """Log tensors (..., 6) at points (..., 3) in RAS+ mm; NaN outside the brain."""
        sums = self._weighted.sample(points)
        return sums[..., :6] / np.where(sums[..., 6:] >= LEAST_COVERED, sums[..., 6:], np.nan)


def exponential(logs: Floats) -> Floats:
    """Tensors (..., 6) in mm^2/s from log tensors (..., 6)."""
    values, vectors = np.linalg.eigh(as_matrices(logs))
    return _composed(np.exp(values), vectors)


def rotated(logs: Floats, rotations: Floats) -> Floats:
    """Undo `rotations` R (n, 3, 3) on log tensors L (n, 6): R^T L R, as (n, 6)."""
    return (rotations.swapaxes(1, 2) @ as_matrices(logs) @ rotations)[:, ROWS, COLUMNS]


def scalars(logs: Floats) -> dict[str, Floats]:
    """FA, and MD, RD and AD in mm^2/s, each (...), of log tensors (..., 6)."""
    values = np.exp(eigenvalues(logs))
    return {
        "fa": fractional_anisotropy(values),
        "md": values.mean(axis=-1),
        "rd": values[..., :2].mean(axis=-1),
        "ad": values[..., 2],
    }


def _composed(values: Floats, vectors: Floats) -> Floats:
    return ((vectors * values[..., None, :]) @ vectors.swapaxes(-1, -2))[..., ROWS, COLUMNS]
