"""Registering a scan's FA to the template."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats
from bidsapp.images import Grid, Image, apply_affine
from bidsapp.registration.greedy import fit_affine, fit_displacement
from bidsapp.registration.pose import correlation, find_pose
from bidsapp.registration.transforms import Warp

AFFINE_SPACING_MM = 4.0
AFFINE_ITERATIONS = "40x20"
WARP_SPACING_MM = 2.0
WARP_ITERATIONS = "60x40x15"
WARP_STEP_SIGMA_MM = 4.0
WARP_FIELD_SIGMA_MM = 1.4
# Template voxels above this FA count as brain when the match is scored.
BRAIN_FA = 0.05


@dataclass(frozen=True, eq=False)
class Registration:
    """The warp between template and scan, and the `correlation` of their FA under it."""

    template_to_scan: Warp
    correlation: float

    def scan_to_template(self, points: Floats) -> Floats:
        """Points (..., 3) of the scan to the template, both in RAS+ mm."""
        return self.template_to_scan.inverse(points)

    def carry_labels(self, labels: Image, mask: Booleans, grid: Grid) -> Image:
        """The template's labels on the scan's grid, by nearest neighbour, in `mask` (x, y, z)."""
        carried = np.zeros(grid.shape, labels.data.dtype)
        carried[mask] = labels.lookup(self.scan_to_template(grid.to_world(np.argwhere(mask))))
        return Image(carried, grid)


def register(
    fa: Image, template: Image, *, seen: Booleans | None = None, threads: int = 1
) -> Registration:
    """Register FA to the template: the head's pose, then an affine, then a smooth deformation.

    Parts of the template beyond the scan's grid, or beyond its `seen` voxels (x, y, z), are left
    out of every comparison.
    """
    view = Image(np.ones(fa.grid.shape, bool) if seen is None else seen, fa.grid)
    fa = _continued(fa, view.data)
    fine = _shrink(template, template.grid.with_spacing(WARP_SPACING_MM))
    coarse = _shrink(fine, template.grid.with_spacing(AFFINE_SPACING_MM))

    pose = find_pose(fa, view, fine)
    moved, covered = _move(fa.smoothed(AFFINE_SPACING_MM), view, pose, coarse.grid)
    affine = pose @ fit_affine(coarse, moved, covered, iterations=AFFINE_ITERATIONS)

    moved, covered = _move(fa, view, affine, fine.grid)
    displacement = fit_displacement(
        fine,
        moved,
        covered,
        iterations=WARP_ITERATIONS,
        step_sigma_mm=WARP_STEP_SIGMA_MM,
        field_sigma_mm=WARP_FIELD_SIGMA_MM,
        threads=threads,
    )
    warp = Warp(affine, displacement)
    brain = fine.data > BRAIN_FA
    points = warp(fine.grid.centers()[brain])
    weights = view.lookup(points).astype(float)
    return Registration(warp, correlation(fa.sample(points), fine.data[brain], weights))


def _shrink(image: Image, grid: Grid) -> Image:
    """Resample on larger voxels, blurring first so that thin bundles do not alias."""
    extra = grid.voxel_size.mean() ** 2 - image.grid.voxel_size.mean() ** 2
    return image.smoothed(np.sqrt(max(extra, 0))).resampled(grid)


def _continued(fa: Image, seen: Booleans) -> Image:
    """Give unseen voxels the nearest seen value, so that blurring finds no edge there."""
    if seen.all():
        return fa
    nearest = ndimage.distance_transform_edt(~seen, fa.grid.voxel_size, return_indices=True)[1]
    return Image(fa.data[*nearest], fa.grid)


def _move(fa: Image, view: Image, affine: Floats, grid: Grid) -> tuple[Image, Booleans]:
    """The scan on a template grid, and the voxels of it that the scan covers."""
    points = apply_affine(affine, grid.centers())
    return Image(fa.sample(points, extend=True), grid), view.lookup(points)
