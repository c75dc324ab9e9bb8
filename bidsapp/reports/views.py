"""What all pictures of the brain share: three views in template space, with their sides marked."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bidsapp.arrays import Floats
from bidsapp.images import Grid

PIXEL_MM = 1.0
WIDTH_INCHES = 11.0


@dataclass(frozen=True)
class View:
    """The world axes that run across and up a picture, and the letters at its two sides."""

    across: int
    up: int
    sides: str

    @property
    def depth(self) -> int:
        return 3 - self.across - self.up

    def extent(self, grid: Grid) -> tuple[float, float, float, float]:
        low, high = bounds(grid)
        return low[self.across], high[self.across], low[self.up], high[self.up]

    def plane(self, grid: Grid, position: float) -> Floats:
        """The points (rows, columns, 3) of the pixels of one slice."""
        left, right, bottom, top = self.extent(grid)
        across, up = np.meshgrid(
            np.arange(left + PIXEL_MM / 2, right, PIXEL_MM),
            np.arange(bottom + PIXEL_MM / 2, top, PIXEL_MM),
        )
        points = np.full((*across.shape, 3), position, float)
        points[..., self.across], points[..., self.up] = across, up
        return points

    def show(self, axes: Axes, grid: Grid, pixels: NDArray, **style: object) -> None:
        options = {"cmap": "gray", "vmin": 0, "vmax": 1, "interpolation": "nearest"} | style
        axes.imshow(pixels, origin="lower", extent=self.extent(grid), **options)  # type: ignore[arg-type]


VIEWS = (View(0, 1, "LR"), View(0, 2, "LR"), View(1, 2, "PA"))


def bounds(grid: Grid) -> tuple[Floats, Floats]:
    """The lowest and highest world coordinates of a grid's corners."""
    corners = grid.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * grid.shape - 0.5)
    return corners.min(axis=0), corners.max(axis=0)


def three_views(grid: Grid, rows: int = 1) -> tuple[Figure, list[list[Axes]]]:
    """A black figure with rows of axial, coronal and sagittal panels, all at one scale."""
    size = np.subtract(*bounds(grid)[::-1])
    widths = [size[view.across] for view in VIEWS]
    height = WIDTH_INCHES * max(size[1:]) / sum(widths)
    figure = Figure(figsize=(WIDTH_INCHES, rows * height), facecolor="black")
    spacing = {"left": 0, "right": 1, "bottom": 0, "top": 1, "wspace": 0, "hspace": 0}
    panels = figure.subplots(rows, 3, squeeze=False, width_ratios=widths, gridspec_kw=spacing)
    for row in panels:
        for axes, view in zip(row, VIEWS, strict=True):
            axes.set_axis_off()
            for x, letter in zip((0.04, 0.96), view.sides, strict=True):
                axes.text(x, 0.9, letter, color="white", ha="center", transform=axes.transAxes)
    return figure, panels.tolist()
