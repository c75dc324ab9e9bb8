import numpy as np
import pytest

from bidsapp.landmarks.connections import Connections, entropy, similarity
from bidsapp.landmarks.healpix import pixel_of
from tests.phantoms import centered_grid, fibers_of, line


def directions(count):
    vectors = np.random.default_rng(0).normal(size=(count, 3))
    return np.vstack(
        [vectors / np.linalg.norm(vectors, axis=1, keepdims=True), np.eye(3), -np.eye(3)]
    )


@pytest.mark.slow
def test_pixels_agree_with_healpy():
    healpy = pytest.importorskip("healpy")
    vectors = directions(100_000)
    np.testing.assert_array_equal(pixel_of(vectors), healpy.vec2pix(2, *vectors.T))


def test_the_48_pixels_have_equal_areas():
    np.testing.assert_allclose(
        np.bincount(pixel_of(directions(480_000))), np.full(48, 10_000), rtol=0.04
    )


def test_entropy_and_similarity_match_their_closed_forms():
    ways = np.array([[0.8, 0.5, 0.3], [-0.3, 0.1, 0.9], [0.5, -0.8, 0.1]])
    one, two, three = (
        Connections.of(fibers_of(*(line(-20 * way, 20 * way) for way in ways[:n]))).at(np.zeros(3))
        for n in (1, 2, 3)
    )
    np.testing.assert_allclose(entropy(np.array([one, two, three])), np.log([2, 4, 6]) / np.log(48))
    assert (entropy(np.ones(48)), entropy(np.zeros(48))) == pytest.approx((1, 0))
    assert similarity(one, three) == pytest.approx(1 / np.sqrt(3))
    assert (similarity(two, 7 * two), similarity(one, two - one)) == pytest.approx((1, 0))


def test_a_sphere_counts_each_fibre_that_comes_within_5_mm_once():
    lines = np.random.default_rng(0).normal(0, 8, (20, 4, 3))
    grid = centered_grid((9, 8, 7))
    dense = np.linspace(lines[:, :-1], lines[:, 1:], 400, axis=2).reshape(20, -1, 3)
    nearest = np.linalg.norm(grid.centers()[..., None, None, :] - dense, axis=-1).min(axis=-1)
    counts = Connections.of(fibers_of(*lines)).counts(grid)
    np.testing.assert_array_equal(counts.sum(axis=-1), 2 * (nearest <= 5.0002).sum(axis=-1))
