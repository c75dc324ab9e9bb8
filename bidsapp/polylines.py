"""Single curves, as (points, 3) arrays in millimetres."""

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Floats


def arc_lengths(line: Floats) -> Floats:
    """The distance along the line from its start to each point."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def length(line: Floats) -> float:
    return float(arc_lengths(line)[-1])


def at_fractions(line: Floats, fractions: Floats, values: Floats | None = None) -> Floats:
    """Interpolate the line, or (points, k) `values` on it, at fractions of its length."""
    along = arc_lengths(line)
    columns = (line if values is None else values).T
    return np.column_stack([np.interp(fractions * along[-1], along, c) for c in columns])


def resample(line: Floats, points: int) -> Floats:
    """Space `points` evenly along the line, from end to end."""
    return at_fractions(line, np.linspace(0, 1, points))


def tangents(line: Floats) -> Floats:
    """The unit direction of the line at each point."""
    steps = np.gradient(line, axis=0)
    return steps / np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-12)


def relax(line: Floats, sigma_mm: float) -> Floats:
    """`smooth`, but point k of the result stands for point k of the line."""
    along = arc_lengths(line)
    dense = smooth(line, sigma_mm)
    even = np.linspace(0, along[-1], len(dense))
    return np.column_stack([np.interp(along, even, column) for column in dense.T])


def smooth(line: Floats, sigma_mm: float) -> Floats:
    """Convolve the coordinates with a Gaussian along the line, keeping both ends in place.

    The line is continued by its point reflection through each end; any other padding would
    pull the ends inwards.
    """
    samples_per_sigma = 4
    even = resample(line, max(round(samples_per_sigma * length(line) / sigma_mm), 2) + 1)
    sigma = sigma_mm * (len(even) - 1) / length(line)
    pad = int(4 * sigma) + 2
    padded = np.pad(even, ((pad, pad), (0, 0)), mode="reflect", reflect_type="odd")
    return ndimage.gaussian_filter1d(padded, sigma, axis=0)[pad:-pad]
