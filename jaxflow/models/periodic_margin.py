"""From flow to the Gaussian series of a periodic model, and back.

Besides the Box–Cox family there are normal scores: each season's flows are replaced by the
standard normal quantiles of their ranks. That keeps any shape of distribution, dry months too.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy import special, stats

from jaxflow.core import random
from jaxflow.core.node import Node
from jaxflow.errors import JaxflowError
from jaxflow.models.fit import Fit
from jaxflow.series.record import Record
from jaxflow.series.transforms import Transform
from jaxflow.stats.periodic import by_season, in_order, periodic_correlations

SCORES = "scores"
# The saved `quantiles` are the flows at these scores.
_GRID = np.linspace(-6.5, 6.5, 1301)
_TAIL_SHARE, _SWEEPS = 0.2, 20


def checked_transform(transform: Any) -> str | float | None:
    """A model's `transform` field, in the form that is saved."""
    if isinstance(transform, str) and transform not in ("log", SCORES):
        raise JaxflowError(
            f"Unknown transform {transform!r}. Give None, 'log', 'scores' or a Box–Cox λ."
        )
    return transform if isinstance(transform, str) else Transform.named(transform).power


def transformed(transform: Any, record: Record) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The series that the model describes, and the arrays that the fit must keep."""
    if transform != SCORES:
        try:
            return Transform.named(transform).forward(record), {}
        except JaxflowError as error:
            raise JaxflowError(f"{error} With transform='scores', zeros stay zeros.") from None
    season = int(record.seasons[0])
    table = by_season(record.values, season, record.step.period)
    scores = in_order(_scores(table))[season : season + len(record)]
    quantiles = np.array([_quantiles(np.sort(row[~np.isnan(row)])) for row in table])
    return scores, {"scores": scores, "quantiles": quantiles}


def series_of(fit: Fit, transform: Any) -> np.ndarray:
    """The transformed record of a fit."""
    saved = fit._estimate.arrays.get("scores")
    return transformed(transform, fit._record)[0] if saved is None else saved


def log_slopes(transform: Any, record: Record) -> tuple[np.ndarray, int]:
    """log dy/dflow at each step, which puts a likelihood in the record's units, and its cost.

    The cost is in parameters. For scores the slope is taken over the √N ranks on either side
    (Vasicek 1976), which flatters the likelihood by about one parameter for each such window.
    Where flows are tied across a whole window, as in dry months, there is no density: NaN.
    """
    if transform != SCORES:
        power = Transform.named(transform).power
        return 0 * record.values if power is None else (power - 1) * np.log(record.values), 0
    season, positive = int(record.seasons[0]), np.nanmin(record.values) > 0
    flows = np.log(record.values) if positive else record.values
    table, windows = by_season(flows, season, record.step.period), 0.0
    slopes = np.full(table.shape, np.nan)
    for row, slope in zip(table, slopes, strict=True):
        count = np.isfinite(row).sum()
        order, reach = np.argsort(row)[:count], round(count**0.5)
        ends = np.clip(np.arange(count) + np.c_[[-reach, reach]], 0, count - 1)
        rise = np.diff(row[order][ends], axis=0)[0]
        slope[order] = np.diff(_positions(count, ends), axis=0)[0] / np.where(rise, rise, np.nan)
        windows += (1 / np.diff(ends, axis=0)).sum()
    return np.log(in_order(slopes)[season : season + len(record)]) - positive * flows, round(
        windows
    )


def flow_forecast(
    fit: Fit, transform: Any, mean: np.ndarray, variance: np.ndarray, level: float
) -> dict[str, np.ndarray]:
    """The forecast of flow, from the Gaussian one of the steps after the record."""
    if transform != SCORES:
        return Transform.named(transform).forecast(mean, variance, level)
    deviation, reach = np.sqrt(variance), special.ndtri((1 + level) / 2)
    nodes = np.linspace(-6, 6, 241)
    weights = special.softmax(-(nodes**2) / 2)
    seasons = fit._step.seasons(fit._record.end + np.arange(len(mean)))
    columns = np.empty((4, len(mean)))
    for season, quantiles in enumerate(fit._estimate.arrays["quantiles"]):
        rows = seasons == season
        scores = mean[rows, None] + deviation[rows, None] * np.r_[0, -reach, reach, nodes]
        flows = np.interp(scores, _GRID, quantiles)
        columns[:, rows] = np.c_[flows[:, :3], flows[:, 3:] @ weights].T
    return dict(zip(("median", "lower", "upper", "mean"), columns, strict=True))


def _positions(count: Any, rank: np.ndarray) -> np.ndarray:
    """Blom's normal scores of ranks from zero."""
    return special.ndtri((rank + 0.625) / (count + 0.25))


