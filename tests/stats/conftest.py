import numpy as np
import pandas as pd
import pytest
from scipy import signal


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.fixture(scope="session")
def book_series(data):
    """One of Hipel & McLeod's annual series: a title line, then numbers."""

    def load(name):
        body = (data / "annual" / f"{name}.dat").read_text().split("\n", 1)[1]
        return np.array(body.replace("\x1a", " ").split(), float)

    return load


@pytest.fixture
def fgn(rng):
    """Exact fractional Gaussian noise, by circulant embedding."""

    def draw(hurst, size, members):
        k, power = np.arange(size + 1.0), 2 * hurst
        covariance = ((k + 1) ** power - 2 * k**power + np.abs(k - 1) ** power) / 2
        root = np.sqrt(np.fft.rfft(np.r_[covariance, covariance[-2:0:-1]]).real)
        noise = rng.standard_normal((members, 2 * size))
        return np.fft.irfft(root * np.fft.rfft(noise))[:, :size]

    return draw


@pytest.fixture
def markov(rng):
    """A stationary AR(1) process of unit variance."""

    def draw(phi, size, members):
        noise = rng.standard_normal((members, size))
        noise[:, 1:] *= np.sqrt(1 - phi**2)
        return signal.lfilter([1], [1, -phi], noise)

    return draw


@pytest.fixture
def flow(markov):
    """Forty years of a seasonal, skewed daily river."""
    dates = pd.date_range("1981-01-01", "2020-12-31")
    season = 0.6 * np.sin(2 * np.pi * dates.day_of_year.to_numpy() / 365.25)
    return pd.Series(20 * np.exp(season + 0.7 * markov(0.93, len(dates), 1)[0]), dates)
