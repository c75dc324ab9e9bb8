"""The paper's comparison with tract-based spatial statistics (TBSS), and each region's mean."""

from bidsapp.analyses.declaration import Analysis
from bidsapp.settings.participant import METRICS

ANALYSIS = Analysis(
    title="Skeleton",
    help="a TBSS-style skeleton",
    metrics=METRICS,
    site="voxel",
    beside=("paths",),
)
