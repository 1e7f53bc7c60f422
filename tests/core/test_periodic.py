import jax
import numpy as np
import pytest
from statsmodels.tsa.arima.model import ARIMA

from jaxflow.core import parma_loglik, parma_predict


@pytest.fixture(autouse=True)
def double():
    with jax.enable_x64(True):
        yield


def test_one_season_is_statsmodels_arma_with_gaps():
    values = np.random.default_rng(0).normal(size=80)
    values[[0, 7, 8, 40, *range(70, 80)]] = np.nan
    ar, ma, seen = np.array([0.9, -0.3]), np.array([0.4, 0.2, -0.1]), ~np.isnan(values)
    theirs = ARIMA(values, order=(2, 0, 3), trend="n").filter(np.r_[ar, ma, 1.5**2])
    ours = parma_predict(ar, ma, 1.5, np.nan_to_num(values), seen)
    np.testing.assert_allclose(ours.mean, theirs.forecasts[0], atol=1e-7)
    np.testing.assert_allclose(ours.variance, theirs.forecasts_error_cov[0, 0], atol=1e-7)
    terms = parma_loglik(ar, ma, 1.5, np.nan_to_num(values), seen)
    assert terms.sum() == pytest.approx(theirs.llf, abs=1e-6)


def test_likelihood_is_undefined_unless_causal_over_the_year():
    values, ma = np.ones(6), np.zeros((2, 0))
    total = jax.jit(lambda ar: parma_loglik(ar, ma, np.ones(2), values).sum())
    assert np.isfinite(total(np.array([[3.0], [0.3]])))
    assert np.isnan(total(np.array([[3.0], [0.4]])))
    assert np.isnan(total(np.array([[2.0], [0.5]])))


def test_gradient_matches_differences():
    values = np.random.default_rng(1).normal(size=30)
    ma, sigma = np.array([[0.3], [-0.2], [1.4]]), np.array([1.0, 2.0, 0.5])
    total = jax.jit(lambda ar: parma_loglik(ar, ma, sigma, values, season=2).sum())
    ar, change = np.array([[0.5, 0.1], [1.2, -0.3], [0.2, 0.2]]), np.arange(6.0).reshape(3, 2)
    slope = (total(ar + 1e-6 * change) - total(ar - 1e-6 * change)) / 2e-6
    assert np.sum(jax.grad(total)(ar) * change) == pytest.approx(float(slope), rel=1e-6)
