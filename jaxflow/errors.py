"""The error and the warning that jaxflow raises for anything a user can cause."""

import inspect
import warnings
from pathlib import Path


class JaxflowError(ValueError):
    """Bad input or an impossible request. The message names the cause and the remedy."""


class JaxflowWarning(UserWarning):
    """A result was produced, but there is something the user must know about it."""


def warn(message: str) -> None:
    """Issue a `JaxflowWarning` that points at the caller's code, not at jaxflow's."""
    package, frame, level = str(Path(__file__).parent), inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, JaxflowWarning, stacklevel=level)
