"""Paths in a phantom: one tube along y, which registration believes to lie at x = z = 0."""

from dataclasses import replace

import numpy as np
import pytest

from bidsapp.atlas import PathDefinition, Region
from bidsapp.bundles.regions import bundles_by_region
from bidsapp.diffusion.odf import fit_odf
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.images import Image
from bidsapp.paths.anatomy import Anatomy, Bundle
from bidsapp.paths.extraction import extract_path
from bidsapp.paths.sampling import SECTION_SIGMAS_MM, Kernel, Sampler
from bidsapp.registration.register import Registration
from bidsapp.registration.transforms import Warp
from bidsapp.tracking.hough import track
from tests.phantoms import centered_grid, fibers_of, line, tubes_scan

GRID = centered_grid((16, 36, 16))
MASK = np.ones(GRID.shape, bool)
GUIDE = line([0, -20, 0], [0, 20, 0], 41)
PATH = PathDefinition("tube", Region(1, "tube", None, ""), None, "back", "front", GUIDE)
REGION = Image(np.linalg.norm(GRID.centers()[..., ::2], axis=-1) < 4, GRID)
IDENTITY = Registration(Warp(np.eye(4), Image(np.zeros((*GRID.shape, 3)), GRID)), 1.0)
TEMPLATE = Image(np.where(REGION.data, 0.7, 0.05), GRID)


def bundle_of(*lines, region=REGION):
    return Bundle(fibers_of(*lines), region, 3.0, fibers_of(*lines).pieces(1.0))


def phantom(center, radius=3.5):
    scan = tubes_scan(GRID, [(center, [0, 1, 0], radius)], snr=25)
    tensor = fit_tensor(scan, MASK)
    labels = Image(REGION.data.astype(int), GRID)
    fibers = track(fit_odf(scan, MASK), tensor.fa, 100)
    bundle = Bundle(
        fibers.select(bundles_by_region(fibers, labels, [1])[1]), REGION, 3.0, fibers.pieces(1.0)
    )
    return bundle, Anatomy(MASK, MASK, tensor, labels, IDENTITY, TEMPLATE)


@pytest.fixture(scope="module")
def centered():
    return phantom(np.zeros(3))


@pytest.mark.parametrize("method", ["density", "ridge"])
@pytest.mark.parametrize("radius", [2.5, 4])
@pytest.mark.parametrize("angle", [0, 0.8, 2, 4.2])
def test_a_bundle_3_mm_from_where_registration_puts_it_is_found_within_1_mm(angle, radius, method):
    center = 3 * np.array([np.cos(angle), 0, np.sin(angle)])
    path = extract_path(PATH, *phantom(center, radius), method)
    assert np.linalg.norm((path.points - center)[:, ::2], axis=1).max() < 1
    assert path.bridged_fraction == 0


@pytest.mark.parametrize(("method", "within"), [("density", 0.5), ("ridge", 0.3), ("literal", 2.5)])
def test_every_method_runs_down_the_middle_from_end_to_end(centered, method, within):
    path = extract_path(PATH, *centered, method)
    assert np.linalg.norm(path.points - GUIDE, axis=1).max() < within
    assert path.inside_fraction == 1
    assert path.angle_deg < 10


def test_a_stretch_without_fibres_is_reported_as_bridged(centered):
    halves = bundle_of(line([0, -25, 0], [0, -8, 0]), line([0, 8, 0], [0, 25, 0]))
    path = extract_path(PATH, halves, centered[1], "density")
    assert path.bridged_fraction == pytest.approx(10 / 41, abs=0.03)


def test_a_path_that_cannot_be_made_says_why(centered):
    bundle, anatomy = centered

    def reason(path=PATH, bundle=bundle, anatomy=anatomy, method="density"):
        return extract_path(path, bundle, anatomy, method).reason

    assert "field of view" in reason(path=replace(PATH, guide=2 * GUIDE))
    assert "brain mask" in reason(anatomy=replace(anatomy, mask=GRID.centers()[..., 1] > 0))
    assert "no fibre runs through" in reason(bundle=bundle_of(), method="ridge")
    assert "no fibre runs near 100%" in reason(bundle=bundle_of())
    assert "no fibre runs through" in reason(bundle=bundle_of(region=Image(~MASK, GRID)))
    stub = bundle_of(line([0, -25, 0], [0, -15, 0]))
    assert "no fibre runs near" in reason(bundle=stub)
    assert "no fibre runs near" in reason(bundle=stub, method="ridge")


