"""Maximising the linear models' likelihoods from several starts, and their standard errors.

The Hessian is a central difference of the autodiff gradient: a second derivative of these
likelihoods takes far longer to compile than an annual record takes to fit.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxflow.core.optimize import Optimizer
from jaxflow.models.estimation import Maximum, maximize
from jaxflow.models.linear.likelihood import Shape, Values, exact_loglik, natural, unconstrained
from jaxflow.series.record import padded

_SHORTEST, _NUDGE = 256, 1e-5
_natural, _unconstrained = jax.jit(natural), jax.jit(unconstrained)


@jax.jit(static_argnums=(0, 1))
def evaluate(loglik: Callable, static: tuple, free: Values, data: tuple) -> Any:
    """The kernel: ((log-likelihood, residuals), gradient)."""
    return jax.value_and_grad(lambda free: loglik(*static, free, *data), has_aux=True)(free)


def _terms(loglik: Callable, *arguments: Any) -> Array:
    return loglik(*arguments)[0]


class Objective(NamedTuple):
    """`loglik(*static, free, *data)` of a number of `observations`."""

    loglik: Callable
    static: tuple
    data: tuple
    observations: int

    def __call__(self, free: Values) -> Any:
        with jax.enable_x64(True):
            return jax.device_get(evaluate(self.loglik, self.static, free, self.data))


class Problem(NamedTuple):
    """A model's family ("arma", "farima" or "fgn"), its shape, and how to optimise."""

    family: str
    shape: Shape
    optimizer: Optimizer | None

    def free(self, start: dict[str, Any]) -> Values:
        """Unconstrained numbers for parameters; those not given are zero."""
        full = self._spread(0.0)
        for name, value in start.items():
            full[name].flat[: np.size(value)] = value
        with jax.enable_x64(True):
            return jax.device_get(_unconstrained(full, self.shape))

    def params(self, free: Values) -> Values:
        with jax.enable_x64(True):
            return jax.device_get(_natural(free, self.shape))

    def _gather(self, values: Values) -> np.ndarray:
        """The numbers that are estimated, as one vector."""
        return np.concatenate([values[name][mask] for name, mask in self.shape.active.items()])

    def _spread(self, vector: Any) -> Values:
        masks = self.shape.active
        flat, used = np.zeros(sum(m.size for m in masks.values())), np.hstack([*masks.values()])
        flat[used] = vector
        parts = np.split(flat, np.cumsum([mask.size for mask in masks.values()])[:-1])
        return {k: part.reshape(masks[k].shape) for k, part in zip(masks, parts, strict=True)}

    def _climb(self, objective: Objective, start: Values) -> Maximum:
        loglik, static, data, count = objective
        options: dict[str, Any] = {"static": (loglik, *static), "optimizer": self.optimizer}
        return maximize(_terms, start, data, count=count, constraints={}, errors=False, **options)

    def best(self, objective: Objective, starts: list[Values]) -> Maximum:
        """The highest maximum from several starts; a converged one, if it is about as high."""
        found = [self._climb(objective, start) for start in starts]
        return max(found, key=lambda m: np.nan_to_num(m.loglik, nan=-np.inf) + 0.5 * m.converged)

    def stderr(self, objective: Objective, free: Values) -> Values:
        """Standard errors from the observed information; NaN where it is not positive."""
        centre = self._gather(free)

        def slopes(function: Callable[[Values], Values]) -> np.ndarray:
            ahead, behind = (
                np.array([self._gather(function(self._spread(x))) for x in centre + nudges])
                for nudges in (sign * _NUDGE * np.eye(len(centre)) for sign in (1, -1))
            )
            return (ahead - behind).T / (2 * _NUDGE)

        information, jacobian = -slopes(lambda x: objective(x)[1]), slopes(self.params)
        try:
            variance = (jacobian * np.linalg.solve(information, jacobian.T).T).sum(1)
        except np.linalg.LinAlgError:
            variance = np.zeros(len(centre))
        return self._spread(np.sqrt(np.where(variance > 0, variance, np.nan)))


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


def exact(problem: Problem, series: np.ndarray, starts: list[Values], errors: bool) -> Solved:
    """Exact maximum likelihood: by Kalman filter for ARMA, else from the autocovariance."""
    seen = ~np.isnan(series)
    static = problem.family, problem.family != "arma" and not seen.all()
    # Most annual records then have one length, and one compiled kernel.
    long = np.r_[series, np.full(max(_SHORTEST - len(series), 0), np.nan)]
    data = problem.shape, padded(long), padded(~np.isnan(long))
    objective = Objective(exact_loglik, static, data, int(seen.sum()))
    best = problem.best(objective, starts)
    stderr = problem.stderr(objective, best.params) if errors else {}
    residuals = objective(best.params)[0][1][: len(series)]
    return Solved(best, problem.params(best.params), stderr, bridged(series), residuals)


def bridged(series: np.ndarray) -> np.ndarray:
    """The series with straight lines across its gaps."""
    seen = np.flatnonzero(~np.isnan(series))
    return np.interp(np.arange(len(series)), seen, series[seen])
