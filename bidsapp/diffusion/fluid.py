"""Telling fluid from tissue."""

import numpy as np

from bidsapp.arrays import Booleans
from bidsapp.images import Image

WHITE_MATTER_FA = 0.4
# Fluid is what diffuses this many times faster than the scan's white matter. Free water does so
# 3 to 4 times, the less the higher b is; lesions and oedema seldom more than twice.
FLUID_RATIO = 2.5
# In an infant that would be faster than water, so this diffusivity (mm^2/s) is always fluid.
FLUID_DIFFUSIVITY = 2.4e-3


def fluid_voxels(fa: Image, md: Image) -> Booleans:
    """The voxels (x, y, z) of the ventricles, the sulci and any cavity, by mean diffusivity."""
    white = md.data[fa.data > WHITE_MATTER_FA]
    usual = np.median(white) if white.size else np.inf
    return md.data > min(FLUID_RATIO * usual, FLUID_DIFFUSIVITY)
