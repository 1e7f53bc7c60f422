import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

from jaxflow import core

pytestmark = pytest.mark.usefixtures("float64")
ORDERS = [([], []), ([0.6], []), ([], [0.5, -0.2]), ([1.5, -0.7, 0.16], [0.2]), ([0.3], [0.4, 0.1])]
NOISE = np.random.default_rng(0).standard_normal((200, 3))
LOOPS = {
    "linear": lambda p, v, e, x: p["alpha0"] + p["alpha1"] * max(x, 0),
    "smooth-garch": lambda p, v, e, x: (
        p["a0"] + p["a1"] * (1 - np.exp(-p["s"] * e * e)) + p["b1"] * v
    ),
    "garch": lambda p, v, e, x: p["a0"] + p["a1"] * e * e + p["b1"] * v,
    "constant": lambda p, v, e, x: p["a0"],
}


def slope(function, x, step=1e-6):
    return np.array([(function(x + h) - function(x - h)) / 2 / step for h in step * np.eye(len(x))])


def simulate_by_loop(name, p, noise, offset):
    x, e, variances, v = [0.0] * 3, [0.0] * 3, [], 1.0
    for z in noise:
        variances.append(v)
        shock = np.sqrt(v) * z
        value = shock + sum(a * x[-1 - i] for i, a in enumerate(p["ar"]))
        x.append(value + sum(b * e[-1 - j] for j, b in enumerate(p["ma"])))
        e.append(shock)
        v = LOOPS[name](p, v, shock, x[-1] + offset)
    return np.array(x[3:]), np.array(e[3:]), np.array(variances)


@pytest.mark.parametrize(("ar", "ma"), ORDERS)
def test_filter_equals_scipy_and_the_residuals_undo_it(ar, ma):
    ar, ma = np.array(ar), np.array(ma)
    series = jax.jit(core.arma_filter)(ar, ma, NOISE)
    assert_allclose(series, signal.lfilter(np.r_[1, ma], np.r_[1, -ar], NOISE, 0), atol=1e-12)
    assert_allclose(jax.jit(core.arma_residuals)(ar, ma, series), NOISE, atol=1e-11)


def test_filter_maps_over_parameters():
    ars, ma = np.array([[0.5, 0.1], [-0.3, 0.2]]), np.array([0.3])
    batch = jax.vmap(core.arma_filter, (0, None, None))(ars, ma, NOISE[:, 0])
    for ar, series in zip(ars, batch, strict=True):
        assert_allclose(series, signal.lfilter([1, 0.3], np.r_[1, -ar], NOISE[:, 0]), atol=1e-12)


def test_gradient_of_the_residuals_equals_finite_differences():
    def by_scipy(t):
        return np.sum(signal.lfilter(np.r_[1, -t[:2]], np.r_[1, t[2:]], NOISE[:, 0]) ** 2)

    theta = np.array([0.5, -0.2, 0.3])
    gradient = jax.grad(lambda t: jnp.sum(core.arma_residuals(t[:2], t[2:], NOISE[:, 0]) ** 2))
    assert_allclose(gradient(theta), slope(by_scipy, theta), rtol=1e-6)


def test_what_stands_in_a_gap_does_not_matter():
    known = np.ones(200, bool)
    known[50:62] = False  # ten missing steps and the two lags after them
    other = NOISE[:, 0].copy()
    other[50:60] = 1e6
    ar, ma = np.array([0.5, 0.1]), np.array([0.3])
    first, second = (core.arma_residuals(ar, ma, x, known) for x in (NOISE[:, 0], other))
    assert_allclose(first, second)
    assert not np.any(first[50:62])


@pytest.mark.parametrize("name", LOOPS)
def test_variance_recursions_equal_plain_loops(name):
    recursion = core.VARIANCES[name]
    params = {"ar": np.array([0.7, 0.1]), "ma": np.array([0.3]), **recursion.start}
    series, shocks, variances = simulate_by_loop(name, params, NOISE[:, 0], 2.0)
    simulate = jax.jit(lambda z: core.heteroscedastic_filter(recursion, params, z, 2.0))
    assert_allclose(simulate(NOISE)[:, 0], series, atol=1e-10)
    assert_allclose(jax.vmap(simulate)(NOISE.T)[0], series, atol=1e-10)
    assert_allclose(core.conditional_variance(recursion, params, shocks, series + 2), variances)


def test_gradient_through_the_simulator_equals_finite_differences():
    def params(t):
        return {"ar": t[:1], "ma": t[1:2], "alpha0": t[2], "alpha1": t[3]}

    def peak(t):
        return core.heteroscedastic_filter(
            core.VARIANCES["linear"], params(t), NOISE[:, 0], 2
        ).max()

    theta = np.array([0.8, 0.2, 0.3, 0.4])
    by_loop = slope(lambda t: simulate_by_loop("linear", params(t), NOISE[:, 0], 2)[0].max(), theta)
    assert_allclose(jax.grad(peak)(theta), by_loop, rtol=1e-6)


def test_gaussian_loglik_equals_scipy():
    variance = np.exp(NOISE[:, 1])
    expected = stats.norm.logpdf(NOISE[:, 0], scale=np.sqrt(variance))
    assert_allclose(core.gaussian_loglik(NOISE[:, 0], variance), expected)
