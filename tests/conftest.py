from pathlib import Path

import pandas as pd
import pytest

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def data():
    """The folder of real records, which is not part of the repository."""
    if not DATA.is_dir():
        pytest.skip("the real records in ../shared/data are not here")
    return DATA


@pytest.fixture(scope="session")
def river(data):
    """Load one of the real daily records by name."""

    def load(name):
        table = pd.read_csv(data / "daily" / f"{name}.csv", index_col=0, parse_dates=True)
        return table.iloc[:, 0]

    return load
