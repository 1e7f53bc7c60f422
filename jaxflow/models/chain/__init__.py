"""The default daily generator."""

from jaxflow.models.chain.model import QuantileChain

__all__ = ["QuantileChain"]
