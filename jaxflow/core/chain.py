"""One day of the quantile chain: tomorrow's level as a rising function of one normal shock.

The level x is flow on a normal-score scale. With ε the shock and c two slow averages of it,

    e = ε + g·c,    x′ = x + T[month, level, trend](max(μ + σ e, 2e − 3.5)) − (x − x̄) / 2

where T is a table of quantiles of the daily change, μ and σ are linear in the recent past, and x̄
is x held within the table. T is bounded and the last term contracts, so |x| never passes
`REACH` + 2 max|T|, whatever the coefficients. docs/default-model.md has the whole model.

Functions with an `xp` argument run on NumPy for a record and on `jax.numpy` for an ensemble.
"""

import functools
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxflow.core.random import take, uniform

# A saved fit is meaningless without these constants: changing one changes the file format.
SEASONS, LEVELS, TRENDS, SCORES = 12, 32, 10, 33
"""The table's shape."""
REACH, SCORE_REACH, CURVE_REACH = 3.6, 4.0, 12.0
"""The table spans ± this in level and in normal score, and the flow curve ± this in level."""
STORE_DAYS = (4.0, 20.0, 120.0)
CLIMATE_DAYS = (250.0, 2000.0)
PULL = 0.5
WIDTHS = (0.3, 2.0)
MAX_DRIFT = 2.0
STORM = 3.5
_PROBIT = (-0.0055143688, 0.086428535, -0.52555336, 1.4995008, -1.7641291, 1.3897656, 0.57314729)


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
    """(4,) lowest and highest value at which each of the two slow stores acts."""
    drift: Any
    """(7, 366) coefficient of each signal in μ."""
    drift_by_level: Any
    """(7,) its slope in the level."""
    drift_by_trend: Any
    """(7,) its slope in the trend."""
    width: Any
    """(366,) intercept of σ."""
    width_slopes: Any
    """(6,) slopes of σ in all signals but the slowest."""
    gains: Any
    """(2,) weights of the slow averages of the shock."""


_FIXED = {
    "pace": 1,
    "limits": 4,
    "drift_by_level": 7,
    "drift_by_trend": 7,
    "width_slopes": 6,
    "gains": 2,
}


class State(NamedTuple):
    """What the chain remembers."""

    level: Any
    previous: Any
    earlier_trend: Any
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
    earlier_trend: Any
    """The same a day before."""
    anomaly: Any
    surge: Any
    """The anomaly less its average over the last few days."""
    weeks: Any
    months: Any


def _clip(xp: Any, x: Any, low: Any, high: Any) -> Any:
    # Each select is one instruction; XLA's own minimum spends several on propagating NaN.
    x = xp.where(x < low, low, x)
    return xp.where(x > high, high, x)


def _integer(whole: Array) -> Array:
    """A whole float from 0 to 2²³ as an integer."""
    # Adding 2²³ leaves the number in the low bits, without the range checks of a conversion.
    return lax.bitcast_convert_type(whole.astype(jnp.float32) + 2.0**23, jnp.int32) & (2**23 - 1)


def signals(xp: Any, today: Chain, state: State) -> Signals:
    """The signals for a step. `today` holds the numbers of the day that the step leads to."""
    change = state.level - state.previous
    anomaly = (state.level - today.centre) * today.precision
    slow = (_clip(xp, state.stores[k + 1], *today.limits[2 * k : 2 * k + 2]) for k in (0, 1))
    level = _clip(xp, state.level, -REACH, REACH)
    trend = change / (abs(change) + today.pace)
    return Signals(level, trend, state.earlier_trend, anomaly, anomaly - state.stores[0], *slow)


def first_row(season: Any) -> Any:
    """The first of the table's rows for a day of the year."""
    return season * SEASONS // 366 * (LEVELS * TRENDS)


def row(xp: Any, now: Signals) -> Any:
    """The row that applies, counted from `first_row`, as a whole float."""
    # Scaling by a little less than the count keeps the upper edge in the last class.
    level = xp.floor((now.level + REACH) * (0.9999 * LEVELS / (2 * REACH)))
    trend = xp.floor((now.trend + 1) * (0.9999 * TRENDS / 2))
    return level * TRENDS + trend


