"""The `landmarks` analysis: hubs of fibres that lie alike in every scan (Chen, Zhang and Liu)."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.landmarks.files import read_landmarks
from bidsapp.analyses.landmarks.section import landmarks_section
from bidsapp.arrays import Floats
from bidsapp.errors import BadDataError
from bidsapp.execution.reuse import measure_once
from bidsapp.images import Image
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.measurements import read_profiles_of, write_profiles
from bidsapp.io.derivatives.saved_models import read_model, write_model
from bidsapp.io.derivatives.scan_results import read_coverage, read_sampler
from bidsapp.io.derivatives.sidecars import Provenance, with_sidecars, write_table
from bidsapp.io.files import checksum
from bidsapp.io.formats.nifti import read_image, write_image
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.io.formats.warps import read_warp
from bidsapp.landmarks.connections import RADIUS_MM, Connections, entropy, similarity, unit
from bidsapp.landmarks.search import Lattice, Survey, first_landmarks, search
from bidsapp.reports.html import Section
from bidsapp.results import IDENTITY, POSITION, TEMPLATE_POSITION, Measurements
from bidsapp.settings import METRICS, GroupSettings
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.engine import run_statistics
from bidsapp.workflows.statistics.study import Study

ENTROPY_SPACING_MM = 2.0
# First landmarks are taken where the template's FA is above this.
WHITE_MATTER_FA = 0.25


def analyse_landmarks(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder = settings.group_folder / "landmarks"
    given = settings.landmark_model or settings.landmark_table
    options = {
        name: getattr(settings, name) for name in ("landmarks", "landmark_reach", "random_seed")
    }
    made_by = cohort.made_with(**options, given=given and checksum(given))
    measure_once(
        settings.group_folder, "landmarks", made_by, partial(_measure, cohort, settings, made_by)
    )

    measurements = read_profiles_of(folder, [*cohort.diffusion_metrics, "entropy"])
    return landmarks_section(
        cohort.atlas,
        measurements,
        run_statistics(measurements, study, folder, made_by),
        read_tsv(folder / "positions.tsv", [*IDENTITY, "path"]),
        read_image(folder / "mean_entropy.nii.gz"),
        cohort.fibers(cohort.scans[0]),
        settings,
    )


def _measure(cohort: Cohort, settings: GroupSettings, made_by: Provenance) -> list[Path]:
    folder, atlas, threads = settings.group_folder / "landmarks", cohort.atlas, settings.nprocs
    model = settings.landmark_model and read_model(settings.landmark_model, "landmarks", atlas)
    listed = settings.landmark_table and read_landmarks(settings.landmark_table, atlas)
    mean_entropy, images = _entropy_images(cohort, folder, threads)
    if model:
        names, starts = list(model["names"]), model["positions"]
    else:
        names, starts = listed or _first(mean_entropy, cohort, settings.landmarks)

    lattice = Lattice(settings.landmark_reach)

    def survey(files: ScanFiles) -> list[Survey | None]:
        connections = Connections.of(cohort.fibers(files))
        return [lattice.survey(connections, start) for start in starts]

    surveys = list(cohort.each_scan("Surveying the landmarks", survey, threads))
    ends = starts + _offsets(
        surveys, lattice, model["maps"] if model else None, cohort, settings.random_seed
    )
    where = dict(zip(cohort.scans, ends, strict=True))
    each = cohort.each_scan(
        "Measuring at the landmarks", lambda f: _at_landmarks(cohort, f, starts, where[f]), threads
    )
    counts, tables = zip(*each, strict=True)
    before, after = np.stack(counts, axis=1)

    weights = cohort.weights[:, None, None] * np.isfinite(ends[..., :1])
    maps = [
        model["maps"] if model else (weights * unit(own)).sum(axis=0) for own in (before, after)
    ]
    moved = np.nansum(weights * (ends - starts), axis=0)
    centers = starts + moved / weights.sum(axis=0).clip(1e-12)
    write_model(
        folder / "model.npz",
        "landmarks",
        model or {"names": names, "positions": centers, "maps": maps[1]},
        atlas,
    )

    values = {name: np.array([table[name] for table in tables]) for name in tables[0]}
    energies = {"fibers": after.sum(axis=-1) / 2}
    for when, own, group_map in (("_before", before, maps[0]), ("", after, maps[1])):
        energies |= {
            f"entropy{when}": entropy(own),
            f"similarity{when}": similarity(own, group_map),
        }
    values |= {
        name: np.where(np.isfinite(ends[..., 0]), matrix, np.nan)
        for name, matrix in energies.items()
    }
    sites = pd.DataFrame({"path": names, "point": 0}).join(pd.DataFrame(starts, columns=POSITION))
    positions = Measurements(
        sites, {name: matrix for name, matrix in values.items() if name not in METRICS}
    )
    write_table(
        folder / "positions.tsv", positions.long(cohort.identities).drop(columns="point"), made_by
    )
    profiles = Measurements(sites, {name: values[name] for name in (*METRICS, "entropy")})
    written = write_profiles(folder, profiles, cohort.identities, made_by)
    return [*written, *images, *with_sidecars([folder / "positions.tsv"]), folder / "model.npz"]


def _entropy_images(cohort: Cohort, folder: Path, threads: int) -> tuple[Image, list[Path]]:
    """Write each scan's entropy image and the mean of those that see a voxel; return both."""
    grid = cohort.atlas.template.grid.with_spacing(ENTROPY_SPACING_MM)
    paths = {files: folder / "entropy" / f"{files.name}.nii.gz" for files in cohort.scans}

    def of_scan(files: ScanFiles) -> Floats:
        values = Connections.of(cohort.fibers(files)).entropy_image(grid).data
        seen = read_coverage(files, grid.centers())
        write_image(paths[files], Image(np.where(seen, values, np.nan), grid))
        return np.stack([values * seen, seen])

    sums = np.zeros((2, *grid.shape))
    each = cohort.each_scan("Mapping connection entropy", of_scan, threads)
    for own, weight in zip(each, cohort.weights, strict=True):
        sums += weight * own
    mean = Image((sums[0] / sums[1].clip(1e-12)).astype(np.float32), grid)
    write_image(folder / "mean_entropy.nii.gz", mean)
    return mean, [*paths.values(), folder / "mean_entropy.nii.gz"]


