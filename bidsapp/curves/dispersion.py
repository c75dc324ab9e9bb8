"""A tract's mean curve, and how its streamlines spread about it (Jin et al. 2011, section 2.6).

Streamlines of one tract end in different places. Matching them end to end would measure that, and
not the tract's thickness. So the point of a curve that corresponds to a point of a mean is where
it passes closest, and a curve that stops short has none.
"""

from collections.abc import Sequence

import numpy as np

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.compiled import kernel
from bidsapp.curves.matching import match_curves

# A point of a mean needs this many fibres.
FEWEST_FIBERS = 5
# The Karcher mean is taken of so many curves at most, each at so many points.
MOST_CURVES, POINTS = 60, 30
CENTERING_ROUNDS, CENTERING_SIGMA_MM = 2, 4.0


def mean_curve(curves: Floats) -> Floats:
    """The Karcher mean (POINTS, 3) of `curves` (curves, points, 3), centred among them, in mm.

    The curves may run in either direction.
    """
    curves = orient_like(curves, _typical(curves))
    some = curves[:: len(curves) // MOST_CURVES + 1]
    mean = match_curves(list(some), POINTS).mean
    for _ in range(CENTERING_ROUNDS):
        offsets = corresponding_points(curves, mean) - mean
        counts = np.isfinite(offsets[..., :1]).sum(axis=0)
        mean = polylines.relax(
            mean + np.nansum(offsets, axis=0) / np.maximum(counts, 1), CENTERING_SIGMA_MM
        )
    return mean


def orient_like(curves: Floats, reference: Floats) -> Floats:
    """Flip streamlines (n, points, 3) to run as `reference` (points, 3) does."""
    ahead, back = (((c - reference) ** 2).sum(axis=(1, 2)) for c in (curves, curves[:, ::-1]))
    return np.where((back < ahead)[:, None, None], curves[:, ::-1], curves)


def distances_to_mean(
    fibers: Floats, own_mean: Floats, population_mean: Floats
) -> Sequence[Floats]:
    """The mean (k,) and SD (k,), in mm, of the streamlines' distances from their `own_mean`.

    `fibers` is (n, points, 3) and `own_mean` (any number, 3). The distances are taken at each point
    of `population_mean` (k, 3), and are NaN where too few streamlines pass.
    """
    (own,) = corresponding_points(_extended(own_mean)[None], population_mean)
    distances = np.ma.masked_invalid(
        np.linalg.norm(corresponding_points(fibers, own) - own, axis=2)
    )
    enough = distances.count(axis=0) >= FEWEST_FIBERS
    moments = distances.mean(axis=0), distances.std(axis=0, ddof=1)
    return [np.where(enough, moment.filled(np.nan), np.nan) for moment in moments]


def corresponding_points(curves: Floats, mean: Floats) -> Floats:
    """Where `curves` (n, points, 3) pass closest to each point of `mean` (k, 3), as (n, k, 3).

    All are in mm. A point is NaN if it would be the curve's end.
    """
    return _closest(np.ascontiguousarray(curves, float), np.ascontiguousarray(mean, float))


def _typical(curves: Floats) -> Floats:
    """The curve of a sample that is nearest the others."""
    some = curves[:: len(curves) // MOST_CURVES + 1]
    return min(some, key=lambda curve: np.abs(orient_like(some, curve) - curve).sum())


def _extended(curve: Floats) -> Floats:
    """One more step at each end, so that a mean that ends level with another still reaches it."""
    return np.pad(curve, ((1, 1), (0, 0)), mode="reflect", reflect_type="odd")


@kernel
def _closest(curves: Floats, mean: Floats) -> Floats:
    found = np.full((len(curves), len(mean), 3), np.nan)
    last = curves.shape[1] - 2
    for n in range(len(curves)):
        for k in range(len(mean)):
            least, best, best_part = np.inf, 0, 0.0
            for i in range(last + 1):
                along, size, offset = 0.0, 0.0, 0.0
                for axis in range(3):
                    step = curves[n, i + 1, axis] - curves[n, i, axis]
                    to = mean[k, axis] - curves[n, i, axis]
                    along, size, offset = along + step * to, size + step * step, offset + to * to
                part = min(max(along / max(size, 1e-12), 0.0), 1.0)
                squared = offset - 2 * part * along + part * part * size
                if squared < least:
                    least, best, best_part = squared, i, part
            if 0 < best + best_part < last + 1:
                found[n, k] = curves[n, best] + best_part * (curves[n, best + 1] - curves[n, best])
    return found
