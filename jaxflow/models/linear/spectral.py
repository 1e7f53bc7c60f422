"""Whittle's estimator, for records with gaps too.

Whittle's likelihood is the exact one of a series wrapped on a circle, whose precision matrix Q the
FFT applies. With gaps it is maximised by EM: the periodogram is replaced by its expectation given
the observed values, and the model is fitted to that, until the spectrum stops moving.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import fft, linalg
from scipy.sparse.linalg import LinearOperator, cg

from jaxflow.models.linear.likelihood import Values, spectral_loglik, spectrum
from jaxflow.models.linear.solve import Objective, Problem, Solved
from jaxflow.series.record import padded_length, settled

_BAND, _ROUNDS, _DRAWS = 32, 200, 4
_spectrum = jax.jit(spectrum, static_argnums=0)


def _power(series: np.ndarray) -> np.ndarray:
    size = series.shape[-1]
    return np.abs(fft.rfft(series)[..., 1 : (size + 1) // 2]) ** 2 / size


def _data(power: np.ndarray, size: int, count: int, room: int) -> tuple[np.ndarray, ...]:
    """Angles, periodogram and weights, padded to `room`. The weights add up to `count` values."""
    angle = 2 * np.pi * np.arange(1, len(power) + 1) / size
    weight, spare = np.full(len(power), count / (2 * len(power))), (0, room - len(power))
    return np.pad(angle, spare, constant_values=np.pi), np.pad(power, spare), np.pad(weight, spare)


class _Completion(NamedTuple):
    filled: np.ndarray
    """The conditional mean of the series."""
    power: np.ndarray
    """The conditional mean of its periodogram."""
    loglik: float
    """Of the observed values."""


def _complete(series: np.ndarray, expected: np.ndarray) -> _Completion:
    """The E step, for the spectrum `expected` at the frequencies of `rfft`."""
    size, missing = len(series), np.isnan(series)
    places = np.flatnonzero(missing)

    def times(values: np.ndarray, exponent: float = -1.0) -> np.ndarray:
        return fft.irfft(fft.rfft(values) * expected**exponent, size)

    def scattered(values: np.ndarray) -> np.ndarray:
        return np.bincount(places, values.ravel(), size)

    # An autoregression has a banded precision matrix, close enough to Q to precondition it.
    gamma = fft.irfft(expected, size)[: min(_BAND, size // 4) + 1]
    column = linalg.solve_toeplitz(gamma, np.eye(len(gamma))[0])
    inverse = np.r_[np.correlate(column, column, "full")[len(column) - 1 :] / column[0], 0.0]
    bands = range(min(len(gamma), len(places)))
    apart = [np.r_[places[k:] - places[: len(places) - k], np.full(k, size)] for k in bands]
    factor = linalg.cholesky_banded(inverse[np.minimum(apart, len(gamma))], lower=True)
    shape = (len(places),) * 2
    block = LinearOperator(shape, lambda v: times(scattered(v))[places], dtype=float)
    guess = LinearOperator(shape, lambda v: linalg.cho_solve_banded((factor, True), v), dtype=float)

    def solved(target: np.ndarray) -> np.ndarray:
        return scattered(cg(block, target[places], rtol=1e-5, maxiter=300, M=guess)[0])

    filled = np.nan_to_num(series)
    filled = filled - solved(times(filled))
    # The conditional covariance enters through draws, the same ones in every round and every fit.
    draws = np.random.default_rng(0).standard_normal((_DRAWS if missing.mean() > 0.05 else 1, size))
    unseen = np.array([solved(times(draw, -0.5)) for draw in draws])
    # Deep in a gap the band's error in the log-determinant is known: that of its innovations.
    logs = np.log(np.r_[expected, expected[1 : (size + 1) // 2]])
    excess = settled(missing, len(gamma) - 1).sum() * (np.log(column[0]) + logs.mean())
    determinant = logs.sum() + 2 * np.log(factor[0]).sum() - excess
    deviance = (size - len(places)) * np.log(2 * np.pi) + determinant + filled @ times(filled)
    return _Completion(filled, _power(filled) + _power(unseen).mean(0), -deviance / 2)


def whittle(problem: Problem, series: np.ndarray, starts: list[Values], errors: bool) -> Solved:
    """Whittle's estimates for a centred series with NaN in its gaps."""
    observed, length = series[~np.isnan(series)], len(series)
    count, gaps = len(observed), len(observed) < length
    size = fft.next_fast_len(length, real=True) if gaps else length
    room = padded_length(max(size // 2, 256))
    data = _data(_power(observed), count, count, room)
    objective = Objective(spectral_loglik, (problem.family,), (problem.shape, *data), count)
    best, filled = problem.best(objective, starts), series
    if gaps and np.isfinite(best.loglik):
        circle, before = np.r_[series, np.full(size - length, np.nan)], np.inf
        # Frequency zero, where the spectrum has its pole, is given the value of the next.
        angle = 2 * np.pi * np.clip(np.arange(room + 1), 1, size // 2) / size
        for _ in range(_ROUNDS):
            with jax.enable_x64(True):
                expected = _spectrum(problem.family, problem.params(best.params), angle)
            expected = np.asarray(expected)[: size // 2 + 1]
            completion = _complete(circle, expected)
            # Sampling error moves the log spectrum by several times 1 / √N.
            if np.sqrt(count * np.mean((np.log(expected) - before) ** 2)) < 0.1:
                break
            data, before = _data(completion.power, size, count, room), np.log(expected)
            objective = objective._replace(data=(problem.shape, *data))
            best = problem.best(objective, [best.params])
        else:
            message = "the gaps leave too little to fix the spectrum; try a lower order"
            best = best._replace(converged=False, message=message)
        best, filled = best._replace(loglik=completion.loglik), completion.filled[:length]
    stderr = problem.stderr(objective, best.params) if errors else {}
    return Solved(best, problem.params(best.params), stderr, filled, None)
