"""The `paths` analysis: mean paths, and metrics at matching points (Prasad et al., figure 2)."""

from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp import polylines
from bidsapp.arrays import Floats
from bidsapp.atlas import PathDefinition
from bidsapp.curves.matching import match_curves
from bidsapp.io.derivatives import write_table
from bidsapp.io.scan_results import read_profiles
from bidsapp.io.tractograms import write_named_lines
from bidsapp.reports.paths_section import paths_section
from bidsapp.results import POSITION, TEMPLATE_POSITION, Measurements, by_path
from bidsapp.settings import METRICS, GroupSettings
from bidsapp.workflows.cohort import Cohort
from bidsapp.workflows.progress import progress
from bidsapp.workflows.statistics import Study, run_statistics


def analyse_paths(cohort: Cohort, study: Study, settings: GroupSettings, folder: Path) -> str:
    measurements = match_paths(cohort)
    mean_lines = by_path(measurements.sites.dropna(), POSITION)
    write_table(folder / "mean_paths.tsv", measurements.sites, cohort.made_by)
    write_named_lines(folder / "mean_paths.trx", mean_lines, cohort.atlas.template.grid)
    write_table(folder / "profiles.tsv", measurements.long(cohort.identities), cohort.made_by)
    statistics = run_statistics(measurements, study, settings, folder, cohort.made_by)
    return paths_section(cohort.atlas, measurements, statistics, settings.metrics[0])


def match_paths(cohort: Cohort) -> Measurements:
    """Every scan's metrics at the points of the mean paths, whose positions are in `sites`."""
    scans = [
        by_path(read_profiles(files), [*TEMPLATE_POSITION, *METRICS]) for files in cohort.scans
    ]
    tables, blocks = [], []
    with progress("Matching paths", len(cohort.atlas.paths)) as advance:
        for definition in cohort.atlas.paths:
            table, block = _match(definition, [scan.get(definition.name) for scan in scans])
            tables.append(table)
            blocks.append(block)
            advance(1)
    values = np.concatenate(blocks, axis=1)
    metrics = {name: values[..., column] for column, name in enumerate(METRICS)}
    return Measurements(pd.concat(tables, ignore_index=True), metrics)


def _match(
    definition: PathDefinition, profiles: list[Floats | None]
) -> tuple[pd.DataFrame, Floats]:
    """One mean path, and the metrics (scans, points, metrics) from each scan that has the path."""
    points = len(definition.guide)
    found = {scan: profile for scan, profile in enumerate(profiles) if profile is not None}
    mean, values = (
        np.full((points, 3), np.nan),
        np.full((len(profiles), points, len(METRICS)), np.nan),
    )
    if found:
        matched = match_curves([profile[:, :3] for profile in found.values()], points)
        mean = matched.mean
        for (scan, profile), fractions in zip(found.items(), matched.fractions, strict=True):
            values[scan] = polylines.at_fractions(profile[:, :3], fractions, profile[:, 3:])
    position = dict(zip(POSITION, mean.T, strict=True))
    table = {"path": definition.name, "point": np.arange(points), **position, "n": len(found)}
    return pd.DataFrame(table), values
