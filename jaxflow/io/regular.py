"""From dated values in any order to a series on a complete calendar."""

import numpy as np
import pandas as pd

from jaxflow.errors import JaxflowError, warn
from jaxflow.io import options
from jaxflow.io.dates import Stamps, Where, distinct, years_of
from jaxflow.io.options import Options, check_size, option

_MONTHS_IN = {"day": 0, "month": 1, "quarter": 3, "year": 12}
_FREQUENCY = {"day": "D", "month": "MS", "quarter": "QS", "year": "YS"}
_LEAST_COVER = 0.8  # of a month, quarter or year, for its mean to count


def _ordinals(days: np.ndarray, step: str) -> np.ndarray:
    """The number of the day, month, quarter or year in which each date falls."""
    if step == "day":
        return days.astype("datetime64[D]").astype(np.int64)
    return days.astype("datetime64[M]").astype(np.int64) // _MONTHS_IN[step]


def step_range(first: np.datetime64, count: int, step: str) -> np.ndarray:
    """The first days of `count` steps, from the one that holds the date `first`."""
    check_size(count, options.MAX_STEPS, f"{step}s from its first date to its last")
    numbers = _ordinals(np.array(first), step) + np.arange(count)
    days = numbers if step == "day" else (numbers * _MONTHS_IN[step]).astype("datetime64[M]")
    days = days.astype("datetime64[D]")
    if count and years_of(days[-1]) > 9999:
        raise JaxflowError(f"The record would end after the year 9999. Check {option('step')}.")
    return days


def calendar(first: np.datetime64, last: np.datetime64, step: str) -> pd.DatetimeIndex:
    """The index of a record."""
    count = int(np.ptp(_ordinals(np.array([first, last]), step))) + 1
    days = step_range(first, count, step).astype("datetime64[s]")
    return pd.DatetimeIndex(days, freq=_FREQUENCY[step], name="time")


def regular_series(
    stamps: Stamps, values: np.ndarray, where: Where, given: Options, peaks: bool
) -> tuple[pd.Series, str, bool]:
    """The series, its step, and whether it turned out to hold annual peaks."""
    days, seconds = stamps.days, stamps.seconds
    step = stamps.step or _step_of(distinct(days), given, peaks)
    peaks = step == "peaks" or (peaks and step == "year")
    if step == "peaks":
        step, years = "year", days.astype("datetime64[Y]")
        water_years = (days.astype("datetime64[M]") + 3).astype("datetime64[Y]")
        if given.step is None or len(distinct(years)) < len(distinct(water_years)):
            years = water_years
            warn("Each peak is dated 1 January of its water year, which ends on 30 September.")
        days = years.astype("datetime64[D]")
    numbers = _ordinals(days, step)
    if step == "day" and len(distinct(numbers * 100_000 + seconds)) > len(distinct(numbers)):
        numbers, values = _daily_means(numbers, seconds, values, where, given)
    else:
        numbers, values = _settle_repeats(numbers, values, where, given, days)
        if stamps.utc and step == "day" and np.median(seconds) > 12 * 3600:
            warn(
                "The daily values are stamped late in the day in UTC and were dated as written. "
                "East of Greenwich they may belong to the next day."
            )
    index = calendar(days.min(), days.max(), step)
    full = np.full(len(index), np.nan)
    full[numbers - numbers.min()] = values
    _warn_of_stray_date(numbers, index)
    series = pd.Series(full, index=index)
    if given.step not in (None, step):
        return _coarsen(series, step, given.step or step), given.step or step, peaks
    return series, step, peaks


def _step_of(days: np.ndarray, given: Options, peaks: bool) -> str:
    """The step that sorted, distinct dates keep, or "peaks" for one date a year on any day."""
    if len(days) == 1:
        return "peaks" if peaks else given.step or "day"
    months = days.astype("datetime64[M]")
    apart: np.ndarray = np.diff(months.astype(np.int64))
    typical = np.median(np.diff(days).astype(np.int64))
    day_of_month = (days - months).astype(np.int64)
    month_end = (days + 1).astype("datetime64[M]") != months
    steady = np.ptp(day_of_month[~month_end]) <= 2 if not month_end.all() else True
    if peaks and typical > 100:
        return "peaks"
    if apart.all() and steady:
        return next(
            s for s in ("year", "quarter", "month") if np.gcd.reduce(apart) % _MONTHS_IN[s] == 0
        )
    if typical < 5 or given.step == "day":
        return "day"
    if typical > 200:
        if given.step == "year":
            return "peaks"
        raise JaxflowError(
            "It has about one value a year, on changing days: these look like annual peaks, not "
            f"mean flows. To read them as one value a year, give {option('step', 'year')}."
        )
    if given.step == "month" and apart.all():
        return "month"
    raise JaxflowError(
        f"Its dates are typically {typical:g} days apart, which is not daily, monthly, quarterly "
        f"or annual. Give {option('step', 'day')} to read a daily record with gaps"
        + (f", or {option('step', 'month')} for one value a month." if apart.all() else ".")
    )


