"""A cohort's mean curve, and the point of each curve that corresponds to each of its points."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.curves.elastic import Elasticity, karcher_mean
from bidsapp.curves.shapes import best_rotation, to_curve, to_shape

# Many paths are nearly straight, and there a free warp follows noise.
RESTRAINED = Elasticity(max_slope=3, stiffness=0.0)


@dataclass(frozen=True, eq=False)
class Correspondence:
    """Point k of `mean` (points, 3) lies at the fraction `fractions[i, k]` of curve i's length.

    `distances` are the curves' elastic distances to the mean, in radians.
    """

    mean: Floats
    fractions: Floats
    distances: Floats


def match_curves(
    curves: Sequence[Floats], points: int, elasticity: Elasticity = RESTRAINED
) -> Correspondence:
    """Match curves that share a space and run the same way, through their Karcher mean."""
    shape, alignments = karcher_mean([to_shape(curve, points - 1) for curve in curves], elasticity)
    unplaced = to_curve(shape)
    knots, even = polylines.arc_lengths(unplaced), np.linspace(0, 1, points)
    fractions = np.array([np.interp(even, knots, alignment.warp) for alignment in alignments])
    matched = [polylines.at_fractions(c, f) for c, f in zip(curves, fractions, strict=True)]
    mean = _placed(polylines.resample(unplaced, points), np.mean(matched, axis=0))
    return Correspondence(mean, fractions, np.array([a.distance for a in alignments]))


def _placed(curve: Floats, target: Floats) -> Floats:
    """Give a curve the position, orientation and size that bring it closest to the target."""
    center = target.mean(axis=0)
    curve, target = curve - curve.mean(axis=0), target - center
    turned = curve @ best_rotation(target.T @ curve).T
    return center + turned * np.vdot(turned, target) / np.vdot(turned, turned)
