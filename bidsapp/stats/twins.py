"""ACE twin models by maximum likelihood (Neale and Cardon 1992), at every site of a matrix.

Variance is split into additive genetic (A), common environmental (C) and unique environmental (E)
shares. The first, a2, is the heritability.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special
from scipy.optimize import elementwise

from bidsapp.arrays import Floats, Integers
from bidsapp.stats.ace_likelihood import Likelihood, Sample
from bidsapp.stats.designs import by_measured, design_basis
from bidsapp.stats.families import Families
from bidsapp.stats.golden_section import minimize

MODELS = ("ACE", "AE", "CE", "E")
# Each model's p tests the component that the other model lacks.
TESTED_AGAINST = {"ACE": "CE", "AE": "E", "CE": "E"}
INTERVALS = [f"{share}_{end}" for share in ("a2", "c2", "e2") for end in ("low", "high")]
ESTIMATES = ["a2", "c2", "e2", *INTERVALS, "minus2ll", "r_mz", "r_dz", "falconer_h2"]
# A and C cannot be told apart without both MZ pairs and other siblings. With fewer families
# of either kind than this, a site is not fitted.
FEWEST_FAMILIES = 3
# With e = 0 the covariance of identical twins would be singular.
LARGEST_SHARE = 1 - 1e-6
# The rise in -2 log L that bounds a 95% profile-likelihood interval.
INTERVAL_RISE = float(special.chdtri(1, 0.05))
SITES_PER_BATCH = 2000

Profile = Callable[[Floats, Integers], Floats]


def fit_twin_models(values: Floats, covariates: Floats, families: Families) -> pd.DataFrame:
    """Fit ACE, AE, CE and E to each column of `values` (people, sites); NaN is missing.

    The mean is an intercept plus `covariates` (people, k). The result has a row for each `site`
    and `model`, with `n`, the ESTIMATES, `p`, and `p_c`, which tests ACE against AE. A site
    that has too few families, or does not vary, has NaN for all but `n`.
    """
    shape = values.shape[1], len(MODELS)
    columns = {name: np.full(shape, np.nan) for name in [*ESTIMATES, "p", "p_c"]}
    usable = np.isfinite(values) & np.isfinite(covariates).all(axis=1, keepdims=True)
    for start in range(0, shape[0], SITES_PER_BATCH):
        batch = np.where(usable, values, np.nan)[:, start : start + SITES_PER_BATCH]
        if found := list(_samples(batch, covariates, families)):
            sites, scales, samples = zip(*found, strict=True)
            fitted = start + np.concatenate(sites)
            for name, estimates in _fit(samples).items():
                columns[name][fitted] = estimates
            rescaling = 2 * usable[:, fitted].sum(axis=0) * np.log(np.concatenate(scales))
            columns["minus2ll"][fitted] += rescaling[:, None]
    index = pd.MultiIndex.from_product([range(shape[0]), MODELS], names=["site", "model"])
    table = pd.DataFrame({name: column.ravel() for name, column in columns.items()}, index)
    table.insert(0, "n", np.repeat(usable.sum(axis=0), len(MODELS)))
    return table.reset_index()


def residuals(values: Floats, covariates: Floats) -> Floats:
    """`values` (people, sites) with an intercept and `covariates` (people, k) regressed out.

    NaN stays NaN, and a person who lacks a covariate becomes NaN.
    """
    left = np.full(values.shape, np.nan)
    for people, sites in by_measured(values + covariates.sum(axis=1, keepdims=True)):
        if people.any():
            basis = design_basis(covariates[people])
            cells = np.ix_(np.flatnonzero(people), sites)
            left[cells] = values[cells] - basis @ (basis.T @ values[cells])
    return left


def boundary_p(rise: Floats) -> Floats:
    """Likelihood-ratio p-values (...) of one variance component, from the `rise` in -2 log L.

    Zero is the edge of a variance's range, so under the null the rise is zero half the time and
    chi-square with one degree of freedom otherwise.
    """
    return np.where(rise > 1e-6, special.chdtrc(1, np.maximum(rise, 0)) / 2, 1.0)


def _samples(
    values: Floats, covariates: Floats, families: Families
) -> Iterator[tuple[Integers, Floats, Sample]]:
    """Group the sites that can be fitted by who was measured: sites, their scales, their data."""
    for people, sites in by_measured(values):
        present = families.select(people)
        if min(present.count_informative()) < FEWEST_FAMILIES:
            continue
        basis = design_basis(covariates[people])
        traits = values[:, sites][people]
        left = traits - basis @ (basis.T @ traits)
        scales = left.std(axis=0)
        varies = scales > 1e-10 * np.abs(traits).max(axis=0)
        if varies.any():
            sample = Sample(present, basis, left[:, varies] / scales[varies])
            yield sites[varies], scales[varies], sample


def _fit(samples: tuple[Sample, ...]) -> dict[str, Floats]:
    """Each estimate as (sites, models), or as (sites, 1) where the models share it."""
    profile = _Profiles(Likelihood(samples))
    sites = np.arange(sum(sample.traits.shape[1] for sample in samples))
    zero, top, unknown = (np.full(len(sites), value) for value in (0.0, LARGEST_SHARE, np.nan))

    a_ae, ae = minimize(lambda a: profile.a_alone(a, sites), top)
    c_ce, ce = profile.best_c(zero, sites)
    a_ace, ace = minimize(lambda a: profile.a(a, sites), top)
    # Where C adds nothing, the full model is the nested one, to the last digit.
    a_ace = np.where(ae <= ace, a_ae, a_ace)
    ace = np.minimum(ae, ace)
    c_ace = profile.best_c(a_ace, sites)[0]
    fit = dict(zip(MODELS, (ace, ae, ce, profile.a_alone(zero, sites)), strict=True))

    a2 = np.column_stack([a_ace, a_ae, zero, zero])
    c2 = np.column_stack([c_ace, zero, c_ce, zero])
    tests = [boundary_p(fit[nested] - fit[model]) for model, nested in TESTED_AGAINST.items()]
    r_mz, r_dz = np.hstack([_twin_correlations(sample) for sample in samples])[..., None]

    intervals = {}
    for end, opposite, bound in (("low", "high", zero), ("high", "low", top)):
        a, c = _limit(profile.a_alone, a_ae, ae, bound), _limit(profile.c_alone, c_ce, ce, bound)
        familial = _limit(profile.a_and_c, a_ace + c_ace, ace, bound)
        intervals[f"a2_{end}"] = [_limit(profile.a, a_ace, ace, bound), a, unknown, unknown]
        intervals[f"c2_{end}"] = [_limit(profile.c, c_ace, ace, bound), unknown, c, unknown]
        intervals[f"e2_{opposite}"] = [1 - familial, 1 - a, 1 - c, unknown]
    return {
        "a2": a2,
        "c2": c2,
        "e2": 1 - a2 - c2,
        **{name: np.column_stack(limits) for name, limits in intervals.items()},
        "minus2ll": np.column_stack(list(fit.values())),
        "r_mz": r_mz,
        "r_dz": r_dz,
        "falconer_h2": 2 * (r_mz - r_dz),
        "p": np.column_stack([*tests, unknown]),
        "p_c": boundary_p(ae - ace)[:, None],
    }


@dataclass(frozen=True)
class _Profiles:
    """The least -2 log L at some sites, when one share of their variance is held."""

    deviance: Likelihood

    def best_c(self, a: Floats, sites: Integers) -> tuple[Floats, Floats]:
        return minimize(lambda c: self.deviance(sites, a, c), LARGEST_SHARE - a)

    def a(self, a: Floats, sites: Integers) -> Floats:
        return self.best_c(a, sites)[1]

    def c(self, c: Floats, sites: Integers) -> Floats:
        return minimize(lambda a: self.deviance(sites, a, c), LARGEST_SHARE - c)[1]

    def a_and_c(self, both: Floats, sites: Integers) -> Floats:
        return minimize(lambda a: self.deviance(sites, a, both - a), both)[1]

    def a_alone(self, a: Floats, sites: Integers) -> Floats:
        return self.deviance(sites, a, np.zeros(len(a)))

    def c_alone(self, c: Floats, sites: Integers) -> Floats:
        return self.deviance(sites, np.zeros(len(c)), c)


def _limit(profile: Profile, best: Floats, least: Floats, bound: Floats) -> Floats:
    """The end of the interval for a share that lies between the estimate and `bound`."""

    def excess(a: Floats, sites: Integers) -> Floats:
        return profile(a, sites.astype(int)) - least[sites.astype(int)] - INTERVAL_RISE

    limit = bound.copy()
    sites = np.flatnonzero(excess(bound, np.arange(len(bound))) > 0)
    if len(sites):
        bracket = np.minimum(best, bound)[sites], np.maximum(best, bound)[sites]
        found = elementwise.find_root(excess, bracket, args=(sites,), tolerances={"xatol": 1e-5})
        limit[sites] = found.x
    return limit


def _twin_correlations(sample: Sample) -> Floats:
    """The MZ and the DZ correlation, (2, sites). Each pair is entered in both orders."""
    correlations = np.full((2, sample.traits.shape[1]), np.nan)
    for row, pairs in enumerate(sample.families.twin_pairs()):
        if len(pairs) >= FEWEST_FAMILIES:
            twins = sample.traits[pairs] - sample.traits[pairs].mean(axis=(0, 1))
            spread = (twins**2).mean(axis=(0, 1))
            covariance = twins.prod(axis=1).mean(axis=0)
            np.divide(covariance, spread, out=correlations[row], where=spread > 0)
    return correlations
