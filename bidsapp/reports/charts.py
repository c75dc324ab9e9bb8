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
    """SVG path data for a line and the band around it, between the values `low` and `high`."""

    line: str
    band: str
    low: float
    high: float


def chart(
    values: Floats, limits: tuple[float, float], band: tuple[Floats, Floats] | None = None
) -> Chart:
    """Missing values leave a gap."""
    low, high = limits
    x = np.linspace(0, WIDTH, len(values))

    def points(series: Floats, where: np.ndarray) -> str:
        y = HEIGHT * (1 - np.clip((series[where] - low) / (high - low), 0, 1))
        return " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x[where], y, strict=True))

    line = "".join(f"M{points(values, run)}" for run in _runs(values))
    area = ""
    if band is not None:
        lower, upper = band
        area = "".join(
            f"M{points(lower, r)} {points(upper, r[::-1])}Z" for r in _runs(lower + upper)
        )
    return Chart(line, area, low, high)


def _runs(values: Floats) -> list[np.ndarray]:
    """The indices of each unbroken stretch of values."""
    known = np.flatnonzero(np.isfinite(values))
    return [run for run in np.split(known, np.flatnonzero(np.diff(known) > 1) + 1) if len(run)]
