"""Basins with known dependence: first-order autoregressions driven by correlated shocks."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxflow as jf


def _anomalies(correlation, steps, persistence, seed, freedom=None):
    rng = np.random.default_rng(seed)
    shocks = rng.multivariate_normal(np.zeros(len(correlation)), correlation, steps)
    if freedom:
        scale = np.sqrt(rng.chisquare(freedom, (steps, 1)) / freedom)
        shocks = stats.norm.ppf(stats.t.cdf(shocks / scale, freedom))
    return signal.lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)


@pytest.fixture(scope="session")
def monthly_frame():
    """Build three log-normal monthly gauges, `a` to `c`, with given correlations ab, ac and bc."""

    def build(ab, ac, bc, years=150, persistence=0.5, freedom=None):
        correlation = [[1, ab, ac], [ab, 1, bc], [ac, bc, 1]]
        dates = pd.date_range("1850-01-01", periods=12 * years, freq="MS", unit="s")
        logs = 0.3 * _anomalies(correlation, len(dates), persistence, 1, freedom)
        logs += 3 + 0.3 * np.sin(dates.month.to_numpy() / 2)[:, None]
        return pd.DataFrame(np.exp(logs), dates, list("abc"))

    return build


@pytest.fixture(scope="session")
def parma():
    return jf.Parma(1, 0, transform="log")


@pytest.fixture(scope="session")
def monthly(monthly_frame, parma):
    return parma.fit(monthly_frame(0.8, 0.4, 0.5))


@pytest.fixture(scope="session")
def daily():
    """`lower` follows `upper` by three days with a correlation of 0.9; `apart` is unrelated."""
    dates = pd.date_range("1981-01-01", "2010-12-31")
    x = _anomalies([[1, 0.9, 0], [0.9, 1, 0], [0, 0, 1]], len(dates) + 3, 0.8, 2)
    columns = {"upper": x[3:, 0], "lower": x[:-3, 1], "apart": x[3:, 2]}
    return jf.ArmaArch(1, 0).fit(100 * np.exp(0.15 * pd.DataFrame(columns, dates)))
