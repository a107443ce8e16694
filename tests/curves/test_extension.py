"""pandas' own suite for extension arrays."""

import numpy as np
import pandas as pd
import pytest
from pandas.tests.extension import base
from pandas.tests.extension.conftest import *  # noqa: F403

import funcsurv as fs

pytestmark = pytest.mark.skipif(not pd.__version__.startswith("3."), reason="The fixtures are those of pandas 3.")

SKIPPED = {
    "Curves have no order.": """
        test_argsort test_argsort_missing test_argsort_missing_array test_nargsort test_argmin_argmax
        test_argreduce_series test_sort_values test_sort_values_missing test_sort_values_frame test_sort_inplace
        test_sort_inplace_descending test_sort_inplace_na_position test_rank test_rank_method test_rank_missing
        test_is_monotonic_increasing test_is_monotonic_decreasing test_combine_le test_searchsorted
    """,
    "The test sorts by the curves, which have no order.": """
        test_value_counts test_value_counts_with_normalize test_groupby_extension_agg
        test_groupby_extension_transform test_groupby_extension_apply
    """,
    "A curve is not one number on an axis; Curves.plot draws them.": "test_plot_on_y_axis",
    "The test expects only a numeric dtype to be summed or rounded.": "test_in_numeric_groupby test_round",
    "Curves.values is a released name.": "test_no_values_attribute",
}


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


@pytest.fixture
def data_for_twos():
    return fs.Curves(np.full((10, 3), 2), [0, 6, 12])


class TestCurves(base.ExtensionTests):
    series_scalar_exc = frame_scalar_exc = series_array_exc = divmod_exc = None

    def _cast_pointwise_result(self, op_name, obj, other, pointwise_result):
        return pointwise_result if op_name in ("eq", "ne") else pointwise_result.astype("curves")

    def _supports_reduction(self, ser, op_name):
        return op_name in ("count", "mean", "median", "std", "var", "sum", "min", "max")

    def check_reduce(self, ser, op_name, skipna):
        if op_name == "count":
            return super().check_reduce(ser, op_name, skipna)
        expected = getattr(pd.DataFrame(ser.array.values), op_name)(skipna=skipna)
        np.testing.assert_allclose(getattr(ser, op_name)(skipna=skipna).values, expected)
