"""The best reparameterisation of one shape onto another (Prasad et al. 2014, eq. 15).

A warp is a chain of straight moves through the lattice of the two shapes' knots. Both shapes
are constant between knots, so each move's share of <q1, (q2 o gamma) sqrt(gamma')> is an exact,
finite sum. That makes eq. 15's two terms equal, and maximising this one product minimises both.
"""

from functools import cache
from itertools import product
from math import gcd
from typing import NamedTuple

import numpy as np

from bidsapp.arrays import Floats, Integers
from bidsapp.compiled import kernel

# Longer moves allow slopes closer to one, and cost time.
LONGEST_MOVE = 6


class Moves(NamedTuple):
    """The steps that a warp may take; move m advances `sizes[m]` knots on the two SRVFs.

    `sizes` is (moves, 2) and `bounds` (moves + 1,). A move's inner product sums the terms from
    `bounds[m]` to `bounds[m + 1]`. Each term has a pair of `segments` (terms, 2), counted from the
    move's start, and one of the `weights` (terms,).
    """

    sizes: Integers
    bounds: Integers
    segments: Integers
    weights: Floats


@cache
def allowed_moves(max_slope: float) -> Moves:
    """The moves that keep the slope of gamma between 1 / max_slope and max_slope."""
    pairs = product(range(1, LONGEST_MOVE + 1), repeat=2)
    sizes = [(a, b) for a, b in pairs if gcd(a, b) == 1 and max(a / b, b / a) <= max_slope]
    bounds, segments, weights = [0], [], []
    for a, b in sizes:
        cuts = np.union1d(np.arange(a + 1) * b, np.arange(b + 1) * a)
        segments += [(cut // b, cut // a) for cut in cuts[:-1]]
        weights += list(np.diff(cuts) / np.sqrt(a * b))
        bounds.append(len(weights))
    return Moves(np.array(sizes), np.array(bounds), np.array(segments), np.array(weights))


@kernel
def best_warp(
    fixed: Floats, moving: Floats, moves: Moves, stiffness: float
) -> tuple[Floats, Floats]:
    """The reparameterisation gamma that best matches the `moving` SRVF (n, 3) to `fixed` (n, 3).

    Returns gamma (n + 1,), from 0 to 1, at the knots of `fixed`, and the warped SRVF (n, 3)
    averaged over its segments.

    `stiffness` weighs the penalty integral of (1 - sqrt(gamma'))^2, which is the same as adding
    it to every inner product.
    """
    n, (sizes, bounds, segments, weights) = len(fixed), moves
    choices = _choose_moves(fixed @ moving.T + stiffness, sizes, bounds, segments, weights)
    gamma, warped = np.ones(n + 1), np.zeros((n, 3))
    i = j = n
    while i:
        move = choices[i, j]
        a, b = sizes[move, 0], sizes[move, 1]
        i, j = i - a, j - b
        for knot in range(a):
            gamma[i + knot] = (j + knot * b / a) / n
        for term in range(bounds[move], bounds[move + 1]):
            for axis in range(3):
                share = weights[term] * moving[j + segments[term, 1], axis]
                warped[i + segments[term, 0], axis] += share
    return gamma, warped


@kernel
def _choose_moves(
    products: Floats, sizes: Integers, bounds: Integers, segments: Integers, weights: Floats
) -> Integers:
    """Dynamic programming: the last move of the best chain to each pair of knots."""
    n = len(products)
    best = np.full((n + 1, n + 1), -np.inf)
    choices = np.zeros((n + 1, n + 1), np.int64)
    best[0, 0] = 0
    totals = np.empty(n)
    for i in range(1, n + 1):
        for move in range(len(sizes)):
            a, b = sizes[move, 0], sizes[move, 1]
            if a > i:
                continue
            starts = n + 1 - b
            for j in range(starts):
                totals[j] = best[i - a, j]
            for term in range(bounds[move], bounds[move + 1]):
                row = products[i - a + segments[term, 0], segments[term, 1] :]
                weight = weights[term]
                for j in range(starts):
                    totals[j] += weight * row[j]
            reached, chosen = best[i, b:], choices[i, b:]
            for j in range(starts):
                # The margin lets the plain diagonal move, which comes first, win every tie.
                if totals[j] > reached[j] + 1e-10:
                    reached[j], chosen[j] = totals[j], move
    return choices
