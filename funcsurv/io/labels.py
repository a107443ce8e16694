"""The labels that a file's names suggest for its curves."""

from dataclasses import replace
from typing import Any

from funcsurv.curves.column import Curves, column_of, own_sample
from funcsurv.curves.labels import TIME_OF_DAY, Label, Labels

CLOCK_AXIS = replace(TIME_OF_DAY, is_guess=True)


def unit_label(unit: str | None) -> Label:
    """Of an axis whose points are named in this unit, as `WideNames` gives it."""
    if unit == "clock":
        return CLOCK_AXIS
    return Label() if unit is None else Label(unit="d" if unit == "date" else unit, is_guess=True)


def labels_of(curves: Any) -> Labels:
    sample = own_sample(curves)
    assert sample is not None
    return sample.labels


def with_labels(curves: Any, labels: Labels) -> Curves:
    sample = own_sample(curves)
    assert sample is not None
    return column_of(replace(sample, labels=labels))
