"""How a table tells the time: a date column, year, month and day columns, a grid, or not at all."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from jaxflow.errors import JaxflowError, warn
from jaxflow.io.cells import CLOCK, as_numbers, as_text, column_kind, fold, kind, spread, template
from jaxflow.io.dates import (
    start_date,
    to_days,
    years_of,
)
from jaxflow.io.names import MONTHS, TIME_ROLES, Rank, rank, role, words
from jaxflow.io.options import Options, option
from jaxflow.io.stamps import Clock, month_numbers
from jaxflow.io.table import Table


def side_by_side(table: Table) -> list[Table]:
    """The records of a sheet in which each has its own column of dates."""
    roles = table.roles()
    starts = [
        j
        for j, cells in enumerate(table.columns[:-1])
        if (roles[j] == "date" or not table.headings[j])
        and roles[j + 1] is None
        and (column_kind(cells), column_kind(table.columns[j + 1])) == ("date", "number")
    ]
    if len(starts) < 2:
        return [table]
    parts = []
    for first, end in pairwise([*starts, len(roles)]):
        rows = (table.columns[first] != "") | (table.columns[first + 1] != "")
        headings = [
            f"{name or 'flow'} (column {j + 1})"
            if j > first and table.headings.count(name) > 1
            else name
            for j, name in enumerate(table.headings[first:end], first)
        ]
        columns = [cells[rows] for cells in table.columns[first:end]]
        parts.append(replace(table, headings=headings, columns=columns, lines=table.lines[rows]))
    return parts


def arrange(table: Table, given: Options) -> tuple[Table, Clock]:
    """The table with one row for each time, and its time columns (none for bare values)."""
    clock = _named_clock(table)
    if not clock:
        table = _with_guessed_headings(table)
        clock = _named_clock(table)
    if not clock:
        return _bare(table, given), {}
    measured = [c for j, c in enumerate(table.columns) if j not in clock.values()]
    if table.short_line and sum(column_kind(column) == "number" for column in measured) > 1:
        raise JaxflowError(
            f"Line {table.short_line} has fewer cells than others, and spaces do not show which "
            "is missing. Write NA for a missing value."
        )
    if "date" not in clock and (long := _unfold(table, clock, given)):
        return long, _named_clock(long)
    return table, clock


def _is_clock(cells: np.ndarray) -> bool:
    sample = [cell for cell in as_text(cells[spread(len(cells), 20)]) if cell]
    return bool(sample) and all(CLOCK.fullmatch(fold(template(cell))) for cell in sample)


def _named_clock(table: Table) -> Clock:
    roles = table.roles()
    clock: Clock = {}
    dated = [j for j, cells in enumerate(table.columns[:60]) if column_kind(cells) == "date"]
    dated = [
        j for j in dated if not re.search(r"modif|updat|creat|retriev", words(table.headings[j]))
    ]
    for j, found in enumerate(roles):
        if (found in ("date", "hour") or (found is None and j - 1 in dated)) and _is_clock(
            table.columns[j]
        ):
            clock.setdefault("clock", j)
        elif found in (*TIME_ROLES, "hour", "minute") and column_kind(table.columns[j]) != "gap":
            clock.setdefault(found or "", j)
    if dated:
        clock["date"] = next((j for j in dated if roles[j] == "date"), dated[0])
    elif "year" not in clock and "water year" in clock:
        clock["year"] = clock["water year"]
    if "date" in clock and not dated:
        numbers = as_numbers(table.columns[clock["date"]])
        # A "time" that counts 1, 2, 3 is no date, and "data" is a date only in Portuguese.
        spelled = re.fullmatch(r"\d\d?\.(1[5-9]|20)\d\d", str(table.columns[clock["date"]][0]))
        counts = not spelled and not (numbers > 100).any()
        measured = words(table.headings[clock["date"]]) == "data" or counts
        if "year" in clock or measured or numbers[0] in (0, 1):
            del clock["date"]
    if len(table.columns) == 1 and not dated:  # a title such as "Time series of flows"
        return {}
    if "date" in clock:
        return {name: j for name, j in clock.items() if name in ("date", "clock", "hour", "minute")}
    if "year" not in clock:
        # 199912 under "month", or 19991231 under "day".
        whole = [j for j in clock.values() if (as_numbers(table.columns[j]) > 9999).all()]
        return {"date": whole[0]} if whole else {}
    if "month" not in clock and "day" not in clock and "day of year" not in clock:
        clock.pop("clock", None)
    return clock


def _with_guessed_headings(table: Table) -> Table:
    """Recognise by their values the time columns of a table that does not name them."""
    count = len(table.columns)
    numbers = [
        month_numbers(cells) if column_kind(cells) == "text" else as_numbers(cells)
        for cells in table.columns[:8]
    ]

    def within(j: int, low: float, high: float) -> bool:
        if not 0 <= j < len(numbers) or (
            table.headings[j] and rank(table.headings[j]) != Rank.UNKNOWN
        ):
            return False
        return bool(
            ((numbers[j] >= low) & (numbers[j] <= high) & (numbers[j] == numbers[j].round())).all()
        )

    def counts_up(j: int) -> bool:
        steps = np.diff(np.unique(numbers[j]))
        return not len(steps) or (steps == 1).mean() >= 0.7

    def named(**places: int) -> Table:
        headings = list(table.headings)
        for name, j in places.items():
            headings[j] = name
        first = min(places.values())
        if first == 1 and not headings[0] and len(set(table.columns[0])) < len(table.lines) / 20:
            headings[0] = "station" if count > len(places) + 1 else ""
        return replace(table, headings=headings)

    for j in range(len(numbers) if count > 1 and len(table.lines) > 1 else 0):
        for scale in (1, 100, 10**4, 10**6, 10**8):  # yyyymm, yyyymmdd, ... yyyymmddhhmmss
            if within(j, 150_001 * scale, 220_013 * scale) and np.ptp(numbers[j]):
                month = numbers[j] // scale % 100
                if ((month >= 1) & (month <= 12)).all() and len(set(numbers[j])) > len(month) / 2:
                    return named(date=j)
        if within(j, 10_000, 80_000) and len(numbers[j]) > 2:  # a spreadsheet's day numbers
            steps = np.diff(numbers[j])
            if np.isin(steps, (1, 28, 29, 30, 31)).mean() > 0.9:
                return named(date=j)
        if not (within(j, 500, 2200) and counts_up(j)):
            continue
        repeats = len(set(numbers[j])) < len(numbers[j])
        months = repeats and within(j + 1, 1, 12)
        if months and count > j + 3 and within(j + 2, 1, 31):
            return named(year=j, month=j + 1, day=j + 2)
        if repeats and count > 3 and within(j - 2, 1, 31) and within(j - 1, 1, 31):
            # The day is the column that changes more often.
            day = max((j - 2, j - 1), key=lambda k: np.count_nonzero(np.diff(numbers[k])))
            return named(year=j, month=2 * j - 3 - day, day=day)
        if months and count > 2:
            return named(year=j, month=j + 1)
        if repeats and count > 2 and within(j - 1, 1, 12):
            return named(year=j, month=j - 1)
        if repeats and count > 2 and within(j + 1, 1, 366) and counts_up(j + 1):
            return named(year=j, doy=j + 1)
        if not repeats and len(numbers[j]) > 2:
            if count - j in (13, 14) and not any(table.headings):
                warn("The 12 columns after the year were read as January to December.")
                names = [next(w for w, n in MONTHS.items() if n == k) for k in range(1, 13)]
                return named(year=j, **{name: j + k for k, name in enumerate(names, 1)})
            return named(year=j)
    return table


def is_counter(cells: np.ndarray) -> bool:
    """Whether a column merely numbers the rows."""
    if len(cells) < 3 or str(cells[0]) not in ("0", "1", "0.0", "1.0"):
        return False
    return bool((np.diff(as_numbers(cells)) == 1).all())


def _bare(table: Table, given: Options) -> Table:
    """Values without dates: named columns as they are, a block read row by row."""
    if given.start is None or given.step is None:
        needed = [option(name) for name in ("start", "step") if getattr(given, name) is None]
        raise JaxflowError(
            f"It holds values without dates. Give {' and '.join(needed)}: the date of the first "
            "value, and day, month, quarter or year, as in `--start 1915-01 --step month`."
        )
    if table.blank_line:
        warn(
            f"Empty lines among the values (the first is line {table.blank_line}) were skipped. "
            f"If they stand for missing values in one column, give {option('missing', '')}."
        )
    # Above one column, or a block that ends in mid-row, the words are a title.
    if table.short_line == table.lines[-1] or (len(table.columns) == 1 and table.roles()[0]):
        table = replace(table, headings=[""] * len(table.headings))
    if any(table.headings) or given.column or len(table.columns) == 1:
        return table
    block = np.stack(table.columns, axis=1)
    # The first column may number the first value of each row, as decades do in a table of years.
    if len(block) > 2 and (np.diff(as_numbers(table.columns[0])) == block.shape[1] - 1).all():
        block = block[:, 1:]
    elif is_counter(table.columns[0]):
        return table
    pairs = table.separator == "," and block.shape[1] == 2 and given.decimal is None
    if pairs and all(re.fullmatch(r"-?\d*", cell) or kind(cell) == "gap" for cell in block.flat):
        raise JaxflowError(
            f"Line {table.lines[0]} may hold two values, or one with a decimal comma. Give "
            f"{option('decimal', '.')} or {option('decimal', ',')}."
        )
    # Cells beyond the end of a row are no values, but an empty cell between others is a gap.
    keep = np.logical_or.accumulate((block != "")[:, ::-1], axis=1)[:, ::-1]
    if table.separator != " ":
        keep[:-1] = True
    lines = np.broadcast_to(table.lines[:, None], block.shape)
    return replace(table, headings=["value"], columns=[block[keep]], lines=lines[keep])


def _unfold(table: Table, clock: Clock, given: Options) -> Table | None:
    """Turn a grid with a column for each month, or for each day, into one row for each value."""
    names = [words(heading) for heading in table.headings]
    part = "day" if "month" in clock else "month"
    if part in clock:
        return None
    across: dict[int, int] = {}
    for j, name in enumerate(names):
        numbered = re.fullmatch(r"(?:d|day|flow|q|m|month)? ?(\d\d?)", name)
        number = int(numbered[1]) if numbered else None
        if part == "month" and name and not numbered:
            number = MONTHS.get(name.split()[0])
        if number and number not in across:
            across[number] = j
    by_name = (
        part == "month" and len(across) > 2 and all(names[j][:3] in MONTHS for j in across.values())
    )
    if sorted(across) != list(range(1, 32 if part == "day" else 13)) and not by_name:
        return None

    rows, order = len(table.lines), np.array(list(across))
    kept = [j for j, found in enumerate(table.roles()) if found not in (None, "note")]
    columns = {j: np.repeat(table.columns[j], len(order)) for j in kept}
    headings = {j: table.headings[j] for j in kept}
    if part == "month" and (np.diff(order) < 0).any():
        # A row that runs over New Year is a water year, named by the year in which it ends.
        labels = np.array([re.sub(r"[-/].*", "", cell) for cell in as_text(columns[clock["year"]])])
        years = as_numbers(labels) - np.tile(order >= order[0], rows)
        if given.start is not None:
            years += years_of(np.array(start_date(given))) - np.nanmin(years, initial=9999)
        else:
            warn(
                f"Each row was read as the water year that ends in the year it names, so the "
                f"record starts in {np.nanmin(years, initial=9999):.0f}. If that is wrong, give "
                f"{option('start')}."
            )
        columns[clock["year"]], headings[clock["year"]] = years, "year"
    values = np.stack([table.columns[j] for j in across.values()], axis=1).ravel()
    long = replace(
        table,
        headings=[*headings.values(), part, "value"],
        columns=[*columns.values(), np.tile(order, rows).astype(float), values],
        lines=np.repeat(table.lines, len(order)),
    )
    parts = {role(h): c for h, c in zip(long.headings, long.columns, strict=True)}
    if "day" in parts:  # a grid has cells for 30 February, which hold a code or nothing
        year, month, day = (
            np.nan_to_num(month_numbers(parts[name if name in parts else "water year"]))
            .clip(0, 9999)
            .astype(int)
            for name in ("year", "month", "day")
        )
        keep = ~np.isnat(to_days(year, month, day)) | (as_numbers(values) > 0) | (day < 29)
        return replace(long, columns=[c[keep] for c in long.columns], lines=long.lines[keep])
    return long
