"""A subject's report: can each of the scans be trusted?"""

from collections.abc import Sequence
from typing import Any

from bidsapp.atlas import Atlas
from bidsapp.reports.charts import chart
from bidsapp.reports.figures import motion_figure, paths_figure, registration_figure
from bidsapp.reports.html import embed, render
from bidsapp.results import TEMPLATE_POSITION, ScanResult, by_path


def subject_report(
    participant: str, scans: Sequence[ScanResult], failures: dict[str, str], atlas: Atlas
) -> str:
    sections = [_scan_section(scan, atlas) for scan in scans]
    return render("subject.html", title=participant, scans=sections, failures=failures, atlas=atlas)


def _scan_section(scan: ScanResult, atlas: Atlas) -> dict[str, Any]:
    lines = by_path(scan.profiles, TEMPLATE_POSITION)
    profiles = by_path(scan.profiles, ["fa"])
    return {
        "name": scan.name,
        "qc": scan.qc,
        "registration": embed(registration_figure(scan, atlas)),
        "paths": embed(paths_figure(atlas.template, list(lines.values()))),
        "motion": None if scan.motion is None else embed(motion_figure(scan.motion)),
        "rows": scan.paths.set_index("path").to_dict("index"),
        "charts": {name: chart(fa[:, 0], (0, 1)) for name, fa in profiles.items()},
    }
