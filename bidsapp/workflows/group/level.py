"""The group level: gather the cohort, run each analysis, and report."""

import logging
from collections.abc import Callable
from pathlib import Path

from bidsapp.analyses.landmarks.measuring import analyse_landmarks
from bidsapp.analyses.paths.measuring import analyse_paths
from bidsapp.analyses.shape.measuring import analyse_shape
from bidsapp.analyses.sheets.measuring import analyse_sheets
from bidsapp.analyses.skeleton.measuring import analyse_skeleton
from bidsapp.analyses.spectral.measuring import analyse_spectral
from bidsapp.analyses.template.files import analyse_template
from bidsapp.errors import BadDataError, MissingInputError, UsageError
from bidsapp.execution.runs import group_context
from bidsapp.io.atlases.folder import read_atlas
from bidsapp.io.derivatives.sidecars import write_table
from bidsapp.reports.html import Section
from bidsapp.settings import METRICS, GroupSettings
from bidsapp.workflows.group.gathering import Cohort, gather_cohort
from bidsapp.workflows.statistics.reporting import write_report
from bidsapp.workflows.statistics.study import Study, design_study

log = logging.getLogger(__name__)

# An analysis writes its tables under the group's folder and returns its section of the report.
ANALYSES: dict[str, Callable[[Cohort, Study, GroupSettings], Section]] = {
    "paths": analyse_paths,
    "skeleton": analyse_skeleton,
    "shape": analyse_shape,
    "spectral": analyse_spectral,
    "template": analyse_template,
    "sheets": analyse_sheets,
    "landmarks": analyse_landmarks,
}


def run_group(settings: GroupSettings) -> Path:
    """Analyse the finished scans together. Returns the path of the report.

    An analysis that cannot use the data does not stop the others; its error is raised at the end.
    """
    atlas = read_atlas(settings.atlas)
    cohort = gather_cohort(settings, atlas)
    study = design_study(cohort.identities, cohort.participants, settings)
    folder = settings.group_folder
    with group_context(settings, "group"):
        for scan in cohort.qc.loc[cohort.left_out.index].itertuples():
            log.warning("%s is left out (%s): %s", scan.scan, scan.status, scan.reason)
        for scan in cohort.qc.dropna(subset="outlier_reason").itertuples():
            log.warning("%s stands out: %s", scan.scan, scan.outlier_reason)
        cautions = cohort.cautions + study.cautions + _left_over(folder, settings)
        cautions += _other_metrics(cohort, settings)
        for caution in cautions:
            log.warning("%s", caution)
        write_table(folder / "qc.tsv", cohort.qc, cohort.made_by)
        sections, failures = [], []
        for name in (name for name in ANALYSES if name in settings.analyses):
            try:
                sections.append(ANALYSES[name](cohort, study, settings))
            except (BadDataError, MissingInputError, UsageError) as error:
                failures.append(type(error)(f"The {name} analysis failed: {error}"))
                cautions.append(f"{failures[-1]} Any files of it are from an earlier run.")
        if sections:
            write_report(
                cohort.qc, cohort.left_out, study, sections, cautions, cohort.made_by, atlas
            )
        if failures:
            raise type(failures[0])("\n".join(map(str, failures)))
    return settings.group_report


def _left_over(folder: Path, settings: GroupSettings) -> list[str]:
    """Results of an analysis that is not run now are kept, but may be of another cohort."""
    current = {*settings.analyses, *(["template"] if "sheets" in settings.analyses else [])}
    places = {name: folder / ("mean_paths.tsv" if name == "paths" else name) for name in ANALYSES}
    return [
        f"The {name} results in {folder.name}/ are from an earlier run, and were not updated."
        for name, place in places.items()
        if name not in current and place.exists()
    ]


def _other_metrics(cohort: Cohort, settings: GroupSettings) -> list[str]:
    """Only the paths sample every metric that there is."""
    known = {name: set(METRICS) for name in ("skeleton", "spectral", "landmarks", "sheets")}
    known["sheets"].remove("gfa")
    return [
        f"The {name} analysis does not measure {', '.join(settings.metrics)}, and tests FA instead."
        for name, metrics in known.items()
        if name in settings.analyses and not metrics & set(cohort.metrics)
    ]
