"""The files of the `spectral` analysis, and its saved model."""

from bidsapp.analyses.job import MAIN, Job
from bidsapp.io.derivatives.columns import Column
from bidsapp.io.derivatives.saved_models import Shapes
from bidsapp.results import Measurements

MODEL: Shapes = {
    "sample": ("sample", "points", 3),
    "to_degree": ("sample",),
    "to_vector": ("sample", "eigenvectors"),
    "centroids": ("clusters", "eigenvectors"),
    "central_fibers": ("clusters", "points", 3),
    "names": ("clusters",),
    "name_shares": ("clusters",),
}
COLUMNS: dict[str, Column] = {
    "share": "The cluster's share of the scan's fibres.",
    "length_mm": ("The mean length of the cluster's fibres in the scan.", "mm"),
    "suggested_name": "The named tract whose rules the most of the cluster's fibres meet.",
    "name_share": "The share of its fibres that do.",
    **{ink: f"The {ink} of the cluster's colour, from 0 to 1." for ink in ("red", "green", "blue")},
    "chosen": "A fibre of --match-fibers, or else the most central fibre of this cluster.",
    "fiber": "The place, from 0, of the nearest fibre in this scan's tractogram.",
    "embedding_distance": "Its distance from the chosen fibre in the spectral embedding.",
}


def load(job: Job, metrics: list[str]) -> dict[str, Measurements]:
    """Each scan's measures of each cluster."""
    return {MAIN: job.store.read_profiles(metrics, text=["suggested_name"])}
