"""pandas' own suite for extension arrays."""

import numpy as np
import pandas as pd
import pytest
from pandas.tests.extension import base
from pandas.tests.extension.conftest import *  # noqa: F403

import funcsurv as fs

pytestmark = pytest.mark.skipif(not pd.__version__.startswith("3."), reason="The fixtures are those of pandas 3.")

SKIPPED = {}


def curves(levels):
    return fs.Curves(np.outer(levels, [1, 2, 4]), [0, 6, 12])


@pytest.fixture(autouse=True)
def _skip_what_cannot_apply(request):
    for reason, names in SKIPPED.items():
        if request.node.originalname in names.split():
            pytest.skip(reason)


@pytest.fixture
def dtype():
    return curves([1]).dtype


@pytest.fixture
def data():
    return curves(np.arange(1, 11))


@pytest.fixture
def data_missing():
    return curves([np.nan, 1])


@pytest.fixture
def data_for_sorting():
    return curves([2, 3, 1])


@pytest.fixture
def data_missing_for_sorting():
    return curves([2, np.nan, 1])


@pytest.fixture
def data_for_grouping():
    return curves([2, 2, np.nan, np.nan, 1, 1, 2, 3])


@pytest.fixture
def na_cmp():
    return lambda one, other: pd.isna(one) and pd.isna(other)


@pytest.fixture(params=[True, False])
def sort(request):
    return request.param


class TestCurves(base.ExtensionTests):
    pass
