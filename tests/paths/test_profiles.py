"""What a profile shows of the tissue along a straight path."""

import numpy as np
import pytest
from scipy import stats

from bidsapp.diffusion.fluid import fluid_voxels
from bidsapp.images import SIGMA_PER_FWHM, Image
from bidsapp.paths.anatomy import Anatomy
from bidsapp.paths.profiles import Profiler, meets_cavity
from bidsapp.paths.sampling import SECTION_SIGMAS_MM, Kernel, Sampler
from bidsapp.registration.register import Registration
from bidsapp.registration.transforms import Warp
from tests.phantoms import centered_grid, line

GRID = centered_grid((41, 81, 41), 0.5)
MASK = np.ones(GRID.shape, bool)
PATH = line([0, -15, 0], [0, 15, 0], 31)
SECTION = Kernel.about(PATH, SECTION_SIGMAS_MM, 3.0)
RADIUS = np.linalg.norm(GRID.centers(), axis=-1)


def images(fa=0.6, md=7e-4):
    return {"fa": Image(fa + 0 * RADIUS, GRID), "md": Image(md + 0 * RADIUS, GRID)}


@pytest.mark.parametrize("seed", range(3))
def test_a_sections_weights_do_not_depend_on_the_values(seed):
    first, second = np.random.default_rng(seed).uniform(0.1, 0.9, (2, *GRID.shape))

    def profile(fa):
        return Profiler(images(fa), {}, MASK, "section", 3.0)(PATH, SECTION)[0]["fa"]

    mixed = 0.3 * profile(first) + 0.7 * profile(second)
    np.testing.assert_allclose(profile(0.3 * first + 0.7 * second), mixed, rtol=1e-5)


def test_a_section_has_the_gaussian_widths_that_the_manual_states():
    x, y, _ = np.moveaxis(GRID.centers(), -1, 0)
    sampler = Sampler({"across": Image(x**2, GRID), "along": Image(y**2, GRID)}, MASK, 3.0)
    sigmas = {name: np.sqrt(values[15]) for name, values in sampler.in_section(SECTION).items()}
    assert sigmas == pytest.approx({"across": 1.8, "along": 1.8}, abs=0.06)


def test_a_section_takes_the_shape_of_the_templates_bundle_along_with_the_path():
    x, _, z = np.moveaxis(GRID.centers(), -1, 0)
    thickness, shift = 2.0, np.array([2.0, 0, 0])
    template = Image(0.6 * np.exp(-(x**2) / (2 * thickness**2)), GRID)
    unmoved = Registration(Warp(np.eye(4), Image(np.zeros((*GRID.shape, 3)), GRID)), 1.0)
    section = Anatomy(MASK, MASK, None, None, unmoved, template).section(PATH, PATH + shift, 3.0)
    center, across, within = (section.means(Image(v, GRID))[15] for v in (x, (x - 2) ** 2, z**2))
    assert center == pytest.approx(2, abs=0.01)
    expected = (1.8**-2 + 3 * thickness**-2) ** -0.5, 1.8
    assert np.sqrt([across, within]) == pytest.approx(expected, abs=0.06)


@pytest.mark.parametrize("radius", [2.5, 5])
def test_a_lesion_shows_by_the_gaussians_share_inside_it_and_a_tube_hides_it(radius):
    metrics = images(np.where(radius > RADIUS, 0.2, 0.6))
    section, tube = (
        (0.6 - Profiler(metrics, {}, MASK, sampling, 3.0)(PATH, SECTION)[0]["fa"].min()) / 0.4
        for sampling in ("section", "tube")
    )
    sigma = np.hypot(1.25, 3 * SIGMA_PER_FWHM)
    assert section == pytest.approx(stats.chi(3).cdf(radius / sigma), abs=0.05)
    assert tube < 0.6 * section


def test_no_value_comes_from_a_cavity_and_its_points_are_missing():
    fluid = RADIUS < 6
    metrics = images(np.where(fluid, 0.05, 0.6), np.where(fluid, 3e-3, 7e-4))
    coarse = GRID.with_spacing(1.0)
    scalars = {"other": Image(1.0 + (np.linalg.norm(coarse.centers(), axis=-1) < 5.5), coarse)}
    values, share = Profiler(metrics, scalars, MASK, "section", 3.0)(PATH, SECTION)
    inside = np.abs(PATH[:, 1]) < 5.5
    np.testing.assert_array_equal(share > 0.5, inside)
    for name, tissue in {"fa": 0.6, "md": 7e-4, "other": 1}.items():
        np.testing.assert_allclose(values[name], np.where(inside, np.nan, tissue), rtol=1e-5)
    at_points = Sampler(metrics, MASK, 3.0, fluid).at_points(PATH)["md"]
    np.testing.assert_allclose(at_points, np.where(inside, np.nan, 7e-4), rtol=1e-5)

    # The earlier samplings keep their numbers, and still tell where the fluid is.
    values, same = Profiler(metrics, {}, MASK, "point", 3.0)(PATH, SECTION)
    assert values["md"][15] == pytest.approx(3e-3, rel=0.01)
    np.testing.assert_array_equal(same, share)


@pytest.mark.parametrize(
    ("white", "lesion", "water"), [(0.75, 1.6, 3.0), (0.55, 1.2, 1.7), (1.4, 2.0, 3.0)]
)
def test_water_is_fluid_and_a_lesion_is_not_at_any_b_value_or_age(white, lesion, water):
    md = 1e-3 * np.select([RADIUS < 3, RADIUS < 6], [water, lesion], white)
    found = fluid_voxels(**images(np.where(RADIUS < 6, 0.1, 0.5), md))
    np.testing.assert_array_equal(found, RADIUS < 3)


def test_only_deep_fluid_is_unusual_beside_a_ventricle():
    solid = images()["fa"]
    beside = Image(np.where(GRID.centers()[..., 0] > 4, 0.05, 0.6), GRID)
    found = [
        meets_cavity(np.full(len(PATH), share), PATH, template)
        for template in (solid, beside)
        for share in (0.4, 0.7, 0.95)
    ]
    assert found == [False, True, True, False, False, True]
