"""Whose each curve is, and reading the curves a few whole subjects at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import counted, rows_named
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

_CELLS = 2**21  # of a block, which has several temporary copies


@dataclass(frozen=True)
class Batch:
    """The `curves` of a run of `subjects`, with each one's together. `rows` are their places in the sample."""

    subjects: slice
    rows: Array
    sizes: Array
    curves: CurveSample

    def sums(self, values: Array) -> Array:
        """Over each subject's rows."""
        return np.add.reduceat(values, np.cumsum(self.sizes) - self.sizes, axis=0)

    def spread(self, values: Array) -> Array:
        """Each subject's values, on all of its rows."""
        return np.repeat(values, self.sizes, axis=0)


@dataclass(frozen=True, eq=False)
class Grouping:
    """`codes` gives each row's place among the sorted `subjects`; `rows` are the rows' own labels."""

    codes: Array
    subjects: pd.Index
    rows: pd.Index

    @property
    def sizes(self) -> Array:
        return np.bincount(self.codes, minlength=len(self.subjects))

    def batches(self, sample: CurveSample, width: int = 0) -> Iterator[Batch]:
        """Whole subjects, in memory. `width` is how many cells the caller makes of each row."""
        order = np.argsort(self.codes, kind="stable")
        sizes = self.sizes
        bounds = np.append(0, np.cumsum(sizes))
        step = max(_CELLS // max(width, sample.values.shape[1]), 1)
        cuts = np.unique(np.append(np.searchsorted(bounds, np.arange(0, len(order), step)), len(sizes)))
        for first, stop in progress(pairwise(cuts), "Passing over the subjects", len(cuts) - 1):
            rows = order[bounds[first] : bounds[stop]]
            ((_, curves),) = sample.take(rows).blocks(len(rows) * sample.values.shape[1])
            yield Batch(slice(first, stop), rows, sizes[first:stop], curves)


def _aligned(subjects: pd.Series, rows: pd.Index) -> pd.Series:
    if subjects.index.equals(rows):
        return subjects
    remedy = "Take both from one frame, or pass subjects.to_numpy() to match them by position."
    if not (subjects.index.is_unique and rows.is_unique):
        raise DataError(f"The curves and subjects have different indexes, in which labels repeat. {remedy}")
    absent = ~rows.isin(subjects.index)
    if absent.any():
        raise DataError(f"The index of subjects lacks the curves' {rows_named(rows[absent])}. {remedy}")
    return subjects.reindex(rows)


def group_rows(curves: Any, subjects: Any, n_rows: int) -> Grouping:
    """A Series of subjects is matched to labelled curves by label, and anything else by position."""
    subjects = as_pandas(subjects)
    is_labelled = isinstance(curves, pd.Series | pd.DataFrame)
    if not pd.api.types.is_list_like(subjects) or isinstance(subjects, set | dict) or getattr(subjects, "ndim", 1) != 1:
        raise DataError('subjects must hold one label for each curve, as in days["id"].')
    rows = curves.index if is_labelled else pd.RangeIndex(n_rows)
    if isinstance(subjects, pd.Series) and is_labelled:
        subjects = _aligned(subjects, rows)
    labels = subjects if isinstance(subjects, pd.Index) else pd.Index(subjects)
    if len(labels) != n_rows:
        raise DataError(f"subjects has {counted(len(labels), 'label')} for {counted(n_rows, 'curve')}. Give one each.")
    if isinstance(subjects, pd.Series) and not is_labelled:
        rows = subjects.index
    missing = labels.to_frame().isna().any(axis=1).to_numpy()
    if missing.any():
        raise DataError(f"The subject is missing in {rows_named(rows[missing])}. Fill it in, or drop them first.")
    codes, distinct = labels.factorize(sort=True)
    return Grouping(codes, distinct.set_names(labels.names), rows)
