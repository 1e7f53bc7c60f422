"""The default model for each kind of record."""

from typing import Any, overload

import pandas as pd

from jaxflow.errors import warn
from jaxflow.models import annual_choice, periodic_choice
from jaxflow.models.basin import BasinFit, fit_basin
from jaxflow.models.chain import QuantileChain
from jaxflow.models.fit import Fit
from jaxflow.series.calendar import DAY
from jaxflow.series.record import as_record


def choose(flow: Any) -> Fit:
    """`fit` for one gauge, without issuing the warnings."""
    record = as_record(flow)
    if record.step == DAY:
        return QuantileChain()._fit(record)
    return (annual_choice if record.step.period == 1 else periodic_choice).choose(record)


@overload
def fit(flow: pd.DataFrame) -> BasinFit: ...
@overload
def fit(flow: Any) -> Fit: ...
def fit(flow: Any) -> Fit | BasinFit:
    """Fit the best default model for a record, or for a DataFrame with a column per gauge.

    A daily record gets `QuantileChain`. A weekly, monthly or quarterly one gets the best of some
    `Parma` and `Sparfima` models, and an annual or undated one the best of `Fgn` and some `Arma`.
    """
    if isinstance(flow, pd.DataFrame):
        return fit_basin(flow, choose)
    best = choose(flow)
    for note in best.warnings:
        warn(note)
    return best
