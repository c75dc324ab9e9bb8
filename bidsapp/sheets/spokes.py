"""One tensor for each medial point, from those along its two spokes (eqs. 5 and 6)."""

import numpy as np

from bidsapp.arrays import Floats
from bidsapp.diffusion.log_tensors import scalars

# The middles of equal parts of [-1, 1], so that a plain mean is the integral.
XI = (np.arange(11) - 5) / 5.5
METRICS = ("fa", "md", "rd", "ad")
MEASURES = [f"{metric}_{strategy}" for metric in METRICS for strategy in ("mean", "maxfa")]
# A point has no value if less than this share of its spokes lies in the scan's brain.
LEAST_COVERED = 0.8


def across_spokes(logs: Floats) -> Floats:
    """The MEASURES (measures, vertices) from log tensors (XI, vertices, 6); NaN if unknown.

    Diffusivities are in mm^2/s.
    """
    known = np.isfinite(logs[..., 0])
    logs = np.nan_to_num(logs)
    mean = logs.sum(axis=0) / known.sum(axis=0).clip(1)[:, None]
    strongest = logs[scalars(logs)["fa"].argmax(axis=0), np.arange(logs.shape[1])]
    strategies = scalars(mean), scalars(strongest)
    values = [strategy[metric] for metric in METRICS for strategy in strategies]
    return np.where(known.mean(axis=0) >= LEAST_COVERED, values, np.nan)
