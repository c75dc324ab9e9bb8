import json

import nibabel as nib
import numpy as np
import pytest
import SimpleITK
from scipy.spatial.transform import Rotation

from bidsapp.errors import BadDataError, MissingInputError
from bidsapp.images import RAS_TO_LPS, Image
from bidsapp.io.bids import source_of
from bidsapp.io.gradients import bvec_to_world
from bidsapp.io.nifti import read_image, stored_grid, write_image
from bidsapp.io.scans import read_phase_direction, read_source
from bidsapp.io.warps import read_warp, write_warp
from bidsapp.simulate.scanner import gradient_scheme
from tests.phantoms import centered_grid, store_as

GRADIENTS = gradient_scheme(8, 1000)


@pytest.fixture
def image(tmp_path):
    """A tiny, slightly oblique scan, with its gradient files."""
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_rotvec([0.1, 0.2, -0.1]).as_matrix() * [-2, 2.5, 3]
    path = tmp_path / "sub-1_dwi.nii.gz"
    nib.Nifti1Image(np.random.default_rng(0).random((4, 5, 6, 9), np.float32), affine).to_filename(
        path
    )
    np.savetxt(tmp_path / "sub-1_dwi.bval", GRADIENTS.bvals[None])
    np.savetxt(tmp_path / "sub-1_dwi.bvec", GRADIENTS.directions.T)
    return path


def read(path):
    return read_source(source_of(path))


def test_the_first_bvec_component_points_left_however_x_is_stored():
    for x in (-2, 2):
        np.testing.assert_allclose(bvec_to_world(np.diag([x, 2.0, 3, 1])), np.diag([-1, 1, 1]))


def test_qsiprep_bvecs_follow_the_image_axes_without_the_negation():
    lps = np.diag([-2.0, -2, 2, 1])
    np.testing.assert_allclose(bvec_to_world(lps, qsiprep=True), np.diag([-1, -1, 1]))
    np.testing.assert_allclose(bvec_to_world(lps), np.diag([1, -1, 1]))


@pytest.mark.parametrize("codes", ["RAS", "LPS", "PSR", "ILA", "SRP"])
def test_any_storage_order_reads_as_the_same_scan_and_is_written_back_as_stored(image, codes):
    other = image.parent / "other" / image.name
    store_as(image, other, codes)
    first, second = read(image), read(other)
    np.testing.assert_array_equal(first.signal, second.signal)
    np.testing.assert_allclose(first.grid.affine, second.grid.affine, atol=1e-5)
    np.testing.assert_allclose(first.gradients.directions, second.gradients.directions, atol=1e-6)

    write_image(image.parent / "out.nii.gz", read_image(other), like=stored_grid(other))
    written, source = nib.load(image.parent / "out.nii.gz"), nib.load(other)
    np.testing.assert_array_equal(written.get_fdata(), source.get_fdata())
    np.testing.assert_allclose(written.affine, source.affine)


def test_gradients_as_columns_of_any_length_are_read_and_a_trace_image_is_dropped(image):
    expected = read(image).gradients.directions[:-1]
    bvecs = 0.7 * GRADIENTS.directions
    bvecs[-1] = 0
    np.savetxt(image.parent / "sub-1_dwi.bvec", bvecs)
    scan = read(image)
    np.testing.assert_allclose(scan.gradients.directions, expected, atol=1e-9)
    assert scan.signal.shape[3] == 8


@pytest.mark.parametrize(
    ("ending", "text", "message"),
    [
        ("bval", "0 1000 1000", r"3 rows of 9 numbers, but sub-1_dwi.bval lists 3 volumes"),
        ("bval", "1000 " * 9, "no b0 volume"),
        ("bval", "0 0 0 0 0 1000 1000 1000 1000", "4 different directions"),
        ("bval", "0 one 1000", "only numbers"),
        ("bval", "", "no numbers"),
        ("bvec", "1 0\n0\n", "rows must be equally long"),
    ],
)
def test_a_bad_gradient_table_is_named(image, ending, text, message):
    (image.parent / f"sub-1_dwi.{ending}").write_text(text)
    with pytest.raises(BadDataError, match=message):
        read(image)


@pytest.mark.parametrize(
    ("shape", "affine", "message"),
    [
        ((4, 5, 6), np.eye(4), "has 3 dimensions"),
        ((4, 5, 6, 10), np.eye(4), "lists 9 volumes, but sub-1_dwi.nii.gz has 10"),
        ((4, 5, 6, 9), None, "left and right are unknown"),
    ],
)
def test_a_bad_image_is_named(image, shape, affine, message):
    nib.Nifti1Image(np.ones(shape, np.float32), affine).to_filename(image)
    with pytest.raises(BadDataError, match=message):
        read(image)


@pytest.mark.parametrize("kept", [0, 20, 2000])
def test_a_truncated_image_is_named(image, kept):
    image.write_bytes(image.read_bytes()[:kept])
    with pytest.raises(BadDataError, match=r"sub-1_dwi\.nii\.gz cannot be read"):
        read(image)


def test_a_link_without_content_says_to_fetch_it(image):
    image.unlink()
    image.symlink_to("annex/absent")
    with pytest.raises(MissingInputError, match="datalad get"):
        read(image)


@pytest.mark.parametrize(("sidecar", "axis"), [({}, 1), ({"PhaseEncodingDirection": "i-"}, 2)])
def test_the_phase_axis_is_that_of_the_file_as_stored(image, sidecar, axis):
    other = image.parent / "other" / image.name
    store_as(image, other, "SRP")
    (other.parent / "sub-1_dwi.json").write_text(json.dumps(sidecar))
    assert np.abs(read_phase_direction(source_of(other))).argmax() == axis


def test_a_stored_warp_moves_points_alike_in_itk_and_when_read_back(tmp_path):
    grid = centered_grid((9, 10, 11))
    field = Image(np.random.default_rng(0).normal(size=(*grid.shape, 3)), grid)
    path, point = tmp_path / "xfm.nii.gz", np.array([1.3, -2.2, 4.1])
    write_warp(path, lambda points: points + field.sample(points), grid)
    itk = SimpleITK.DisplacementFieldTransform(
        SimpleITK.ReadImage(path, SimpleITK.sitkVectorFloat64)
    )
    expected = point + field.sample(point)
    np.testing.assert_allclose(
        itk.TransformPoint(point * RAS_TO_LPS) * RAS_TO_LPS, expected, atol=0.01
    )
    np.testing.assert_allclose(read_warp(path)(point), expected, atol=0.01)
