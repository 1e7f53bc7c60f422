import numpy as np
import pytest
from scipy.stats import chi2
from statsmodels.stats.diagnostic import acorr_ljungbox

import jaxflow as jf

MODEL = jf.ArmaArch(1, 0)


@pytest.fixture(scope="module")
def flow():
    truth = MODEL.with_params(mean=100.0, ar=[0.9], alpha0=1.0, alpha1=3.0, threshold=80.0)
    return truth.simulate(40, 1, 1, start="1981-01-01")[0].to_series().astype(float)


@pytest.fixture(scope="module")
def fit(flow):
    return jf.ArmaArch(1, 0, threshold=80.0).fit(flow)


def test_statistics_equal_statsmodels_and_the_right_model_passes(fit):
    table = jf.whiteness(fit, [4, 12], refits=99, level=0.99)
    noise = fit.residuals.dropna()
    for name, series in {"residuals": noise, "squares": noise**2, "absolute": noise.abs()}.items():
        expected = acorr_ljungbox(series, [4, 12], boxpierce=True).iloc[:, [0, 2]].T
        np.testing.assert_allclose(table.statistic[name], np.ravel(expected), rtol=1e-3)
    assert table.passed.all() and (table.passed == (table.pvalue > 0.01)).all()


def test_critical_values_of_independent_noise_are_those_of_chi_square(flow):
    fit = jf.ArmaArch(1, 0, variance="constant", noise="gaussian").fit(flow)
    table = jf.whiteness(fit, 10, refits=199, level=0.8).xs(("ljung-box", 10), level=[1, 2])
    assert table.critical["squares"] == pytest.approx(chi2.ppf(0.8, 10), rel=0.12)
    # This model lacks the river's changing variance.
    assert table.pvalue["squares"] == table.pvalue["absolute"] == 1 / 200


def test_bad_requests(fit):
    for options in ({"refits": 10}, {"lags": 0}, {"lags": []}, {"level": 95}):
        with pytest.raises(jf.JaxflowError, match=next(iter(options))):
            jf.whiteness(fit, **options)
