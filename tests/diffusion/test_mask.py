import numpy as np
import pytest

from bidsapp.diffusion.mask import brain_mask
from bidsapp.diffusion.scan import Scan
from bidsapp.errors import BadDataError
from bidsapp.simulate.scanner import gradient_scheme
from tests.phantoms import centered_grid

GRID = centered_grid((56, 56, 56), 3.0)
GRADIENTS = gradient_scheme(12, 1000)
RADIUS = np.linalg.norm(GRID.centers(), axis=-1)


def test_the_mask_keeps_a_dark_centre_and_ventricles_but_not_the_scalp():
    brain, fluid, scalp = RADIUS < 62, RADIUS < 12, (RADIUS > 70) & (RADIUS < 76)
    # A dark core that runs out through the base, where filling holes cannot mend it.
    from_axis = np.linalg.norm(GRID.centers()[..., :2], axis=-1)
    sensitivity = 0.3 + 0.7 * (from_axis / 62) ** 2
    decay = np.exp(-np.where(fluid, 3e-3, 0.8e-3)[..., None] * GRADIENTS.bvals)
    signal = (sensitivity * (brain + fluid + 0.5 * scalp))[..., None] * decay
    signal += np.random.default_rng(0).rayleigh(0.005, signal.shape)
    mask = brain_mask(Scan(signal.astype(np.float32), GRID, GRADIENTS))
    assert mask[RADIUS < 57].all()
    assert not mask[RADIUS > 68].any()


def test_an_empty_image_is_no_brain():
    with pytest.raises(BadDataError, match="No brain was found"):
        brain_mask(Scan(np.zeros((*GRID.shape, 13), np.float32), GRID, GRADIENTS))
