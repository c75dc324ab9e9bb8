"""Shapes as points on a sphere: the square-root velocity form (Prasad et al. 2014, eqs. 9 to 14).

A curve of n + 1 points is a chain of n straight segments, so its shape q is constant on each
of n equal parts of [0, 1]: an (n, 3) array. Integrals over [0, 1] are means over the parts.
"""

import numpy as np

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.compiled import kernel


def curve_to_srvf(curve: Floats, segments: int) -> Floats:
    """The shape of a curve, free of its position, size and sampling (eq. 9)."""
    if not polylines.length(curve) > 0:
        raise ValueError("A curve of no length has no shape.")
    velocity = np.diff(polylines.resample(curve, segments + 1), axis=0)
    speed = np.linalg.norm(velocity, axis=1, keepdims=True)
    return normalized(velocity / np.sqrt(np.maximum(speed, 1e-30)))


def srvf_to_curve(shape: Floats) -> Floats:
    """The curve of length one, from the origin, that has this shape."""
    steps = shape * np.linalg.norm(shape, axis=1, keepdims=True) / len(shape)
    return np.vstack([np.zeros(3), np.cumsum(steps, axis=0)])


def inner(first: Floats, second: Floats) -> float:
    """The inner product of two shapes or tangent vectors (eq. 10)."""
    return float(np.vdot(first, second) / len(first))


def normalized(shape: Floats) -> Floats:
    return shape / np.sqrt(inner(shape, shape))


def tangent_towards(base: Floats, target: Floats) -> Floats:
    """The vector at `base` that the great circle to `target` sets out along (eq. 18).

    Its length is their distance. `target` may be a stack of shapes. It may be shorter than one, as
    a warped shape is once averaged over the base's segments; its inner product is still exact.
    """
    cosine = np.clip((base * target).sum(axis=(-2, -1), keepdims=True) / len(base), -1, 1)
    return (target - cosine * base) / np.sinc(np.arccos(cosine) / np.pi)


def shoot(base: Floats, tangent: Floats) -> Floats:
    """Follow a great circle from `base` for the length of the tangent vector (eqs. 11, 17)."""
    angle = np.sqrt(inner(tangent, tangent))
    return np.cos(angle) * base + np.sinc(angle / np.pi) * tangent


@kernel
def best_rotation(covariance: Floats) -> Floats:
    """The rotation O that brings y closest to x, from the sum of x y^T (eq. 14)."""
    left, _, right = np.linalg.svd(covariance)
    left[:, 2] *= np.sign(np.linalg.det(left @ right))
    return left @ right
