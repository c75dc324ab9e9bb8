"""The maximum density path exactly as published (Prasad et al. 2014, Algorithm 1)."""

import numpy as np

from bidsapp import polylines
from bidsapp.arrays import Booleans, Floats
from bidsapp.images import Image
from bidsapp.paths.graph import VoxelGraph, nearest

# The width of the Gaussian that takes the voxel staircase out of the route.
SMOOTHING_VOXELS = 1.0


def literal_path(
    density: Image, crossed: Booleans, region: Booleans, start: Floats, end: Floats
) -> Floats | None:
    """The maximum density path (points, 3) from near `start` (3,) to near `end` (3,), in RAS+ mm.

    It is the cheapest route through the voxels that streamlines have `crossed` (x, y, z). Where
    they do not connect, other voxels of the `region` (x, y, z) bridge the gap at the highest cost.
    Returns None if there is no route even then, or if both ends fall on one voxel.
    """
    nodes = crossed | region
    graph = VoxelGraph(nodes)
    centers, has_fibers = density.grid.to_world(graph.voxels), crossed[nodes]
    ends = nearest(centers, start, has_fibers), nearest(centers, end, has_fibers)

    values = density.data[nodes].astype(float)
    weights = values[graph.first] + values[graph.second]
    known = has_fibers[graph.first] & has_fibers[graph.second]
    if ends[0] == ends[1] or not len(weights):
        return None
    costs = weights.max() - weights
    # This settles ties, as along an evenly dense bundle, for the shorter route.
    detour = 1e-6 * graph.edge_lengths(density.grid.voxel_size)

    route = graph.cheapest_route(np.where(known, costs, np.inf) + detour, *ends)
    if route is None:
        route = graph.cheapest_route(np.where(known, costs, costs.max()) + detour, *ends)
    if route is None:
        return None
    return polylines.smooth(centers[route], SMOOTHING_VOXELS * density.grid.voxel_size.mean())
