"""Spectral clusters of fibres that all scans share (O'Donnell and Westin 2005)."""

from dataclasses import dataclass
from pathlib import Path

from bidsapp.analyses.declaration import Analysis
from bidsapp.settings.common import Seeded
from bidsapp.settings.options import option
from bidsapp.settings.participant import METRICS


@dataclass(frozen=True, kw_only=True)
class SpectralOptions(Seeded):
    """The flags of `--analyses spectral`."""

    clusters: int = option(100, "clusters to find", within=(2, 999), heading="--analyses spectral")
    spectral_sample: int = option(
        1000, "fibres in the Nystrom sample, with which all are compared", within=(50, 5_000)
    )
    spectral_model: Path | None = option(None, "label by this saved model; do not fit", "FILE")
    match_fibers: tuple[str, ...] = option(
        (), "find the most similar fibre to each of these in every scan", "SCAN:INDEX"
    )


ANALYSIS = Analysis(
    title="Spectral clusters",
    help="clusters of fibres",
    options=SpectralOptions,
    metrics=METRICS,
    traits=("share", "length_mm"),
    site="cluster",
)
