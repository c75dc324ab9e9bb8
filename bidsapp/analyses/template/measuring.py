"""Building the cohort's unbiased mean tensors, and carrying the atlas onto them."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.job import Cohort, Job
from bidsapp.analyses.template import TemplateOptions
from bidsapp.analyses.template.files import TENSOR, TO_ATLAS, transform_name
from bidsapp.analyses.template.study_atlas import write_study_atlas
from bidsapp.arrays import Floats
from bidsapp.diffusion.log_tensors import exponential, scalars
from bidsapp.images import Image
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.scan_results import read_log_tensors
from bidsapp.io.files import writing
from bidsapp.io.formats.warps import read_warp, write_warp
from bidsapp.registration.transforms import Warp
from bidsapp.template.averaging import (
    MeanTensor,
    agreement,
    as_fa,
    mirrored,
    space_around,
    without_pose,
)
from bidsapp.template.normalization import Space, normalized, tensor_displacement

SPACING_MM, ROUNDS = 2.0, 3


@dataclass(frozen=True, eq=False)
class Maps:
    """Where each voxel of the atlas's `space` lies in each scan.

    That is the participant level's transform, after a shift that is kept in the `scratch` folder.
    """

    space: Space
    scratch: Path

    def shift(self, files: ScanFiles) -> Image:
        """The scan's shift (x, y, z, 3) so far, in mm."""
        path, grid = self.scratch / f"{files.name}.npy", self.space.grid
        return Image(np.load(path) if path.exists() else np.zeros((*grid.shape, 3)), grid)

    def in_scan(self, files: ScanFiles, points: Floats | None = None) -> Floats:
        """Where `points` (..., 3), by default every voxel, lie in the scan."""
        points = self.space.grid.centers() if points is None else points
        return read_warp(files.template_to_scan)(
            points + self.shift(files).sample(points, extend=True)
        )

    def refine(self, files: ScanFiles, step: Image) -> None:
        """Take a further `step` (x, y, z, 3), in mm, before the scan's shift."""
        shift = step.data + self.shift(files).sample(step.grid.centers() + step.data, extend=True)
        with writing(self.scratch / f"{files.name}.npy") as partial:
            np.save(partial, shift.astype(np.float16))


def measure(job: Job[TemplateOptions]) -> None:
    """Write the mean tensors, each scan's transform and agreement, and the carried atlas."""
    cohort, store, symmetric = job.cohort, job.store, job.options.symmetric_template
    template = cohort.atlas.template
    brain = template.grid.to_world(np.argwhere(template.data > 0))
    with tempfile.TemporaryDirectory() as scratch:
        maps = Maps(space_around(brain, SPACING_MM), Path(scratch))
        before = _register(job, maps)
        to_study, to_atlas = _mean_shape(cohort, maps, symmetric)
        space = space_around(to_study(brain[::3]), SPACING_MM)
        origins = to_study.inverse(space.grid.centers())

        def finish(files: ScanFiles) -> Floats:
            in_scan = maps.in_scan(files, origins)
            write_warp(store.claim(transform_name(files)), lambda _: in_scan, space.grid)
            return normalized(read_log_tensors(files), in_scan, space)

        mean = MeanTensor(space, symmetric=symmetric)
        logs = mean.of(job.each_scan("Averaging the template", finish), cohort.weights)

    def compare(files: ScanFiles) -> tuple[float, float]:
        in_scan = read_warp(store.folder / transform_name(files))(space.grid.centers())
        return agreement(normalized(read_log_tensors(files), in_scan, space), logs)

    after = list(job.each_scan("Comparing the scans with it", compare))
    table = cohort.identities.join(before).join(
        pd.DataFrame(after, columns=["fa_correlation", "direction_deg"])
    )
    store.write_table("agreement.tsv", table)
    tensor = space.image(exponential(np.nan_to_num(logs)) * np.isfinite(logs))
    store.write_image(TENSOR, tensor, Description="xx, yy, zz, xy, xz, yz, in mm^2/s")
    write_warp(store.claim(TO_ATLAS), lambda _: to_atlas(origins), space.grid)
    stored = read_warp(store.folder / TO_ATLAS)
    write_study_atlas(job, as_fa(logs, space), stored, lambda at: to_study(to_atlas.inverse(at)))


def _register(job: Job[TemplateOptions], maps: Maps) -> pd.DataFrame:
    """Register every scan to the mean, again and again. Returns how each agreed at first."""
    cohort, space, first = job.cohort, maps.space, []
    packaged = cohort.atlas.template.sample(space.points)

    def as_it_is(files: ScanFiles) -> Floats:
        return normalized(read_log_tensors(files), maps.in_scan(files), space)

    def registered(mean: Floats, is_first: bool, files: ScanFiles) -> Floats:
        tensors = read_log_tensors(files)
        own = normalized(tensors, maps.in_scan(files), space)
        if is_first:
            fa = pd.Series(scalars(own)["fa"]).where(np.isfinite(mean[:, 0]))
            first.append((fa.corr(pd.Series(packaged)), *agreement(own, mean)))
        maps.refine(files, tensor_displacement(mean, own, space, job.threads))
        return normalized(tensors, maps.in_scan(files), space)

    average = MeanTensor(space, symmetric=job.options.symmetric_template)
    mean = average.of(job.each_scan("Averaging the tensors", as_it_is), cohort.weights)
    for number in range(ROUNDS):
        label = f"Registering tensors, round {number + 1} of {ROUNDS}"
        step = partial(registered, mean, not number)
        mean = average.of(job.each_scan(label, step, singly=True), cohort.weights)
    return pd.DataFrame(
        first, columns=["fa_correlation_atlas", "fa_correlation_before", "direction_deg_before"]
    )


def _mean_shape(cohort: Cohort, maps: Maps, symmetric: bool) -> tuple[Warp, Warp]:
    """From the space of the mean tensors: to the cohort's mean shape and size, and to the atlas."""
    grid = maps.space.grid
    shape, drift = np.zeros((2, *grid.shape, 3))
    for files, weight in zip(cohort.scans, cohort.weights, strict=True):
        shape += weight * without_pose(maps.in_scan(files), maps.space)
        drift += weight * maps.shift(files).data
    shape = (shape + mirrored(shape)) / 2 if symmetric else shape
    return Warp(np.eye(4), Image(shape - grid.centers(), grid)), Warp(np.eye(4), Image(drift, grid))
