"""One day of the quantile chain: tomorrow's level as a rising function of one normal shock.

The level x is flow on a normal-score scale. With ε the shock and c two slow averages of it,

    x′ = x + T[month, level, trend](μ + σ (ε + g·c)) − 0.3 (x − x̄)

where T is a table of quantiles of the daily change, μ and σ are linear in the recent past, and x̄
is x held within the table. T is bounded and the last term contracts, so |x| never passes
`REACH` + max|T| / 0.3, whatever the coefficients. docs/default-model.md has the whole model.

Functions with an `xp` argument run on NumPy for a record and on `jax.numpy` for an ensemble.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxflow.core.random import take, uniform

# A saved fit is meaningless without these constants: changing one changes the file format.
SEASONS, LEVELS, TRENDS, SCORES = 12, 32, 10, 33
"""The table's shape."""
REACH, SCORE_REACH, CURVE_REACH = 3.6, 4.0, 8.0
"""The table spans ± this in level and in normal score, and the flow curve ± this in level."""
STORE_DAYS = (4.0, 20.0, 120.0)
CLIMATE_DAYS = (250.0, 2000.0)
PULL = 0.3
WIDTHS = (0.3, 2.0)
MAX_DRIFT = 2.0


class Chain(NamedTuple):
    """The chain's numbers. An axis of 366 is the day of a leap year."""

    changes: Any
    """(SEASONS, LEVELS, TRENDS, SCORES) quantiles of the change in level."""
    centre: Any
    """(366,) mean level."""
    precision: Any
    """(366,) reciprocal of the level's standard deviation."""
    pace: Any
    """The daily change that counts as a trend of one half."""
    limits: Any
    """(2, 2) range within which each slow store acts."""
    drift: Any
    """(6, 366) coefficient of each signal in μ."""
    drift_by_level: Any
    """(6,) its slope in the level."""
    drift_by_trend: Any
    """(6,) its slope in the trend."""
    width: Any
    """(366,) intercept of σ."""
    width_slopes: Any
    """(5,) slopes of σ in the level and in the four fastest signals."""
    gains: Any
    """(2,) weights of the slow averages of the shock."""


class State(NamedTuple):
    """What the chain remembers."""

    level: Any
    previous: Any
    stores: tuple
    """Exponential averages of the seasonal anomaly before today, over `STORE_DAYS`."""
    climate: tuple
    """Exponential averages of the shock, over `CLIMATE_DAYS`."""


class Signals(NamedTuple):
    """What today says about tomorrow."""

    level: Any
    """Held within the table."""
    trend: Any
    """The last change, squashed into (−1, 1)."""
    anomaly: Any
    surge: Any
    """The anomaly less its average over the last few days."""
    weeks: Any
    months: Any


def _clip(xp: Any, x: Any, low: Any, high: Any) -> Any:
    # Each select is one instruction; XLA's own minimum spends several on propagating NaN.
    x = xp.where(x < low, low, x)
    return xp.where(x > high, high, x)


def _integer(xp: Any, whole: Any) -> Any:
    """A whole float from 0 to 2²³ as an integer."""
    if xp is np:
        return whole.astype(np.intp)
    # Adding 2²³ leaves the number in the low bits, without the range checks of a conversion.
    return lax.bitcast_convert_type(whole.astype(jnp.float32) + 2.0**23, jnp.int32) & (2**23 - 1)


def signals(xp: Any, chain: Chain, state: State, season: Any) -> Signals:
    """The signals for a step into day `season`."""
    change = state.level - state.previous
    anomaly = (state.level - chain.centre[season]) * chain.precision[season]
    slow = (_clip(xp, state.stores[k + 1], chain.limits[k, 0], chain.limits[k, 1]) for k in (0, 1))
    level = _clip(xp, state.level, -REACH, REACH)
    trend = change / (abs(change) + chain.pace)
    return Signals(level, trend, anomaly, anomaly - state.stores[0], *slow)


def row(xp: Any, now: Signals, season: Any) -> Any:
    """The number of the table's row that applies."""
    # Scaling by a little less than the count keeps the upper edge in the last class.
    level = xp.floor((now.level + REACH) * (0.9999 * LEVELS / (2 * REACH)))
    trend = xp.floor((now.trend + 1) * (0.9999 * TRENDS / 2))
    return season * SEASONS // 366 * (LEVELS * TRENDS) + _integer(xp, level * TRENDS + trend)


def score_law(xp: Any, chain: Chain, now: Signals, season: Any) -> tuple[Any, Any]:
    """μ and σ of the normal score at which the row is read."""
    drift = sum(
        (
            chain.drift[k, season]
            + chain.drift_by_level[k] * now.level
            + chain.drift_by_trend[k] * now.trend
        )
        * signal
        for k, signal in enumerate((1.0, *now[1:]))
    )
    width = chain.width[season] + sum(chain.width_slopes[k] * now[k] for k in range(5))
    return _clip(xp, drift, -MAX_DRIFT, MAX_DRIFT), _clip(xp, width, *WIDTHS)


def _interpolate(table: Array, first: Any, count: int, x: Array, reach: float) -> Array:
    """Read the `count` entries from `first` on as a broken line over ± `reach`, level beyond."""
    place = _clip(jnp, (x + reach) * ((count - 1) / (2 * reach)), 0.0, count - 1.001)
    knot = jnp.floor(place)
    position = first + _integer(jnp, knot)
    below = take(table, position)
    return below + (place - knot) * (take(table, position + 1) - below)


def shocks(bits: Array, dtype: Any) -> Array:
    """Standard normal values out to 5.3 deviations, which is past the table's last score."""
    centred = _clip(jnp, 2 * uniform(bits, dtype) - 1, 2.0**-23 - 1, 1 - 2.0**-23)
    return 2**0.5 * lax.erf_inv(centred)


def chain_step(chain: Chain, state: State, shock: Array, season: Array) -> State:
    """The state on day `season`, from the state the day before."""
    now = signals(jnp, chain, state, season)
    drift, width = score_law(jnp, chain, now, season)
    weather = shock + sum(chain.gains[k] * slow for k, slow in enumerate(state.climate))
    first = row(jnp, now, season) * SCORES
    change = _interpolate(
        chain.changes.ravel(), first, SCORES, drift + width * weather, SCORE_REACH
    )

    def averaged(averages: tuple, value: Array, spans: tuple) -> tuple:
        return tuple(a + (value - a) * (1 / days) for a, days in zip(averages, spans, strict=True))

    return State(
        state.level + change - PULL * (state.level - now.level),
        state.level,
        averaged(state.stores, now.anomaly, STORE_DAYS),
        averaged(state.climate, shock, CLIMATE_DAYS),
    )


def flow_at(curve: Array, level: Array) -> Array:
    """Flow from level, along a curve tabulated evenly over ± `CURVE_REACH`."""
    return _interpolate(curve, 0, len(curve), level, CURVE_REACH)
