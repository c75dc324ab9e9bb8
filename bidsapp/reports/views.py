"""What all pictures of the brain share: three views in template space, with their sides marked."""

from dataclasses import dataclass

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.images import Grid


@dataclass(frozen=True)
class View:
    """The world axes that run across and up a picture, and the letters at its four sides.

    The viewer stands on the positive or negative `side` of the third axis.
    """

    name: str
    across: int
    up: int
    side: int
    letters: str

    @property
    def depth(self) -> int:
        """The world axis along which the viewer looks: 0, 1 or 2 for x, y or z."""
        return 3 - self.across - self.up


# The letters go left, right, bottom, top.
VIEWS = (
    View("axial", 0, 1, 1, "LRPA"),
    View("coronal", 0, 2, -1, "LRIS"),
    View("sagittal", 1, 2, 1, "PAIS"),
)


@dataclass(frozen=True, eq=False)
class Frame:
    """A box from `low` (3,) to `high` (3,) in RAS+ mm, in one view. Row 0 is at the bottom."""

    view: View
    low: Floats
    high: Floats
    pixel_mm: float

    @classmethod
    def around(cls, grid: Grid, view: View, pixel_mm: float) -> "Frame":
        """The frame that holds all of a grid, out to the faces of its outermost voxels."""
        corners = grid.to_world(np.indices((2, 2, 2)).reshape(3, -1).T * grid.shape - 0.5)
        return cls(view, corners.min(axis=0), corners.max(axis=0), pixel_mm)

    @property
    def shape(self) -> tuple[int, int]:
        """The picture's rows and columns, in pixels."""
        size = np.rint((self.high - self.low) / self.pixel_mm)
        return int(size[self.view.up]), int(size[self.view.across])

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edges in mm, as Matplotlib's `imshow` takes them."""
        across, up = self.view.across, self.view.up
        return self.low[across], self.high[across], self.low[up], self.high[up]

    def plane(self, position: float) -> Floats:
        """The pixels' centres (rows, columns, 3), in RAS+ mm, at `position` mm in depth."""
        points = np.full((*self.shape, 3), position, float)
        for axis, index in zip(
            (self.view.up, self.view.across), np.indices(self.shape), strict=True
        ):
            points[..., axis] = self.low[axis] + (index + 0.5) * self.pixel_mm
        return points

    def project(self, points: Floats) -> Floats:
        """Points (n, 3) in RAS+ mm as (n, 3): column, row, and nearness to the viewer, 0 to 1."""
        view, offsets = self.view, points - self.low
        depth = offsets[:, view.depth] / (self.high - self.low)[view.depth]
        flat = offsets[:, [view.across, view.up]] / self.pixel_mm - 0.5
        return np.column_stack([flat, 0.5 + view.side * (depth - 0.5)])