def score_law(xp: Any, today: Chain, now: Signals) -> tuple[Any, Any]:
    """μ and σ of the normal score at which the row is read."""
    drift = sum(
        (today.drift[k] + today.drift_by_level[k] * now.level + today.drift_by_trend[k] * now.trend)
        * signal
        for k, signal in enumerate((1.0, *now[1:]))
    )
    width = today.width + sum(today.width_slopes[k] * now[k] for k in range(6))
    return _clip(xp, drift, -MAX_DRIFT, MAX_DRIFT), _clip(xp, width, *WIDTHS)


def _interpolate(table: Array, first: Any, count: int, x: Array, reach: float) -> Array:
    """Read the `count` entries from `first` on as a broken line over ± `reach`, level beyond."""
    place = _clip(jnp, (x + reach) * ((count - 1) / (2 * reach)), 0.0, count - 1.001)
    knot = jnp.floor(place)
    position = _integer(first + knot)
    below = take(table, position)
    return below + (place - knot) * (take(table, position + 1) - below)


def shocks(bits: Array, dtype: Any) -> Array:
    """Standard normal values to within 0.002, out to 5.3 deviations: past the table's last score.

    A least-squares polynomial for Φ⁻¹ that costs a quarter of the exact function.
    """
    centred = _clip(jnp, 2 * uniform(bits, dtype) - 1, 2.0**-23 - 1, 1 - 2.0**-23)
    depth = jnp.sqrt(1 - jnp.log((1 - centred) * (1 + centred)))
    return centred * functools.reduce(lambda total, term: total * depth + term, _PROBIT, 0 * depth)


def on_days(chain: Chain, season: np.ndarray) -> Chain:
    """The chain with its seasonal numbers taken on the given days of the year."""
    seasonal = ("centre", "precision", "drift", "width")
    return chain._replace(**{name: getattr(chain, name)[..., season] for name in seasonal})


def almanac(chain: Chain) -> np.ndarray:
    """All numbers but the table as one row per day, with the table's `first_row` in its place.

    A step that reads them from one array is vectorised, and five times as fast as one that
    reads them from ten.
    """
    seasonal = (first_row(np.arange(366)), chain.centre, chain.precision, chain.width, chain.drift)
    fixed = np.hstack([getattr(chain, name) for name in _FIXED])
    return np.vstack([*seasonal, np.tile(fixed[:, None], 366)]).T.copy()


def _from_almanac(page: Array) -> Chain:
    numbers = iter([page[k] for k in range(len(page))])
    sizes = {"changes": 1, "centre": 1, "precision": 1, "width": 1, "drift": 7} | _FIXED
    parts = {name: [next(numbers) for _ in range(size)] for name, size in sizes.items()}
    return Chain(**{name: part if len(part) > 1 else part[0] for name, part in parts.items()})


def chain_step(changes: Array, page: Array, state: State, shock: Array) -> State:
    """A day's state from that of the day before, given the flat table and the day's almanac row."""
    today = _from_almanac(page)
    now = signals(jnp, today, state)
    drift, width = score_law(jnp, today, now)
    weather = shock + sum(
        gain * slow for gain, slow in zip(today.gains, state.climate, strict=True)
    )
    # However dry the river, a great storm reaches the top of the table: no drought is for ever.
    score = _clip(jnp, drift + width * weather, 2 * weather - STORM, SCORE_REACH)
    first = (today.changes + row(jnp, now)) * SCORES
    change = _interpolate(changes, first, SCORES, score, SCORE_REACH)

    def averaged(averages: tuple, value: Array, spans: tuple) -> tuple:
        return tuple(a + (value - a) * (1 / days) for a, days in zip(averages, spans, strict=True))

    return State(
        state.level + change - PULL * (state.level - now.level),
        state.level,
        now.trend,
        averaged(state.stores, now.anomaly, STORE_DAYS),
        averaged(state.climate, shock, CLIMATE_DAYS),
    )


def flow_at(curve: Array, level: Array) -> Array:
    """Flow from level, along a curve tabulated evenly over ± `CURVE_REACH`."""
    return _interpolate(curve, 0, len(curve), level, CURVE_REACH)
