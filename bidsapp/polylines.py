"""Single curves, as (points, 3) arrays in millimetres."""

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Floats


def arc_lengths(line: Floats) -> Floats:
    """The distance (n,), in mm, along a line (n, 3) from its start to each point."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def length(line: Floats) -> float:
    """The arc length of a line (n, 3), in mm."""
    return float(arc_lengths(line)[-1])


def at_fractions(line: Floats, fractions: Floats, values: Floats | None = None) -> Floats:
    """The points (m, 3) at `fractions` (m,) of the length of a line (n, 3).

    If `values` (n, k) are given, they are interpolated instead, to (m, k).
    """
    along = arc_lengths(line)
    columns = (line if values is None else values).T
    return np.column_stack([np.interp(fractions * along[-1], along, c) for c in columns])


def resample(line: Floats, points: int) -> Floats:
    """A line (n, 3) as (points, 3), evenly spaced in arc length from end to end."""
    return at_fractions(line, np.linspace(0, 1, points))


def tangents(line: Floats) -> Floats:
    """The unit tangent (n, 3) of a line (n, 3) at each point."""
    steps = np.gradient(line, axis=0)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12)


def relax(line: Floats, sigma_mm: float) -> Floats:
    """Like `smooth`, but the result (n, 3) has one point for each point of the line (n, 3)."""
    along = arc_lengths(line)
    dense = smooth(line, sigma_mm)
    even = np.linspace(0, along[-1], len(dense))
    return np.column_stack([np.interp(along, even, column) for column in dense.T])


def smooth(line: Floats, sigma_mm: float) -> Floats:
    """Gaussian smoothing along a line (n, 3), resampled to (m, 3), with both ends kept in place.

    The line is continued by its point reflection through each end; any other padding would
    pull the ends inwards.
    """
    samples_per_sigma = 4
    even = resample(line, max(round(samples_per_sigma * length(line) / sigma_mm), 2) + 1)
    sigma = sigma_mm * (len(even) - 1) / length(line)
    pad = int(4 * sigma) + 2
    padded = np.pad(even, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(padded, sigma, axis=0)[pad:-pad]
