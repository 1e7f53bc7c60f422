import numpy as np
import pytest
from scipy import optimize
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.tsa.stattools import acf

from jaxflow import JaxflowError, stats

BIAS = {"autocorrelation": 0.05, "rs": 0.05, "variance": 0.03, "gph": 0.03, "whittle": 0.015}


@pytest.mark.parametrize("method", BIAS)
def test_estimators_recover_h_with_and_without_gaps(fgn, method):
    x = fgn(0.72, 8192, 60)
    assert stats.hurst(x, method).mean() == pytest.approx(0.72, abs=BIAS[method])
    x[:, 3000:3400] = np.nan
    assert stats.hurst(x, method).mean() == pytest.approx(0.72, abs=BIAS[method])


@pytest.mark.parametrize("method", ["rs", "variance", "gph", "whittle"])
def test_white_noise_has_h_of_one_half(rng, method):
    assert stats.hurst(rng.normal(size=(100, 4096)), method).mean() == pytest.approx(0.5, abs=0.025)


def test_local_whittle_minimises_robinsons_objective(fgn):
    x = fgn(0.8, 1000, 1)[0]
    j = np.arange(1, 101)
    power = np.abs(np.fft.fft(x)[j]) ** 2
    best = optimize.minimize_scalar(
        lambda d: np.log(np.mean(j ** (2 * d) * power)) - 2 * d * np.log(j).mean()
    )
    assert stats.hurst(x, scales=(10, 1000)) == pytest.approx(best.x + 0.5, abs=1e-6)


def test_estimators_refuse_what_they_cannot_do(rng):
    with pytest.raises(JaxflowError, match="significant positive"):
        stats.hurst(rng.normal(size=500), "autocorrelation")
    with pytest.raises(JaxflowError, match="one of"):
        stats.hurst(rng.normal(size=500), "dfa")
    for method in BIAS:
        with pytest.raises(JaxflowError, match="undefined"):
            stats.hurst(np.full(500, 0.1), method)


def test_autocorrelation_and_portmanteau_equal_statsmodels(markov):
    x = markov(0.1, 400, 1)[0]
    np.testing.assert_allclose(stats.autocorrelation(x, 30), acf(x, nlags=30), atol=1e-12)
    expected = acorr_ljungbox(x, [12], boxpierce=True, model_df=2).iloc[0]
    np.testing.assert_allclose(stats.ljung_box(x, 12, fitted=2), expected[["lb_stat", "lb_pvalue"]])
    np.testing.assert_allclose(
        stats.box_pierce(x, 12, fitted=2), expected[["bp_stat", "bp_pvalue"]]
    )


def test_gaps_neither_shrink_correlations_nor_distort_the_test(markov, rng):
    missing = rng.random(600) < 0.4
    red, white = (np.where(missing, np.nan, markov(phi, 600, 2000)) for phi in (0.6, 0.0))
    assert stats.autocorrelation(red, 1).sel(lag=1).mean() == pytest.approx(0.6, abs=0.015)
    assert np.mean(stats.ljung_box(white, 10).pvalue < 0.05) == pytest.approx(0.05, abs=0.02)


def test_cumulative_periodogram_has_its_size_and_power(markov):
    white = stats.cumulative_periodogram(markov(0.0, 100, 1500))
    assert np.mean(white.pvalue < 0.05) == pytest.approx(0.05, abs=0.018)
    np.testing.assert_array_equal(white.pvalue < 0.05, white.statistic > white.band)
    assert np.mean(stats.cumulative_periodogram(markov(0.5, 100, 100)).pvalue < 0.05) > 0.9


def test_cumulative_periodogram_jumps_at_a_sinusoid():
    curve = stats.cumulative_periodogram(np.sin(np.arange(100) * 2 * np.pi / 5)).curve
    np.testing.assert_allclose(curve, curve.index > 0.195, atol=1e-12)
