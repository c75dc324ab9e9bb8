"""TBSS's projection: finding each skeleton voxel's counterpart in one scan."""

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats
from bidsapp.images import SIGMA_PER_FWHM, Image
from bidsapp.registration.transforms import Warp
from bidsapp.skeleton.thinning import Skeleton

REACH_MM = 8.0
STEP_MM = 1.0
# TBSS weighs FA by a Gaussian of this width in distance, so that a near peak beats a far one.
PREFERENCE_FWHM_MM = 20.0


class Projector:
    """Searches across the tract, from voxels of the skeleton, for a scan's highest FA.

    `chosen` (skeleton voxels,) marks the n voxels to search from. A search stops where it no longer
    leads away from the whole skeleton, so that no voxel of a scan serves two tracts.
    """

    def __init__(self, skeleton: Skeleton, chosen: Booleans) -> None:
        grid = skeleton.grid
        distance = Image(ndimage.distance_transform_edt(~skeleton.mask, grid.voxel_size), grid)
        outward = np.arange(0, REACH_MM + STEP_MM / 2, STEP_MM)
        offsets = np.stack([outward, -outward])[..., None, None] * skeleton.normals[chosen]
        points = skeleton.points[chosen] + offsets
        receding = np.diff(distance.sample(points, extend=True), axis=1, prepend=-1) > 0
        preference = np.exp(-((outward / (PREFERENCE_FWHM_MM * SIGMA_PER_FWHM)) ** 2) / 2)
        weights = np.cumprod(receding, axis=1) * preference[:, None]
        self._points = points.reshape(2 * len(outward), -1, 3)
        self._weights = weights.reshape(2 * len(outward), -1)

    def project(self, fa: Image, template_to_scan: Warp) -> Floats:
        """Each chosen voxel's point (n, 3) in the scan, in RAS+ mm, where metrics are sampled."""
        in_scan = template_to_scan(self._points)
        best = (fa.sample(in_scan) * self._weights).argmax(axis=0)
        return in_scan[best, np.arange(len(best))]
