"""Correction for testing many sites."""

import numpy as np
from scipy import stats

from bidsapp.arrays import Floats


def false_discovery_q(p: Floats) -> Floats:
    """Benjamini and Hochberg's adjusted p-values. NaN is not a test, and stays NaN."""
    p = np.asarray(p, float)
    q, tested = np.full(len(p), np.nan), np.isfinite(p)
    q[tested] = stats.false_discovery_control(p[tested])
    return q
