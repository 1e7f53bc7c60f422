"""A fitted filter run over the record: its innovations, its last state and robust errors."""

from typing import Any

import jax
import numpy as np
from scipy import linalg, signal

from jaxflow.core.fractional import Modes, fgn_autocorrelation, fractional_modes
from jaxflow.models.daily import end_memory

Values = dict[str, np.ndarray]
_LEAD_IN, _FGN_ORDER = 365, 1024
_modes = jax.jit(fractional_modes)
_fgn = jax.jit(fgn_autocorrelation, static_argnums=1)


def modes_of(d: Any) -> Modes:
    """The streaming form of (1 − B)^−d in NumPy; with d None, a filter that does nothing."""
    if d is None:
        return Modes(*np.zeros((2, 0)))
    with jax.enable_x64(True):
        return jax.device_get(_modes(np.float64(d)))


def fgn_correlations(hurst: Any, count: int) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(_fgn(np.float64(hurst), count))


def impulse_response(ar: Any, d: Any, ma: Any, count: int) -> np.ndarray:
    """The first weights of Ψ(B) Φ(B)⁻¹ (1 − B)^−d (Elek & Márkus 2004, equation 5)."""
    lag = np.arange(1, count)
    return signal.lfilter(np.r_[1, ma], np.r_[1, -ar], np.cumprod(np.r_[1, (lag - 1 + d) / lag]))


def _convolved(series: np.ndarray, weights: np.ndarray) -> np.ndarray:
    # Mirroring the start spares the first innovations a jump from zero.
    lead = min(_LEAD_IN, len(series) - 1)
    return signal.fftconvolve(np.pad(series, (lead, 0), "reflect"), weights)[lead:][: len(series)]


def farima_shocks(params: Values, series: np.ndarray, truncate: int | None) -> np.ndarray:
    """The innovations of a series without gaps (Elek & Márkus 2004, equation 4)."""
    count = len(series) + _LEAD_IN if truncate is None else truncate + 1
    return _convolved(series, impulse_response(-params["ma"], -params["d"], -params["ar"], count))


def fgn_shocks(params: Values, series: np.ndarray) -> np.ndarray:
    """Unit innovations of FGN too long for the exact ones: errors of its best long predictor."""
    rho = fgn_correlations(params["d"] + 0.5, _FGN_ORDER + 1)
    column = linalg.solve_toeplitz(rho, np.r_[1.0, np.zeros(_FGN_ORDER)])
    return _convolved(series, column / np.sqrt(column[0])) / params["sigma"]


def end_state(params: Values, series: np.ndarray, modes: Modes, truncate: int | None) -> Values:
    """What the filter remembers after a series that is in units of its innovations."""
    shocks = farima_shocks(params, series, truncate)
    if truncate is not None:
        return {"end_shocks": np.pad(shocks, (truncate, 0))[-truncate:], "end_memory": np.zeros(0)}
    short = farima_shocks(params | {"ar": np.zeros(0), "ma": np.zeros(0)}, series, None)
    age = np.arange(len(short))[::-1]
    state = [gain * (1 - rate) ** age @ short for rate, gain in zip(*modes, strict=True)]
    return {"end_modes": np.array(state), "end_memory": end_memory(params, short, shocks)}


def sandwich_errors(params: Values, shocks: np.ndarray) -> Values:
    """Errors of `ar`, `ma` and `d` that allow for innovations of changing variance.

    Whittle's estimator is least squares on the innovations, so with J their derivatives its
    covariance is (JᵀJ)⁻¹ Jᵀ diag(ε²) J (JᵀJ)⁻¹. `shocks` has NaN where they are not known.
    """
    known, size = ~np.isnan(shocks), len(shocks)
    shocks, p, q = np.nan_to_num(shocks), len(params["ar"]), len(params["ma"])
    slopes = [
        signal.lfilter(np.eye(lag + 2)[-1], polynomial, shocks)
        for polynomial in (np.r_[1, -params["ar"]], np.r_[1, params["ma"]])
        for lag in range(len(polynomial) - 1)
    ]
    slopes.append(signal.fftconvolve(shocks, np.r_[0, 1 / np.arange(1, size)])[:size])
    rows = np.array(slopes)[:, known]
    influence = np.linalg.pinv(rows @ rows.T, 1e-14, hermitian=True) @ (rows * shocks[known])
    errors = np.sqrt((influence**2).sum(1))
    return {"ar": errors[:p], "ma": errors[p : p + q], "d": errors[-1]}
