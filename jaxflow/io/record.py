"""Read a gauge record."""

from typing import Any

import pandas as pd


def read(source: Any, *, column: Any = None) -> Any:
    """Read a CSV file of dates and values."""
    table = pd.read_csv(source, index_col=0, dtype={0: str})
    table.index = pd.DatetimeIndex(table.index.to_numpy(dtype="datetime64[s]"), name="time")
    gap = table.index.diff().min().days
    table = table.asfreq("D" if gap < 28 else "MS" if gap < 365 else "YS").astype(float)
    flow = table if column == "all" else table[column or table.columns[0]]
    flow.attrs = {"unit": "m3/s" if table.columns[0].endswith("m3s") else None, "station": None}
    return flow
