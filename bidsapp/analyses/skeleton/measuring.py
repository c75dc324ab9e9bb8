"""The `skeleton` analysis: the paper's comparison with TBSS, and the mean of each region."""

from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import spatial

from bidsapp.analyses.skeleton.section import skeleton_section
from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError
from bidsapp.execution.reuse import measure_once
from bidsapp.images import Image, unmask
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.measurements import read_long, read_matrices, write_matrices
from bidsapp.io.derivatives.scan_results import read_coverage, read_sampler
from bidsapp.io.derivatives.sidecars import Provenance, sidecar, with_sidecars, write_table
from bidsapp.io.files import write_json
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.io.formats.warps import read_warp
from bidsapp.reports.html import Section
from bidsapp.results import POSITION, Measurements
from bidsapp.settings import METRICS, GroupSettings
from bidsapp.skeleton.projection import Projector
from bidsapp.skeleton.thinning import find_skeleton
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.engine import run_statistics
from bidsapp.workflows.statistics.study import Study

# TBSS works at 1 mm, whatever the scans' own voxels.
SPACING_MM = 1.0
# Voxels touch if they share a face, an edge or a corner.
TOUCHING_MM = 1.8 * SPACING_MM
# A scan has a region's mean only if it covers this share of the region's skeleton; the mean of
# a part would differ from other people's for no reason of biology.
LEAST_COVERAGE = 0.9


def analyse_skeleton(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder, metrics = settings.group_folder / "skeleton", cohort.diffusion_metrics
    made_by = cohort.made_by
    measure = partial(_measure, cohort, folder, made_by, settings.nprocs)
    measure_once(settings.group_folder, "skeleton", made_by, measure)

    measurements = read_matrices(folder, metrics)
    mean_fa = read_image(folder / "mean_fa.nii.gz")
    tree = spatial.KDTree(measurements.sites[POSITION])
    measurements = replace(measurements, edges=tree.query_pairs(TOUCHING_MM, output_type="ndarray"))
    regions = region_means(measurements)
    write_table(folder / "regions" / "profiles.tsv", regions.long(cohort.identities), made_by)
    beside_paths = "paths" in settings.analyses and metrics[0] in cohort.metrics
    return skeleton_section(
        cohort.atlas,
        mean_fa,
        (measurements, run_statistics(measurements, study, folder, made_by)),
        (regions, run_statistics(regions, study, folder / "regions", made_by)),
        _on_paths(settings.group_folder, metrics[0], study) if beside_paths else None,
    )


def _on_paths(group: Path, metric: str, study: Study) -> pd.DataFrame:
    """The mean paths, with the heritability of the metric as their `value`, or else its mean."""
    sites = read_tsv(group / "mean_paths.tsv", ["path"])
    if not study.has_twins:
        values = read_long(group / "profiles.tsv", sites, [metric]).values[metric]
        return sites.assign(value=pd.DataFrame(values).mean()).dropna(subset="x")
    names = ["metric", "path", "selected"]
    fits = read_tsv(group / "heritability.tsv", names, only=[*names, "point", "a2"])
    fits = fits[(fits["metric"] == metric) & (fits["selected"] == "True")]
    return sites.merge(fits.rename(columns={"a2": "value"}), how="left").dropna(subset="x")


def _measure(cohort: Cohort, folder: Path, made_by: Provenance, threads: int) -> list[Path]:
    mean_fa = average_fa(cohort, threads)
    measurements, mask = measure_skeleton(cohort, mean_fa, threads)
    images = {folder / "mean_fa.nii.gz": mean_fa, folder / "skeleton_mask.nii.gz": mask}
    for path, image in images.items():
        write_image(path, image)
        write_json(sidecar(path), made_by)
    return with_sidecars(
        [*images, *write_matrices(folder, measurements, cohort.identities, made_by)]
    )


def average_fa(cohort: Cohort, threads: int) -> Image:
    """The mean FA in template space; each voxel averages the scans whose view holds it."""
    grid = cohort.atlas.template.grid.with_spacing(SPACING_MM)
    brain = cohort.atlas.template.resampled(grid).data > 0
    points = grid.to_world(np.argwhere(brain))

    def registered(files: ScanFiles) -> Floats:
        fa = read_image(files.metric("fa"))
        seen = read_coverage(files, points)
        return np.stack([seen * fa.sample(read_warp(files.template_to_scan)(points)), seen])

    sums = sum(cohort.each_scan("Averaging FA", registered, threads), np.zeros((2, len(points))))
    return Image(unmask(sums[0] / np.maximum(sums[1], 1), brain), grid)


def measure_skeleton(cohort: Cohort, mean_fa: Image, threads: int) -> tuple[Measurements, Image]:
    """The metrics on the part of the skeleton that the atlas labels, and its whole mask."""
    skeleton = find_skeleton(mean_fa)
    names = {region.index: region.name for region in cohort.atlas.regions}
    labels = cohort.atlas.labels.lookup(skeleton.points)
    chosen = np.isin(labels, list(names))
    if not chosen.any():
        raise BadDataError(
            "The cohort's mean FA has no ridge inside the atlas's regions.\n"
            "Check the registration in the subjects' reports."
        )
    order = np.argsort(labels[chosen], kind="stable")
    projector = Projector(skeleton, chosen)
    smoothing = cohort.method["smoothing"]

    def project(files: ScanFiles) -> Floats:
        mask = read_image(files.mask)
        warp = read_warp(files.template_to_scan)
        points = projector.project(read_image(files.metric("fa")).smoothed(smoothing), warp)
        values = read_sampler(files, smoothing).at_points(points)
        measured = mask.lookup(warp(skeleton.points[chosen])) > 0
        return np.where(measured, [values[name] for name in METRICS], np.nan)[:, order]

    rows = list(cohort.each_scan("Projecting onto the skeleton", project, threads))
    values = dict(zip(METRICS, np.stack(rows, axis=1), strict=True))

    sites = pd.DataFrame(skeleton.points[chosen][order], columns=POSITION)
    sites.insert(0, "path", [names[label] for label in labels[chosen][order]])
    sites.insert(1, "point", sites.groupby("path").cumcount())
    sites["n"] = np.isfinite(values["fa"]).sum(axis=0)
    return Measurements(sites, values), Image(skeleton.mask, skeleton.grid)


def region_means(skeleton: Measurements) -> Measurements:
    """Each region's mean over its skeleton, as a path of one point."""
    region = skeleton.sites["path"].to_numpy()
    values = {}
    for name, matrix in skeleton.values.items():
        groups = pd.DataFrame(matrix.T).groupby(region, sort=False)
        covered = groups.count().ge(LEAST_COVERAGE * groups.size(), axis=0)
        values[name] = groups.mean().where(covered).to_numpy().T
    return Measurements(pd.DataFrame({"path": pd.unique(region), "point": 0}), values)
