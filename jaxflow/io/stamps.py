"""The time of each row, from the columns that tell it."""

import numpy as np
import pandas as pd

from jaxflow.errors import JaxflowError, warn
from jaxflow.io.cells import as_numbers, as_text, kind
from jaxflow.io.dates import (
    Stamps,
    Where,
    full_years,
    parse_clock,
    parse_dates,
    start_date,
    tell_century,
    to_days,
    years_of,
)
from jaxflow.io.names import MONTHS, TIME_ROLES, words
from jaxflow.io.options import Options, quote
from jaxflow.io.regular import step_range
from jaxflow.io.table import Table

_SPREADSHEET_EPOCH = np.datetime64("1899-12-30")
Clock = dict[str, int]  # the position of each column that tells the time, by its role


def month_numbers(cells: np.ndarray) -> np.ndarray:
    """Numbers, with the names of months and quarters counting as theirs."""
    codes, unique = pd.factorize(as_text(cells))
    spelled = [MONTHS.get(words(cell), cell.lstrip("Qq")) for cell in unique]
    return as_numbers(np.array(spelled, dtype=object))[codes]


def stamps_of(table: Table, clock: Clock, rows: np.ndarray, given: Options, peaks: bool) -> Stamps:
    """The time of each of `rows`."""

    def where(k: int) -> str:
        return f"{table.place.capitalize()} {table.lines[rows[k]]}"

    if not clock:
        days = step_range(start_date(given), len(rows), given.step or "day")
        return Stamps(days, np.zeros(len(rows), dtype=int), given.step)
    cells = {name: as_text(table.columns[j][rows]) for name, j in clock.items()}
    if "date" in cells:
        stamps = (
            _day_numbers(cells["date"])
            or _fractional_years(cells["date"])
            or parse_dates(cells["date"], where, given, table.format.dayfirst, vague=peaks)
        )
    elif len(cells) == 1 and (counted := _fractional_years(cells["year"])):
        stamps = counted
    else:
        if clock.get("water year") == clock["year"] and "month" in clock:
            raise JaxflowError(
                f"Column {quote(table.headings[clock['year']])} does not say in which month a "
                "water year starts. Add a column of calendar years or of dates."
            )
        stamps = _from_parts(cells, where, given)
    if "clock" in cells and not peaks:
        stamps.seconds = parse_clock(cells["clock"], where)
    elif "hour" in cells:
        minutes = _whole(cells["minute"], where, "minute") if "minute" in cells else 0
        stamps.seconds = _whole(cells["hour"], where, "hour") * 3600 + minutes * 60
    return stamps


def _plain_numbers(cells: np.ndarray) -> np.ndarray:
    return as_numbers(cells) if kind(cells[0]) == "number" else np.array([np.nan])


def _day_numbers(cells: np.ndarray) -> Stamps | None:
    """A spreadsheet's count of days. Numbers that could all be years are left to be years."""
    numbers = _plain_numbers(cells)
    if not (numbers.min() > 60 and 2500 < numbers.max() < 80_000):
        return None
    days, seconds = np.divmod(np.round(numbers * 86_400).astype(np.int64), 86_400)
    stamps = Stamps(_SPREADSHEET_EPOCH + days, seconds)
    warn(f"Dates were read as a spreadsheet's day numbers: {cells[0]} is {stamps.days[0]}.")
    return stamps


def _fractional_years(cells: np.ndarray) -> Stamps | None:
    """Months as R writes them: 1999.917 is December."""
    numbers = _plain_numbers(cells)
    if numbers.min() >= 1000 and numbers.max() <= 2500 and (numbers % 1).any():
        for shift in (0, 0.5):  # the start of each month, or its middle
            months = np.round(numbers * 12 - shift)
            if (np.abs(numbers * 12 - shift - months) < 0.07).all():
                first = (months.astype(np.int64) - 1970 * 12).astype("datetime64[M]")
                return Stamps(first.astype("datetime64[D]"), np.zeros(len(cells), dtype=int))
    return None


def _whole(cells: np.ndarray, where: Where, name: str) -> np.ndarray:
    numbers = month_numbers(cells)
    wrong = ~((numbers >= 0) & (numbers <= 9999) & (numbers == numbers.round()))
    if wrong.any():
        k = int(wrong.argmax())
        raise JaxflowError(f"{where(k)}: {quote(cells[k])} is not a valid {name}. Correct it.")
    return numbers.astype(np.int64)


def _from_parts(cells: dict[str, np.ndarray], where: Where, given: Options) -> Stamps:
    parts = {name: _whole(c, where, name) for name, c in cells.items() if name in TIME_ROLES}
    year = parts["year"]
    ones = np.ones_like(year)
    # Years 1, 2, 3... are a model's or a table's own count, unless they come with months.
    short = year.max() < 100 and (len(parts) > 1 or year.min() > 1 or given.start is not None)
    if short:
        year = full_years(year, given)
    if "month" in parts:
        step = None if "day" in parts else "month"
        days = to_days(year, parts["month"], parts.get("day", ones))
        if step and "day of year" in parts:
            del parts["month"]
    if "month" not in parts:
        ordinal = parts.get("day of year", parts.get("day"))
        step = None if ordinal is not None else "quarter" if "quarter" in parts else "year"
        days = to_days(year, parts["quarter"] * 3 - 2 if step == "quarter" else ones, ones)
        if ordinal is not None:
            days = days + (ordinal - 1)
            days[years_of(days) != year] = np.datetime64("NaT", "D")
    if np.isnat(days).any():
        k = int(np.isnat(days).argmax())
        spelled = ", ".join(f"{name} {numbers[k]}" for name, numbers in parts.items())
        raise JaxflowError(f"{where(k)}: there is no date with {spelled}. Correct it.")
    if short:
        tell_century(days, given)
    return Stamps(days, np.zeros_like(year), step)
