"""The labels that a file's names suggest for its curves."""

from dataclasses import replace

import pandas as pd

from funcsurv.curves.column.array import Curves, column_of, own_sample
from funcsurv.curves.labels import Label, Labels, unit_label
from funcsurv.curves.sample import CurveSample


def file_axis(unit: str | None) -> Label:
    """Dates give a unit and no name, since a long file's own column names the axis."""
    return unit_label("d" if unit == "date" else unit)


def labels_of(curves: Curves) -> Labels:
    sample = own_sample(curves)
    assert sample is not None
    return sample.labels


def with_labels(curves: Curves | CurveSample | pd.Series, labels: Labels) -> Curves:
    sample = own_sample(curves)
    assert sample is not None
    return column_of(replace(sample, labels=labels))
