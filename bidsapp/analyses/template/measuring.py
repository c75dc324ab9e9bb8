"""Building the cohort's unbiased mean tensors, and carrying the atlas onto them."""

import tempfile
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.template.study_atlas import write_carried_atlas
from bidsapp.arrays import Floats
from bidsapp.diffusion.log_tensors import LogTensors, exponential, scalars
from bidsapp.execution.reuse import measure_once
from bidsapp.images import Image
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.sidecars import Provenance, sidecar, with_sidecars, write_table
from bidsapp.io.files import write_json, writing
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.io.formats.warps import read_warp, write_warp
from bidsapp.registration.transforms import Warp
from bidsapp.settings import GroupSettings
from bidsapp.template.averaging import (
    MeanTensor,
    agreement,
    as_fa,
    mirrored,
    space_around,
    without_pose,
)
from bidsapp.template.normalization import Space, normalized, tensor_displacement
from bidsapp.workflows.group.gathering import Cohort

SPACING_MM, ROUNDS = 2.0, 3
TENSOR, TO_ATLAS = "tensor.nii.gz", "from-study_to-atlas_mode-points_xfm.nii.gz"


def study_template(cohort: Cohort, settings: GroupSettings) -> Path:
    """The folder that holds the cohort's template, which is built unless it is there."""
    made_by = cohort.made_with(symmetric_template=settings.symmetric_template)
    measure_once(
        settings.group_folder, "template", made_by, partial(_measure, cohort, settings, made_by)
    )
    return settings.group_folder / "template"


def transform_file(folder: Path, files: ScanFiles) -> Path:
    return folder / "transforms" / f"{files.name}_from-study_to-scan_mode-points_xfm.nii.gz"


def log_tensors(files: ScanFiles) -> LogTensors:
    return LogTensors(read_image(files.tensor), read_image(files.mask).data > 0)


@dataclass(frozen=True, eq=False)
class Maps:
    """Where each voxel of the atlas's `space` lies in each scan.

    That is the participant level's transform, after a shift that is kept in the `scratch` folder.
    """

    space: Space
    scratch: Path

    def shift(self, files: ScanFiles) -> Image:
        path, grid = self.scratch / f"{files.name}.npy", self.space.grid
        return Image(np.load(path) if path.exists() else np.zeros((*grid.shape, 3)), grid)

    def in_scan(self, files: ScanFiles, points: Floats | None = None) -> Floats:
        points = self.space.grid.centers() if points is None else points
        return read_warp(files.template_to_scan)(
            points + self.shift(files).sample(points, extend=True)
        )

    def refine(self, files: ScanFiles, step: Image) -> None:
        shift = step.data + self.shift(files).sample(step.grid.centers() + step.data, extend=True)
        with writing(self.scratch / f"{files.name}.npy") as partial:
            np.save(partial, shift.astype(np.float16))


def _measure(cohort: Cohort, settings: GroupSettings, made_by: Provenance) -> list[Path]:
    folder = settings.group_folder / "template"
    threads = settings.nprocs
    template = cohort.atlas.template
    brain = template.grid.to_world(np.argwhere(template.data > 0))
    with tempfile.TemporaryDirectory() as scratch:
        maps = Maps(space_around(brain, SPACING_MM), Path(scratch))
        before = _register(cohort, maps, settings)
        to_study, to_atlas = _mean_shape(cohort, maps, settings.symmetric_template)
        space = space_around(to_study(brain[::3]), SPACING_MM)
        origins = to_study.inverse(space.grid.centers())

        def finish(files: ScanFiles) -> Floats:
            in_scan = maps.in_scan(files, origins)
            write_warp(transform_file(folder, files), lambda _: in_scan, space.grid)
            return normalized(log_tensors(files), in_scan, space)

        mean = MeanTensor(space, symmetric=settings.symmetric_template)
        logs = mean.of(cohort.each_scan("Averaging the template", finish, threads), cohort.weights)

    def compare(files: ScanFiles) -> tuple[float, float]:
        in_scan = read_warp(transform_file(folder, files))(space.grid.centers())
        return agreement(normalized(log_tensors(files), in_scan, space), logs)

    after = list(cohort.each_scan("Comparing the scans with it", compare, threads))
    table = cohort.identities.join(before).join(
        pd.DataFrame(after, columns=["fa_correlation", "direction_deg"])
    )
    write_table(folder / "agreement.tsv", table, made_by)
    write_image(folder / TENSOR, space.image(exponential(np.nan_to_num(logs)) * np.isfinite(logs)))
    write_json(
        sidecar(folder / TENSOR), {"Description": "xx, yy, zz, xy, xz, yz, in mm^2/s"} | made_by
    )
    write_warp(folder / TO_ATLAS, lambda _: to_atlas(origins), space.grid)
    atlas_files = write_carried_atlas(
        folder / "atlas",
        cohort.atlas,
        settings.atlas,
        as_fa(logs, space),
        to_atlas=read_warp(folder / TO_ATLAS),
        to_study=lambda points: to_study(to_atlas.inverse(points)),
    )
    transforms = [folder / TO_ATLAS, *(transform_file(folder, files) for files in cohort.scans)]
    return [*with_sidecars([folder / "agreement.tsv", folder / TENSOR]), *atlas_files, *transforms]


def _register(cohort: Cohort, maps: Maps, settings: GroupSettings) -> pd.DataFrame:
    """Register every scan to the mean, again and again. Returns how each agreed at first."""
    space, first = maps.space, []
    packaged = cohort.atlas.template.sample(space.points)

    def as_it_is(files: ScanFiles) -> Floats:
        return normalized(log_tensors(files), maps.in_scan(files), space)

    def registered(mean: Floats, is_first: bool, files: ScanFiles) -> Floats:
        tensors = log_tensors(files)
        own = normalized(tensors, maps.in_scan(files), space)
        if is_first:
            fa = pd.Series(scalars(own)["fa"]).where(np.isfinite(mean[:, 0]))
            first.append((fa.corr(pd.Series(packaged)), *agreement(own, mean)))
        maps.refine(files, tensor_displacement(mean, own, space, settings.nprocs))
        return normalized(tensors, maps.in_scan(files), space)

    average = MeanTensor(space, symmetric=settings.symmetric_template)
    mean = average.of(
        cohort.each_scan("Averaging the tensors", as_it_is, settings.nprocs), cohort.weights
    )
    for number in range(ROUNDS):
        # One scan at a time: the registration itself uses the threads.
        label = f"Registering tensors, round {number + 1} of {ROUNDS}"
        step = partial(registered, mean, not number)
        mean = average.of(cohort.each_scan(label, step, 1), cohort.weights)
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
