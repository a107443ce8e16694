"""The undocumented names of pandas on which funcsurv relies. A failure here means that pandas has changed."""

import inspect

import numpy as np
import pandas as pd
import pytest
from pandas.api.extensions import ExtensionArray

import funcsurv as fs
from funcsurv._adapters.pandas import is_read_only

MEND = f"in pandas {pd.__version__}. Mend funcsurv/_adapters/pandas.py."


def test_the_groupby_hook_has_the_arguments_that_we_take():
    assert hasattr(ExtensionArray, "_groupby_op"), f"ExtensionArray._groupby_op is gone {MEND}"
    found = set(inspect.signature(ExtensionArray._groupby_op).parameters)
    expected = {"self", "how", "has_dropped_na", "min_count", "ngroups", "ids", "kwargs"}
    assert found == expected, f"ExtensionArray._groupby_op takes {sorted(found)} {MEND}"


@pytest.mark.parametrize("how", ["mean", "median", "min", "max", "sum", "std", "var"])
def test_groupby_calls_the_hook(how, monkeypatch):
    calls = []

    def record(self, how, ids, n_groups, **options):
        calls.append((how, ids.tolist(), n_groups, set(options)))
        return self[:n_groups]

    monkeypatch.setattr(fs.Curves, "_reduce_groups", record)
    pd.Series(fs.Curves(np.eye(4))).groupby(np.array([5, np.nan, 2, 5])).agg(how)
    assert len(calls) == 1, f"groupby's {how} does not call _groupby_op once {MEND}"
    *groups, options = calls[0]
    assert groups == [how, [1, -1, 0, 1], 2], f"_groupby_op is told of the groups as {groups} {MEND}"
    assert options <= {"min_count", "skipna", "ddof"}, f"_groupby_op is given {sorted(options)} {MEND}"


@pytest.mark.skipif(int(pd.__version__.split(".")[0]) < 3, reason="Earlier releases mark no array as read-only.")
def test_the_read_only_mark():
    assert hasattr(ExtensionArray, "_readonly"), f"ExtensionArray._readonly is gone {MEND}"
    numbers = pd.array([1, 2])
    assert not is_read_only(numbers), f"A new array is marked as read-only {MEND}"
    numbers._readonly = True
    assert is_read_only(numbers)
    try:
        numbers[0] = 3
    except ValueError:
        return
    pytest.fail(f"_readonly no longer protects pandas' own arrays {MEND}")
