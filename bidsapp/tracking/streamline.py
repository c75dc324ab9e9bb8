"""Deterministic streamline tractography along peaks, by DIPY's EuDX."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
from dipy.tracking.stopping_criterion import ThresholdStoppingCriterion
from dipy.tracking.tracker import eudx_tracking
from scipy import linalg

from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError
from bidsapp.fibers import Fibers
from bidsapp.images import Image, unmask
from bidsapp.tracking.peaks import Peaks

LONGEST_MM = 250
# Fibres are stored with points about this far apart.
STORED_STEP_MM = 2.0
SEEDS_PER_ROUND = 10_000
# Tracking gives up after this many seeds for each fibre that was asked for.
MOST_SEEDS_PER_FIBER = 20


@dataclass(frozen=True)
class TrackingRules:
    """Streamlines start above `seed_fa`, and end below `stop_fa` or at too sharp a turn."""

    step_mm: float
    max_angle_deg: float
    seed_fa: float
    stop_fa: float
    min_length_mm: float


def track_peaks(
    peaks: Peaks, fa: Image, count: int, rules: TrackingRules, *, random_seed: int, threads: int
) -> Fibers:
    """Track from random seeds until `count` streamlines, in RAS+ mm, are long enough.

    There are fewer if MOST_SEEDS_PER_FIBER seeds for each do not suffice.
    """
    grid, rng = peaks.grid, np.random.default_rng(random_seed)
    # DIPY works along the image's axes, and takes peaks as indices into a list of directions.
    directions = peaks.directions @ linalg.polar(grid.affine[:3, :3] / grid.voxel_size)[0]
    indices = np.full((*grid.shape, directions.shape[1]), -1, np.int32)
    present = directions.any(axis=2)
    indices[peaks.mask] = np.where(present, present.cumsum().reshape(present.shape) - 1, -1)
    field = SimpleNamespace(
        peak_indices=indices,
        peak_values=unmask(present, peaks.mask).astype(float),
        odf_vertices=directions[present],
    )
    stop = ThresholdStoppingCriterion(fa.data.astype(float), rules.stop_fa)
    voxels = np.argwhere((fa.data > rules.seed_fa) & (indices[..., 0] >= 0))
    every = max(round(STORED_STEP_MM / rules.step_mm), 1)

    lines: list[Floats] = []
    for _ in range(MOST_SEEDS_PER_FIBER * count // SEEDS_PER_ROUND + 1 if len(voxels) else 0):
        seeds = rng.choice(voxels, SEEDS_PER_ROUND) + rng.uniform(-0.49, 0.49, (SEEDS_PER_ROUND, 3))
        tracked = eudx_tracking(
            seeds * grid.voxel_size,
            stop,
            np.diag([*grid.voxel_size, 1]),
            pam=field,
            max_cross=1,
            max_len=LONGEST_MM,
            step_size=rules.step_mm,
            max_angle=rules.max_angle_deg,
            nbr_threads=threads,
            random_seed=1,
        )
        long = (
            line
            for line in tracked
            if (len(line) - 1) * rules.step_mm >= max(rules.min_length_mm, 1e-3)
        )
        lines += [line[[*range(0, len(line) - 1, every), -1]] for line in long]
        if len(lines) >= count:
            break
    if not lines:
        raise BadDataError(
            f"No fibre of {rules.min_length_mm:g} mm starts where FA exceeds {rules.seed_fa:g}.\n"
            "Check the gradient table, or lower --min-length and --seed-fa."
        )
    return Fibers.from_lines(lines[:count]).moved(lambda mm: grid.to_world(mm / grid.voxel_size))