def with_fa(anatomy, fa):
    return replace(anatomy, tensor=replace(anatomy.tensor, fa=Image(fa, GRID)))


def parallel(x, z):
    return [line([u, -30, v], [u, 30, v]) for u, v in np.broadcast(x, z)]


def test_the_fibres_decide_where_the_path_lies_and_bright_fa_does_not(centered):
    fibers = bundle_of(*parallel(*np.random.default_rng(0).normal([[2], [-2]], 1, (2, 200))))
    beside = np.linalg.norm(GRID.centers()[..., ::2] - [-2, 2], axis=-1) < 2.5
    for fa in (np.full(GRID.shape, 0.5), np.where(beside, 0.9, 0.5)):
        points = extract_path(PATH, fibers, with_fa(centered[1], fa), "density").points
        assert np.linalg.norm(points[:, ::2] - [2, -2], axis=1).max() < 0.5


def test_one_stray_fibre_5_mm_away_moves_the_path_by_under_one(centered):
    points = extract_path(PATH, bundle_of(*parallel([5], [0])), centered[1], "density").points
    assert np.abs(points - GUIDE).max() < 1


def test_in_a_sheet_the_path_runs_through_a_lesion_that_the_fibres_go_round(centered):
    region = Image(np.abs(GRID.centers()[..., 2]) < 2.5, GRID)
    template = Image(np.where(region.data, 0.7, 0.05), GRID)
    sound = replace(centered[1], labels=Image(1 * region.data, GRID), template=template)
    lesion = np.linalg.norm(GRID.centers(), axis=-1) < 5
    # The fibres lie to one side in the sheet's plane, and 1.5 mm above its middle.
    bundle = bundle_of(*parallel(np.linspace(3, 9, 100), 1.5), region=region)
    found = [
        extract_path(PATH, bundle, with_fa(sound, fa), "density").points[20]
        for fa in (template.data, np.where(lesion, 0.3, 1) * template.data)
    ]
    assert found[0][0] > 4
    assert found[1][0] < 1.5
    assert [point[2] for point in found] == pytest.approx([1.5, 1.5], abs=0.3)


def test_a_lesion_that_takes_every_fibre_leaves_the_path_on_its_course(centered):
    path = extract_path(
        PATH, bundle_of(), with_fa(centered[1], np.full(GRID.shape, 0.1)), "density"
    )
    assert path.bridged_fraction == 1
    np.testing.assert_allclose(path.points, GUIDE, atol=0.05)


def in_uniform_tube(sampler, path):
    return sampler.in_tube(path, Image(np.full(GRID.shape, 0.5), GRID))


def in_round_section(sampler, path):
    return sampler.in_section(Kernel.about(path, SECTION_SIGMAS_MM, 3.0))


@pytest.mark.parametrize("method", [Sampler.at_points, in_round_section, in_uniform_tube])
def test_sampling_follows_a_ramp_and_ignores_what_is_outside_the_mask(method):
    x, y, _ = np.moveaxis(GRID.centers(), -1, 0)
    sampler = Sampler({"ramp": Image(y, GRID), "flat": Image(0 * y + 0.7, GRID)}, x < 2, 3.0)
    values = method(sampler, GUIDE)
    np.testing.assert_allclose(values["flat"], 0.7, rtol=1e-5)
    np.testing.assert_allclose(values["ramp"][11:-11], GUIDE[11:-11, 1], atol=0.02)
    assert np.isnan(method(sampler, GUIDE + np.array([14, 0, 0]))["flat"]).all()


def test_the_tube_reads_the_core_of_a_bundle_whatever_its_thickness():
    x, _, z = np.moveaxis(GRID.centers(), -1, 0)
    for radius in (2.5, 6):
        fa = Image(np.where(np.hypot(x, z) < radius, 0.7, 0.2), GRID)
        values = Sampler({"fa": fa}, x < np.inf, 3.0).in_tube(GUIDE, fa)
        np.testing.assert_allclose(values["fa"], 0.7, atol=0.11)
