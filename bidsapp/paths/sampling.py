"""Tract profiles: measuring images along a path."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats
from bidsapp.images import SIGMA_PER_FWHM, Image
from bidsapp.paths.sections import Sections, square

# The Gaussian widths of a section and of a tube, across the path and along it. The smoothing
# widens both.
SECTION_SIGMAS_MM = (1.25, 1.25)
TUBE_SIGMAS_MM = (1.2, 3.25)
# Weights also grow with this power of FA, which keeps the mean to the bundle's core. A section
# takes the template's FA. A tube takes the scan's own, and so hides whatever lowers it.
CORE_POWER = 3
# A sample lies in fluid if more than this share of its weight does.
MOST_FLUID = 0.5


@dataclass(frozen=True, eq=False)
class Kernel:
    """`weights` (n, m) on `points` (n, m, 3) across a path, and a sigma `along` it, in points."""

    points: Floats
    weights: Floats
    along: float

    @classmethod
    def about(cls, path: Floats, sigmas_mm: tuple[float, float], smoothing_mm: float) -> "Kernel":
        """A Gaussian about each point (n, 3), across the path and along it."""
        across, along = np.hypot(sigmas_mm, smoothing_mm * SIGMA_PER_FWHM)
        sections = Sections.along(path)
        disc = square(2.5 * across, across / 2).reshape(-1, 2)
        weights = np.exp(-(disc**2).sum(axis=1) / (2 * across**2))
        return cls(
            sections.to_world(disc), np.tile(weights, (len(path), 1)), along / sections.spacing
        )

    def drawn_to(self, fa: Floats) -> "Kernel":
        """With more weight where the `fa` (n, m) at its points is high."""
        return replace(self, weights=self.weights * fa**CORE_POWER)

    def means(self, image: Image) -> Floats:
        """The image's weighted mean (n, ...) about each point of the path."""
        neighbours = ndimage.gaussian_filter1d(
            np.eye(len(self.points)), self.along, mode="constant"
        )
        shares = self.weights / self.weights.sum(axis=1, keepdims=True)
        discs = np.einsum("sp,sp...->s...", shares, image.sample(self.points))
        return neighbours / neighbours.sum(axis=1, keepdims=True) @ discs


class Sampler:
    """Samples several images of one grid at once, giving each metric at each point (n,).

    Every average is over the `mask` only, since the zeros outside it are not measurements, and
    over none of the voxels marked as `fluid`. A sample that lies mostly in those is NaN.
    """

    def __init__(
        self,
        metrics: dict[str, Image],
        mask: Booleans,
        smoothing_mm: float,
        fluid: Booleans | None = None,
    ) -> None:
        self._names = list(metrics)
        self._smoothing_mm = smoothing_mm
        tissue = mask if fluid is None else mask & ~fluid
        channels = [np.where(tissue, image.data, 0) for image in metrics.values()] + [mask, tissue]
        self._stack = Image(np.stack(channels, axis=-1), next(iter(metrics.values())).grid)

    def at_points(self, path: Floats) -> dict[str, Floats]:
        """One sample of the smoothed images at each point (n, 3), as in the paper."""
        return self._named(_normalized(self._smoothed.sample(path)))

    def in_section(self, section: Kernel) -> dict[str, Floats]:
        """The mean over the cross-section at each point of a path."""
        return self._named(_normalized(section.means(self._stack)))

    def in_tube(self, path: Floats, fa: Image) -> dict[str, Floats]:
        """The mean over a stretch of tube about each point (n, 3), weighted towards high FA."""
        tube = Kernel.about(path, TUBE_SIGMAS_MM, self._smoothing_mm)
        tube = tube.drawn_to(fa.sample(tube.points))
        means = _normalized(np.einsum("sp,spc->sc", tube.weights, self._stack.sample(tube.points)))
        sums = ndimage.gaussian_filter1d(np.nan_to_num(means), tube.along, axis=0, mode="constant")
        return self._named(np.where(np.isnan(means), np.nan, _normalized(sums)))

    @cached_property
    def _smoothed(self) -> Image:
        return self._stack.smoothed(self._smoothing_mm)

    def _named(self, means: Floats) -> dict[str, Floats]:
        in_tissue = means[:, -2:-1] * (1 - MOST_FLUID) <= 1
        return dict(zip(self._names, np.where(in_tissue, means[:, :-2], np.nan).T, strict=True))


def _normalized(sums: Floats) -> Floats:
    """Weighted sums over their last column, which is the weight; NaN where there is none."""
    weights = sums[:, -1:]
    return np.divide(sums, weights, out=np.full_like(sums, np.nan), where=weights > 1e-6)
