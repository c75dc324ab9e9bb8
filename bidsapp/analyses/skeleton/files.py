"""The files of the `skeleton` analysis, and the regions' means that follow from them."""

from dataclasses import replace

import pandas as pd
from scipy import spatial

from bidsapp.analyses.job import MAIN, Job, Results
from bidsapp.io.derivatives.columns import Column
from bidsapp.results import POSITION, Measurements

MEAN_FA, REGIONS = "mean_fa.nii.gz", "regions"
COLUMNS: dict[str, Column] = {}
# TBSS works at 1 mm, whatever the scans' own voxels.
SPACING_MM = 1.0
# Voxels touch if they share a face, an edge or a corner.
TOUCHING_MM = 1.8 * SPACING_MM
# A scan has a region's mean only if it covers this share of the region's skeleton; the mean of
# a part would differ from other people's for no reason of biology.
LEAST_COVERAGE = 0.9


def load(job: Job, metrics: list[str]) -> dict[str, Measurements]:
    """The voxels, with those that touch as neighbours; and the regions' means."""
    voxels = job.store.read_matrices(metrics)
    edges = spatial.KDTree(voxels.sites[POSITION]).query_pairs(TOUCHING_MM, output_type="ndarray")
    return {MAIN: replace(voxels, edges=edges), REGIONS: region_means(voxels)}


def export(job: Job, results: Results) -> None:
    """Write the regions' means, which are of the metrics that were tested."""
    means = results.tested[REGIONS].measurements
    job.store.write_table(f"{REGIONS}/profiles.tsv", means.long(job.cohort.identities))


def region_means(skeleton: Measurements) -> Measurements:
    """Each region's mean over its skeleton, as a path of one point."""
    region = skeleton.sites["path"].to_numpy()
    values = {}
    for name, matrix in skeleton.values.items():
        groups = pd.DataFrame(matrix.T).groupby(region, sort=False)
        covered = groups.count().ge(LEAST_COVERAGE * groups.size(), axis=0)
        values[name] = groups.mean().where(covered).to_numpy().T
    return Measurements(pd.DataFrame({"path": pd.unique(region), "point": 0}), values)
