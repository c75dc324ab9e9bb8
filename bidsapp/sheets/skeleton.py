"""The pruned Voronoi skeleton of a mask (section 3.4.1)."""

import numpy as np
from scipy import ndimage, spatial

from bidsapp.arrays import Floats
from bidsapp.images import Image

# A Voronoi vertex is kept if two of its nearest boundary points lie this far apart as seen from
# it. Both faces of a sheet do; the two sides of a bump on one face do not.
LEAST_ANGLE_DEG = 125.0
BOUNDARY_SPACING_MM, SKELETON_SPACING_MM = 1.5, 2.0
# Takes the voxels' steps out of the distance to the boundary.
BLUR_FWHM_MM = 1.6


def signed_distance(mask: Image) -> Image:
    """The distance map, in mm, to the boundary of a mask of cubic voxels; negative inside."""
    outside, inside = (ndimage.distance_transform_edt(part) for part in (~mask.data, mask.data))
    voxels = np.where(mask.data, 0.5 - inside, outside - 0.5)
    return Image(voxels * mask.grid.voxel_size.mean(), mask.grid)


def voronoi_skeleton(distance: Image) -> Floats:
    """Centres and radii (n, 4), in mm, of the maximal balls inside a `signed_distance` map."""
    boundary = _thinned(_boundary_points(distance.smoothed(BLUR_FWHM_MM)), BOUNDARY_SPACING_MM)
    if len(boundary) < 5:
        return np.empty((0, 4))
    corners = boundary[spatial.Delaunay(boundary, qhull_options="QJ").simplices]
    edges = corners[:, 1:] - corners[:, :1]
    solid = np.abs(np.linalg.det(edges)) > 1e-6
    corners, edges = corners[solid], edges[solid]
    centers = (
        corners[:, 0] + np.linalg.solve(edges, (edges**2).sum(axis=2, keepdims=True) / 2)[..., 0]
    )

    spokes = corners - centers[:, None]
    radii = np.linalg.norm(spokes[:, 0], axis=1)
    widest = (spokes @ spokes.swapaxes(1, 2)).min(axis=(1, 2)) / radii**2
    kept = (distance.sample(centers) < -radii / 2) & (widest < np.cos(np.radians(LEAST_ANGLE_DEG)))
    return _thinned(np.column_stack([centers, radii])[kept], SKELETON_SPACING_MM)


def _boundary_points(distance: Image) -> Floats:
    """Where the distance crosses zero between two neighbouring voxels."""
    found = []
    for step in np.eye(3, dtype=int):
        here = distance.data[tuple(slice(None, -n or None) for n in step)]
        there = distance.data[tuple(slice(n, None) for n in step)]
        crosses = (here < 0) != (there < 0)
        found.append(np.argwhere(crosses) + np.outer(here[crosses] / (here - there)[crosses], step))
    return distance.grid.to_world(np.concatenate(found))


def _thinned(rows: Floats, spacing_mm: float) -> Floats:
    """The mean of the rows in each cube of this size."""
    cube = np.unique(np.floor(rows[:, :3] / spacing_mm), axis=0, return_inverse=True)[1]
    return np.column_stack([np.bincount(cube, column) / np.bincount(cube) for column in rows.T])
