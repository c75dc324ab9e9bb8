"""Correcting head motion and eddy currents between the volumes of a series.

Volumes of one shell look alike, so each is aligned to the mean of the others. Then each shell
as a whole is aligned to the b0, whose contrast is different.
"""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from bidsapp.arrays import Booleans, Floats
from bidsapp.compiled import in_threads
from bidsapp.diffusion.alignment import Aligner
from bidsapp.diffusion.movement import Movement, pose_of, rigid_matrix
from bidsapp.diffusion.scan import Scan
from bidsapp.images import Grid, Image, apply_affine, bounding_box

SAMPLE_POINTS = 20_000
# Within a shell the brain's edge is the best landmark, so points reach this far beyond the mask.
EDGE_MM = 5.0
# The blur (FWHM, mm) of each round: wide to catch large movements, then as narrow as noise allows.
ROUNDS_MM = (10.0, 5.0, 4.0)
STEPS_PER_ROUND = 5
# Between a shell and the b0 the edge misleads by up to 3 mm, since the fluid above the brain
# shows in the b0 alone. So only points this deep count, and only detail between two blurs.
DEEP_MM = 10.0
DETAIL_ROUNDS_MM = ((8.0, 20.0), (4.0, 12.0))
DETAIL_STEPS = 40
# A shell's detail is explained as a piecewise linear function of the b0's, bent at these
# percentiles: fluid is bright in one and dark in the other, grey matter is bright in both.
KNOT_PERCENTILES = [1, 25, 50, 75, 90, 99]
# The corrected series is interpolated this far beyond the mask, and left as it was further out.
RESAMPLED_MM = 12.0


def estimate_movement(
    scan: Scan, mask: Booleans, phase_direction: Floats, *, threads: int = 1
) -> Movement:
    """Estimate the head motion and eddy currents of every volume, relative to the first b0.

    `mask` (x, y, z) is the brain, and `phase_direction` (3,) the unit world axis of phase encoding.
    """
    center, gradients = scan.grid.center, scan.gradients
    box = bounding_box(mask, margin=int(RESAMPLED_MM / scan.grid.voxel_size.min()))
    grid, mask = scan.grid.cropped(box), mask[box]
    whole = Aligner(_sample_points(_widened(mask, EDGE_MM, grid), grid), center, phase_direction)
    depth = ndimage.distance_transform_edt(mask, grid.voxel_size)
    deep = replace(whole, points=_sample_points(depth > min(DEEP_MM + 0.01, depth.max() / 2), grid))

    parameters = np.zeros((len(gradients.bvals), 9))
    reference = None
    for shell in [gradients.is_b0, *gradients.shells()]:
        volumes = [Image(scan.signal[box][..., n], grid) for n in np.flatnonzero(shell)]
        found = _align_within(volumes, gradients.directions[shell], whole, threads)
        if reference is None:
            found = _after(found, np.linalg.inv(rigid_matrix(found[0, :6], center)), center)
            reference = _mean(volumes, found, whole)
        else:
            offset = _align_across(_mean(volumes, found, whole), reference, mask, deep)
            found = _after(found, offset, center)
        parameters[shell] = found
    return Movement(parameters[:, :6], parameters[:, 6:], center, phase_direction)


def undo_movement(scan: Scan, mask: Booleans, movement: Movement, *, threads: int = 1) -> Scan:
    """Resample every volume once, by cubic splines, and rotate its b-vector with the head.

    Only voxels in or near the `mask` (x, y, z) change. The signal is overwritten, since a large
    scan does not fit in memory twice.
    """
    near = _widened(mask, RESAMPLED_MM, scan.grid)
    points = scan.grid.to_world(np.argwhere(near))
    box = bounding_box(near, margin=3)
    grid, signal = scan.grid.cropped(box), scan.signal

    def resample(volume: int) -> Floats:
        voxels = grid.to_voxels(apply_affine(movement.matrix(volume), points))
        values = ndimage.map_coordinates(signal[box][..., volume], voxels.T, mode="nearest")
        return np.maximum(values, 0) * movement.stretch(volume)

    for volume, values in enumerate(in_threads(resample, range(signal.shape[3]), threads)):
        signal[near, volume] = values
    return replace(scan, gradients=movement.in_head_frame(scan.gradients))