def _settle_repeats(
    keys: np.ndarray, values: np.ndarray, where: Where, given: Options, days: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One value for each key, sorted. A gap yields to a value; two values need a rule."""
    groups = pd.Series(values).groupby(keys)
    first = groups.transform("first").to_numpy()
    differs = (values != first) & ~np.isnan(values)
    if differs.any() and given.duplicates is None:
        k = int(differs.argmax())
        earlier = int(((keys == keys[k]) & ~np.isnan(values)).argmax())
        raise JaxflowError(
            f"{where(k)} repeats {days[k]} with {values[k]:g}, but {where(earlier).lower()} has "
            f"{values[earlier]:g} ({differs.sum():,} such in all). If these are one gauge's, set "
            f"{option('duplicates')} to first, last or mean; if a column tells gauges apart, head "
            "it 'station'."
        )
    settled = groups.agg(given.duplicates or "first")
    return settled.index.to_numpy(), settled.to_numpy()


def _daily_means(
    days: np.ndarray, seconds: np.ndarray, values: np.ndarray, where: Where, given: Options
) -> tuple[np.ndarray, np.ndarray]:
    keys = (days * 100_000 + seconds) * 2
    # When summer time ends, a clock shows one hour of the night twice.
    again = pd.Series(keys).duplicated().to_numpy()
    again = again & ~pd.DataFrame({"key": keys, "value": values}).duplicated().to_numpy()
    if again.any() and ((seconds[again] >= 3600) & (seconds[again] <= 3 * 3600)).all():
        keys = keys + again * (given.duplicates is None)
    keys, values = _settle_repeats(keys, values, where, given, days.astype("datetime64[D]"))
    day, second = np.divmod(keys // 2, 100_000)
    readings = pd.DataFrame({"value": values, "second": np.where(np.isnan(values), np.nan, second)})
    groups = readings.groupby(day)
    count, span = groups["value"].count(), groups["second"].max() - groups["second"].min()
    usual = groups.size().rolling(31, center=True, min_periods=1).median()
    thin = (count > 0) & (2 * count < usual) & (span < 12 * 3600)
    dropped = f" {thin.sum():,} days with under half their readings are gaps." if thin.any() else ""
    warn(f"{len(values):,} readings were averaged to {len(count):,} calendar days.{dropped}")
    return count.index.to_numpy(), groups["value"].mean().mask(thin).to_numpy()


def _warn_of_stray_date(numbers: np.ndarray, index: pd.DatetimeIndex) -> None:
    """A lone date far from all others is more likely mistyped than measured."""
    if len(numbers) > 10:
        for end, gap in ((0, numbers[1] - numbers[0]), (-1, numbers[-1] - numbers[-2])):
            if gap > max(len(index) / 2, 366):
                warn(f"The date {index[end].date()} lies far from all others. Is it mistyped?")


def _coarsen(series: pd.Series, step: str, wanted: str) -> pd.Series:
    """Means over longer steps, weighted by the days in each value."""
    if _MONTHS_IN[wanted] < _MONTHS_IN[step]:
        raise JaxflowError(
            f"It has one value a {step}, so it cannot be read by the {wanted}. "
            f"Leave out {option('step')}."
        )
    days = series.index.to_numpy()
    index = calendar(days[0], days[-1], wanted)
    position = _ordinals(days, wanted) - _ordinals(days[0], wanted)

    def lengths(starts: np.ndarray, unit: str) -> np.ndarray:
        if unit == "day":
            return np.ones(len(starts))
        ends = starts.astype("datetime64[M]") + _MONTHS_IN[unit]
        return (ends.astype("datetime64[D]") - starts.astype("datetime64[D]")).astype(float)

    weights = lengths(days, step) * series.notna().to_numpy()
    covered = np.bincount(position, weights)
    enough = covered >= _LEAST_COVER * lengths(index.to_numpy(), wanted)
    totals = np.bincount(position, weights * series.fillna(0).to_numpy())
    thin = np.count_nonzero(~enough & (covered > 0))
    if thin:
        warn(f"{thin:,} {wanted}s with under {_LEAST_COVER:.0%} of their values are gaps.")
    return pd.Series(np.where(enough, totals / np.maximum(covered, 1), np.nan), index=index)
