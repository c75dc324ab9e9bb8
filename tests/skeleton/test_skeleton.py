import numpy as np

from bidsapp.images import Image
from bidsapp.registration.transforms import Warp
from bidsapp.skeleton.projection import Projector
from bidsapp.skeleton.thinning import find_skeleton
from tests.phantoms import centered_grid

GRID = centered_grid((41, 21, 21), 1.0)
IDENTITY = Warp(np.eye(4), Image(np.zeros((*GRID.shape, 3)), GRID))


def sheets(peaks, normal=(1, 0, 0)):
    """Parallel sheets of FA, given as {distance from the origin: peak}."""
    depth = GRID.centers() @ np.array(normal)
    return Image(sum(fa * np.exp(-(((depth - at) / 2) ** 2) / 2) for at, fa in peaks.items()), GRID)


def test_the_skeleton_of_a_tilted_sheet_is_its_middle():
    normal = np.array([0.8, 0.6, 0])
    skeleton = find_skeleton(sheets({0: 0.7}, normal))
    inner = np.abs(skeleton.points).max(axis=1) < 6
    assert inner.sum() > 100
    assert np.abs(skeleton.points[inner] @ normal).max() <= 0.5
    assert np.abs(skeleton.normals[inner] @ normal).min() > 0.99


def test_grey_matter_has_no_skeleton():
    assert not len(find_skeleton(sheets({0: 0.15})).voxels)


def test_projection_finds_a_shifted_sheet_but_does_not_take_its_brighter_neighbour():
    skeleton = find_skeleton(sheets({0: 0.5, 9: 0.5}))
    chosen = skeleton.points[:, 0] == 0
    found = Projector(skeleton, chosen).project(sheets({-2: 0.4, 8: 0.9}), IDENTITY)
    np.testing.assert_allclose(found, skeleton.points[chosen] - [2, 0, 0], atol=1e-4)
