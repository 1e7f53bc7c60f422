"""The likelihoods of a standardised series, arranged so that low orders share one kernel.

A kernel always has `WIDTH` or more coefficients of each kind, and a `Shape` says which are in use.
The optimiser moves unconstrained numbers, and the errors follow by the delta method.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.core.constraints import Params
from jaxflow.core.fractional import farima_autocovariance, fgn_autocorrelation
from jaxflow.core.likelihood import gaussian_loglik
from jaxflow.core.optimize import Optimizer
from jaxflow.core.periodic import parma_predict
from jaxflow.core.toeplitz import forward_mode, innovations
from jaxflow.core.whittle import farima_spectrum, fgn_spectrum, whittle_loglik
from jaxflow.models.daily import ARMA_RANGES
from jaxflow.models.estimation import Maximum, Terms, maximize, spread
from jaxflow.series.record import padded

WIDTH, D_LIMIT = 3, 0.499
_SHORTEST = 256
Values = dict[str, np.ndarray]


class Shape(NamedTuple):
    """Which of `ar`, `ma`, `d`, `mean` and `sigma` are estimated; the others are zero."""

    active: dict[str, Any]
    subset: dict[str, Any]
    """For `ar` and `ma`: whether a lag below the order is left out."""

    @classmethod
    def of(cls, ar: list[bool], ma: list[bool], *, d: bool, mean: bool) -> "Shape":
        width = max(len(ar), len(ma), WIDTH)
        flags = {"ar": ar, "ma": ma}
        active = {k: np.array(v + [False] * (width - len(v))) for k, v in flags.items()}
        active |= {"d": np.array(d), "mean": np.array(mean), "sigma": np.array(True)}
        return cls(active, {k: np.array(not all(v)) for k, v in flags.items()})


def natural(family: str, free: Params, shape: Shape) -> Params:
    """The parameters that unconstrained numbers stand for."""
    used = {name: jnp.where(shape.active[name], value, 0) for name, value in free.items()}
    # Zeros inside a polynomial have no map from partial autocorrelations, so such coefficients
    # move freely, and the exact likelihood keeps them stationary.
    params = {
        name: jnp.where(shape.subset[name], used[name], limits.constrain(used[name]))
        for name, limits in ARMA_RANGES.items()
    }
    # A sine reaches the limits of d, so an estimate that lies on one converges there.
    d = D_LIMIT * jnp.sin(used["d"])
    sigma = jnp.exp(used["sigma"]) * _sigma_unit(family, d)
    return params | {"d": d, "mean": used["mean"], "sigma": sigma}


def _sigma_unit(family: str, d: Array) -> Any:
    # FGN's sigma grows without bound near H = 1 while its innovations do not: this unties the two.
    return (1 - 2 * d) ** -0.5 if family == "fgn" else 1.0


@jax.jit(static_argnums=0)
def _unconstrained(family: str, params: Params, shape: Shape) -> Params:
    free = {
        name: jnp.where(shape.subset[name], params[name], limits.unconstrain(params[name]))
        for name, limits in ARMA_RANGES.items()
    }
    d = jnp.clip(params["d"], -0.48, 0.48)
    free |= {"d": jnp.arcsin(d / D_LIMIT), "mean": params["mean"]}
    free["sigma"] = jnp.log(params["sigma"] / _sigma_unit(family, params["d"]))
    return {
        name: jnp.where(shape.active[name], jnp.clip(jnp.nan_to_num(value), -30, 30), 0)
        for name, value in free.items()
    }


@jax.jit(static_argnums=0)
def _natural_with_slopes(family: str, free: Params, shape: Shape) -> tuple[Params, dict]:
    return natural(family, free, shape), jax.jacfwd(natural, 1)(family, free, shape)


def autocovariance(family: str, params: dict[str, Any], count: int) -> Array:
    """The autocovariance at lags from 0, for sigma = 1."""
    if family == "fgn":
        return fgn_autocorrelation(params["d"] + 0.5, count)
    return farima_autocovariance(params["ar"], params["d"], params["ma"], count)


def spectrum(family: str, params: dict[str, Any], angle: Array) -> Array:
    """The expected periodogram."""
    if family == "fgn":
        return params["sigma"] ** 2 * fgn_spectrum(params["d"] + 0.5, angle)
    return params["sigma"] ** 2 * farima_spectrum(params["ar"], params["d"], params["ma"], angle)


def _errors(
    family: str, gaps: bool, params: Params, series: Array, known: Array
) -> tuple[Array, Array]:
    """The errors of the best one-step predictions, and their variances."""
    ar, ma, sigma, centred = params["ar"], params["ma"], params["sigma"], series - params["mean"]
    if family == "arma":
        predicted = parma_predict(ar, ma, sigma, centred, known)
        return centred - predicted.mean, predicted.variance

    def whitened(form: Array) -> tuple[Array, Array]:
        short = dict(zip(("ar", "ma"), jnp.split(form[1:], 2), strict=True))
        gamma = autocovariance(family, short | {"d": form[0]}, len(series))
        return innovations(gamma, jnp.stack([series, 1 + 0 * series], 1), known if gaps else None)

    form = params["d"][None] if family == "fgn" else jnp.concatenate([params["d"][None], ar, ma])
    errors, variance = (whitened if gaps else forward_mode(whitened))(form)
    return errors[:, 0] - params["mean"] * errors[:, 1], sigma**2 * variance


def _anchor(free: Params, shape: Shape) -> Array:
    """Curvature for the unused numbers, which stay at zero, so that the Hessian has an inverse."""
    return -0.5 * sum(jnp.where(shape.active[k], 0, v**2).sum() for k, v in free.items())


def exact_terms(
    family: str, gaps: bool, free: Params, shape: Shape, series: Array, known: Array
) -> Array:
    """The exact Gaussian log-likelihood."""
    terms = gaussian_loglik(*_errors(family, gaps, natural(family, free, shape), series, known))
    return jnp.where(known, terms, 0).sum() + _anchor(free, shape)


def whittle_terms(
    family: str, free: Params, shape: Shape, angle: Array, power: Array, weight: Array
) -> Array:
    """Whittle's log-likelihood of the periodogram `power`."""
    expected = spectrum(family, natural(family, free, shape), angle)
    return (weight * whittle_loglik(power, expected)).sum() + _anchor(free, shape)


