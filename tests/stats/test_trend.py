import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

from jaxflow import JaxflowError, stats


def test_statistics_equal_their_definitions(rng):
    x = pd.Series(np.round(rng.normal(size=40) + np.arange(40) / 20, 1), range(1961, 2001))
    x = x.drop([1970, 1971])
    values, years = x.to_numpy(), x.index.to_numpy()
    i, j = np.triu_indices(len(x), 1)
    trend, step = stats.trend_test(x), stats.break_test(x)
    assert trend.tau == pytest.approx(kendalltau(years, values).statistic)
    assert trend.slope == pytest.approx(np.median((values[j] - values[i]) / (years[j] - years[i])))
    u = [abs(np.sign(values[:t, None] - values[t:]).sum()) for t in range(1, len(x))]
    assert (step.statistic, step.year) == (max(u), years[np.argmax(u) + 1])
    assert step.before == pytest.approx(x[x.index < step.year].mean())


def test_persistence_is_not_taken_for_change(fgn, markov):
    x = np.r_[fgn(0.8, 60, 60), markov(0.5, 60, 60)]
    textbook = np.array([kendalltau(np.arange(60), row).pvalue for row in x])
    assert np.mean(textbook < 0.05) > 0.2
    assert np.mean(stats.trend_test(x).pvalue < 0.05) < 0.09
    assert np.mean(stats.break_test(x).pvalue < 0.05) < 0.09


def test_real_changes_are_found(rng):
    noise, time = rng.normal(size=(20, 60)), np.arange(60)
    assert np.mean(stats.trend_test(noise + time / 20).pvalue < 0.05) >= 0.9
    step = stats.break_test(noise + 2.0 * (time >= 25))
    assert np.mean(step.pvalue < 0.05) >= 0.9 and np.median(step.year) == 25


def test_a_dam_that_keeps_the_mean_is_seen_in_floods_and_lows(flow):
    assert not stats.stationarity(flow).changed.any()
    flow["2001":] = 0.1 * flow["2001":] + 0.9 * flow.mean()
    table = stats.stationarity(flow)
    assert table.changed.to_dict() == {"mean": False, "max": True, "low": True}
    assert table.break_year["low"] == 2001


def test_putah_creek_was_dammed(data):
    path = data / "formats" / "usgs_11454000_putah_creek.csv"
    table = stats.stationarity(pd.read_csv(path, index_col=0, parse_dates=True).iloc[:, 0])
    assert table.changed["low"] and 1955 <= table.break_year["low"] <= 1972


def test_series_that_cannot_be_tested(flow):
    assert "low" not in stats.stationarity((flow - 15).clip(lower=0)).index
    for short in (flow[:"1985"], np.ones(50)):
        with pytest.raises(JaxflowError, match="10 whole years"):
            stats.trend_test(short)
    with pytest.raises(JaxflowError, match="its dates"):
        stats.break_test(flow.to_numpy())
