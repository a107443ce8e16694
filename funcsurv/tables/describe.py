"""A paper's Table 1: each variable, overall and by group."""

from __future__ import annotations

import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from funcsurv._guard import guarded
from funcsurv._messages import counted
from funcsurv._typing import Array, Data
from funcsurv.curves.column import domain
from funcsurv.curves.column.array import column_of, own_sample
from funcsurv.design.frame import ModelFrame
from funcsurv.design.survey_design import read_survey
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.table import as_numbers, take_rows
from funcsurv.sampling.survey import Survey
from funcsurv.tables.descriptives import Moments, level_moments, number_moments, quartiles, standardised_difference
from funcsurv.tables.labels import Labeller
from funcsurv.tables.table import Table

_MOST_LEVELS = 60
_MOST_GROUPS = 20
_UNDEFINED = "NA"
_CURVE_NOTE = "A curve is summarised by its mean over the range in which it was observed."


class _Line(NamedTuple):
    """A row of the table: its level, which is "" on a variable's own row, and a cell for each column of counts."""

    level: str
    cells: list[str]
    has_percentages: bool = False


@dataclass(frozen=True)
class _Sample:
    """`members` marks the rows of each column of the table, and `compared` says which columns are groups."""

    weights: Array
    is_weighted: bool
    members: list[Array]
    compared: range

    def difference(self, moments: list[Moments]) -> str:
        if len(self.compared) < 2:
            return ""
        return _figure(standardised_difference([moments[column] for column in self.compared]), 2)


def _figure(value: float, decimals: int) -> str:
    if np.isnan(value):
        return _UNDEFINED
    if np.isinf(value):
        return "Inf"
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def _decimals(values: Array) -> int:
    """Enough to show two digits of the spread, which a few outliers do not decide."""
    if not len(values):
        return 0
    spread = min(np.ptp(quartiles(values, None)), values.std()) or values.std() or abs(values[0]) or 1
    if spread >= 100:
        return 0
    return max(1 - int(np.floor(np.log10(spread))), 1)


def _number_lines(values: Array, sample: _Sample) -> tuple[list[_Line], str]:
    """The rows of a number, and its standardised difference."""
    known = ~np.isnan(values)
    decimals = _decimals(values[known])
    moments = []
    means = []
    medians = []
    for members in sample.members:
        rows = members & known
        group = number_moments(values[rows], sample.weights[rows])
        moments.append(group)
        if not rows.any():
            means.append(_UNDEFINED)
            medians.append(_UNDEFINED)
            continue
        means.append(f"{_figure(group.mean.item(), decimals)} ({_figure(np.sqrt(group.covariance.item()), decimals)})")
        found = quartiles(values[rows], sample.weights[rows] if sample.is_weighted else None)
        lower, median, upper = (_figure(value, decimals) for value in found)
        medians.append(f"{median} ({lower} to {upper})")
    heading = _Line("", [""] * len(means))
    return [heading, _Line("Mean (SD)", means), _Line("Median (IQR)", medians)], sample.difference(moments)


def _level_lines(codes: Array, levels: list[str], sample: _Sample) -> tuple[list[_Line], str]:
    """A row for each level, and the factor's standardised difference."""
    lines = [_Line(level, [], has_percentages=True) for level in levels]
    moments = []
    for members in sample.members:
        rows = members & (codes >= 0)
        group = level_moments(codes[rows], sample.weights[rows], len(levels))
        moments.append(group)
        counts = np.bincount(codes[rows], minlength=len(levels))
        for line, count, share in zip(lines, counts, group.mean, strict=True):
            line.cells.append(f"{count:,} ({share:.1%})" if rows.any() else _UNDEFINED)
    return lines, sample.difference(moments)


def _coded(values: pd.Series, name: str) -> tuple[Array, list[Hashable]]:
    """Each row's level, or -1 if it is missing; and the levels, in a categorical's order or else sorted."""
    try:
        factor = pd.Categorical(values)
    except TypeError:
        raise DataError(f"{name!r} holds lists or other objects, which are no levels. Convert it to text.") from None
    return factor.codes.astype(np.intp), list(factor.categories)


def _column(frame: ModelFrame, name: str) -> pd.Series:
    values = frame.table[name]
    if values.ndim > 1:
        raise DataError(f"{name!r} has several values in a row. Make it a column of curves with funcsurv.Curves.")
    return values


