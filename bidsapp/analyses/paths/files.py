"""The files of the `paths` analysis, which lie in the group's own folder."""

from bidsapp.analyses.job import MAIN, Job, Results
from bidsapp.io.derivatives.columns import Column
from bidsapp.results import Measurements

MEAN_PATHS, MODES = "mean_paths.tsv", 3
COLUMNS: dict[str, Column] = {
    "distance": ("The elastic distance of its shape, in the scan, from the mean shape.", "radians"),
    **{
        f"mode{n + 1}": (f"The score on principal mode {n + 1} of this path's shapes.", "radians")
        for n in range(MODES)
    },
}


def load(job: Job, metrics: list[str]) -> dict[str, Measurements]:
    """The profiles as stored, so that a rerun and `tractpath stats` see the very same digits."""
    return {MAIN: job.store.read_profiles(metrics, MEAN_PATHS)}


def export(job: Job, results: Results) -> None:
    """Write the results on the mean paths, for viewers."""
    results.write_curve_maps(job.cohort.atlas)
