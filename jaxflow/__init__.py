"""Stochastic streamflow models and huge synthetic ensembles, in JAX.

>>> import jaxflow as jf
>>> fit = jf.fit(jf.read("gauge.csv"))
>>> jf.return_levels(fit, periods=[10, 100, 1000])
"""

import importlib
from typing import Any

from jaxflow._version import __version__
from jaxflow.errors import JaxflowError, JaxflowWarning

# Names load when first used, so that the command starts, and reads files, without JAX.
_HOMES = {
    "Arma": "models.arma",
    "ArmaArch": "models.arma_arch",
    "Droughts": "ensemble.risk",
    "Farima": "models.farima",
    "FarimaGarch": "models.farima_garch",
    "Fgn": "models.fgn",
    "Fit": "models.fit",
    "Floods": "ensemble.risk",
    "FlowDuration": "ensemble.risk",
    "QuantileChain": "models.chain",
    "Parma": "models.parma",
    "Reducer": "ensemble.reducers",
    "Storage": "ensemble.risk",
    "Sparfima": "models.sparfima",
    "Variance": "core.variance",
    "compare": "analysis.compare",
    "aggregate": "series.aggregate",
    "BasinFit": "models.basin",
    "fit": "models.select",
    "demo_record": "series.synthetic",
    "return_levels": "analysis.return_levels",
    "joint_risk": "analysis.joint_risk",
    "load": "models.storage",
    "preservation": "analysis.preservation",
    "read": "io",
    "refit": "analysis.refit",
    "report": "reporting.document",
    "validate": "analysis.validation",
    "whiteness": "analysis.diagnostics",
}
_PACKAGES = ("core", "plot", "stats")

__all__ = ["JaxflowError", "JaxflowWarning", "__version__", *_HOMES, *_PACKAGES]


def __getattr__(name: str) -> Any:
    if name in _PACKAGES:
        return importlib.import_module(f"jaxflow.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"jaxflow.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'jaxflow' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