def _curve_means(values: pd.Series, name: str) -> pd.Series | None:
    """Each curve's mean over its observed range; None if the column holds no curves."""
    curves = own_sample(values, repr(name))
    if curves is None:
        return None
    ones = own_sample(column_of(curves) * 0 + 1)
    assert ones is not None
    is_curve = curves.surface is None
    means = domain.integrals(curves, is_curve) / domain.integrals(ones, is_curve)
    # A single point has no integral, nor has an image with a gap. Neither is missing.
    has_no_integral = np.isnan(means) & ~curves.is_missing
    if has_no_integral.any():
        points = values[has_no_integral].curves.to_numpy()
        means[has_no_integral] = np.nanmean(points.reshape(len(points), -1), axis=1)
    return pd.Series(means, values.index)


def _variable_lines(values: pd.Series, name: str, sample: _Sample, labeller: Labeller) -> tuple[list[_Line], str]:
    if values.dtype.kind in "mM":
        raise DataError(f"{name!r} holds dates or durations. Convert it to a number, such as days or years.")
    is_number = values.dtype.kind in "iuf"
    if values.dtype.kind == "b" or (is_number and set(values.dropna().unique()) == {0, 1}):
        codes = values.astype(float).fillna(-1).to_numpy(np.intp)
        lines, difference = _level_lines(codes, ["no", "yes"], sample)
        for level in (0, 1, False, True):
            labeller.level(name, level)  # a model's table may need these labels
        return [_Line("", lines[1].cells, has_percentages=True)], difference
    if is_number or values.isna().all():
        numbers = np.full(len(values), np.nan)
        known = values.notna().to_numpy()
        if known.any():
            numbers[known] = as_numbers(values[known], repr(name), values.index[known])
        return _number_lines(numbers, sample)
    codes, levels = _coded(values, name)
    if len(levels) > _MOST_LEVELS:
        raise DataError(
            f"{name!r} has {len(levels):,} levels, too many for a table. If they are numbers held as text, convert "
            "them with pandas.to_numeric. Otherwise merge levels, or leave the column out."
        )
    lines, difference = _level_lines(codes, [labeller.level(name, level) for level in levels], sample)
    return [_Line("", [""] * len(sample.members)), *lines], difference


def _survey_weights(frame: ModelFrame, survey: Survey) -> Array:
    """The weights of the rows that have any. The frame drops the others, and notes that."""
    if isinstance(survey, Survey):
        survey = replace(survey, lonely="adjust")  # the table has no standard errors, so a single unit does no harm
    whole = read_survey(frame, survey, None, None)
    frame.drop_missing()
    weights = frame.numbers("survey_weights")
    if weights is not None:
        return weights
    if whole.fractions.all():
        return 1 / whole.fractions[whole.strata]
    return np.ones(len(frame.rows))


def _groups(frame: ModelFrame, by: str, labeller: Labeller) -> tuple[list[str], list[Array], Array]:
    """The groups' names, the marks of each one's rows, and the marks of the rows without a group."""
    if not isinstance(by, str):
        raise FuncsurvError("by must name one column. To cross several, or to use an array, add a column to the data.")
    values = _column(frame, by)
    if own_sample(values, repr(by)) is not None:
        raise DataError(f"by={by!r} holds curves, which make no groups. Name a factor.")
    codes, levels = _coded(take_rows(values, frame.rows), by)
    names = [labeller.level(by, level) for level in levels]
    present = np.unique(codes[codes >= 0])
    if len(present) > _MOST_GROUPS:
        raise DataError(f"by={by!r} has {len(present):,} values, too many for columns. Group them, as by pandas.qcut.")
    return [names[code] for code in present], [codes == code for code in present], codes < 0


def _checked_names(columns: str | Sequence[str]) -> list[str]:
    names = [columns] if isinstance(columns, str) else columns
    if not isinstance(names, list | tuple | pd.Index) or not len(names) or not all(isinstance(n, str) for n in names):
        raise FuncsurvError('columns must be a list of the names of columns, such as ["age", "sex"].')
    return list(dict.fromkeys(names))


def _notes(sample: _Sample, n_ungrouped: int, has_percentages: bool) -> list[str]:
    if has_percentages:
        notes = ["Counts are n (%). Percentages and summaries are of the values that are not missing."]
    else:
        notes = ["Summaries are of the values that are not missing."]
    if sample.is_weighted:
        notes.append("Counts are unweighted. All other figures use the survey's weights.")
    if len(sample.compared) == 2:
        notes.append("SMD is the absolute standardised difference between the groups.")
    elif len(sample.compared) > 2:
        notes.append("SMD is the largest absolute standardised difference between any two groups.")
    if n_ungrouped:
        notes.append(f"The group is missing in {counted(n_ungrouped, 'row')}, counted in Overall and in no SMD.")
    return notes


