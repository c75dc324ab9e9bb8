"""The skeleton of the cohort's mean FA, and each scan projected onto it."""

import numpy as np
import pandas as pd

from bidsapp.analyses.job import Job
from bidsapp.analyses.skeleton.files import MEAN_FA, SPACING_MM
from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError
from bidsapp.images import Image, unmask
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.scan_results import read_coverage, read_sampler
from bidsapp.io.formats.nifti import read_image
from bidsapp.io.formats.warps import read_warp
from bidsapp.results import POSITION, Measurements
from bidsapp.settings.participant import METRICS
from bidsapp.skeleton.projection import Projector
from bidsapp.skeleton.thinning import find_skeleton


def measure(job: Job) -> None:
    """Write the mean FA, its skeleton, and each scan's metrics on that."""
    mean_fa = _average_fa(job)
    measurements, mask = _project(job, mean_fa)
    job.store.write_image(MEAN_FA, mean_fa)
    job.store.write_image("skeleton_mask.nii.gz", mask)
    job.store.write_matrices(measurements, job.cohort.identities)


def _average_fa(job: Job) -> Image:
    """The mean FA in template space; each voxel averages the scans whose view holds it."""
    cohort = job.cohort
    grid = cohort.atlas.template.grid.with_spacing(SPACING_MM)
    brain = cohort.atlas.template.resampled(grid).data > 0
    points = grid.to_world(np.argwhere(brain))

    def registered(files: ScanFiles) -> Floats:
        fa = read_image(files.metric("fa"))
        seen = read_coverage(files, points)
        return np.stack([seen * fa.sample(read_warp(files.template_to_scan)(points)), seen])

    sums = sum(job.each_scan("Averaging FA", registered), np.zeros((2, len(points))))
    return Image(unmask(sums[0] / np.maximum(sums[1], 1), brain), grid)


def _project(job: Job, mean_fa: Image) -> tuple[Measurements, Image]:
    """The metrics on the part of the skeleton that the atlas labels, and its whole mask."""
    cohort, skeleton = job.cohort, find_skeleton(mean_fa)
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
    smoothing = cohort.method.smoothing

    def project(files: ScanFiles) -> Floats:
        mask = read_image(files.mask)
        warp = read_warp(files.template_to_scan)
        points = projector.project(read_image(files.metric("fa")).smoothed(smoothing), warp)
        values = read_sampler(files, cohort.method, smoothing).at_points(points)
        measured = mask.lookup(warp(skeleton.points[chosen])) > 0
        return np.where(measured, [values[name] for name in METRICS], np.nan)[:, order]

    rows = list(job.each_scan("Projecting onto the skeleton", project))
    values = dict(zip(METRICS, np.stack(rows, axis=1), strict=True))

    sites = pd.DataFrame(skeleton.points[chosen][order], columns=POSITION)
    sites.insert(0, "path", [names[label] for label in labels[chosen][order]])
    sites.insert(1, "point", sites.groupby("path").cumcount())
    sites["n"] = np.isfinite(values["fa"]).sum(axis=0)
    return Measurements(sites, values), Image(skeleton.mask, skeleton.grid)
