"""Maximum likelihood for the models: the core's optimiser, compiled once and run in float64."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxflow.core.constraints import Constraint
from jaxflow.core.likelihood import Covariance, covariance
from jaxflow.core.optimize import Optimizer, Solution, minimize

Terms = Callable[..., Array]
_FEW, _MANY = 8, 2000  # parameters, observations


class Maximum(NamedTuple):
    """A maximised likelihood, in NumPy values."""

    params: dict[str, np.ndarray]
    loglik: float
    converged: bool
    message: str
    covariance: Covariance | None
    """With the parameters flattened in the order of their sorted names."""

    def stderr(self, kind: str = "sandwich") -> dict[str, np.ndarray]:
        """Standard errors of the "sandwich" or the "hessian" kind; NaN where there is none."""
        if self.covariance is None:
            return {}
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.diagonal(getattr(self.covariance, kind)))
        return {k: errors[self.places([k])].reshape(v.shape) for k, v in self.params.items()}

    def places(self, names: list[str]) -> np.ndarray:
        """The rows of the covariance matrices that belong to `names`."""
        owners = np.array([k for k in sorted(self.params) for _ in range(self.params[k].size)], str)
        return np.flatnonzero(np.isin(owners, names))


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def solve(
    terms: Terms, static: tuple, ranges: tuple, optimizer: Any, start: dict, data: tuple, count: Any
) -> Solution:
    """The kernel behind `maximize`."""

    def each(params: dict) -> Array:
        return terms(*static, params, *data)

    # With few parameters the terms' gradients cost about one step, and save several.
    few = sum(value.size for value in start.values()) <= _FEW
    return minimize(
        lambda params: -each(params).sum() / count,
        start,
        constraints=dict(ranges),
        optimizer=optimizer,
        terms=each if few and jax.eval_shape(each, start).size >= _MANY else None,
    )


@partial(jax.jit, static_argnums=(0, 1))
def spread(terms: Terms, static: tuple, params: dict, data: tuple) -> Covariance:
    """The kernel behind the covariances of `maximize`."""
    return covariance(lambda params: terms(*static, params, *data), params)


def maximize(
    terms: Terms,
    start: Mapping[str, Any],
    data: tuple,
    *,
    count: float,
    constraints: Mapping[str, Constraint],
    static: tuple = (),
    optimizer: Optimizer | None = None,
    errors: bool = True,
) -> Maximum:
    """Maximise the sum of `terms(*static, params, *data)` over `params`.

    `terms` must be a module-level function and `static` hashable, or every call compiles. Pad
    `data` with `series.record.padded`. `count`, the number of observations, scales the objective
    for the stopping rule. Without `errors` the covariances are left out.
    """
    start = {name: np.asarray(value, float) for name, value in start.items()}
    ranges = tuple(sorted((name, each) for name, each in constraints.items() if name in start))
    with jax.enable_x64(True):
        solution = jax.device_get(
            solve(terms, static, ranges, optimizer, start, data, float(count))
        )
        params = {name: np.asarray(solution.params[name]) for name in start}
        matrices = None
        if errors and any(value.size for value in params.values()):
            matrices = jax.device_get(spread(terms, static, params, data))
    loglik = -float(solution.value) * count
    return Maximum(params, loglik, bool(solution.converged), solution.message, matrices)


def outcome(*stages: Maximum) -> dict[str, Any]:
    """The `converged` and `message` of an estimate made in several stages."""
    worst = min(stages, key=lambda stage: stage.converged)
    return {"converged": worst.converged, "message": worst.message}


def largest_root(coefficients: np.ndarray) -> float:
    """How slowly the recursion xₜ = Σ cᵢ xₜ₋ᵢ forgets: below one if it is stationary."""
    return float(np.abs(np.roots(np.r_[1.0, -np.asarray(coefficients)])).max(initial=0.0))


def _damped(coefficients: np.ndarray, limit: float = 0.995) -> np.ndarray:
    shrink = limit / max(largest_root(coefficients), limit)
    return coefficients * shrink ** np.arange(1, len(coefficients) + 1)


def _regress(series: np.ndarray, columns: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    design = np.array(columns).reshape(len(columns), len(series))
    whole = np.isfinite(series + design.sum(0))
    rows = design[:, whole]
    slopes = np.linalg.lstsq(rows @ rows.T, rows @ series[whole], rcond=None)[0]
    return slopes, series - slopes @ design


def arma_start_values(series: np.ndarray, p: int, q: int) -> dict[str, np.ndarray]:
    """Stationary and invertible first estimates for a centred series with NaN in its gaps.

    A long autoregression stands in for the innovations (Hannan & Rissanen 1982).
    """

    def lags(values: np.ndarray, count: int) -> list[np.ndarray]:
        early = np.r_[np.full(count, np.nan), values]
        return [early[count - lag : len(early) - lag] for lag in range(1, count + 1)]

    order = max(min(p + q + 8, int(np.isfinite(series).sum()) // 6), 1)
    shocks = _regress(series, lags(series, order))[1] if q else series
    slopes = _regress(series, lags(series, p) + lags(shocks, q))[0]
    return {"ar": _damped(slopes[:p]), "ma": -_damped(-slopes[p:], 0.95)}
