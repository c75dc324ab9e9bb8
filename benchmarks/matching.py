"""Does elastic matching align a feature better than arc length? On synthetic curves."""

import numpy as np
from scipy import ndimage

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.curves.matching import match_curves

POINTS, LENGTH_MM, PEOPLE = 40, 40.0, 30
CASES = {
    "60 degree bend that shifts by up to 6 mm": (60, 0.15, 0.4, 4),
    "30 degree bend that shifts by up to 6 mm": (30, 0.15, 0.4, 4),
    "straight, 0.5 mm of smooth noise": (0, 0, 0.5, 4),
    "straight, 0.8 mm of rough noise": (0, 0, 0.8, 2),
}


def bent_curve(bend_deg: float, at: float) -> Floats:
    """Two straight arms that meet, over some 8 mm, at the fraction `at` of the length."""
    along = np.linspace(0, 1, 400)
    angle = np.radians(bend_deg) * (1 + np.tanh((along - at) * LENGTH_MM / 4)) / 2
    steps = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * LENGTH_MM / len(along)
    return polylines.resample(np.cumsum(steps, axis=0), POINTS)


def misalignment(
    bend_deg: float, shift: float, noise_mm: float, width: float, seed: int
) -> tuple[float, float]:
    """The SD of FA between people after elastic and after arc-length matching; ideally zero.

    Everyone has the same peak of FA, at their own bend. Noise is smoothed over `width` points.
    """
    rng, even = np.random.default_rng(seed), np.linspace(0, 1, POINTS)
    curves, profiles = [], []
    for at in 0.5 + shift * rng.uniform(-1, 1, PEOPLE):
        noise = ndimage.gaussian_filter1d(rng.normal(size=(3 * POINTS, 3)), width, axis=0)
        curves.append(bent_curve(bend_deg, at) + noise_mm * noise[POINTS:-POINTS] / noise.std())
        profiles.append(0.5 + 0.2 * np.exp(-(((even - at) * LENGTH_MM / 3) ** 2) / 2)[:, None])

    def spread(fractions: Floats) -> float:
        matched = list(map(polylines.at_fractions, curves, fractions, profiles))
        return float(np.sqrt(np.var(matched, axis=0).mean()))

    return spread(match_curves(curves, POINTS).fractions), spread(np.tile(even, (PEOPLE, 1)))


if __name__ == "__main__":
    for name, case in CASES.items():
        elastic, by_length = np.mean([misalignment(*case, seed) for seed in range(10)], axis=0)
        print(f"{name}: elastic {elastic:.4f}, arc length {by_length:.4f}")
