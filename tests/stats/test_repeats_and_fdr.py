import numpy as np
import pytest
from scipy import stats

from bidsapp.stats.multiple_testing import fdr_q
from bidsapp.stats.reliability import retest_reliability


def test_q_values_follow_benjamini_and_hochberg_and_skip_missing_tests():
    q = fdr_q(np.array([0.04, np.nan, 0.001, 0.03, 0.5]))
    np.testing.assert_allclose(q, [0.04 * 4 / 3, np.nan, 0.004, 0.04 * 4 / 3, 0.5])
    assert np.isnan(fdr_q(np.array([np.nan]))).all()


def test_icc_is_the_share_of_variance_between_people_with_a_shift_counted_against_it():
    rng = np.random.default_rng(0)
    person, first, second = rng.normal(size=(3, 20_000, 2))
    table = retest_reliability(2 * person + first, 2 * person + second + [0, 2])
    np.testing.assert_allclose(table["icc"], [4 / 5, 4 / 7], atol=0.01)
    np.testing.assert_allclose(table["mean_difference"], [0, 2], atol=0.03)


def test_p_is_that_of_the_paired_t_test_over_complete_pairs():
    first, second = np.random.default_rng(1).normal(size=(2, 9, 2))
    first[0, 0], second[1:, 1] = np.nan, np.nan
    table = retest_reliability(first, second)
    assert table["p"][0] == pytest.approx(stats.ttest_rel(first[1:, 0], second[1:, 0]).pvalue)
    assert table["n"].tolist() == [8, 1]
    assert table.loc[1, ["icc", "mean_difference", "p"]].isna().all()
