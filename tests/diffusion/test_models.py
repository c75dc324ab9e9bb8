import numpy as np
import pytest
from dipy.core.gradients import gradient_table
from dipy.data import default_sphere, get_fnames
from dipy.reconst.dti import TensorModel
from dipy.reconst.shm import CsaOdfModel

from bidsapp.diffusion.odf import fit_odf, harmonics, odf_shell
from bidsapp.diffusion.scan import Gradients, Scan
from bidsapp.diffusion.tensor import as_matrices, eigenvalues, fit_tensor, main_direction
from bidsapp.io.formats.gradients import read_gradient_table
from bidsapp.io.formats.nifti import read_image
from bidsapp.simulate.scanner import gradient_scheme
from tests.phantoms import centered_grid, stick_signal

VOXEL = centered_grid((1, 1, 1))
EVERYWHERE = np.ones((1, 1, 1), bool)


def one_voxel(signal, gradients):
    return Scan(signal.astype(np.float32).reshape(1, 1, 1, -1), VOXEL, gradients)


def joined(*schemes):
    return Gradients(
        *(np.concatenate([getattr(s, n) for s in schemes]) for n in ("bvals", "directions"))
    )


@pytest.fixture(scope="module")
def small_scan():
    image, *tables = get_fnames(name="small_64D")
    loaded = read_image(image)
    scan = Scan(loaded.data, loaded.grid, read_gradient_table(tables, loaded.grid.affine).gradients)
    table = gradient_table(scan.gradients.bvals, bvecs=scan.gradients.directions)
    return scan, table, np.ones(scan.grid.shape, bool)


@pytest.mark.parametrize("scale", [1e-3, 1, 1e7])
def test_a_known_tensor_is_recovered_at_any_signal_scale(scale):
    gradients = gradient_scheme(12, 1000)
    maps = fit_tensor(one_voxel(scale * stick_signal(gradients, [1, 2, 2]), gradients), EVERYWHERE)
    assert maps.fa.data.item() == pytest.approx(1.4 / np.sqrt(1.7**2 + 2 * 0.3**2), abs=1e-4)
    found = [maps.ad.data.item(), maps.rd.data.item(), maps.md.data.item()]
    np.testing.assert_allclose(found, [1.7e-3, 0.3e-3, 2.3e-3 / 3], rtol=1e-3)
    np.testing.assert_allclose(
        abs(main_direction(maps.tensor.data)).ravel() * 3, [1, 2, 2], atol=1e-3
    )


def test_the_tensor_ignores_high_shells_and_the_odf_takes_the_richest():
    gradients = joined(gradient_scheme(12, 1000), gradient_scheme(40, 3000))
    signal = np.where(gradients.bvals > 2000, 0.5, stick_signal(gradients, [0, 0, 1]))
    assert fit_tensor(one_voxel(signal, gradients), EVERYWHERE).ad.data == pytest.approx(
        1.7e-3, rel=1e-3
    )
    assert set(gradients.bvals[odf_shell(gradients)]) == {3000}


def test_jittering_b_values_are_one_shell_and_repeats_one_direction():
    gradients = joined(gradient_scheme(12, 990), gradient_scheme(12, 1015))
    (shell,) = gradients.shells()
    assert gradients.count_directions(shell) == 12


def test_an_empty_voxel_gives_finite_maps():
    gradients = gradient_scheme(15, 1000)
    scan = one_voxel(np.zeros(16), gradients)
    assert fit_tensor(scan, EVERYWHERE).md.data == pytest.approx(0, abs=1e-9)
    assert fit_odf(scan, EVERYWHERE).gfa().data == pytest.approx(0, abs=0.01)


def test_closed_form_eigensystem_matches_lapack():
    tensors = np.random.default_rng(0).normal(size=(500, 6)) * 1e-3
    values, vectors = np.linalg.eigh(as_matrices(tensors))
    np.testing.assert_allclose(eigenvalues(tensors), values, atol=1e-12)
    np.testing.assert_allclose(
        abs((main_direction(tensors) * vectors[..., 2]).sum(1)), 1, atol=1e-9
    )


def test_fa_agrees_with_dipy(small_scan):
    scan, table, mask = small_scan
    difference = fit_tensor(scan, mask).fa.data - TensorModel(table).fit(scan.signal).fa
    assert np.median(np.abs(difference)) < 0.01


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
def test_odf_and_gfa_agree_with_dipy(small_scan):
    scan, table, mask = small_scan
    odf = fit_odf(scan, mask)
    theirs = CsaOdfModel(table, odf.order, smooth=0.006).fit(scan.signal)
    ours = odf.coefficients @ harmonics(default_sphere.vertices, odf.order).T
    np.testing.assert_allclose(ours, theirs.odf(default_sphere)[mask], atol=1e-4)
    np.testing.assert_allclose(odf.gfa().data, theirs.gfa, atol=1e-4)
