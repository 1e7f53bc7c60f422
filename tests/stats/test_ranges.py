import numpy as np
import pytest
from scipy.stats import gamma, levy_stable, norm

from jaxflow import JaxflowError, stats

K = {"mstouis": 0.648, "neumunas": 0.660, "danube": 0.633, "rhine": 0.614, "ogden": 0.894}
K |= {"gota": 0.689, "snake": 0.687, "navajo": 0.653, "eaglecol": 0.770, "minimum": 0.817}


def agrees(values, printed, error):
    """Within four standard errors of the difference of two Monte Carlo means."""
    return abs(values.mean() - printed) < 4 * np.hypot(error, values.std() / len(values) ** 0.5)


@pytest.mark.parametrize("alpha", [0.0, 0.6, 1.0])
def test_ranges_equal_a_plain_loop(rng, alpha):
    x = rng.normal(0.3, size=50)
    sums = [0.0]
    for value in x:
        sums.append(sums[-1] + value - alpha * x.mean())
    spread = max(sums) - min(sums)
    deviation = np.sqrt(np.mean((x - alpha * x.mean()) ** 2))
    assert stats.cumulative_range(x, alpha=alpha) == pytest.approx(spread)
    assert stats.rescaled_range(x, alpha=alpha) == pytest.approx(spread / deviation)


def test_gaps_are_passed_over(rng):
    x = rng.normal(size=80)
    holed = np.insert(x, [3, 3, 40], np.nan)
    for statistic in (stats.cumulative_range, stats.hurst_k, stats.hurst_yh):
        assert statistic(holed) == pytest.approx(statistic(x))


@pytest.mark.parametrize("name", K)
def test_k_of_the_books_series(book_series, name):
    assert stats.hurst_k(book_series(name)) == pytest.approx(K[name], abs=0.001)


@pytest.mark.parametrize(
    ("name", "model", "sh", "yh"),
    [
        ("mstouis", {"ma": [0.309]}, 0.451, 0.500),
        ("rhine", {}, 0.484, 0.484),
        ("ogden", {"ar": [0.626, 0, 0.184]}, 0.436, 0.709),
        ("gota", {"ar": [0.591, -0.274]}, 0.504, 0.549),
        ("exshaw", {"ar": [0.725], "ma": [-0.395]}, 0.420, 0.530),
    ],
)
def test_table_10_7_1(book_series, name, model, sh, yh):
    assert stats.hurst_sh(book_series(name), **model) == pytest.approx(sh, abs=0.002)
    assert stats.hurst_yh(book_series(name)) == pytest.approx(yh, abs=0.001)


def test_closed_forms_of_tables_10_5_1_to_10_5_6():
    close = np.testing.assert_allclose
    close(stats.expected_range([5, 40, 100, 200]), [1.9274, 6.8895, 11.4533, 16.6214], atol=1e-4)
    close(stats.asymptotic_range([5, 100]), [2.8025, 12.5331], atol=1e-4)
    markov = stats.asymptotic_range(100, ar=[[0.3], [0.5], [0.7]])
    close(markov, [17.0798, 21.7080, 29.8348], atol=1e-4)
    local = stats.local_exponent([5, 40, 100, 200, 500])
    close(local, [0.6762, 0.5672, 0.5429, 0.5315, 0.5202], atol=1e-3)


@pytest.mark.parametrize(
    ("law", "size", "printed", "error"),
    [
        ("normal", 10, 3.0302, 0.0060),
        ("normal", 100, 11.4775, 0.0262),
        ("gamma", 20, 4.5141, 0.0071),
        ("gamma", 100, 10.9769, 0.0224),
        ("stable", 20, 4.4408, 0.0075),
        ("stable", 100, 10.5593, 0.0196),
    ],
)
def test_table_10_5_1(rng, law, size, printed, error):
    # The table's Cauchy column is left out: it repeats the normal one (11.45 at N = 100), while
    # Cauchy summands give 10.2, in line with its stable column.
    laws = {"normal": norm(), "gamma": gamma(0.1), "stable": levy_stable(1.3, 0)}
    x = laws[law].rvs(size=(5000, size), random_state=rng)
    assert agrees(stats.rescaled_range(x), printed, error)


@pytest.mark.parametrize(("size", "printed", "error"), [(10, 0.6750, 13e-4), (200, 0.6051, 5e-4)])
def test_table_10_5_2(rng, size, printed, error):
    assert agrees(stats.hurst_k(rng.normal(size=(5000, size))), printed, error)


@pytest.mark.parametrize(
    ("hurst", "size", "printed", "error"),
    [(0.7, 20, 5.3972, 0.0116), (0.7, 200, 27.7601, 0.0701), (0.9, 100, 23.5818, 0.0573)],
)
def test_table_10_5_3(fgn, hurst, size, printed, error):
    assert agrees(stats.rescaled_range(fgn(hurst, size, 5000)), printed, error)


@pytest.mark.parametrize(
    ("phi", "size", "printed", "error"),
    [
        (0.3, 10, 3.3410, 0.0062),
        (0.3, 200, 21.7339, 0.0491),
        (0.5, 50, 11.4170, 0.0252),
        (0.7, 25, 8.0874, 0.0154),
        (0.7, 150, 28.7578, 0.0648),
    ],
)
def test_tables_10_5_4_to_10_5_6(markov, phi, size, printed, error):
    assert agrees(stats.rescaled_range(markov(phi, size, 5000)), printed, error)


def test_pox_points_are_the_ranges_of_stretches_and_gh_is_their_slope(rng):
    x = rng.normal(size=(2, 150))
    points = stats.pox(x)
    assert (points.length.min(), points.length.max()) == (10, 150)
    for point in points.iloc[::17].itertuples():
        stretch = x[point.member, point.start : point.start + point.length]
        assert point.rescaled_range == pytest.approx(stats.rescaled_range(stretch))
    logs = np.log(points[points.member == 1].set_index("length").rescaled_range)
    means = logs.groupby("length").mean()
    assert stats.hurst_gh(x)[1] == pytest.approx(np.polyfit(np.log(means.index), means, 1)[0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.hurst_k(np.full(30, 0.1)), "not all equal"),
        (lambda: stats.hurst_k([1.0, 2.0]), "at least 3"),
        (lambda: stats.rescaled_range([1, 2, 4], alpha=2), "alpha"),
        (lambda: stats.hurst_gh(np.arange(8.0)), "too short"),
        (lambda: stats.expected_range(2.5), "whole numbers"),
        (lambda: stats.asymptotic_range(10, ar=[1.0]), "stationary"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(JaxflowError, match=message):
        call()
