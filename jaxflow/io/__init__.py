"""Gauge files in."""

from jaxflow.io.record import read

__all__ = ["read"]