@guarded
def describe(
    data: Data,
    columns: str | Sequence[str],
    by: str | None = None,
    survey: Survey | None = None,
    labels: Mapping[str, str] | None = None,
) -> Table:
    """Describe a sample, overall and by group, as in a paper's Table 1.

    Each row of the data counts once, so give one row for each person. Missing values are counted for each variable.

    Parameters
    ----------
    data : DataFrame or dict
        The sample.
    columns : str or list of str
        The variables. A number gets its mean, standard deviation, median and quartiles. Text or a categorical gets
        each level's count and percentage; a boolean, or a column of 0 and 1, those of the true values. A curve is
        taken as a number: its mean over the range in which it was observed.
    by : str, optional
        The column of groups. Rows in which it is missing get a column of their own. The groups are compared by the
        absolute standardised difference (SMD): the difference in means over the root of the mean of the two
        variances, or for several levels Mahalanobis' distance. Among several groups it is the largest of any pair.
    survey : Survey, optional
        Its weights apply to everything but the counts. Rows of zero or missing weight are left out, and counted in a
        note.
    labels : dict, optional
        Text for variables and levels, as in ``{"race": "Race", "race[b]": "Black"}``.

    Returns
    -------
    Table
        It prints, shows in a notebook, and saves as Word, LaTeX, HTML, Markdown or CSV.

    Examples
    --------
    >>> import funcsurv as fs
    >>> table = fs.describe(fs.datasets.load_pbc(), ["age", "female"], by="treated", labels={"female": "Women"})
    >>> table.frame.loc[("Women", "")].tolist()
    ['221 (90.2%)', '108 (90.8%)', '113 (89.7%)', '0.04']
    """
    names = _checked_names(columns)
    labeller = Labeller(labels)
    frame = ModelFrame(data, "drop", {})
    if not len(frame.rows):
        raise DataError("The data have no rows.")
    weights = np.ones(len(frame.rows)) if survey is None else _survey_weights(frame, survey)

    headings = [("", "Overall")]
    members = [np.ones(len(weights), dtype=bool)]
    compared = range(0)
    n_ungrouped = 0
    if by is not None:
        groups, group_members, ungrouped = _groups(frame, by, labeller)
        headings += [(labeller.variable(by), group) for group in groups]
        members += group_members
        compared = range(1, len(members))
        n_ungrouped = int(ungrouped.sum())
        if n_ungrouped:
            headings.append((labeller.variable(by), "(missing)"))
            members.append(ungrouped)
    sample = _Sample(weights, survey is not None, members, compared)

    notes = list(map(str, frame.notes))
    has_percentages = False
    index = [("N", "")]
    cells = [[*(f"{rows.sum():,}" for rows in members), ""]]
    for name in names:
        values = _column(frame, name)
        means = _curve_means(values, name)
        if means is not None:
            values = means
            notes.append(_CURVE_NOTE)
        values = take_rows(values, frame.rows)
        lines, difference = _variable_lines(values, name, sample, labeller)
        has_percentages = has_percentages or any(line.has_percentages for line in lines)
        missing = values.isna().to_numpy()
        if missing.any():
            lines.append(_Line("(missing)", [f"{(rows & missing).sum():,}" for rows in members]))
        for place, line in enumerate(lines):
            index.append((labeller.variable(name), line.level))
            cells.append([*line.cells, "" if place else difference])

    # The same labels may serve a paper's other tables, which show other columns, and terms.
    for name in labels or {}:
        variable = str(name).partition("[")[0]
        is_other_column = variable in frame.table and variable not in (*names, by)
        is_term = variable not in frame.table and any(word in frame.table for word in re.split(r"[(),:]\s*", variable))
        if is_other_column or is_term:
            labeller.given(name)
    labeller.check()

    result = pd.DataFrame(cells, pd.MultiIndex.from_tuples(index), pd.MultiIndex.from_tuples([*headings, ("", "SMD")]))
    if len(compared) < 2:
        result = result.iloc[:, :-1]
    if by is None:
        result = result.droplevel(0, axis=1)
    notes = _notes(sample, n_ungrouped, has_percentages) + notes
    return Table(result, notes=list(dict.fromkeys(notes)))
