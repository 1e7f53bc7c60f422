"""The unit noise that drives a daily model: resampled by month, or from a fitted law."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import gammaln
from scipy import special

from jaxflow.core import random
from jaxflow.core.constraints import Interval, Params
from jaxflow.core.node import Node
from jaxflow.errors import JaxflowError
from jaxflow.models.base import Estimate
from jaxflow.models.estimation import maximize
from jaxflow.series.record import Record, padded
from jaxflow.stats.tails import gpd_of

NOISES = ("bootstrap", "pareto", "gaussian", "student")
TAIL_SHARE = 0.02
# The noise must have a variance, which a Pareto tail has only for a shape below one half.
_HEAVIEST = 0.45
_POOL_LIMIT = 2**16 - 1
_SCORES = np.linspace(-6.5, 6.5, 2049)


class Noise(Node):
    """Standard normal noise, and the base of the other kinds."""

    def draw(self, bits: Array, month: Array) -> Array:
        """Noise that rises with `bits` (steps, members), for steps in the given months."""
        return random.normal(bits, jnp.result_type(float))


class Student(Noise):
    """Student's t with variance one, interpolated between its quantiles at normal scores."""

    def __init__(self, df: float) -> None:
        lower = special.stdtrit(df, special.ndtr(-np.abs(_SCORES)))
        self.table = -np.sign(_SCORES) * lower * np.sqrt(1 - 2 / df)

    def draw(self, bits: Array, month: Array) -> Array:
        place = (super().draw(bits, month) - float(_SCORES[0])) / float(_SCORES[1] - _SCORES[0])
        cell = place.astype(jnp.int32)
        below, above = (random.take(jnp.asarray(self.table), cell + k) for k in (0, 1))
        return below + (place - cell.astype(place.dtype)) * (above - below)


class Bootstrap(Noise):
    """The record's residuals of the same month, each as likely as the next."""

    def __init__(self, pools: list[np.ndarray]) -> None:
        self.count = np.array([len(pool) for pool in pools])
        self.first = np.cumsum(self.count) - self.count
        self.pool = padded(np.concatenate(pools))

    def draw(self, bits: Array, month: Array) -> Array:
        place = random.index(bits, self.count[month][:, None]) + self.first[month][:, None]
        return random.take(jnp.asarray(self.pool), place)


class ParetoTails(Bootstrap):
    """The bootstrap, with each month's outer 2 % on both sides drawn from a Pareto law."""

    def __init__(self, pools: list[np.ndarray], arrays: dict[str, np.ndarray]) -> None:
        super().__init__(pools)
        self.edge, self.scale, self.shape = (
            arrays[f"tail_{k}"] for k in ("edge", "scale", "shape")
        )

    def draw(self, bits: Array, month: Array) -> Array:
        upper = bits >= np.uint32(2**31)
        beyond = random.uniform(jnp.where(upper, ~bits, bits), jnp.result_type(float)) / TAIL_SHARE
        edge, scale = (
            jnp.where(upper, table[1, month][:, None], table[0, month][:, None])
            for table in (self.edge, self.scale)
        )
        shape = jnp.where(upper, self.shape[1], self.shape[0])
        tail = edge + scale * (jnp.exp(-shape * jnp.log(beyond)) - 1) / shape
        return jnp.where(beyond < 1, tail, super().draw(bits, month))


def _pools(residuals: np.ndarray, months: np.ndarray) -> list[np.ndarray]:
    pools = [np.sort(residuals[(months == m) & ~np.isnan(residuals)]) for m in range(12)]
    # Beyond 2,000 years of record, evenly spaced order statistics stand for a month's residuals.
    picks = [np.linspace(0, len(pool) - 1, min(len(pool), _POOL_LIMIT)) for pool in pools]
    return [pool[pick.round().astype(int)] for pool, pick in zip(pools, picks, strict=True)]


def _student_terms(params: Params, noise: Array, known: Array) -> Array:
    df = params["df"]
    constant = gammaln((df + 1) / 2) - gammaln(df / 2) - jnp.log(jnp.pi * (df - 2)) / 2
    return jnp.where(known, constant - (df + 1) / 2 * jnp.log1p(noise**2 / (df - 2)), 0)


def _fit_tails(pools: list[np.ndarray]) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """Each month has its own edge and scale, and all share one shape for each side."""
    edge = np.array([np.quantile(pool, [TAIL_SHARE, 1 - TAIL_SHARE]) for pool in pools]).T
    scale, shape, notes = np.zeros((2, 12)), np.zeros(2), []
    for side, (sign, name) in enumerate(((-1, "lower"), (1, "upper"))):
        over = [sign * (pool - edge[side, month]) for month, pool in enumerate(pools)]
        over = [excess[excess > 0] for excess in over]
        means = np.array([excess.mean() if len(excess) else 0.0 for excess in over])
        pooled = np.concatenate([excess / mean for excess, mean in zip(over, means, strict=True)])
        common, xi = gpd_of(pooled[None], 0.0, 0)[0][0, :2] if len(pooled) else (np.nan, np.nan)
        if np.isnan(xi):
            raise JaxflowError(
                f"No Pareto law fits the {name} tail of the noise. Use noise='bootstrap'."
            )
        if xi > _HEAVIEST:
            notes.append(
                f"The noise's {name} tail has a Pareto shape of {xi:.2f}, too heavy for a finite "
                f"variance; {_HEAVIEST} is used. Compare with noise='bootstrap'."
            )
            common, xi = 1 - _HEAVIEST, _HEAVIEST
        # The quantile formula divides by the shape; 0.001 from zero it is as good as exponential.
        scale[side], shape[side] = sign * common * means, np.copysign(max(abs(xi), 1e-3), xi)
    return {"tail_edge": edge, "tail_scale": scale, "tail_shape": shape}, tuple(notes)


def fit_noise(
    kind: str, residuals: np.ndarray, record: Record
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """The arrays that `noise_source` needs besides the residuals, and notes for the user."""
    if kind == "pareto":
        return _fit_tails(_pools(residuals, record.months))
    if kind != "student":
        return {}, ()
    known = ~np.isnan(residuals)
    best = maximize(
        _student_terms,
        {"df": 5.0},
        (padded(residuals), padded(known)),
        count=known.sum(),
        constraints={"df": Interval(2.05, 200)},
        errors=False,
    )
    return best.params, () if best.converged else (f"Fitting Student's t: {best.message}.",)


def noise_source(kind: str, estimate: Estimate, record: Record) -> Noise:
    """The noise of a fit. With no residuals to resample, it is Gaussian unless Student's t."""
    if kind == "student":
        return Student(float(estimate.arrays["df"]))
    if kind == "gaussian" or estimate.residuals is None:
        return Noise()
    pools = _pools(estimate.residuals, record.months)
    return ParetoTails(pools, estimate.arrays) if kind == "pareto" else Bootstrap(pools)


def describe_noise(kind: str, estimate: Estimate) -> str:
    """One line for the printed fit."""
    if kind == "student":
        return f"Noise: Student's t with {float(estimate.arrays['df']):.2f} degrees of freedom"
    if kind == "gaussian" or estimate.residuals is None:
        return "Noise: Gaussian"
    line = "Noise: residuals resampled within months"
    if kind == "pareto":
        line += ", Pareto tails of shape {:.2f} (lower) and {:.2f} (upper)".format(
            *estimate.arrays["tail_shape"]
        )
    return line
