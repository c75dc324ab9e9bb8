import numpy as np
import pytest

from bidsapp.diffusion.coherence import CHANGES, check_gradients, with_changed_gradients
from bidsapp.diffusion.coverage import field_of_view
from bidsapp.diffusion.mask import brain_mask
from bidsapp.diffusion.tensor import fit_tensor
from bidsapp.io.bids.dataset import source_of
from bidsapp.io.bids.dwi import read_source, read_table_of


@pytest.fixture(scope="module")
def head(simulated):
    source = source_of(simulated / "sub-f001a/dwi/sub-f001a_dwi.nii.gz")
    scan = read_source(source)
    return scan, brain_mask(scan), read_table_of(source).to_world


@pytest.mark.parametrize("mistake", CHANGES)
def test_every_flip_and_swap_of_the_gradients_is_found_and_undone(head, mistake):
    scan, mask, axes = head
    wrong = with_changed_gradients(scan, mistake, axes)
    check = check_gradients(fit_tensor(wrong, mask), mask, axes)
    assert check.is_suspect == (mistake != "x y z")
    mended = with_changed_gradients(wrong, check.best, axes).gradients.directions
    np.testing.assert_allclose(np.abs((mended * scan.gradients.directions).sum(axis=1))[1:], 1)


@pytest.mark.parametrize("normal", [[0, 0, 1], [0.1, -0.3, -0.95]])
def test_a_cut_through_the_brain_ends_the_view_and_its_own_surface_does_not(head, normal):
    scan, mask, _ = head
    assert field_of_view(mask, ~mask, scan.grid).all()
    height = (scan.grid.centers() - scan.grid.center) @ normal
    slab = mask & (height < 25)
    seen = field_of_view(slab, ~slab, scan.grid)
    assert seen[mask & (height < 18)].all()
    assert not seen[mask & ~slab].any()
