"""Stochastic streamflow models and huge synthetic ensembles, in JAX."""

from jaxflow._version import __version__
from jaxflow.errors import JaxflowError, JaxflowWarning

__all__ = ["JaxflowError", "JaxflowWarning", "__version__"]