class Problem(NamedTuple):
    """A model's family ("arma", "farima" or "fgn"), its shape, and how to optimise."""

    family: str
    shape: Shape
    optimizer: Optimizer | None

    def free(self, start: dict[str, Any]) -> Values:
        """Unconstrained numbers for parameters; those not given are zero."""
        full = {name: np.zeros(mask.shape) for name, mask in self.shape.active.items()}
        for name, value in start.items():
            full[name].flat[: np.size(value)] = value
        with jax.enable_x64(True):
            return jax.device_get(_unconstrained(self.family, full, self.shape))

    def params(self, free: Values) -> Values:
        with jax.enable_x64(True):
            return jax.device_get(_natural_with_slopes(self.family, free, self.shape))[0]

    def best(self, terms: Terms, static: tuple, data: tuple, count: int, starts: list) -> Maximum:
        """The highest of the maxima from several starts; a converged one, if it is as high."""
        options: dict[str, Any] = {"static": (self.family, *static), "optimizer": self.optimizer}
        options |= {"count": count, "constraints": {}, "errors": False}
        found = [maximize(terms, start, (self.shape, *data), **options) for start in starts]
        return max(found, key=lambda m: np.nan_to_num(m.loglik, nan=-np.inf) + 0.5 * m.converged)

    def stderr(self, terms: Terms, static: tuple, data: tuple, free: Values) -> Values:
        """Standard errors from the observed information."""
        with jax.enable_x64(True):
            matrix = spread(terms, (self.family, *static), free, (self.shape, *data)).hessian
            slopes = jax.device_get(_natural_with_slopes(self.family, free, self.shape))[1]
        errors = {}
        for name, value in free.items():
            rows = np.hstack([slopes[name][k].reshape(value.size, -1) for k in sorted(free)])
            with np.errstate(invalid="ignore"):
                error = np.sqrt((rows @ np.asarray(matrix) * rows).sum(1)).reshape(value.shape)
            errors[name] = np.where(self.shape.active[name], error, 0)
        return errors


class Solved(NamedTuple):
    """A maximised likelihood of a standardised series."""

    best: Maximum
    """Its `params` are the unconstrained numbers."""
    params: Values
    stderr: Values
    filled: np.ndarray
    """The series with its gaps bridged."""
    residuals: np.ndarray | None
    """Exact standardised innovations, if the method gives them."""


@jax.jit(static_argnums=(0, 1))
def _residuals(family: str, gaps: bool, params: Params, series: Array, known: Array) -> Array:
    errors, variance = _errors(family, gaps, params, series, known)
    return jnp.where(known, errors / jnp.sqrt(variance), jnp.nan)


def exact(problem: Problem, series: np.ndarray, starts: list[Values], errors: bool) -> Solved:
    """Exact maximum likelihood: by Kalman filter for ARMA, else from the autocovariance."""
    seen = ~np.isnan(series)
    gaps = problem.family != "arma" and not seen.all()
    # Most annual records then have one length, and one compiled kernel.
    long = np.r_[series, np.full(max(_SHORTEST - len(series), 0), np.nan)]
    data = padded(long), padded(~np.isnan(long))
    best = problem.best(exact_terms, (gaps,), data, int(seen.sum()), starts)
    params = problem.params(best.params)
    with jax.enable_x64(True):
        residuals = np.asarray(_residuals(problem.family, gaps, params, *data))[: len(series)]
    stderr = problem.stderr(exact_terms, (gaps,), data, best.params) if errors else {}
    filled = np.interp(np.arange(len(series)), np.flatnonzero(seen), series[seen])
    return Solved(best, params, stderr, filled, residuals)
