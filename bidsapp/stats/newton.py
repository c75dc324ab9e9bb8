"""Minimising many smooth functions of a few variables side by side, by Newton's method."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from bidsapp.arrays import Floats, Integers

SPACING = 1e-3
LONGEST_STEP = 1.5
# Curvature below this is rounding error: the function is flat that way.
FLAT = 1e-4
# A function is done when the next step promises to lower it by less than this.
TOLERANCE = 1e-9
MOST_STEPS = 60
MOST_HALVINGS = 12

# Takes the indices of some functions and points (functions, points, variables); gives values.
Functions = Callable[[Integers, Floats], Floats]


def stencil(variables: int) -> Floats:
    """Offsets (points, variables) that give a gradient and a Hessian; the first is zero."""
    axes = np.eye(variables)
    steps = np.vstack([axes, *(first + second for first, second in combinations(axes, 2))])
    return SPACING * np.vstack([np.zeros(variables), steps, -steps])


def derivatives(values: Floats, variables: int) -> tuple[Floats, Floats]:
    """Gradients and Hessians by central differences, from values (..., points) on the stencil.

    They are (..., variables) and (..., variables, variables).
    """
    ahead, behind = np.split(values[..., 1:], 2, axis=-1)
    bends = (ahead + behind - 2 * values[..., :1]) / SPACING**2
    hessian = bends[..., :variables, None] * np.eye(variables)
    for place, (i, j) in enumerate(combinations(range(variables), 2), start=variables):
        mixed = (bends[..., place] - bends[..., i] - bends[..., j]) / 2
        hessian[..., i, j] = hessian[..., j, i] = mixed
    return (ahead - behind)[..., :variables] / (2 * SPACING), hessian


def minimize(function: Functions, start: Floats, bound: float) -> Floats:
    """The minimisers (functions, variables) within +-`bound`, from a `start` of that shape."""
    best, variables = start.copy(), start.shape[1]
    active = np.arange(len(start) if variables else 0)
    for _ in range(MOST_STEPS):
        if not len(active):
            break
        values = function(active, best[active, None] + stencil(variables))
        step, promise = _step(*derivatives(values, variables))
        waiting = promise > TOLERANCE
        lowered = np.zeros(len(active), bool)
        for halvings in range(MOST_HALVINGS):
            if not waiting.any():
                break
            trial = (best[active] + step / 2**halvings).clip(-bound, bound)[waiting]
            better = function(active[waiting], trial[:, None])[:, 0] < values[waiting, 0]
            best[active[waiting][better]] = trial[better]
            lowered[waiting] = better
            waiting &= ~lowered
        active = active[lowered]
    return best


def _step(gradient: Floats, hessian: Floats) -> tuple[Floats, Floats]:
    """The step, and how much it should gain. Where the function curves down, it is a long one."""
    curvature, axes = np.linalg.eigh(np.nan_to_num(hessian))
    slope = np.einsum("fi,fij->fj", np.nan_to_num(gradient), axes)
    along = np.where(
        curvature < -FLAT, np.copysign(LONGEST_STEP / 3, -slope), -slope / curvature.clip(FLAT)
    ).clip(-LONGEST_STEP, LONGEST_STEP)
    promise = -(slope * along + curvature * along**2 / 2).sum(axis=1)
    return np.einsum("fij,fj->fi", axes, along), promise
