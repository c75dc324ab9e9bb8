"""Fitting an FA template, which is about a tenth too small, to the labels."""

import numpy as np

from atlases.regions import region_table
from bidsapp.images import Image, bounding_box
from bidsapp.registration.greedy import fit_affine, fit_displacement
from bidsapp.registration.transforms import Warp

# Colin27's T1 intensity, from the edge of the brain through cortex to white matter, and the
# faint FA that each is given.
COLIN_INTENSITY = [30, 70, 95, 112]
COLIN_FA = [0.0, 0.1, 0.14, 0.36]
MARGIN_MM = 6


def fit_template(fa: Image, labels: Image, colin: Image) -> Image:
    """The FA image on the labels' grid, moved to match a painting of the labels."""
    painting = _paint(labels, colin)
    coarse = painting.grid.with_spacing(2.0)
    affine = fit_affine(
        painting.resampled(coarse),
        fa.resampled(coarse),
        np.ones(coarse.shape, bool),
        iterations="100x50x20",
    )
    grid = painting.grid.with_spacing(1.5)
    still = Image(np.zeros((*grid.shape, 3)), grid)
    displacement = fit_displacement(
        painting.resampled(grid),
        Warp(affine, still).pull(fa, grid),
        np.ones(grid.shape, bool),
        iterations="100x60x40",
        step_sigma_mm=5.0,
        field_sigma_mm=1.2,
        threads=2,
    )
    return Warp(affine, displacement).pull(fa, labels.grid)


def brain_box(template: Image) -> tuple[slice, ...]:
    return bounding_box(template.data > 0.05, MARGIN_MM)


def _paint(labels: Image, colin: Image) -> Image:
    """Each label at a typical FA, amid faint white matter."""
    typical = np.concatenate([[0], region_table()["typical_fa"]])[labels.data]
    background = np.interp(colin.resampled(labels.grid).data, COLIN_INTENSITY, COLIN_FA)
    return Image(np.maximum(typical, background), labels.grid).smoothed(3.0)
