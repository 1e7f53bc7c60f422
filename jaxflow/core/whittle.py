"""Long-memory spectra and Whittle's likelihood.

A spectrum here is 2π times the spectral density, so that its mean is the variance and it is the
expected value of the periodogram |DFT|² / N. Angles are in radians a step, in (0, π].
"""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammaln
from jax.typing import ArrayLike

from jaxflow.core.fractional import arma_power

_ALIASES = 4


def farima_spectrum(ar: ArrayLike, d: ArrayLike, ma: ArrayLike, angle: Array) -> Array:
    """|Ψ / Φ|² (2 sin ½ω)^−2d, for unit innovations (Elek & Márkus 2004, equation 1)."""
    short = arma_power(jnp.asarray(ar), jnp.asarray(ma), jnp.cos(angle), jnp.sin(angle))
    return short * jnp.exp(-2 * jnp.asarray(d) * jnp.log(2 * jnp.sin(angle / 2)))


def fgn_spectrum(hurst: ArrayLike, angle: Array) -> Array:
    """4 sin(πH) Γ(2H + 1) sin²(½ω) Σⱼ |ω + 2πj|^(−2H − 1), for unit variance (Beran 1994).

    The sum's far terms are replaced by their Euler–Maclaurin integral, good to one part in 10⁴.
    """
    power = 2 * jnp.asarray(hurst)
    total = sum(abs(angle + 2 * jnp.pi * j) ** (-power - 1) for j in range(-_ALIASES, _ALIASES + 1))
    for edge in ((2 * _ALIASES + 1) * jnp.pi + angle, (2 * _ALIASES + 1) * jnp.pi - angle):
        total += edge**-power * (1 / (2 * jnp.pi * power) - (power + 1) * jnp.pi / (12 * edge**2))
    factor = 4 * jnp.sin(jnp.pi * power / 2) * jnp.exp(gammaln(power + 1))
    return factor * jnp.sin(angle / 2) ** 2 * total


def whittle_loglik(periodogram: Array, spectrum: Array) -> Array:
    """Each Fourier frequency's term −log 2πf − I / f, which stands for two observations."""
    return -jnp.log(2 * jnp.pi * spectrum) - periodogram / spectrum
