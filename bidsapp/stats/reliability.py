"""Test-retest reliability: the intraclass correlation (ICC) of two scans of the same people."""

import numpy as np
import pandas as pd
from scipy import special

from bidsapp.arrays import Floats

FEWEST_PEOPLE = 2


def retest_reliability(first: Floats, second: Floats) -> pd.DataFrame:
    """For each site of two (people, sites) matrices: n, icc, mean_difference and p.

    The ICC is for absolute agreement of single scans, ICC(A,1) of McGraw and Wong 1996, so a
    shift between the scans counts against it. p is that of the paired t-test.
    """
    paired = np.isfinite(first) & np.isfinite(second)
    counts = paired.sum(axis=0)
    n = np.where(counts >= FEWEST_PEOPLE, counts, np.nan)

    def moments(values: Floats) -> tuple[Floats, Floats]:
        mean = np.where(paired, values, 0).sum(axis=0) / n
        return mean, np.where(paired, (values - mean) ** 2, 0).sum(axis=0) / (n - 1)

    difference, difference_variance = moments(second - first)
    # The mean squares of the two-way table: between people, between scans, and left over.
    people, scans = moments(first + second)[1] / 2, n * difference**2 / 2
    error = difference_variance / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        icc = (people - error) / (people + error + 2 * (scans - error) / n)
        t = np.where(error > 0, np.sqrt(scans / error), np.nan)
    icc[np.isinf(icc)] = np.nan
    p = 2 * special.stdtr(n - 1, -t)
    return pd.DataFrame({"n": counts, "icc": icc, "mean_difference": difference, "p": p})
