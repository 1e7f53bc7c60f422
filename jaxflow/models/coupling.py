"""The table of residual ranks through which a basin's gauges share their weather."""

from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from jaxflow.ensemble.basin import SharedDays
from jaxflow.errors import JaxflowError
from jaxflow.series.calendar import DAY, LEAP_SEASON, WEEK, Step

if TYPE_CHECKING:
    from jaxflow.models.fit import Fit

# Steps in a stretch, and how far from its own time of year it may be used; see docs/basins.md.
_STRETCH, _SHIFT = {DAY: 30, WEEK: 4}, {DAY: 15, WEEK: 2}
_ENOUGH_YEARS, _FEWEST_YEARS, _FEWEST_PAIRS = 15, 2, 20


def _period(step: Step) -> int:
    return 365 if step == DAY else step.period


def _months(step: Step) -> np.ndarray:
    seasons = np.arange(step.period)
    return step.months(np.delete(seasons, LEAP_SEASON) if step == DAY else seasons)


def _ranks(values: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Each value's share of smaller values in its group, with ties broken at random."""
    shares = np.full(len(values), np.nan)
    for group in np.unique(groups):
        inside = rng.permutation(np.flatnonzero((groups == group) & ~np.isnan(values)))
        ordered = inside[np.argsort(values[inside], kind="stable")]
        shares[ordered] = (np.arange(len(inside)) + 0.5) / max(len(inside), 1)
    return shares


def _by_year(fits: list["Fit"], step: Step) -> np.ndarray:
    """Residuals as (site, year, step of the year), without 29 February."""
    first = min(int(step.years(fit._record.first)) for fit in fits)
    last = max(int(step.years(fit._record.end - 1)) for fit in fits)
    table = np.full((len(fits), last - first + 1, step.period), np.nan)
    for site, fit in zip(table, fits, strict=True):
        record = fit._record
        site[step.years(record.ordinals) - first, record.seasons] = fit._estimate.residuals
    return np.delete(table, LEAP_SEASON, -1) if step == DAY else table


def _correlations(scores: np.ndarray, lag: int) -> np.ndarray:
    """Of each gauge (rows) with each other one `lag` steps earlier; zero without an overlap."""
    seen, values = np.isfinite(scores).astype(float), np.nan_to_num(scores)
    pairs = seen @ np.roll(seen, lag, 1).T
    products = values @ np.roll(values, lag, 1).T
    return np.clip(np.where(pairs >= _FEWEST_PAIRS, products / np.maximum(pairs, 1), 0), -1, 1)


def _fill(scores: np.ndarray, lags: range, rng: np.random.Generator) -> np.ndarray:
    """Complete normal scores from the most closely related gauge that has them, plus noise."""
    every = np.array([_correlations(scores, lag) for lag in lags])
    best, strength = np.abs(every).argmax(0), np.abs(every).max(0)
    np.fill_diagonal(strength, 0)
    filled = scores.copy()
    # The second round reaches a gauge that overlaps only with one that itself had to be filled.
    for source in (scores, filled):
        for site, row in enumerate(filled):
            for donor in np.argsort(-strength[site])[: np.count_nonzero(strength[site])]:
                if not np.isnan(row).any():
                    break
                rho = every[best[site, donor], site, donor]
                guess = rho * np.roll(source[donor], lags[best[site, donor]])
                guess += np.sqrt(1 - rho**2) * rng.standard_normal(len(row))
                np.copyto(row, guess, where=np.isnan(row))
    return np.where(np.isnan(filled), rng.standard_normal(filled.shape), filled)


def couple(fits: dict[str, "Fit"], step: Step) -> dict[str, np.ndarray]:
    """The arrays of a basin's coupling.

    It uses the years that all gauges cover if there are 15, and otherwise every year that two
    cover. What a gauge lacks in them is filled in for the coupling alone, never for its own fit.
    """
    table, rng = _by_year(list(fits.values()), step), np.random.default_rng(0)
    covered = np.isfinite(table).mean(-1) >= 0.8
    overlap = covered & (covered.sum(0) >= min(2, len(fits)))
    for name, years in zip(fits, overlap.sum(1), strict=True):
        if years < _FEWEST_YEARS:
            raise JaxflowError(
                f"Gauge {name!r} shares fewer than {_FEWEST_YEARS} whole years with the others, so "
                "its dependence on them is unknown. Leave it out, or fit it on its own."
            )
    common = covered.all(0)
    used = common if common.sum() >= _ENOUGH_YEARS else overlap.any(0)
    groups = np.tile(_months(step) if step in _SHIFT else np.arange(step.period), used.sum())
    rows = table[:, used].reshape(len(fits), -1)
    scores = special.ndtri([_ranks(row, groups, rng) for row in rows])
    scores = _fill(scores, range(-3, 4) if step == DAY else range(1), rng)
    counts = np.bincount(groups)[groups]
    shares = np.array([_ranks(row, groups, rng) for row in scores])
    return {
        "floors": (np.floor(shares * counts) * 2.0**32 / counts).astype(np.uint32),
        "cells": np.minimum(2**32 // counts, 2**31 - 2**8).astype(np.int32),
        "stretch": np.array(_STRETCH.get(step, 1)),
        "shift": np.array(_SHIFT.get(step, 0)),
        "common_years": np.array(common.sum()),
    }


def shared_days(coupling: dict[str, np.ndarray], step: Step) -> SharedDays:
    """The sampler of a basin's coupling."""
    return SharedDays(
        coupling["cells"], _period(step), int(coupling["stretch"]), int(coupling["shift"])
    )


def coupling_notes(coupling: dict[str, np.ndarray]) -> list[str]:
    """What the user must know about a coupling."""
    years = int(coupling["common_years"])
    if years >= _ENOUGH_YEARS:
        return []
    return [
        f"All gauges cover only {years} years together, so their joint floods and droughts rest "
        "on little data, and gaps in the overlap weaken the simulated dependence."
    ]
