"""Hough tractography (Aganj et al. 2011; Prasad et al. 2014, eq. 3).

The streamline at a seed is the best of all curves through it. The paper scores a million on a
grid. Here a search scores a few thousand.
"""

from collections.abc import Callable

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.compiled import in_threads
from bidsapp.diffusion.odf import OdfField
from bidsapp.errors import BadDataError
from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.tracking.candidates import GIVE_UP, STEP_MM, Scores, Setting, score_curves, trace
from bidsapp.tracking.clouds import CloudSearch, Winner
from bidsapp.tracking.scores import ScoreTable, bin_directions, tabulate

# Seeds lie in white matter, taken as FA above this.
SEED_FA = 0.2
# A seed whose best curve scores little lies at the edge of the white matter, where good curves
# are few and easily missed, and bad ones end soon and cost little. So it is searched again.
# For each search: the score below which it runs, and the width of its first cloud.
SEARCHES = ((np.inf, 1.0), (85.0, 1.4), (60.0, 1.4), (50.0, 1.4), (40.0, 1.4))
SEEDS_PER_TASK = 100
CUBE_VOXELS = 6


def track(
    odf: OdfField,
    fa: Image,
    count: int,
    *,
    random_seed: int = 0,
    threads: int = 1,
    advance: Callable[[int], None] | None = None,
) -> Fibers:
    """Track `count` streamlines, in RAS+ mm. `advance` is told how many more have finished."""
    search = HoughSearch(tabulate(odf, fa))
    seeds = draw_seeds(fa, count, np.random.default_rng(random_seed))
    tasks = np.array_split(seeds, -(-count // SEEDS_PER_TASK))
    lines: list[Floats] = []
    for done in in_threads(lambda task: [search.fiber(seed) for seed in task], tasks, threads):
        lines += done
        if advance:
            advance(len(done))
    return Fibers.from_lines(lines)


def draw_seeds(fa: Image, count: int, rng: np.random.Generator) -> Floats:
    """Seeds (count, 3) in RAS+ mm, drawn in white matter with a probability proportional to FA.

    The voxels are listed cube by cube, and one seed is drawn from each of `count` equal shares
    of their FA. That spreads seeds evenly, and neighbours follow each other, which keeps the
    processor's cache warm.
    """
    voxels = np.argwhere(fa.data > SEED_FA)
    if not len(voxels):
        raise BadDataError(
            f"No voxel has an FA above {SEED_FA}, so there is no white matter to track in.\n"
            "Check that the image is a brain and that the gradient table belongs to it."
        )
    voxels = voxels[np.lexsort((voxels // CUBE_VOXELS).T)]
    total = np.cumsum(fa.data[tuple(voxels.T)], dtype=float)
    chosen = np.searchsorted(total, (np.arange(count) + rng.random(count)) / count * total[-1])
    return fa.grid.to_world(voxels[chosen] + rng.uniform(-0.49, 0.49, (count, 3)))


class HoughSearch:
    """Finds the best curve through any seed of one scan. A `seed` is (3,), in RAS+ mm."""

    def __init__(self, table: ScoreTable) -> None:
        self.table = table
        self._frames = _frames(bin_directions(table.grid))
        self._searches = [
            (limit, CloudSearch(number, width)) for number, (limit, width) in enumerate(SEARCHES)
        ]

    def frame(self, seed: Floats) -> Floats:
        """Three unit world axes as columns (3, 3); the first is the ODF's peak at the seed."""
        row = self.table.rows.flat[self.table.grid.locate(seed)]
        return self._frames[self.table.scores[row].argmax()]

    def scorer(self, seed: Floats, *, give_up: float = GIVE_UP) -> Callable[[Floats], Scores]:
        """`score_curves` for this seed, as a function of the coefficients (n, 6) alone."""
        setting = self._setting(seed, self.frame(seed), give_up)
        return lambda curves: score_curves(curves.astype("f4", copy=False), *setting)

    def best_curve(self, seed: Floats) -> Winner:
        """The coefficients, score and extent of the best curve found through the seed."""
        return self._best_in(seed, self.frame(seed))

    def fiber(self, seed: Floats) -> Floats:
        """The best curve through the seed as a streamline (points, 3), in RAS+ mm."""
        frame = self.frame(seed)
        curve, _, (behind, ahead) = self._best_in(seed, frame)
        # Even where no step gains, a seed gives a fibre of two points.
        return trace(curve, seed, frame, behind, max(ahead, 1 - behind))

    def _best_in(self, seed: Floats, frame: Floats) -> Winner:
        setting = self._setting(seed, frame, GIVE_UP)
        found: list[Winner] = []
        for limit, search in self._searches:
            if all(winner.score < limit for winner in found):
                found.append(search.run(setting))
        return max(found, key=lambda winner: winner.score)

    def _setting(self, seed: Floats, frame: Floats, give_up: float) -> Setting:
        grid = self.table.grid
        steps = STEP_MM * grid.inverse_affine[:3, :3] @ frame
        at, axes, size = (a.astype("f4") for a in (grid.to_voxels(seed), steps, grid.voxel_size))
        return at, axes, size, self.table.rows, self.table.scores, give_up


def _frames(directions: Floats) -> Floats:
    across = np.cross(directions, np.eye(3)[np.abs(directions).argmin(axis=1)])
    across /= np.linalg.norm(across, axis=1, keepdims=True)
    return np.stack([directions, across, np.cross(directions, across)], axis=-1)
