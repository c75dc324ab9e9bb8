"""Small line charts along a path, as coordinates for an inline SVG.

A report holds one for each of 67 paths and more, which a plotting library would take many
seconds to draw.
"""

from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Floats

WIDTH, HEIGHT = 160, 56


@dataclass(frozen=True)
class Chart:
    """SVG path data for a line, between the values `low` and `high`."""

    line: str
    low: float
    high: float


def chart(values: Floats, limits: tuple[float, float]) -> Chart:
    """Plot a tract profile's `values` (points,), clipped to the `limits`. NaN leaves a gap."""
    low, high = limits
    x = np.linspace(0, WIDTH, len(values))
    y = HEIGHT * (1 - (values - low) / (high - low)).clip(0, 1)
    stretches = (" ".join(f"{x[n]:.1f},{y[n]:.1f}" for n in run) for run in _runs(values))
    return Chart("".join(f"M{stretch}" for stretch in stretches), low, high)


def _runs(values: Floats) -> list[np.ndarray]:
    """The indices of each unbroken stretch of values."""
    known = np.flatnonzero(np.isfinite(values))
    return [run for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(run)]