def _scores(table: np.ndarray) -> np.ndarray:
    """Normal scores by season, with tied values ordered by what their neighbours suggest.

    One score for all dry months would shrink the variance, and a random order would dilute the
    persistence. So ties are ranked by a draw from a periodic AR(1) given the steps on either
    side, within the tied values' range of scores: a Gibbs sampler whose seed is fixed.
    """
    seen, generator = ~np.isnan(table), np.random.default_rng(0)
    count = seen.sum(1, keepdims=True)

    def ranked(keys: np.ndarray) -> np.ndarray:
        rank = np.argsort(np.lexsort((keys, table)), 1)
        return _positions(count, np.where(seen, rank, np.nan))

    scores = ranked(generator.random(table.shape))
    if not (np.diff(np.sort(table)) == 0).any():
        return scores
    period, odd = len(table), by_season(np.arange(table.size) % 2.0, 0, len(table))
    least, most = (stats.rankdata(table, end, axis=1, nan_policy="omit") for end in ("min", "max"))
    edges = special.ndtri(np.stack([least - 1, most]) / count)
    for sweep in range(2 * _SWEEPS):
        before = np.clip(np.nan_to_num(periodic_correlations(scores, 1)[0][:, 1:]), -0.95, 0.95)
        after, series = np.roll(before, -1, 0), np.pad(np.nan_to_num(in_order(scores)), 1)
        earlier, later = by_season(series[:-2], 0, period), by_season(series[2:], 0, period)
        precision = 1 / (1 - before**2) + after**2 / (1 - after**2)
        pull = before * earlier / (1 - before**2) + after * later / (1 - after**2)
        centre, deviation = pull / precision, precision**-0.5
        low, high = special.ndtr((edges - centre) / deviation)
        draws = centre + deviation * special.ndtri(low + generator.random(low.shape) * (high - low))
        scores = ranked(np.where(odd == sweep % 2, draws, np.nan_to_num(scores)))
    return scores


def _quantiles(flows: np.ndarray) -> np.ndarray:
    """Flow at each score of the grid, from a season's sorted values.

    Beyond them the tails are exponential, with the mean excess of the outer fifth. The lower
    one is so in log flow, which keeps positive flows positive and a dry season dry.
    """
    known = _positions(len(flows), np.arange(len(flows)))
    outer = min(max(int(_TAIL_SHARE * len(flows)), 3), len(flows) - 1)
    above = np.maximum(special.log_ndtr(-known[-1]) - special.log_ndtr(-_GRID), 0)
    below = above[::-1]
    inside = np.interp(_GRID, known, flows) + above * np.mean(flows[-outer:] - flows[-outer - 1])
    if flows[0] > 0:
        return inside * np.exp(-below * np.log(flows[outer] / flows[:outer]).mean())
    return inside - below * np.mean(flows[outer] - flows[:outer]) * (flows[0] < 0)


class Margin(Node):
    """Flow from departures (steps, members) from the transformed series' seasonal `mean`."""

    def __init__(self, transform: Any, mean: np.ndarray, arrays: dict[str, np.ndarray]) -> None:
        self.scored = transform == SCORES
        if self.scored:
            self.quantiles, self.mean = arrays["quantiles"].ravel(), mean
            return
        # In units of a typical flow, so that float32 loses no digits to the 1 in 1 + λy.
        self.transform = Transform.named(transform)
        power, unit = self.transform.power, float(self.transform.inverse(mean.mean()))
        centre = mean.mean()
        if power is None or not 0 < unit < np.inf:
            unit, centre = 1.0, 0.0
        self.unit, self.slope = unit, unit ** -(power or 0.0)
        self.mean = mean - centre

    def flow(self, values: Array, seasons: Array) -> Array:
        values = values + self.mean[seasons][:, None]
        if not self.scored:
            return self.unit * self.transform.inverse(values * self.slope, jnp)
        last = len(_GRID) - 1
        place = jnp.clip((values - float(_GRID[0])) * float(last / np.ptp(_GRID)), 0, last)
        cell = jnp.clip(place.astype(jnp.int32), 0, last - 1)
        at = cell + (last + 1) * seasons[:, None]
        low, high = (random.take(jnp.asarray(self.quantiles), at + end) for end in (0, 1))
        return low + (place - cell.astype(place.dtype)) * (high - low)
