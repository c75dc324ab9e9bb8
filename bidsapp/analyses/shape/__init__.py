"""How thick whole tracts are along their course (Jin et al. 2011)."""

from dataclasses import dataclass
from pathlib import Path

from bidsapp.analyses.declaration import Analysis
from bidsapp.settings.options import Options, option

MEASURES = ("distance_mean", "distance_sd")


@dataclass(frozen=True, kw_only=True)
class ShapeOptions(Options):
    """The flags of `--analyses shape`."""

    tract_atlas: Path | None = option(
        None,
        "a 4D image with each tract's probability (default: made from the cohort)",
        "FILE",
        companion=".tsv",
        heading="--analyses shape",
    )


ANALYSIS = Analysis(
    title="Tract shapes",
    help="the thickness of whole tracts",
    options=ShapeOptions,
    traits=MEASURES,
)
