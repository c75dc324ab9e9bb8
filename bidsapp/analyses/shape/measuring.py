"""The `shape` analysis: how thick whole tracts are along their course (Jin et al. 2011)."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp import polylines
from bidsapp.analyses.shape.files import names_file, read_tract_atlas, write_tract_atlas
from bidsapp.analyses.shape.section import shape_section
from bidsapp.arrays import Floats, Integers
from bidsapp.bundles.named import Tract, finest, named_tracts
from bidsapp.bundles.probable import assign_fibers, footprint
from bidsapp.curves.dispersion import FEWEST_FIBERS, POINTS, distances_to_mean, mean_curve
from bidsapp.errors import BadDataError
from bidsapp.execution.reuse import measure_once
from bidsapp.fibers import Fibers
from bidsapp.images import Image
from bidsapp.io.atlases.tract_rules import TRACTS, read_tracts
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.io.derivatives.measurements import read_profiles_of, write_profiles
from bidsapp.io.derivatives.scan_results import tractogram_in
from bidsapp.io.derivatives.sidecars import Provenance, with_sidecars, write_table
from bidsapp.io.files import checksum
from bidsapp.io.formats.trx import read_trx, write_trx
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.reports.html import Section
from bidsapp.reports.site_maps import site_maps
from bidsapp.results import POSITION, Measurements
from bidsapp.settings import GroupSettings
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.engine import run_statistics
from bidsapp.workflows.statistics.reporting import export_maps
from bidsapp.workflows.statistics.study import Study

MEASURES = ["distance_mean", "distance_sd"]
ATLAS_SPACING_MM, POINT_SPACING_MM = 2.0, 2.0
SCANS_SHOWN = 4


def analyse_shape(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder, given = settings.group_folder / "shape", settings.tract_atlas
    rules = () if given else read_tracts(settings.atlas, cohort.atlas)
    sources = [given, names_file(given)] if given else [settings.atlas / TRACTS]
    made_by = cohort.made_with(tracts=checksum(*(p for p in sources if p == given or p.exists())))
    measure = partial(_measure, cohort, rules, settings, made_by)
    measure_once(settings.group_folder, "shape", made_by, measure)

    measurements = read_profiles_of(folder, MEASURES)
    statistics = run_statistics(measurements, study, folder, made_by)
    maps = site_maps(measurements, statistics)
    export_maps(folder, measurements.sites, maps, cohort.atlas, study.provenance(made_by))
    counts = read_tsv(folder / "tracts.tsv", ["scan", "tract"])
    stored = {files.name: tractogram_in(folder, files) for files in cohort.first_scans(SCANS_SHOWN)}
    examples = {name: read_trx(path) for name, path in stored.items() if path.exists()}
    descriptions = {tract.name: tract.description for tract in rules}
    return shape_section(
        cohort.atlas, measurements.sites, maps, statistics, counts, examples, descriptions
    )


def _measure(
    cohort: Cohort, rules: tuple[Tract, ...], settings: GroupSettings, made_by: Provenance
) -> list[Path]:
    folder, threads = settings.group_folder / "shape", settings.nprocs
    own_atlas = folder / "tract_atlas.nii.gz"
    if settings.tract_atlas:
        names, probabilities = read_tract_atlas(settings.tract_atlas)
        # If it is this folder's own, it must not be cleared away as an old result.
        is_own = settings.tract_atlas.resolve() == own_atlas.resolve()
        written = [p for p in (own_atlas, names_file(own_atlas)) if is_own and p.exists()]
    else:
        names, probabilities = _cohort_atlas(cohort, rules, threads)
        written = write_tract_atlas(own_atlas, names, probabilities)

    assign = partial(_assign, cohort, rules, names, probabilities, folder)
    own_means, counts = zip(
        *cohort.each_scan("Assigning fibres to tracts", assign, threads), strict=True
    )
    means = {
        name: _population_mean(curves)
        for name in names
        if (curves := [own[name] for own in own_means if name in own])
    }
    if not means:
        raise BadDataError(
            f"No scan has {FEWEST_FIBERS} long fibres in any tract.\n"
            "Track more --fibers, or check that --tract-atlas lies in the atlas's space."
        )
    of_scan = dict(zip(cohort.scans, own_means, strict=True))

    def distances(files: ScanFiles) -> Floats:
        own = of_scan[files]
        fibers, groups = read_trx(tractogram_in(folder, files)) if own else (Fibers.joined([]), {})
        return np.hstack(
            [
                distances_to_mean(fibers.select(groups[name]).resampled(POINTS), own[name], mean)
                if name in own
                else np.full((len(MEASURES), len(mean)), np.nan)
                for name, mean in means.items()
            ]
        )

    values = np.stack(list(cohort.each_scan("Measuring the tracts", distances, threads)), axis=1)
    tables = (pd.DataFrame(mean, columns=POSITION).rename_axis("point") for mean in means.values())
    sites = pd.concat(tables, keys=list(means), names=["path"]).reset_index()
    measurements = Measurements(sites, dict(zip(MEASURES, values, strict=True)))
    write_table(folder / "tracts.tsv", pd.concat(counts), made_by)
    written += write_profiles(folder, measurements, cohort.identities, made_by)
    tractograms = (tractogram_in(folder, files) for files in cohort.scans)
    return [*written, *with_sidecars([folder / "tracts.tsv"]), *filter(Path.exists, tractograms)]


def _cohort_atlas(
    cohort: Cohort, rules: tuple[Tract, ...], threads: int
) -> tuple[list[str], Image]:
    """For each tract and voxel, the share of people who have it there, of all who have it."""
    # A whole would be likelier than its parts everywhere, so it gives way to them.
    tracts = finest(rules)
    grid = cohort.atlas.template.grid.with_spacing(ATLAS_SPACING_MM)

    def footprints(files: ScanFiles) -> Floats:
        fibers = cohort.fibers(files)
        found = named_tracts(fibers, cohort.atlas.labels, tracts).values()
        return np.stack([footprint(fibers.select(members), grid) for members in found], axis=-1)

    total, people = np.zeros((*grid.shape, len(tracts)), np.float32), np.zeros(len(tracts))
    each = cohort.each_scan("Finding the named tracts", footprints, threads)
    for maps, weight in zip(each, cohort.weights, strict=True):
        total += weight * maps
        people += weight * maps.any(axis=(0, 1, 2))
    return [tract.name for tract in tracts], Image(
        total / people.clip(1e-9).astype(np.float32), grid
    )


def _assign(
    cohort: Cohort,
    rules: tuple[Tract, ...],
    names: list[str],
    probabilities: Image,
    folder: Path,
    files: ScanFiles,
) -> tuple[dict[str, Floats], pd.DataFrame]:
    """Write a scan's tracts. Returns the mean curve of each, and how many fibres it has."""
    fibers = cohort.fibers(files)
    named = named_tracts(fibers, cohort.atlas.labels, rules)
    tract_of = assign_fibers(fibers, probabilities)
    assigned = {name: np.flatnonzero(tract_of == number) for number, name in enumerate(names)}
    groups: dict[str, Integers] = assigned | {
        f"{name}_by_rules": own for name, own in named.items()
    }
    kept = np.unique(np.concatenate(list(groups.values())))
    renumbered = {name: np.searchsorted(kept, members) for name, members in groups.items()}
    write_trx(tractogram_in(folder, files), fibers.select(kept), probabilities.grid, renumbered)

    means = {
        name: mean_curve(fibers.select(members).resampled(POINTS))
        for name, members in assigned.items()
        if len(members) >= FEWEST_FIBERS
    }
    rows = [
        (
            files.name,
            name,
            *(len(found[name]) if name in found else None for found in (named, assigned)),
        )
        for name in named | assigned
    ]
    return means, pd.DataFrame(
        rows, columns=["scan", "tract", "fibers_by_rules", "fibers_assigned"]
    )


def _population_mean(curves: list[Floats]) -> Floats:
    """It runs towards the right, the front or the top, whichever its ends differ in most."""
    mean = mean_curve(np.array(curves))
    course = mean[-1] - mean[0]
    mean = mean if course[np.abs(course).argmax()] > 0 else mean[::-1]
    return polylines.resample(mean, round(polylines.length(mean) / POINT_SPACING_MM) + 2)
