import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

from jaxflow import core

pytestmark = pytest.mark.usefixtures("float64")


def rosenbrock(x):
    return 100 * (x[1] - x[0] ** 2) ** 2 + (1 - x[0]) ** 2


@pytest.mark.parametrize(("constraint", "sign"), [(core.Stationary(), -1), (core.Invertible(), 1)])
def test_any_free_values_give_roots_inside_the_circle(constraint, sign):
    free = 3 * np.random.default_rng(1).standard_normal((200, 4))
    values = np.asarray(constraint.constrain(free))
    assert max(np.abs(np.roots(np.r_[1, sign * row])).max() for row in values) < 1
    assert_allclose(constraint.unconstrain(values), free, rtol=1e-6, atol=1e-8)


def test_constraints_round_trip_and_know_their_range():
    ranges = {"a": core.Positive(), "b": core.Interval(-1, 3)}
    params = {"a": 2.0, "b": 2.5, "c": -4.0}
    back = core.constrain(ranges, core.unconstrain(ranges, params))
    assert back == pytest.approx(params)
    assert ranges["b"].contains(jnp.array([-1.0, 0, 3, 4])).tolist() == [False, True, False, False]
    assert not core.Stationary().contains(jnp.array([0.5, 0.6])).all()


def test_minimises_under_jit_and_vmap_with_a_status_for_each():
    def solve(start):
        return core.minimize(rosenbrock, start)

    found = jax.jit(jax.vmap(solve))(jnp.array([[-1.2, 1.0], [2.0, -1.0], [jnp.nan, 0.0]]))
    assert_allclose(found.params[:2], 1, atol=1e-6)
    assert found.converged.tolist() == [True, True, False]
    assert "not finite" in found.message


def test_a_minimum_outside_the_range_ends_at_its_limit():
    ranges = {"a": core.Interval(0, 1)}
    found = core.minimize(lambda p: (p["a"] - 2) ** 2, {"a": 0.5}, constraints=ranges)
    assert found.converged
    assert 0.999 < found.params["a"] <= 1


def test_running_out_of_steps_is_reported():
    found = core.minimize(rosenbrock, jnp.array([-1.2, 1.0]), max_steps=3)
    assert (found.status, found.steps) == (core.Status.MAX_STEPS, 3)
    assert "ran out of steps" in found.message


def test_a_kink_is_not_called_converged():
    found = core.minimize(lambda x: jnp.abs(x - 0.3).sum() + 1, jnp.array([1.0]))
    assert found.status == core.Status.STALLED


def test_takes_another_optax_optimiser():
    found = core.minimize(lambda x: ((x - 3) ** 2).sum(), jnp.zeros(2), optimizer=optax.adam(0.1))
    assert found.converged
    assert_allclose(found.params, 3, atol=1e-6)


def test_covariances_equal_statsmodels():
    rng = np.random.default_rng(2)
    x = np.c_[np.ones(300), rng.standard_normal(300)]
    y = x @ [1, 2] + rng.standard_normal(300) * np.exp(x[:, 1] / 2)
    ols = sm.OLS(y, x).fit()
    params = {"beta": jnp.asarray(ols.params)}
    found = core.covariance(lambda p: core.gaussian_loglik(y - x @ p["beta"], ols.scale), params)
    assert_allclose(found.hessian, ols.cov_params())
    assert_allclose(core.standard_errors(found.sandwich, params)["beta"], ols.HC0_se)


def test_a_likelihoods_terms_shorten_the_search_and_do_not_move_its_end():
    rng = np.random.default_rng(3)
    x = rng.standard_normal((5000, 4)).cumsum(1) * np.array([[1, 3, 10, 0.5]])
    y = x @ [0.1, 0.02, 0.01, 0.3] + rng.standard_normal(5000)

    def terms(beta):
        return core.gaussian_loglik(y - x @ beta, 1.0)

    plain, helped = (
        core.minimize(lambda beta: -terms(beta).mean(), jnp.zeros(4), terms=given)
        for given in (None, terms)
    )
    assert helped.steps < plain.steps
    for found in (plain, helped):
        assert_allclose(found.params, np.linalg.lstsq(x, y)[0], atol=1e-6)
