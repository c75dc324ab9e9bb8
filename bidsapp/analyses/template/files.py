"""The files of the `template` analysis, which `sheets` reads too."""

from bidsapp.analyses.job import Job
from bidsapp.io.derivatives.columns import Column
from bidsapp.io.derivatives.layout import ScanFiles
from bidsapp.results import Measurements

TENSOR, TO_ATLAS = "tensor.nii.gz", "from-study_to-atlas_mode-points_xfm.nii.gz"
COLUMNS: dict[str, Column] = {
    "fa_correlation_atlas": "Pearson's r between the scan's FA and the atlas's template.",
    "fa_correlation_before": "The same with the cohort's mean, before the tensors were registered.",
    "fa_correlation": "The same with the study template.",
    "direction_deg_before": ("The median angle to the mean direction, where FA > 0.3.", "degrees"),
    "direction_deg": ("The same, after the tensors were registered.", "degrees"),
}


def load(job: Job, metrics: list[str]) -> dict[str, Measurements]:
    """A template has no sites to test."""
    return {}


def transform_name(files: ScanFiles) -> str:
    """In the template's folder, the transform of its points into a scan."""
    return f"transforms/{files.name}_from-study_to-scan_mode-points_xfm.nii.gz"
