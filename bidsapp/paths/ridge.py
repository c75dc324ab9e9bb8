"""The default path: the atlas's guide, drawn sideways onto the ridge of the person's bundle.

A literal maximum density path follows wherever the tracker's fibres happen to pile up, and
that differs between two scans of one head. Three things steady it here. Only fibres that run
along the guide count. Their density saturates, and is weighed by how strongly the diffusion at
that spot runs the same way. And the path climbs to the nearest ridge of that weight, below
voxel size, while a weak spring holds it where there is none, as along the plane of a sheet.
"""

import numpy as np
from scipy import ndimage, spatial

from bidsapp.arrays import Floats
from bidsapp.diffusion.tensor import TensorMaps, main_direction
from bidsapp.fibers import Pieces
from bidsapp.images import Image
from bidsapp.paths.sections import Sections, square

CORRIDOR_HALF_WIDTH_MM = 9.0
LATTICE_MM = 0.75
LATTICE = square(CORRIDOR_HALF_WIDTH_MM, LATTICE_MM)
# Powers of the cosine to the guide. A fibre counts half at 24 degrees, a tensor at 33.
FIBER_ALIGNMENT = 8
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
    """Move each point of the guide, in its cross-section, to the ridge of the bundle.

    `foreign` marks the voxels of other regions.
    """
    sections = Sections.along(guide)
    density = _aligned_density(sections, bundle)
    points = sections.to_world(LATTICE.reshape(-1, 2)).reshape(*density.shape, 3)
    weights = _aligned_anisotropy(sections, points, tensor) ** 2
    weights *= np.where(foreign.lookup(points), FOREIGN_WEIGHT, 1)
    weights *= np.sqrt(GAP_WEIGHT + density / (density + HALF_DENSITY))
    offsets = _climb(weights + 1e-9, STIFFNESS_MM / sections.spacing)
    return sections.to_world(offsets[:, None])[:, 0]


def _aligned_density(sections: Sections, bundle: Pieces) -> Floats:
    """Fibres per square mm that pass through each section, (sections, side, side)."""
    reach = 1.5 * CORRIDOR_HALF_WIDTH_MM
    bundle = bundle.near(sections.line, reach)
    distance, section = spatial.KDTree(sections.line).query(
        bundle.midpoints, distance_upper_bound=reach
    )
    near = np.isfinite(distance)
    section, vectors, lengths = section[near], bundle.vectors[near], bundle.lengths[near]
    offsets = bundle.midpoints[near] - sections.line[section]
    tangents = sections.tangents[section]
    weights = lengths * ((vectors * tangents).sum(axis=1) / lengths) ** FIBER_ALIGNMENT
    weights *= np.abs((offsets * tangents).sum(axis=1)) < sections.spacing

    across = np.einsum("pi,pai->pa", offsets, sections.normals[section])
    edge = CORRIDOR_HALF_WIDTH_MM + LATTICE_MM / 2
    totals, _ = np.histogramdd(
        np.column_stack([section, across]),
        bins=(len(sections.line), *LATTICE.shape[:2]),
        range=[(-0.5, len(sections.line) - 0.5), (-edge, edge), (-edge, edge)],
        weights=weights,
    )
    cell = np.array([sections.spacing, LATTICE_MM, LATTICE_MM])
    return ndimage.gaussian_filter(totals / cell.prod(), DENSITY_SIGMA_MM / cell, mode="nearest")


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
