import pandas as pd
import pytest
from helpers import REFERENCE


@pytest.fixture(scope="session")
def trial():
    """The data of competing.R."""
    return pd.read_csv(REFERENCE / "competing_data.csv").assign(any=lambda rows: rows["cause"] > 0)
