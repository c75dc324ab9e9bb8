from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

from bidsapp.simulate.pedigree import draw_people, family_codes
from bidsapp.stats.families import Families
from bidsapp.stats.twins import fit_twin_models


def cohort(seed, mz=25, dz=25, siblings=12):
    """Families with siblings, and their dense A and C matrices."""
    rng = np.random.default_rng(seed)
    people = draw_people(mz, dz, siblings, rng)
    family, genome = family_codes(people)
    birth = np.where(people["zygosity"].notna(), family, -1 - np.arange(len(people)))
    common = 1.0 * (family[:, None] == family)
    return (
        rng,
        Families(family, birth, genome, family),
        (common + (genome[:, None] == genome)) / 2,
        common,
    )


def draw(rng, additive, common, a2, c2, sites):
    covariance = a2 * additive + c2 * common + (1 - a2 - c2) * np.eye(len(common))
    return np.linalg.cholesky(covariance) @ rng.normal(size=(len(common), sites))


def dense_deviance(y, design, additive, common, a2, c2):
    """-2 log L from the whole covariance matrix, by SciPy's density."""
    shape = a2 * additive + c2 * common + (1 - a2 - c2) * np.eye(len(y))
    weighted = np.linalg.solve(shape, design)
    residual = y - design @ np.linalg.solve(design.T @ weighted, weighted.T @ y)
    variance = residual @ np.linalg.solve(shape, residual) / len(y)
    return -2 * stats.multivariate_normal.logpdf(residual, cov=variance * shape)


def fit(values, families, covariates=None):
    covariates = np.empty((len(values), 0)) if covariates is None else covariates
    return fit_twin_models(values, covariates, families).set_index(["model", "site"]).sort_index()


@pytest.mark.parametrize("seed", range(4))
def test_fits_and_intervals_match_a_dense_likelihood_with_siblings_and_gaps(seed):
    rng, families, additive, common = cohort(seed)
    age = rng.normal(size=(len(common), 1))
    values = draw(rng, additive, common, 0.5, 0.3 * (seed % 2), 2) + age
    values[rng.random(values.shape) < 0.1] = np.nan
    table = fit(values, families, age)

    kept = np.isfinite(values[:, 1])
    data = values[kept, 1], np.column_stack([age, age**0])[kept]
    matrices = additive[kept][:, kept], common[kept][:, kept]

    def deviance(a2, c2):
        return dense_deviance(*data, *matrices, a2, c2)

    def profile(held, share="a2"):
        most = 1 - held if share == "e2" else 0.9999 - held

        def at(free):
            return deviance(
                *{"a2": (held, free), "c2": (free, held), "e2": (free, most - free)}[share]
            )

        return min(optimize.minimize_scalar(at, bounds=(0, most)).fun, at(0), at(most))

    for _, row in table.xs(1, level="site").iterrows():
        assert row.minus2ll == pytest.approx(deviance(row.a2, row.c2), abs=1e-5)
    ace = table.loc["ACE", 1]
    assert ace.n == kept.sum()
    assert ace.minus2ll <= optimize.minimize_scalar(profile, bounds=(0, 0.99)).fun + 1e-5
    for share in ("a2", "c2", "e2"):
        for limit in {ace[f"{share}_low"], ace[f"{share}_high"]} - {0, 1}:
            assert profile(limit, share) - ace.minus2ll == pytest.approx(3.8415, abs=0.01)


def test_half_siblings_share_a_quarter():
    rng, families, _, common = cohort(5)
    half = families.birth < 0
    families = replace(families, sibship=np.where(half, families.birth, families.family))
    additive = common * np.where(half[:, None] != half, 0.25, 0.5)
    additive += 0.5 * (families.genome[:, None] == families.genome)
    y = draw(rng, additive, common, 0.6, 0.1, 1)
    ae = fit(y, families).loc["AE", 0]
    dense = dense_deviance(y[:, 0], np.ones_like(y), additive, common, ae.a2, 0)
    assert ae.minus2ll == pytest.approx(dense, abs=1e-5)


def test_planted_components_are_recovered():
    rng, families, additive, common = cohort(0, 300, 300, 100)
    ace = fit(draw(rng, additive, common, 0.5, 0.25, 1200), families).loc["ACE"]
    means = ace[["a2", "c2", "e2", "r_mz", "r_dz", "falconer_h2"]].mean()
    np.testing.assert_allclose(means, [0.5, 0.25, 0.25, 0.75, 0.5, 0.5], atol=0.01)
    assert ace.eval("a2_low <= 0.5 <= a2_high").mean() == pytest.approx(0.95, abs=0.02)


def test_the_boundary_test_holds_its_level_under_the_null():
    rng, families, additive, common = cohort(1, 100, 100, 0)
    p = fit(draw(rng, additive, common, 0, 0, 2000), families).loc["AE"]["p"]
    assert (p < 0.05).mean() == pytest.approx(0.05, abs=0.015)
    assert (p == 1).mean() == pytest.approx(0.5, abs=0.05)


def test_units_order_and_redundant_covariates_change_nothing():
    rng, families, additive, common = cohort(2)
    values = draw(rng, additive, common, 0.6, 0.2, 5)
    age = rng.normal(size=(len(common), 1))
    order = rng.permutation(len(values))
    awkward = np.hstack([1e6 * age + 2e9, age, age**0])[order]
    other = fit(7e-4 + 1e-5 * values[order], families.select(order), awkward)
    columns = ["a2", "c2", "a2_low", "a2_high", "p", "r_mz"]
    pd.testing.assert_frame_equal(other[columns], fit(values, families, age)[columns], atol=2e-4)


def test_a_site_that_cannot_be_fitted_is_missing_and_not_zero():
    rng, families, additive, common = cohort(3)
    values = draw(rng, additive, common, 0.6, 0, 4)
    values[:, 0], values[:, 1], values[families.family < 25, 2] = 0.4, np.nan, np.nan
    ace = fit(values, families).loc["ACE"]
    assert ace["a2"].isna().tolist() == [True, True, True, False]
    assert ace["n"].tolist() == [112, 0, 56, 112]
