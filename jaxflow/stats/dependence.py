"""Dependence between gauges. Arrays have a row per gauge, with NaN in the gaps.

Each function gives a matrix over the pairs, from the steps that both gauges have, with NaN where
they have too few or one of them does not vary.
"""

import numpy as np
from scipy import stats

_FEWEST_PAIRS = 5


def overlaps(rows: np.ndarray) -> np.ndarray:
    """How many steps each two gauges share."""
    seen = np.isfinite(rows).astype(float)
    return seen @ seen.T


def cross_correlation(rows: np.ndarray, lag: int = 0) -> np.ndarray:
    """Pearson's correlation of each gauge (row) with each gauge (column) `lag` steps later."""
    seen = np.isfinite(rows)
    values = np.where(seen, rows, 0).astype(float)
    values -= seen * (values.sum(1) / np.maximum(seen.sum(1), 1))[:, None]
    stop = max(rows.shape[1] - lag, 0)
    x, y = values[:, :stop], values[:, lag:]
    if seen.all():  # the masks below cost five more products
        count = np.array(float(stop))
        sum_x, sum_y = x.sum(1)[:, None], y.sum(1)
        square_x, square_y = np.vecdot(x, x)[:, None], np.vecdot(y, y)
    else:
        has_x, has_y = seen[:, :stop].astype(float), seen[:, lag:].astype(float).T
        count, sum_x, sum_y = has_x @ has_y, x @ has_y, has_x @ y.T
        square_x, square_y = x**2 @ has_y, has_x @ y.T**2
    spread_x, spread_y = count * square_x - sum_x**2, count * square_y - sum_y**2
    known = (spread_x > 1e-9 * count * square_x) & (spread_y > 1e-9 * count * square_y)
    spread = np.where(known & (count >= _FEWEST_PAIRS), spread_x * spread_y, np.nan)
    return (count * (x @ y.T) - sum_x * sum_y) / np.sqrt(spread)


def rank_correlation(rows: np.ndarray) -> np.ndarray:
    """Spearman's correlation, with each gauge ranked over all of its own values."""
    return cross_correlation(stats.rankdata(rows, axis=1, nan_policy="omit"))


def coincidence(rows: np.ndarray, share: float) -> np.ndarray:
    """How often two gauges are both in their highest `share` of values, given that one is.

    The count of shared steps is divided by the geometric mean of the two gauges' own counts. It is
    `share` for independent gauges and one for identical ones: the χ of extreme-value theory.
    """
    seen = np.isfinite(rows)
    limits = [
        np.quantile(row[has], 1 - share) if has.any() else np.nan
        for row, has in zip(rows, seen, strict=True)
    ]
    high = (rows >= np.c_[limits]).astype(np.float32)
    own = (high @ seen.T.astype(np.float32)).astype(float)
    return high @ high.T / np.sqrt(np.where(own * own.T >= _FEWEST_PAIRS**2, own * own.T, np.nan))


def log_like(values: np.ndarray, record: np.ndarray) -> np.ndarray:
    """The logarithm of one gauge's `values`, made safe by what its `record` holds.

    A record with zeros adds a hundredth of its mean; one with negative values is left as it is.
    Simulated values count as at least half the record's lowest, so a zero cannot dominate.
    """
    lowest = float(np.nanmin(record))
    if lowest < 0:
        return values
    shift = 0.0 if lowest > 0 else 0.01 * float(np.nanmean(record)) or 1.0
    return np.log(np.maximum(values, lowest / 2) + shift)
