import numpy as np
import pytest

from bidsapp.diffusion.movement import rigid_matrix
from bidsapp.images import Image, apply_affine
from bidsapp.registration.register import register
from bidsapp.simulate.anatomy import draw_anatomy
from tests.phantoms import centered_grid


@pytest.fixture(scope="module")
def warp(atlas):
    return draw_anatomy(atlas, 2.0, 0.0, np.random.default_rng(0))


def test_the_inverse_undoes_the_warp(warp):
    points = np.random.default_rng(1).uniform(-60, 60, (1000, 3))
    np.testing.assert_allclose(warp.inverse(warp(points)), points, atol=0.03)


def test_directions_are_pulled_back_through_the_jacobian(warp):
    rng = np.random.default_rng(2)
    points, directions = rng.uniform(-40, 40, (200, 3)), rng.normal(size=(200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    pushed = warp(points + 0.5 * directions) - warp(points)
    assert (warp.pull_directions(points, pushed) * directions).sum(axis=1).min() > 0.995


def test_a_deformed_head_on_its_side_is_registered_quietly(atlas, warp, capfd):
    scanner_to_head = rigid_matrix(np.array([10.0, -20, 5, 15, 80, 0]), np.zeros(3))
    grid = centered_grid((80, 84, 80), 2.6)
    fa = atlas.template.sample(warp(apply_affine(scanner_to_head, grid.centers())))
    registration = register(Image(fa, grid), atlas.template, threads=2)

    guides = np.concatenate([path.guide for path in atlas.paths])
    found = warp(apply_affine(scanner_to_head, registration.template_to_scan(guides)))
    assert np.median(np.linalg.norm(found - guides, axis=1)) < 0.7
    assert registration.correlation > 0.95
    assert capfd.readouterr() == ("", "")
