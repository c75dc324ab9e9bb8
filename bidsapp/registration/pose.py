"""A first, rough placement of the head, however it lay in the scanner."""

import numpy as np
from scipy import ndimage, optimize
from scipy.spatial.transform import Rotation

from bidsapp.arrays import Floats
from bidsapp.images import Image, apply_affine

# At this blur only the large bundles remain, and a pose some 20 degrees off still resembles them.
BLUR_FWHM_MM = 10.0
SAMPLE_SPACING_MM = 12.0
# Random orientations; this many leave a typical gap of 14 degrees to the nearest.
ORIENTATIONS = 1000
# How many of the best orientations are refined, beside the scanner's own.
CANDIDATES = 3
# A step of this length (mm) in a pose's parameters turns the head by a radian.
HEAD_RADIUS_MM = 60.0


def find_pose(fa: Image, view: Image, template: Image) -> Floats:
    """The similarity transform (4, 4) from the template to the scan, both in RAS+ mm.

    It is a rotation, a translation and one scale. Only voxels that are in the `view` count.
    """
    blurred = fa.smoothed(BLUR_FWHM_MM)
    points = template.grid.with_spacing(SAMPLE_SPACING_MM).centers().reshape(-1, 3)
    expected = template.smoothed(BLUR_FWHM_MM).sample(points)
    near_brain = expected > 0.001 * expected.max()
    points, expected = points[near_brain], expected[near_brain]
    scan_center, template_center = _center(Image(fa.data * view.data, fa.grid)), _center(template)

    def matrix(pose: Floats) -> Floats:
        """From a rotation vector, a shift and a log size, each in mm at the head's surface."""
        affine = np.eye(4)
        turn = Rotation.from_rotvec(pose[:3] / HEAD_RADIUS_MM).as_matrix()
        affine[:3, :3] = turn * np.exp(pose[6] / HEAD_RADIUS_MM)
        affine[:3, 3] = scan_center + pose[3:6] - affine[:3, :3] @ template_center
        return affine

    def mismatch(pose: Floats) -> float:
        moved = apply_affine(matrix(pose), points)
        weights = fa.grid.coverage(moved, BLUR_FWHM_MM / 2) * view.sample(moved, extend=True)
        return -correlation(blurred.sample(moved, extend=True), expected, weights)

    turns = Rotation.random(ORIENTATIONS, rng=np.random.default_rng(0)).as_rotvec()
    poses = np.pad(turns * HEAD_RADIUS_MM, ((0, 0), (0, 4)))
    starts = [np.zeros(7), *sorted(poses, key=mismatch)[:CANDIDATES]]
    fits = [optimize.minimize(mismatch, s, method="BFGS", options={"gtol": 1e-4}) for s in starts]
    return matrix(min(fits, key=lambda fit: fit.fun).x)


def correlation(first: Floats, second: Floats, weights: Floats) -> float:
    """Pearson's r of two samples (n,) with `weights` (n,); zero if either is constant."""
    total = max(weights.sum(), 1e-12)
    first, second = first - weights @ first / total, second - weights @ second / total
    spread = np.sqrt((weights @ first**2) * (weights @ second**2))
    return float(weights @ (first * second) / spread) if spread > 1e-12 else 0.0


def _center(image: Image) -> Floats:
    return image.grid.to_world(np.array(ndimage.center_of_mass(image.data)))
