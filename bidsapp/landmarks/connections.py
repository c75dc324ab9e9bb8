"""Connection maps, and their entropy and similarity (Chen et al., eqs. 1 to 5)."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bidsapp.arrays import Floats, Integers
from bidsapp.compiled import kernel
from bidsapp.fibers import Fibers
from bidsapp.images import Grid, Image
from bidsapp.landmarks.healpix import PIXELS, pixel_of

RADIUS_MM = 5.0
# A fibre's main direction is taken from so many points, evenly spaced along it.
DIRECTION_POINTS = 20


@dataclass(frozen=True, eq=False)
class Connections:
    """Streamlines, and the HEALPix `pixels` (n, 2) of each one's main direction, both ways."""

    fibers: Fibers
    pixels: Integers

    @classmethod
    def of(cls, fibers: Fibers) -> "Connections":
        """Find each streamline's main direction, as the first principal axis of its points."""
        points = fibers.resampled(DIRECTION_POINTS)
        points -= points.mean(axis=1, keepdims=True)
        main = np.linalg.eigh(points.swapaxes(1, 2) @ points)[1][..., -1]
        return cls(fibers, np.column_stack([pixel_of(main), pixel_of(-main)]))

    def counts(self, grid: Grid) -> Integers:
        """The connection maps (x, y, z, 48) of a grid of cubic voxels.

        A map counts the streamlines within RADIUS_MM of the voxel's centre, by their direction.
        """
        counts = np.zeros((*grid.shape, PIXELS), np.int32)
        voxels = grid.to_voxels(self.fibers.points)
        radius = RADIUS_MM / grid.voxel_size.mean()
        _count(counts, voxels, self.fibers.owners, self.pixels, radius)
        return counts

    def at(self, center: Floats) -> Integers:
        """The connection map (48,) of the sphere around `center` (3,), in RAS+ mm."""
        return self.counts(Grid.cube(center, 0))[0, 0, 0]

    def entropy_image(self, grid: Grid) -> Image:
        """The entropy (x, y, z) of the connection map at every voxel of a grid of cubic voxels."""
        counts = self.counts(grid)
        return Image(np.array([entropy(plane) for plane in counts], np.float32), grid)


def entropy(counts: Floats | Integers) -> Floats:
    """The entropy (...), from 0 to 1, of connection maps (..., 48); 0 for an empty map (eq. 4)."""
    total = np.maximum(counts.sum(axis=-1, keepdims=True), 1e-30)
    return special.entr(counts / total).sum(axis=-1) / np.log(PIXELS)


def similarity(first: Floats | Integers, second: Floats | Integers) -> Floats:
    """The cosine similarity (...) of connection maps (..., 48) (eq. 5)."""
    return (unit(first) * unit(second)).sum(axis=-1)


def unit(maps: Floats | Integers) -> Floats:
    """Connection maps (..., 48) scaled to a Euclidean length of one; an empty map stays zero."""
    return maps / np.maximum(np.linalg.norm(maps, axis=-1, keepdims=True), 1e-30)


@kernel
def _count(
    counts: Integers, points: Floats, owners: Integers, pixels: Integers, radius: float
) -> None:
    nx, ny, nz, _ = counts.shape
    last_fiber = np.full((nx, ny, nz), -1, np.int32)
    for n in range(len(points) - 1):
        fiber = owners[n]
        if fiber != owners[n + 1]:
            continue
        x, y, z = points[n]
        dx, dy, dz = points[n + 1, 0] - x, points[n + 1, 1] - y, points[n + 1, 2] - z
        size = max(dx * dx + dy * dy + dz * dz, 1e-12)
        for i in range(*_within(x, dx, radius, nx)):
            for j in range(*_within(y, dy, radius, ny)):
                for k in range(*_within(z, dz, radius, nz)):
                    if last_fiber[i, j, k] == fiber:
                        continue
                    u, v, w = i - x, j - y, k - z
                    part = min(max((u * dx + v * dy + w * dz) / size, 0.0), 1.0)
                    u, v, w = u - part * dx, v - part * dy, w - part * dz
                    if u * u + v * v + w * w <= radius**2:
                        last_fiber[i, j, k] = fiber
                        counts[i, j, k, pixels[fiber, 0]] += 1
                        counts[i, j, k, pixels[fiber, 1]] += 1


@kernel
def _within(start: float, step: float, radius: float, size: int) -> tuple[int, int]:
    """The range of voxels along one axis that a segment may come near."""
    low = start + min(step, 0) - radius
    high = start + max(step, 0) + radius
    return max(int(np.ceil(low)), 0), min(int(np.floor(high)) + 1, size)
