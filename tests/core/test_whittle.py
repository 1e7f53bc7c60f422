import jax
import numpy as np
import pytest
from scipy import signal, special

from jaxflow.core import whittle

ANGLE = np.geomspace(1e-4, np.pi, 50)


@pytest.mark.parametrize("hurst", [0.05, 0.5, 0.95])
def test_the_fgn_spectrum_is_the_sum_over_all_aliases(hurst):
    power, turn = 2 * hurst + 1, ANGLE / (2 * np.pi)
    aliases = (special.zeta(power, turn) + special.zeta(power, 1 - turn)) / (2 * np.pi) ** power
    exact = 2 * np.sin(np.pi * hurst) * special.gamma(power) * (1 - np.cos(ANGLE)) * aliases
    with jax.enable_x64(True):
        assert jax.jit(whittle.fgn_spectrum)(hurst, ANGLE) == pytest.approx(exact, rel=1e-4)


def test_the_farima_spectrum_is_the_squared_gain():
    gain = signal.freqz([1, 0.4], [1, -1.2, 0.25], ANGLE)[1] * (1 - np.exp(1j * ANGLE)) ** -0.3
    with jax.enable_x64(True):
        found = jax.jit(whittle.farima_spectrum)(np.r_[1.2, -0.25], 0.3, np.r_[0.4], ANGLE)
        assert found == pytest.approx(abs(gain) ** 2)
