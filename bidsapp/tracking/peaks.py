"""Peaks of the ODF or the tensor: the fibre orientations that tracking follows in each voxel."""

from dataclasses import dataclass

import numpy as np
from dipy.data import default_sphere

from bidsapp.arrays import Booleans, Floats
from bidsapp.diffusion.odf import OdfField, harmonics
from bidsapp.diffusion.tensor import main_direction
from bidsapp.images import Grid, Image

MOST_PEAKS = 3
# A lesser maximum counts if it rises this share as far above the ODF's floor as the highest.
LEAST_HEIGHT = 0.5
NEIGHBOURS = 6
VOXELS_PER_BLOCK = 5_000


@dataclass(frozen=True, eq=False)
class Peaks:
    """Unit world `directions` (voxels of `mask`, peaks, 3), strongest first; zero for none."""

    directions: Floats
    mask: Booleans
    grid: Grid


def odf_peaks(odf: OdfField) -> Peaks:
    """Up to MOST_PEAKS local maxima of each voxel's ODF, among the vertices of a hemisphere.

    DIPY's `peak_directions` works voxel by voxel: on 45,000 voxels it took 2.5 times as long, and
    found other peaks in 0.2% of them.
    """
    axes = default_sphere.vertices
    basis = harmonics(axes, odf.order).astype(np.float32)
    neighbours = np.argsort(-np.abs(axes @ axes.T), axis=1)[:, 1 : NEIGHBOURS + 1]

    def of_block(coefficients: Floats) -> Floats:
        values = basis @ coefficients.T.astype(np.float32)
        heights = values - values.min(axis=0)
        is_peak = heights >= np.maximum(
            heights[neighbours].max(axis=1), LEAST_HEIGHT * heights.max(axis=0)
        )
        heights = np.ascontiguousarray((heights * is_peak).T)
        found = []
        for _ in range(MOST_PEAKS):
            best = heights.argmax(axis=1)
            found.append(axes[best] * (heights.max(axis=1, keepdims=True) > 0))
            heights[np.arange(len(best)), best] = 0
        return np.stack(found, axis=1)

    blocks = np.array_split(odf.coefficients, len(odf.coefficients) // VOXELS_PER_BLOCK + 1)
    return Peaks(np.concatenate([of_block(block) for block in blocks]), odf.mask, odf.grid)


def tensor_peaks(tensor: Image, mask: Booleans) -> Peaks:
    """The principal eigenvector as the only peak of each voxel in a `mask` (x, y, z)."""
    return Peaks(main_direction(tensor.data[mask])[:, None], mask, tensor.grid)
