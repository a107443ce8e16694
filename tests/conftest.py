import gc
import os
from pathlib import Path

import matplotlib
import pandas as pd
import pytest
from helpers import REFERENCE
from hypothesis import settings
from threadpoolctl import threadpool_limits

matplotlib.use("Agg")
settings.register_profile("quick", max_examples=12, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare the garbage collector from searching the imported libraries and the collected tests again and again."""
    gc.freeze()


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """Test workers already fill the cores."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture
def external():
    """The folder of real data that may not be shipped."""
    if "FUNCSURV_EXTERNAL_DATA" not in os.environ:
        pytest.skip("FUNCSURV_EXTERNAL_DATA is unset")
    return Path(os.environ["FUNCSURV_EXTERNAL_DATA"])


@pytest.fixture(scope="session")
def trial():
    """The data of competing.R."""
    return pd.read_csv(REFERENCE / "competing_data.csv").assign(any=lambda rows: rows["cause"] > 0)
