import io
import warnings

import pytest

from jaxflow.errors import JaxflowWarning
from jaxflow.io import read


@pytest.fixture(scope="session")
def parse():
    """Read text or bytes. `told` must match a warning; without it, any warning fails the test."""

    def run(content, told=None, **options):
        stream = io.BytesIO(content.encode() if isinstance(content, str) else content)
        if told:
            with pytest.warns(JaxflowWarning, match=told):
                return read(stream, **options)
        with warnings.catch_warnings(action="error", category=JaxflowWarning):
            return read(stream, **options)

    return run
