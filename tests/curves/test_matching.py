import numpy as np
import pytest

from benchmarks.matching import CASES, bent_curve, misalignment
from bidsapp import polylines
from bidsapp.curves.matching import match_curves
from tests.phantoms import line


@pytest.mark.parametrize("seed", range(3))
def test_a_feature_that_shifts_with_a_bend_is_aligned_better_than_by_arc_length(seed):
    elastic, by_length = misalignment(bend_deg=60, shift=0.15, noise_mm=0.4, width=4, seed=seed)
    assert elastic < 0.65 * by_length


@pytest.mark.parametrize(("noise_mm", "width"), [(0.5, 4), (0.8, 2)])
@pytest.mark.parametrize("seed", range(3))
def test_straight_noisy_paths_are_matched_no_worse_than_by_arc_length(seed, noise_mm, width):
    elastic, by_length = misalignment(
        bend_deg=0, shift=0, noise_mm=noise_mm, width=width, seed=seed
    )
    assert elastic <= 1.001 * by_length


def test_the_spread_after_matching_is_as_documented():
    found = [
        np.mean([misalignment(*case, seed) for seed in range(10)], 0) for case in CASES.values()
    ]
    documented = [[0.0260, 0.0426], [0.0410, 0.0426], [0.0099, 0.0099], [0.0148, 0.0148]]
    np.testing.assert_allclose(found, documented, rtol=0.02)


def test_the_mean_has_the_position_size_and_direction_of_the_cohort():
    middle = bent_curve(50, 0.5) @ np.eye(3)[[2, 0, 1]] + [30, -10, 5]
    center = middle.mean(axis=0)
    curves = [(middle - center) * size + center + shift for size, shift in ((0.9, 2), (1.1, -2))]
    np.testing.assert_allclose(match_curves(curves, 40).mean, middle, atol=0.3)


@pytest.mark.parametrize("curve", [line([1, 2, 3], [1, 2, 30]), bent_curve(70, 0.4)])
def test_one_curve_is_its_own_mean(curve):
    matched = match_curves([curve], 25)
    np.testing.assert_allclose(matched.mean, polylines.resample(curve, 25), atol=0.35)
    np.testing.assert_allclose(matched.fractions[0], np.linspace(0, 1, 25), atol=1e-3)
