"""A gauge record on a regular calendar, and how user data becomes one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from jaxflow.errors import JaxflowError, warn
from jaxflow.series.calendar import DAY, MONTH, QUARTER, WEEK, YEAR, Step

MAX_LENGTH = 5_000_000
_PEAKS = "annual peaks"
_SPACING = {DAY: (1, 1), WEEK: (7, 9), MONTH: (28, 31), QUARTER: (89, 92), YEAR: (365, 366)}


@dataclass(frozen=True, eq=False)
class Record:
    """One value per step from ordinal `first` on, with NaN in the gaps.

    A model built from given parameters has a record of no values.
    """

    values: np.ndarray
    step: Step
    first: int = 0
    unit: str | None = None
    station: str | None = None
    peaks: bool = False
    """Whether the values are annual peaks, not means over their step."""

    def __len__(self) -> int:
        return len(self.values)

    @property
    def end(self) -> int:
        """The ordinal of the step after the last."""
        return self.first + len(self)

    @property
    def ordinals(self) -> np.ndarray:
        return np.arange(self.first, self.end)

    @cached_property
    def seasons(self) -> np.ndarray:
        return self.step.seasons(self.ordinals)

    @cached_property
    def months(self) -> np.ndarray:
        return self.step.months(self.seasons)

    @property
    def observed(self) -> np.ndarray:
        return ~np.isnan(self.values)

    @property
    def nonnegative(self) -> bool:
        """Whether it could be flow, so that simulated values should not fall below zero."""
        return not (self.values < 0).any()

    @property
    def years(self) -> float:
        """How many years' worth of values there are, gaps not counted."""
        return float(self.observed.sum() / self.step.per_year)

    def label(self, position: int | np.integer) -> str:
        """The date or number of the value at `position`, for messages."""
        ordinal = self.first + int(position)
        return str(self.step.dates(ordinal)) if self.step.dated else f"position {ordinal}"

    def like(self, values: np.ndarray) -> Self:
        """Other values on the same calendar, with the same gaps."""
        other = replace(self, values=np.where(self.observed, np.asarray(values, float), np.nan))
        vars(other).update(seasons=self.seasons, months=self.months)  # a refit's costliest part
        return other

    def series(self, values: np.ndarray | None = None) -> pd.Series:
        """The record, or other values on its calendar, as a new Series."""
        index = self.step.index(self.first, len(self))
        series = pd.Series(np.array(self.values if values is None else values), index)
        if values is None:
            series.attrs.update(unit=self.unit, station=self.station)
            series.attrs.update({"kind": _PEAKS} if self.peaks else {})
        return series


def as_record(flow: Any, period: int | None = None) -> Record:
    """Check a Series, DataArray or plain array, and trim the gaps at its ends.

    `period` is the number of seasons of a series without dates.
    """
    if isinstance(flow, Record):
        return flow
    attrs = dict(getattr(flow, "attrs", {}))
    if hasattr(flow, "dims"):
        flow = _from_xarray(flow)
    values, index = _numbers(flow), flow.index if isinstance(flow, pd.Series) else None
    if isinstance(index, pd.PeriodIndex):
        index = index.asfreq("D", how="start").asi8
        step, first, values = _regular(index.astype("datetime64[D]"), values)
    elif index is not None and index.inferred_type in ("datetime64", "datetime", "date"):
        stamps = pd.DatetimeIndex(index).tz_localize(None)
        step, first, values = _regular(stamps.to_numpy(), values)
    else:
        step = Step("step", period or 1)
        first, values = _numbered(index, values)
    unit, station = attrs.get("unit", attrs.get("units")), attrs.get("station")
    record = Record(values, step, first, _text(unit), _text(station), attrs.get("kind") == _PEAKS)
    if np.isinf(values).any():
        raise JaxflowError(
            f"The record has an infinite value at {record.label(np.isinf(values).argmax())}. "
            "Correct it, or replace it with NaN to mark a gap."
        )
    seen = np.flatnonzero(record.observed)
    if not len(seen):
        raise JaxflowError("The record has no values: all are missing. Check the column chosen.")
    return replace(record, values=values[seen[0] : seen[-1] + 1], first=first + int(seen[0]))


def _text(value: Any) -> str | None:
    return None if value is None or isinstance(value, dict) else str(value)