def _first(mean_entropy: Image, cohort: Cohort, count: int) -> tuple[list[str], Floats]:
    white = cohort.atlas.template.resampled(mean_entropy.grid).data > WHITE_MATTER_FA
    if not len(starts := first_landmarks(mean_entropy, white, count)):
        raise BadDataError(
            "No fibre passes the template's white matter.\nCheck the subjects' reports."
        )
    return [f"landmark{number + 1:02}" for number in range(len(starts))], starts


def _offsets(
    surveys: list[list[Survey | None]],
    lattice: Lattice,
    maps: Floats | None,
    cohort: Cohort,
    seed: int,
) -> Floats:
    """How far each landmark moves in each scan: towards the model's `maps`, or with the group."""
    offsets = np.full((len(surveys), len(surveys[0]), 3), np.nan)
    for landmark, across in enumerate(zip(*surveys, strict=True)):
        scans = [scan for scan, survey in enumerate(across) if survey]
        own = [across[scan] for scan in scans]
        rng = np.random.default_rng([seed, landmark])
        if maps is not None:
            offsets[scans, landmark] = lattice.offsets[
                [survey.predict(maps[landmark]) for survey in own]
            ]
        elif own:
            offsets[scans, landmark] = lattice.offsets[
                search(own, cohort.weights[scans], lattice, rng)
            ]
    return offsets


def _at_landmarks(
    cohort: Cohort, files: ScanFiles, starts: Floats, ends: Floats
) -> tuple[Floats, pd.DataFrame]:
    """A scan's maps before and after, (2, landmarks, 48); and its positions and metrics."""
    connections = Connections.of(cohort.fibers(files))
    warp = read_warp(files.template_to_scan)
    counts = [
        [connections.at(point) for point in points]
        for points in (starts, np.where(np.isnan(ends), starts, ends))
    ]
    spheres = warp(ends[:, None] + Lattice(RADIUS_MM).offsets)
    samples = read_sampler(files).at_points(spheres.reshape(-1, 3))
    table = pd.DataFrame(np.hstack([ends, warp(ends)]), columns=TEMPLATE_POSITION + POSITION)
    return np.array(counts), table.join(
        pd.DataFrame(samples).groupby(np.arange(len(ends)).repeat(spheres.shape[1])).mean()
    )
