"""The `ridge` path: the atlas's guide, drawn sideways to high FA that runs the same way.

The weight at each spot is the square of that FA, times a saturating function of the bundle's
density. The FA decides nearly alone: the path hardly follows the fibres, and swerves around low
FA. It is kept so that studies that began with it can add scans.
"""

import numpy as np
from scipy import ndimage, spatial

from bidsapp.arrays import Floats
from bidsapp.diffusion.tensor import TensorMaps, main_direction
from bidsapp.fibers import Pieces
from bidsapp.images import Image
from bidsapp.paths.density import LATTICE, aligned_density
from bidsapp.paths.sections import Sections

# A power of the cosine to the guide: a tensor counts half at 33 degrees.
TENSOR_ALIGNMENT = 4
DENSITY_SIGMA_MM = (3.0, 1.5, 1.5)
TENSOR_SIGMA_MM = 2.0
# Density counts half at this many fibres per square mm; beyond it, more fibres add little.
HALF_DENSITY = 0.5
# What a spot without fibres keeps of the full weight, so that the diffusion guides across gaps.
GAP_WEIGHT = 0.05
# What a spot in another region keeps, so that a thin bundle does not lose to a bright neighbour.
FOREIGN_WEIGHT = 0.5
# Each round moves every point to the centre of the weight in a Gaussian window around it.
ROUNDS = 14
WINDOW_SIGMA_MM = 2.2
SPRING = 0.1
# Offsets are smoothed along the path by this much, which keeps the path from zigzagging.
STIFFNESS_MM = 4.0


def ridge_path(guide: Floats, bundle: Pieces, tensor: TensorMaps, foreign: Image) -> Floats:
    """Move each point of the guide (n, 3), in its cross-section, to the ridge of the weight.

    `foreign` marks the voxels of other regions.
    """
    sections = Sections.along(guide)
    density = aligned_density(sections, bundle, DENSITY_SIGMA_MM)
    points = sections.to_world(LATTICE.reshape(-1, 2)).reshape(*density.shape, 3)
    weights = _aligned_anisotropy(sections, points, tensor) ** 2
    weights *= np.where(foreign.lookup(points), FOREIGN_WEIGHT, 1)
    weights *= np.sqrt(GAP_WEIGHT + density / (density + HALF_DENSITY))
    offsets = _climb(weights + 1e-9, STIFFNESS_MM / sections.spacing)
    return sections.to_world(offsets[:, None])[:, 0]


def _aligned_anisotropy(sections: Sections, points: Floats, tensor: TensorMaps) -> Floats:
    """FA at the sections' points, as far as the diffusion there runs along the guide."""
    directions = main_direction(tensor.tensor.sample(points))
    cosines = np.einsum("suvi,si->suv", directions, sections.tangents)
    aligned = tensor.fa.sample(points) * cosines**TENSOR_ALIGNMENT
    return ndimage.gaussian_filter1d(aligned, TENSOR_SIGMA_MM / sections.spacing, 0, mode="nearest")


def _climb(weights: Floats, stiffness_points: float) -> Floats:
    """Mean shift in every section at once; returns the offsets (sections, 2)."""
    lattice, weights = LATTICE.reshape(-1, 2), weights.reshape(len(weights), -1)
    offsets = np.zeros((len(weights), 2))
    for _ in range(ROUNDS):
        distances = spatial.distance.cdist(offsets, lattice, "sqeuclidean")
        seen = weights * np.exp(-distances / (2 * WINDOW_SIGMA_MM**2))
        mass = seen.sum(axis=1, keepdims=True)
        # A section with little weight says little, and follows its neighbours.
        votes = np.sqrt(mass) * np.hstack([seen @ lattice / mass, np.ones_like(mass)])
        votes = ndimage.gaussian_filter1d(votes, stiffness_points, axis=0, mode="nearest")
        offsets = (1 - SPRING) * votes[:, :2] / votes[:, 2:]
    return offsets