def _from_xarray(flow: Any) -> Any:
    if not hasattr(flow, "to_series"):
        raise JaxflowError("Got a whole Dataset. Choose one variable, as in data['flow'].")
    flow = flow.squeeze([name for name in flow.dims if name != "time" and flow.sizes[name] == 1])
    if flow.ndim != 1:
        raise JaxflowError(
            f"Expected one series, but the data has dimensions {flow.dims}. "
            "Select one, as in data.isel(member=0)."
        )
    index = flow.get_index(flow.dims[0])
    if hasattr(index, "to_datetimeindex"):
        index = index.to_datetimeindex(unsafe=True, time_unit="s")
    return pd.Series(flow.values, index)


def _numbers(flow: Any) -> np.ndarray:
    if isinstance(flow, str) or hasattr(flow, "__fspath__"):
        raise JaxflowError("Got a file name where a record was expected. Use jf.read(path) first.")
    try:
        if isinstance(flow, pd.Series):
            values = flow.to_numpy(float, na_value=np.nan, copy=True)
        else:
            values = np.ma.filled(np.ma.array(flow, dtype=float, copy=True), np.nan)
    except (TypeError, ValueError) as error:
        raise JaxflowError(
            f"The record holds something that is not a number ({error}). "
            "Read the file with jf.read, or mark gaps with NaN."
        ) from error
    if values.ndim != 1 or not len(values):
        raise JaxflowError(
            f"Expected one series of values, but got an array of shape {values.shape}. "
            "Give a Series for one gauge, or a DataFrame with a column per gauge."
        )
    _check_length(len(values))
    return values


def _check_length(length: int) -> None:
    if length > MAX_LENGTH:
        raise JaxflowError(
            f"The record spans {length:,} steps; the limit is {MAX_LENGTH:,}. "
            "Check for a wrong date, or fit a part of it."
        )


def _spread(ordinals: np.ndarray, values: np.ndarray) -> tuple[int, np.ndarray]:
    """Values at their ordinals, with gaps between; those that share an ordinal are averaged."""
    first = int(ordinals.min())
    length = int(ordinals.max()) - first + 1
    _check_length(length)
    seen = ~np.isnan(values)
    total = np.bincount(ordinals[seen] - first, values[seen], length)
    count = np.bincount(ordinals[seen] - first, minlength=length)
    return first, np.where(count > 0, total / np.maximum(count, 1), np.nan)


def _numbered(index: pd.Index | None, values: np.ndarray) -> tuple[int, np.ndarray]:
    if index is None:
        return 0, values
    if index.inferred_type != "integer" or not index.is_unique:
        raise JaxflowError(
            "The record's index holds neither dates nor distinct whole numbers. Convert it "
            "with pd.to_datetime, read the file with jf.read, or pass the bare values."
        )
    return _spread(index.to_numpy(np.int64), values)


def _regular(stamps: np.ndarray, values: np.ndarray) -> tuple[Step, int, np.ndarray]:
    if np.isnat(stamps).any():
        raise JaxflowError("The record's index has a missing date (NaT). Drop or correct that row.")
    days = stamps.astype("datetime64[D]")
    ordered = np.sort(days)
    spacing = np.diff(ordered).astype(np.int64)
    if (spacing == 0).any():
        raise JaxflowError(
            f"The record has more than one value on {ordered[np.argmin(spacing)]}. Drop repeated "
            "dates, or average sub-daily values with flow.resample('D').mean()."
        )
    usual = int(np.quantile(spacing, 0.25, method="lower")) if len(spacing) else 1
    for step, (shortest, longest) in _SPACING.items():
        ordinals = step.ordinals(days)
        shared = len(ordinals) - len(np.unique(ordinals))
        if shortest <= usual <= longest and (not shared or (step == WEEK and spacing.min() >= 7)):
            if shared:
                warn(f"A year has 52 weeks here: {shared} 53rd weeks were averaged with the 52nd.")
            return step, *_spread(ordinals, values)
    raise JaxflowError(
        f"The record's dates are mostly {usual} days apart, which is not a regular daily, weekly, "
        "monthly, quarterly or annual step. Resample it, as in flow.resample('MS').mean()."
    )


def padded_length(length: int) -> int:
    """The next of four lengths per doubling, so that similar records share compiled kernels."""
    grain = max(16, 1 << max(length.bit_length() - 3, 0))
    return -(-length // grain) * grain


def padded(values: np.ndarray) -> np.ndarray:
    """`values` with zeros (false, for a mask) in the gaps and up to `padded_length`."""
    filled = values if values.dtype == bool else np.where(np.isnan(values), 0.0, values)
    return np.pad(filled, (0, padded_length(len(values)) - len(values)))


def settled(observed: np.ndarray, lags: int) -> np.ndarray:
    """Which steps are observed together with the `lags` steps before them."""
    position = np.arange(len(observed))
    return position - np.maximum.accumulate(np.where(observed, -1, position)) > lags
