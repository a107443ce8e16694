import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE

import funcsurv as fs


@pytest.fixture(scope="session")
def study():
    """The data of smooths.R."""
    frame, grid = pd.read_csv(REFERENCE / "smooths_data.csv"), np.linspace(0, 1, 24)
    values = frame.filter(like="W_").to_numpy()
    stays = np.where(np.arange(24) < frame[["stay"]].to_numpy(), values, np.nan)
    return frame.filter(regex="^(?!W_)").assign(W=fs.Curves(values, grid), V=fs.Curves(stays, grid))
