"""Read the record of follow-up from a model frame."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.parsing.names import stem_of
from funcsurv.design.frame import ModelFrame
from funcsurv.formula.response import Outcome
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.recognition import people_by_column, people_by_times
from funcsurv.sampling.rows import Sampling

_POINTS_TRIED = 10  # from the start of a wide curve's columns, and as many spread over the rest


def plain_columns(frame: ModelFrame, left_out: Container[Hashable] = ()) -> Iterator[tuple[str, Array]]:
    """Each column of numbers or labels in the data, used by the model or not, on the frame's rows."""
    data = frame.table.data
    if not isinstance(data, pd.DataFrame):
        data = {name: column for name, column in data.items() if name not in left_out}
    elif left_out:  # selected at once, since a frame is slow to hand out each column
        data = data.loc[:, [name not in left_out for name in frame.table.names]]
    for name, column in data.items():
        if not isinstance(column, pd.Series | np.ndarray) or column.shape != (len(frame.table),):
            continue
        is_label = isinstance(column.dtype, pd.CategoricalDtype) or pd.api.types.is_string_dtype(column)
        if is_label or column.dtype.kind in "iufb":
            values = column.array if isinstance(column, pd.Series) else column
            yield str(name), np.asarray(values if len(frame.rows) == len(values) else values[frame.rows])


def possible_ids(frame: ModelFrame) -> Iterator[tuple[str, Array]]:
    """The plain columns that may tell people apart. Of a curve's thousands of points, a few say as much as all."""
    by_stem = defaultdict(list)
    for name in frame.table.names:
        by_stem[stem_of(name) or name].append(name)
    left_out = set()
    for names in by_stem.values():
        # The first are all kept, since a file without a header has its id among V1, V2 and so on.
        later = names[_POINTS_TRIED:]
        step = max(len(later) // _POINTS_TRIED, 1)
        left_out |= set(later) - set(later[::-step])
    return plain_columns(frame, left_out)


def recognised_people(
    frame: ModelFrame, outcome: Outcome, sampling: Sampling, covariates: Callable[[], Array]
) -> Array | None:
    """Each row's person, if the rows show it. `covariates` gives values that are equal for like predictors."""
    if sampling.intervals is None or not np.isin(*sampling.intervals).any():
        return None
    columns = [values for _, values in possible_ids(frame)]
    if sampling.is_grouped:
        columns.append(sampling.units)
    people = people_by_column(columns, *sampling.intervals)
    if people is None:
        people = people_by_times(sampling, covariates(), outcome.event | outcome.competes)
    return people


def read_follow_up(frame: ModelFrame, outcome: Outcome, sampling: Sampling) -> FollowUp:
    """The follow-up of the frame's settled rows. The people are the sampling's subjects, or else are recognised."""
    is_declared = sampling.subjects is not None
    owners = sampling.subjects if is_declared else recognised_people(frame, outcome, sampling, frame.predictor_codes)
    return replace(outcome.follow_up(frame.codes("strata")), owners=owners, is_declared=is_declared)