def _align_within(
    volumes: list[Image], directions: Floats, aligner: Aligner, threads: int
) -> Floats:
    """The parameters (volumes, 9) that bring a shell's volumes to their common middle."""
    parameters: Floats = np.zeros((len(volumes), 9))
    weighted = bool(directions.any())
    for fwhm in ROUNDS_MM if len(volumes) > 1 else ():
        parameters = _round(volumes, fwhm, parameters, aligner, eddy=weighted, threads=threads)
    # Eddy currents grow with the gradient, so no gradient means no distortion.
    design = np.column_stack([np.ones(len(volumes)), directions])
    parameters[:, 6:] -= np.linalg.lstsq(design, parameters[:, 6:], rcond=0.05)[0][0]
    return parameters


def _round(
    volumes: list[Image], fwhm: float, start: Floats, aligner: Aligner, *, eddy: bool, threads: int
) -> Floats:
    blurred = list(in_threads(lambda volume: volume.smoothed(fwhm), volumes, threads))
    samples = np.array([aligner.sample(*pair) for pair in zip(blurred, start, strict=True)])
    total = samples.sum(axis=0)

    def align(n: int) -> Floats:
        predictors = np.column_stack([total - samples[n], np.ones(len(total))])
        return aligner.align(blurred[n], predictors, start[n], eddy=eddy, steps=STEPS_PER_ROUND)

    found = np.array(list(in_threads(align, range(len(volumes)), threads)))
    # Each was aligned to the others alone, which overshoots their middle: by double, for two.
    return start + (found - start) * (1 - 1 / len(volumes))


def _align_across(shell: Image, b0: Image, mask: Booleans, aligner: Aligner) -> Floats:
    """The rigid matrix from the b0 to a shell's mean."""
    parameters: Floats = np.zeros(9)
    for blurs in DETAIL_ROUNDS_MM:
        detail = _detail(b0, mask, blurs).sample(aligner.points)
        knots = np.percentile(detail, KNOT_PERCENTILES)
        predictors = np.column_stack([np.interp(detail, knots, row) for row in np.eye(len(knots))])
        moving = _detail(shell, mask, blurs)
        parameters = aligner.align(moving, predictors, parameters, eddy=False, steps=DETAIL_STEPS)
    return rigid_matrix(parameters[:6], aligner.center)


def _detail(image: Image, mask: Booleans, blurs: tuple[float, float]) -> Image:
    """The ratio of a narrow to a wide blur of the brain, which is free of the coil's shading."""
    narrow, wide = (image.mean_within(mask, fwhm) for fwhm in blurs)
    return Image(
        np.divide(narrow, wide, out=np.ones_like(wide), where=narrow * wide > 0), image.grid
    )


def _after(parameters: Floats, first: Floats, center: Floats) -> Floats:
    """The same movements, following the rigid matrix `first`."""
    poses = [pose_of(rigid_matrix(pose, center) @ first, center) for pose in parameters[:, :6]]
    return np.hstack([poses, parameters[:, 6:]])


def _mean(volumes: list[Image], parameters: Floats, aligner: Aligner) -> Image:
    everywhere = replace(aligner, points=volumes[0].grid.centers())
    # Sampling caches a copy of the data on the image. On a throwaway image it is freed at once.
    total = sum(
        everywhere.sample(replace(volume), own)
        for volume, own in zip(volumes, parameters, strict=True)
    )
    return Image(np.divide(total, len(volumes)), volumes[0].grid)


def _sample_points(mask: Booleans, grid: Grid) -> Floats:
    """Points off the voxel centres, where interpolation would favour not moving at all."""
    voxels, rng = np.argwhere(mask), np.random.default_rng(0)
    chosen = voxels[np.linspace(0, len(voxels) - 1, SAMPLE_POINTS).astype(int)]
    return grid.to_world(chosen + rng.uniform(-0.5, 0.5, chosen.shape))


def _widened(mask: Booleans, by_mm: float, grid: Grid) -> Booleans:
    return ndimage.distance_transform_edt(~mask, grid.voxel_size) <= by_mm + 0.01
