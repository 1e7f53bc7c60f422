import numpy as np
import pytest
from scipy.stats import combine_pvalues, norm

import jaxflow as jf
from jaxflow import stats

WHITE = jf.Arma(0, 0)


@pytest.fixture(scope="module")
def fit():
    return WHITE.fit(100 + 10 * np.random.default_rng(0).normal(size=100))


def test_the_simulated_law_of_a_maximum_is_within_kolmogorovs_bound(fit):
    result = jf.preservation(fit, np.max, members=2000, level=0.99)
    assert result.bound == pytest.approx(1.63 / 2000**0.5, rel=2e-3)
    law, values = norm(fit.record.mean(), fit.params["sigma"]), result.simulated[0]
    assert np.abs(law.cdf(values) ** 100 - values.index).max() < result.bound
    row = result.table.iloc[0]
    assert row.p_lower < 1 - law.cdf(fit.record.max()) ** 100 < row.p_upper


def test_batched_and_plain_statistics_agree_with_table_10_5_2(fit):
    quick = jf.preservation(fit, members=1000)
    plain = jf.preservation(fit, lambda series: stats.hurst_k(series), members=1000)
    np.testing.assert_allclose(quick.table, plain.table)
    assert quick.table["mean"][0] == pytest.approx(0.616, abs=0.007)


def test_fishers_combination_rejects_only_the_wrong_model():
    rng = np.random.default_rng(1)
    white = [WHITE.fit(100 + rng.normal(size=100)) for _ in range(5)]
    result = jf.preservation(white, members=200)
    expected = combine_pvalues(result.table.p, "fisher")
    assert (result.chi2, result.pvalue) == pytest.approx((expected.statistic, expected.pvalue))
    assert result.freedom == 10 and result.two_sided > 0.05
    smooth = [np.convolve(rng.normal(size=103), np.ones(4), "valid") + 100 for _ in range(5)]
    assert jf.preservation([WHITE.fit(x) for x in smooth], members=200).pvalue < 0.001


def test_bad_requests(fit):
    for arguments, message in [
        ((fit, lambda series: series), "one number"),
        ((fit, lambda series: np.nan), "not finite"),
        (([], np.max), "at least one"),
        ((fit.record,), "takes the fit"),
    ]:
        with pytest.raises(jf.JaxflowError, match=message):
            jf.preservation(*arguments, members=20)
