"""Elastic distance and the Karcher mean (Prasad et al. 2014, eqs. 16 to 19)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.curves.shapes import (
    best_rotation,
    inner,
    normalized,
    shoot,
    tangent_towards,
    to_shape,
)
from bidsapp.curves.warping import best_warp

ALIGNMENT_ROUNDS = 10
MEAN_ROUNDS = 30
# The mean has settled when a round lowers the sum of squared distances by less than this share.
MEAN_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Elasticity:
    """How freely a shape may be warped; see `best_warp`."""

    max_slope: float = np.inf
    stiffness: float = 0.0


FREE = Elasticity()


@dataclass(frozen=True, eq=False)
class Alignment:
    """One shape brought onto another.

    The fixed shape's knot k corresponds to the fraction `warp[k]` of the moving curve's length.
    `shape` is the moving shape, rotated and warped. `distance` is in radians.
    """

    rotation: Floats
    warp: Floats
    shape: Floats
    distance: float


def align(
    fixed: Floats,
    moving: Floats,
    elasticity: Elasticity = FREE,
    *,
    rotation: Floats | None = None,
    rounds: int = ALIGNMENT_ROUNDS,
) -> Alignment:
    """Find the best warp and the best rotation in turn, from `rotation` if one is known."""
    if rotation is None:
        rotation = best_rotation(fixed.T @ moving)
    previous = None
    for _ in range(rounds):
        warp, warped = best_warp(
            fixed,
            moving @ rotation.T,
            max_slope=elasticity.max_slope,
            stiffness=elasticity.stiffness,
        )
        turn = best_rotation(fixed.T @ warped)
        rotation, warped = turn @ rotation, warped @ turn.T
        if previous is not None and np.array_equal(warp, previous):
            break
        previous = warp
    return Alignment(rotation, warp, warped, float(np.arccos(min(inner(fixed, warped), 1))))


def elastic_distance(first: Floats, second: Floats, *, segments: int = 100) -> float:
    """The distance between the shapes of two curves (n, 3), in radians (eq. 16).

    It ignores position, size, rotation and how the curves are sampled.
    """
    return align(to_shape(first, segments), to_shape(second, segments)).distance


def karcher_mean(
    shapes: Sequence[Floats], elasticity: Elasticity = FREE
) -> tuple[Floats, list[Alignment]]:
    """The shape with the least sum of squared distances to all, and each one's alignment to it."""
    # The paper's plain average would blur shapes that face different ways, so turn them first.
    turned = [shape @ best_rotation(shapes[0].T @ shape).T for shape in shapes]
    mean = normalized(np.mean(turned, axis=0))
    alignments = [align(mean, shape, elasticity) for shape in shapes]
    for _ in range(MEAN_ROUNDS):
        before = _spread(alignments)
        step = np.mean([tangent_towards(mean, a.shape) for a in alignments], axis=0)
        mean = normalized(shoot(mean, step))
        alignments = [
            align(mean, shape, elasticity, rotation=last.rotation, rounds=1)
            for shape, last in zip(shapes, alignments, strict=True)
        ]
        if _spread(alignments) >= (1 - MEAN_TOLERANCE) * before:
            break
    return mean, alignments


def _spread(alignments: list[Alignment]) -> float:
    return sum(alignment.distance**2 for alignment in alignments)
