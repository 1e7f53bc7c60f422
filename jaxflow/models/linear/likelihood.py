"""The likelihoods of a standardised series, arranged so that low orders share one kernel.

A kernel always has `WIDTH` or more coefficients of each kind, and a `Shape` says which are in use.
The optimiser moves unconstrained numbers, and the errors follow by the delta method.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxflow.core.constraints import Params
from jaxflow.core.fractional import farima_autocovariance, fgn_autocorrelation
from jaxflow.core.likelihood import gaussian_loglik
from jaxflow.core.periodic import parma_predict
from jaxflow.core.toeplitz import forward_mode, innovations
from jaxflow.core.whittle import farima_spectrum, fgn_spectrum, whittle_loglik
from jaxflow.models.daily import ARMA_RANGES

WIDTH, D_LIMIT = 3, 0.499
Values = dict[str, np.ndarray]


class Shape(NamedTuple):
    """Which of `ar`, `ma`, `d`, `mean` and `sigma` are estimated; the others are zero."""

    active: dict[str, Any]
    subset: dict[str, Any]
    """For `ar` and `ma`: whether a lag below the order is left out."""
    marginal: Any
    """Whether `sigma` is that of the series, as in FGN, and not of its innovations."""
    length: Any

    @classmethod
    def of(cls, family: str, ar: list[bool], ma: list[bool], length: int, *, mean: bool) -> "Shape":
        width = max(len(ar), len(ma), WIDTH)
        flags = {"ar": ar, "ma": ma}
        active = {k: np.array(v + [False] * (width - len(v))) for k, v in flags.items()}
        active |= {"d": np.array(family != "arma"), "mean": np.array(mean), "sigma": np.array(True)}
        subset = {name: np.array(not all(lags)) for name, lags in flags.items()}
        return cls(active, subset, np.array(family == "fgn"), np.float64(length))


def natural(free: Params, shape: Shape) -> Params:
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
    sigma = jnp.exp(used["sigma"]) * _sigma_unit(shape, d)
    # Long memory leaves the mean N^d times less certain; this unit hides that from the optimiser.
    return params | {"d": d, "mean": used["mean"] * shape.length**d, "sigma": sigma}


def _sigma_unit(shape: Shape, d: Array) -> Array:
    # FGN's sigma grows without bound near H = 1 while its innovations do not: this unties the two.
    return jnp.where(shape.marginal, (1 - 2 * d) ** -0.5, 1)


def unconstrained(params: Params, shape: Shape) -> Params:
    """Invert `natural`, for starting values: those on a limit are moved inside."""
    free = {
        name: jnp.where(shape.subset[name], params[name], limits.unconstrain(params[name]))
        for name, limits in ARMA_RANGES.items()
    }
    d = jnp.clip(params["d"], -0.48, 0.48)
    free |= {"d": jnp.arcsin(d / D_LIMIT), "mean": params["mean"] / shape.length**d}
    free["sigma"] = jnp.log(params["sigma"] / _sigma_unit(shape, params["d"]))
    return {
        name: jnp.where(shape.active[name], jnp.clip(jnp.nan_to_num(value), -30, 30), 0)
        for name, value in free.items()
    }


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


def exact_loglik(
    family: str, gaps: bool, free: Params, shape: Shape, series: Array, known: Array
) -> tuple[Array, Array]:
    """The exact Gaussian log-likelihood, and the standardised innovations."""
    errors, variance = _errors(family, gaps, natural(free, shape), series, known)
    loglik = jnp.where(known, gaussian_loglik(errors, variance), 0).sum()
    return loglik, jnp.where(known, errors / jnp.sqrt(variance), jnp.nan)


def spectral_loglik(
    family: str, free: Params, shape: Shape, angle: Array, power: Array, weight: Array
) -> tuple[Array, None]:
    """Whittle's log-likelihood of the periodogram `power`."""
    expected = spectrum(family, natural(free, shape), angle)
    return (weight * whittle_loglik(power, expected)).sum(), None
