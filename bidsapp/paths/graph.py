"""Shortest paths through a graph of voxels, by Dijkstra's algorithm."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from bidsapp.arrays import Booleans, Floats, Integers

# One of each pair of opposite steps to the 26 neighbours.
STEPS = np.array([step for step in itertools.product((-1, 0, 1), repeat=3) if step > (0, 0, 0)])


class VoxelGraph:
    """The voxels of a mask (x, y, z) as nodes, each joined to its 26 neighbours.

    `voxels` (nodes, 3) lists the nodes in the order of `array[mask]`. Edge k joins the nodes
    `first[k]` and `second[k]`.
    """

    def __init__(self, mask: Booleans) -> None:
        self.voxels = np.argwhere(mask)
        nodes = np.full(np.add(mask.shape, 2), -1)
        nodes[tuple(self.voxels.T + 1)] = np.arange(len(self.voxels))
        neighbors = nodes[tuple(np.moveaxis(self.voxels[:, None] + 1 + STEPS, -1, 0))]
        self.first, step = np.nonzero(neighbors >= 0)
        self.second = neighbors[self.first, step]
        self._steps = STEPS[step]

    def edge_lengths(self, voxel_size: Floats) -> Floats:
        """The length (edges,) of each edge in mm, for a `voxel_size` (3,) in mm."""
        return np.linalg.norm(self._steps * voxel_size, axis=1)

    def cheapest_route(self, costs: Floats, start: int, end: int) -> Integers | None:
        """The nodes (n,) of the route of least `costs` (edges,), or None if there is no route.

        An infinite cost closes an edge.
        """
        usable = np.isfinite(costs)
        # A sparse matrix would take a cost of zero for no edge at all.
        weights = np.maximum(costs[usable], np.finfo(float).tiny)
        edges = (self.first[usable], self.second[usable])
        graph = sparse.csr_matrix((weights, edges), shape=(len(self.voxels),) * 2)
        distance, before = csgraph.dijkstra(
            graph, directed=False, indices=start, return_predecessors=True
        )
        if not np.isfinite(distance[end]):
            return None
        route = [end]
        while route[-1] != start:
            route.append(before[route[-1]])
        return np.array(route[::-1])


def nearest(points: Floats, target: Floats, among: Booleans) -> int:
    """The index of the one of `points` (n, 3), marked in `among` (n,), nearest to `target` (3,)."""
    return int(np.where(among, np.linalg.norm(points - target, axis=1), np.inf).argmin())
