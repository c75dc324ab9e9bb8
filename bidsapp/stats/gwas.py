"""A block of a GWAS: every SNP at every site, keeping only what stands out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from bidsapp.arrays import Floats, Integers
from bidsapp.stats.association import Model
from bidsapp.stats.mixed import wald_test
from bidsapp.stats.score_test import ScoreTest

# The tests are tallied in steps of this much z^2, for a QQ plot.
TALLY_STEP = 0.25
TALLY_STEPS = 400


@dataclass(frozen=True, eq=False)
class GwasBlock:
    """`rows` has each SNP's `best` site, and every test that was fitted `exact`ly.

    `tests` counts the SNPs tested at each site, and `tally` all the tests by their z^2.
    """

    rows: pd.DataFrame
    tests: Integers
    tally: Integers


class Gwas:
    """Tests by `ScoreTest`, and fits the whole model again where its p is below `refit_below`."""

    def __init__(self, models: list[Model], sites: int, refit_below: float, threads: int) -> None:
        self._models, self._sites = models, sites
        self._tests: list[ScoreTest] = [model.score_test(threads) for model in models]
        self._refit_above = -special.ndtri(min(refit_below, 1) / 2)

    def __call__(self, dosages: Floats) -> GwasBlock:
        """Test `dosages` (SNPs, scans), on one thread."""
        size = np.full((len(dosages), self._sites), -1, np.float32)
        scores, rotated = [], {}
        for model, test in zip(self._models, self._tests, strict=True):
            if (key := id(model.rotation)) not in rotated:
                rotated[key] = np.nan_to_num(model.as_rows(dosages)).astype(np.float32, order="C")
            scores.append(test(rotated[key]))
            columns = model.sites if len(model.sites) < self._sites else slice(None)
            size[:, columns] = np.fmax(np.abs(scores[-1].z()), -1)

        tested, exact = size >= 0, size >= self._refit_above
        kept = exact.copy()
        kept[np.arange(len(size)), size.argmax(axis=1)] = True
        snps, sites = np.nonzero(kept & tested)
        estimates = np.full((4, len(snps)), np.nan)
        for model, score in zip(self._models, scores, strict=True):
            own = np.isin(sites, model.sites)
            tests = np.array([snps[own], np.searchsorted(model.sites, sites[own])])
            estimates[:, own] = score.estimates(*tests)
            if (again := exact[snps[own], sites[own]]).any():
                fit = model.fit_with(dosages, tests[:, again], threads=1)
                estimates[:, np.flatnonzero(own)[again]] = fit.coefficients[..., -1]

        rows = pd.DataFrame({"snp": snps, "site": sites, **wald_test(*estimates)})
        rows["exact"] = exact[snps, sites]
        rows["best"] = ~rows.sort_values("p", kind="stable")["snp"].duplicated()
        return GwasBlock(rows, tested.sum(axis=0), _tally(size[tested]))


def _tally(size: Floats) -> Integers:
    steps = np.minimum(np.square(size) / TALLY_STEP, TALLY_STEPS - 1)
    return np.bincount(steps.astype(int), minlength=TALLY_STEPS)


def quantiles(tally: Integers) -> tuple[Floats, Floats]:
    """At each step of a tally, the share of tests that lie beyond it, and the share that should."""
    beyond = np.cumsum(tally[::-1])[::-1] / max(tally.sum(), 1)
    return beyond, special.chdtrc(1, TALLY_STEP * np.arange(len(tally)))


def inflation(tally: Integers) -> float:
    """Lambda: the median z^2 over that of chi-square, by interpolation on the scale of p."""
    beyond, nominal = quantiles(tally)
    return float(special.chdtri(1, np.interp(-0.5, -beyond, nominal)) / special.chdtri(1, 0.5))
