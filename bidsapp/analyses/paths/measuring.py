"""The `paths` analysis: mean paths, and metrics at matching points (Prasad et al., figure 2)."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp import polylines
from bidsapp.analyses.paths.section import paths_section
from bidsapp.arrays import Floats
from bidsapp.curves.matching import match_curves
from bidsapp.curves.modes import describe_shapes
from bidsapp.execution.cluster import spread
from bidsapp.execution.progress import progress
from bidsapp.execution.reuse import measure_once
from bidsapp.io.derivatives.measurements import read_long
from bidsapp.io.derivatives.scan_results import read_profiles
from bidsapp.io.derivatives.sidecars import with_sidecars, write_table
from bidsapp.io.formats.trx import write_named_lines
from bidsapp.io.formats.tsv import read_tsv
from bidsapp.reports.html import Section
from bidsapp.reports.site_maps import site_maps
from bidsapp.results import POSITION, TEMPLATE_POSITION, Measurements, by_path, lines_of
from bidsapp.settings import GroupSettings
from bidsapp.workflows.group.gathering import Cohort
from bidsapp.workflows.statistics.engine import run_statistics
from bidsapp.workflows.statistics.reporting import export_maps
from bidsapp.workflows.statistics.study import Study

MODES = 3
SHAPE_MEASURES = ["distance", "length_mm", *(f"mode{n + 1}" for n in range(MODES))]


@dataclass(frozen=True, eq=False)
class Matched:
    """One mean path (points, 3), and for each scan its metrics at those points and its shape."""

    mean: Floats
    metrics: Floats
    shapes: Floats


def analyse_paths(cohort: Cohort, study: Study, settings: GroupSettings) -> Section:
    folder = settings.group_folder
    measure_once(folder, "paths", cohort.made_by, partial(_measure, cohort, settings))
    # Read back, so that a rerun and `tractpath stats` see the very same digits.
    sites = read_tsv(folder / "mean_paths.tsv", ["path"])
    measurements = read_long(folder / "profiles.tsv", sites, cohort.metrics)
    statistics = run_statistics(measurements, study, folder, cohort.made_by)
    maps = site_maps(measurements, statistics)
    export_maps(folder, sites, maps, cohort.atlas, study.provenance(cohort.made_by))
    scans = [lines_of(read_profiles(files), TEMPLATE_POSITION) for files in cohort.scans]
    return paths_section(cohort.atlas, sites, maps, statistics, scans, study.retests)


def _measure(cohort: Cohort, settings: GroupSettings) -> list[Path]:
    folder, paths, metrics = settings.group_folder, cohort.atlas.paths, cohort.stored_metrics
    columns = [*TEMPLATE_POSITION, *POSITION, *metrics]
    scans = [by_path(read_profiles(files), columns) for files in cohort.scans]
    gathered = (([scan.get(path.name) for scan in scans], len(path.guide)) for path in paths)
    matched, tables = [], []
    with progress("Matching paths", len(paths)) as advance:
        for path, one in zip(
            paths, spread(partial(_match, len(metrics)), gathered, settings), strict=True
        ):
            matched.append(one)
            mean = pd.DataFrame(one.mean, columns=POSITION).rename_axis("point").reset_index()
            tables.append(mean.assign(path=path.name, n=sum(path.name in scan for scan in scans)))
            advance(1)

    sites = pd.concat(tables, ignore_index=True)[["path", "point", *POSITION, "n"]]
    values = np.concatenate([one.metrics for one in matched], axis=1).transpose(2, 0, 1)
    profiles = Measurements(sites, dict(zip(metrics, values, strict=True)))
    measures = np.transpose([one.shapes for one in matched])
    whole_paths = pd.DataFrame({"path": [path.name for path in paths], "point": 0})
    shapes = Measurements(whole_paths, dict(zip(SHAPE_MEASURES, measures, strict=True)))

    results = {
        folder / "mean_paths.tsv": sites,
        folder / "profiles.tsv": profiles.long(cohort.identities),
        folder / "shapes.tsv": shapes.long(cohort.identities),
    }
    for file, table in results.items():
        write_table(file, table, cohort.made_by, measures=cohort.scalars)
    lines = by_path(sites.dropna(), POSITION)
    write_named_lines(folder / "mean_paths.trx", lines, cohort.atlas.template.grid)
    return [*with_sidecars(list(results)), folder / "mean_paths.trx"]


def _match(metrics: int, path: tuple[list[Floats | None], int]) -> Matched:
    """Match one path. A profile's columns are the template position, the scan's, and metrics."""
    profiles, points = path
    found = {scan: profile for scan, profile in enumerate(profiles) if profile is not None}
    values = np.full((len(profiles), points, metrics), np.nan)
    shapes = np.full((len(profiles), len(SHAPE_MEASURES)), np.nan)
    if not found:
        return Matched(np.full((points, 3), np.nan), values, shapes)
    matched = match_curves([profile[:, :3] for profile in found.values()], points)
    for (scan, profile), fractions in zip(found.items(), matched.fractions, strict=True):
        values[scan] = polylines.at_fractions(profile[:, :3], fractions, profile[:, 6:])
    # Registration takes out much of a person's own shape, so that is measured in the scan.
    in_scan = [profile[:, 3:6] for profile in found.values()]
    distances, scores = describe_shapes(in_scan, points, MODES)
    shapes[list(found)] = np.column_stack([distances, list(map(polylines.length, in_scan)), scores])
    return Matched(matched.mean, values, shapes)
