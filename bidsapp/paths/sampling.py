"""Measuring images along a path."""

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats
from bidsapp.images import Image
from bidsapp.paths.sections import Sections, square

# The tube around a path: Gaussian weights with these widths across and along it.
ACROSS_SIGMA_MM = 1.5
ALONG_SIGMA_MM = 2.5
DISC = square(2.5 * ACROSS_SIGMA_MM, ACROSS_SIGMA_MM / 2).reshape(-1, 2)
DISC_WEIGHTS = np.exp(-(DISC**2).sum(axis=1) / (2 * ACROSS_SIGMA_MM**2))


class Sampler:
    """Samples several metrics at once, after smoothing them.

    Every average is over brain voxels only: the zeros outside the mask are not measurements.
    """

    def __init__(self, metrics: dict[str, Image], mask: Booleans, smoothing_mm: float) -> None:
        self._names = list(metrics)
        channels = [image.data * mask for image in metrics.values()] + [mask]
        grid = next(iter(metrics.values())).grid
        self._stack = Image(np.stack(channels, axis=-1), grid).smoothed(smoothing_mm)

    def at_points(self, path: Floats) -> dict[str, Floats]:
        """One sample at each point, as in the paper."""
        return self._means(self._stack.sample(path))

    def in_tube(self, path: Floats) -> dict[str, Floats]:
        """A weighted mean over the cross-section at each point and its neighbours."""
        sections = Sections.along(path)
        sums = DISC_WEIGHTS @ self._stack.sample(sections.to_world(DISC))
        sigma = ALONG_SIGMA_MM / sections.spacing
        return self._means(ndimage.gaussian_filter1d(sums, sigma, axis=0, mode="constant"))

    def _means(self, sums: Floats) -> dict[str, Floats]:
        totals, weights = sums[:, :-1], sums[:, -1:]
        means = np.divide(totals, weights, out=np.full_like(totals, np.nan), where=weights > 1e-6)
        return dict(zip(self._names, means.T, strict=True))
