"""The default model of an annual or undated record."""

from typing import Any

from jaxflow.models.arma import Arma
from jaxflow.models.fgn import Fgn
from jaxflow.models.fit import Fit
from jaxflow.models.linear.model import LinearModel
from jaxflow.models.linear.orders import ranked
from jaxflow.series.record import as_record

_ORDERS = ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2), (3, 0), (2, 1))
# AIC favours too many coefficients when there are few values for each.
_VALUES_PER_COEFFICIENT = 15


def choose(flow: Any) -> Fit:
    """The fit of lowest AIC among `Fgn` and low orders of `Arma`, on the flows and their logs.

    It issues no warnings: they are in the fit's `warnings`.
    """
    record = as_record(flow)
    most = record.observed.sum() // _VALUES_PER_COEFFICIENT
    models: list[LinearModel] = []
    for transform in (None,) if (record.values <= 0).any() else (None, "log"):
        models += [Arma(p, q, transform=transform) for p, q in _ORDERS if p + q <= most]
        models.append(Fgn(transform=transform))
    return ranked(models, record, "aic")[0].model._fit(record)
