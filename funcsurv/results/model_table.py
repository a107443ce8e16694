"""Fitted models side by side, as a paper prints them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Real

import numpy as np
import pandas as pd

from funcsurv._guard import guarded
from funcsurv._messages import check_alpha, check_count, suggestion
from funcsurv._typing import Times
from funcsurv.exceptions import FuncsurvError
from funcsurv.results.base import Results, estimates_of
from funcsurv.results.domain import Windows
from funcsurv.results.estimates import Estimates
from funcsurv.results.over_time import finite_numbers
from funcsurv.results.table_rows import Entry, Request, entries_of, window_names
from funcsurv.results.window_units import check_per
from funcsurv.tables.labels import Labeller
from funcsurv.tables.table import Table

_INTERVALS = {"CI": "CI, confidence interval.", "CrI": "CrI, credible interval."}
_INTERACTION = (
    "A term that is also in a product is shown where the product's other variables are zero or at their reference "
    "level. The product's row says how that effect changes."
)


@guarded
def table(
    models: Mapping[str, Results] | Results,
    labels: Mapping[str, str] | None = None,
    windows: Mapping[str, Windows] | Windows | None = None,
    *,
    per: float | str = 1,
    at: Times | None = None,
    alpha: float = 0.05,
    digits: int = 2,
    title: str = "",
) -> Table:
    """Set fitted models side by side, with their ratios, intervals and p-values, and their people and events.

    A factor has a row for each level, its reference included. A boolean has one row, for its true values, unless its
    levels are given labels. A curve, a smooth or a ``tv`` term has a row for its test in ``curve_tests``, and a curve
    has one more for each window. The intercept is left out.

    Parameters
    ----------
    models : dict or results
        The results by the headings of their columns, or one results object. Each cause and each landmark gets its
        own column. A model without ratios shows its coefficients.
    labels : dict, optional
        The text to print for a variable (``"race"``), a level (``"race[black]"``), a term or a coefficient's name.
        A name that none of the models has is refused.
    windows : list or dict, optional
        Windows as for ``window_effects``, for every curve; or a dict of them by curve or term. A ``lag`` term
        without any shows the sum over all its lags.
    per : float or "sd"
        How far a curve is raised over each window, as for ``window_effects``.
    at : float or array_like, optional
        The follow-up times at which to show the ``tv`` terms. One with ``cuts`` shows each of its periods.
    alpha : float
        The intervals have level ``1 - alpha``.
    digits : int
        The decimals of the estimates. A row gets more if it needs them to tell its limits apart.
    title : str
        The caption.

    Returns
    -------
    Table
        Its ``frame`` holds the cells as text, by variable and level. ``save`` writes Word, LaTeX, HTML, Markdown
        or CSV.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + C(female)", fs.datasets.load_pbc()).fit()
    >>> labels = {"age": "Age", "female": "Sex", "female[0]": "Men", "female[1]": "Women"}
    >>> fs.table({"Adjusted": res}, labels).frame.loc[("Sex", "Men"), ("Adjusted", "Hazard ratio (95% CI)")]
    'Reference'
    """
    check_alpha(alpha)
    check_per(per)
    check_count("digits", digits, 0)
    columns = _columns(models, alpha)
    times = [] if at is None else finite_numbers(at, "at").tolist()
    request = Request(Labeller(labels), _windows_by_name(windows, columns), per, times, alpha, digits)
    entries = {}
    notes = {}
    for heading, estimates in columns.items():
        request.notes = []
        try:
            entries[heading] = entries_of(estimates, request)
        except FuncsurvError as error:
            raise type(error)(f"[{heading}] {error}" if heading else str(error)) from None
        notes[heading] = [*_reading_notes(estimates), *request.notes, *estimates.notes]
        notes[heading] += [f"Warning: {text}" for text in estimates.warnings]
    request.labeller.check()
    _refuse_unused(request)
    return Table(_frame(columns, entries, alpha), title, _merged_notes(notes))


def _columns(models: Mapping[str, Results] | Results, alpha: float) -> dict[str, Estimates]:
    if isinstance(models, Results):
        models = {"": models}
    if not isinstance(models, Mapping) or not models:
        raise FuncsurvError('table takes fitted models by name, as in table({"Crude": crude, "Adjusted": adjusted}).')
    columns = {}
    for name, results in models.items():
        if not isinstance(results, Results):
            remedy = "Call its fit()." if hasattr(results, "fit") else "Give the results of one of funcsurv's models."
            raise FuncsurvError(f"The model {name!r} is a {type(results).__name__}, and no fitted model. {remedy}")
        for part, estimates in estimates_of(results, alpha).items():
            heading = ", ".join(filter(None, [str(name), part]))
            if heading in columns:
                raise FuncsurvError(f"Two columns would have the heading {heading!r}. Rename one of the models.")
            columns[heading] = estimates
    return columns


def _is_one_window(value: object) -> bool:
    if isinstance(value, np.ndarray) and value.dtype == bool:
        return True
    return isinstance(value, tuple | list) and len(value) == 2 and all(isinstance(end, Real) for end in value)


def _windows_by_name(
    windows: Mapping[str, Windows] | Windows | None, columns: Mapping[str, Estimates]
) -> dict[str | None, Windows]:
    if windows is None:
        return {}
    if not isinstance(windows, Mapping):
        return {None: list(windows) if isinstance(windows, Iterator) else windows}
    known = []
    for estimates in columns.values():
        for block in estimates.design.blocks:
            known += window_names(block)
    if set(windows).isdisjoint(known) and all(map(_is_one_window, windows.values())):
        return {None: windows}  # its keys label the windows
    by_name: dict[str | None, Windows] = {}
    for name, given in windows.items():
        if name not in known:
            raise FuncsurvError(
                f"windows has {name!r}, which is no curve of these models. {suggestion(str(name), known)}"
            )
        by_name[name] = list(given) if isinstance(given, Iterator) else given
    return by_name


def _refuse_unused(request: Request) -> None:
    if request.windows and "windows" not in request.used:
        raise FuncsurvError("None of these models has an lf, fpc or lag term to take windows. Leave out windows=.")
    if request.per != 1 and "per" not in request.used:
        raise FuncsurvError("per= is the rise of a curve over a window. Add windows=, or leave out per=.")
    if request.times and "at" not in request.used:
        raise FuncsurvError(
            "at= is for a tv term without cuts, which if it is a curve's needs windows= too. Leave out at=."
        )


def _reading_notes(estimates: Estimates) -> list[str]:
    notes = [_INTERVALS[estimates.interval]] if "lower" in estimates.coefficients else []
    terms = [set(term) for term in estimates.design.layout.formula.terms]
    names = set(estimates.coefficients.index)
    has_product = any(
        len(column.parts) > 1 and (column.name() in names or column.term in estimates.tests)
        for column in estimates.design.layout.columns
    )
    if has_product and any(one < other for one in terms for other in terms):
        notes.append(_INTERACTION)
    return notes


def _merged_notes(notes: Mapping[str, list[str]]) -> list[str]:
    """Each note once. One that is about a fit, and not about all, names its columns."""
    headings: dict[str, dict[str, None]] = {}
    for heading, texts in notes.items():
        for text in texts:
            headings.setdefault(str(text), {})[heading] = None
    lines = []
    for text, columns in headings.items():
        is_general = len(columns) == len(notes) or text in _INTERVALS.values()
        lines.append(text if is_general else f"{'; '.join(columns)}: {text}")
    return lines


def _count_names(columns: Mapping[str, Estimates]) -> list[str]:
    """The rows of counts. Observations are left out if they are the people in every model."""
    counts = [estimates.counts for estimates in columns.values()]
    names = ["People", "Observations", "Events", "Competing events"]
    if all(count.get("People") == count.get("Observations") for count in counts):
        names.remove("Observations")
    return [name for name in names if any(name in count for count in counts)]


def _row_keys(entries: Mapping[str, list[Entry]]) -> list[tuple[str, str]]:
    """Every model's rows, with each variable's together and its own row first."""
    levels: dict[str, dict[str, None]] = {}
    for rows in entries.values():
        for entry in rows:
            levels.setdefault(entry.variable, {})[entry.level] = None
    return [(variable, level) for variable in levels for level in sorted(levels[variable], key=bool)]


def _frame(columns: Mapping[str, Estimates], entries: Mapping[str, list[Entry]], alpha: float) -> pd.DataFrame:
    keys = _row_keys(entries)
    count_names = _count_names(columns)
    cells = {}
    for heading, estimates in columns.items():
        found = {(entry.variable, entry.level): entry for entry in entries[heading]}
        rows = [found.get(key, Entry(*key)) for key in keys]
        counts = [f"{estimates.counts[name]:,}" if name in estimates.counts else "" for name in count_names]
        effect = estimates.effect.capitalize()
        if "lower" in estimates.coefficients:
            effect += f" ({100 * (1 - alpha):g}% {estimates.interval})"
        cells[heading, effect] = [row.effect for row in rows] + counts
        if any(row.pvalue for row in rows):
            cells[heading, "p"] = [row.pvalue for row in rows] + ["" for _ in counts]
    index = pd.MultiIndex.from_tuples([*keys, *((name, "") for name in count_names)], names=["variable", "level"])
    frame = pd.DataFrame(cells, index).rename_axis(columns=["model", "statistic"])
    # With levels in the order of the rows, pandas takes the index for sorted, and looks rows up without a warning.
    return frame.set_axis(_in_given_order(frame.index)).set_axis(_in_given_order(frame.columns), axis=1)


def _in_given_order(index: pd.MultiIndex) -> pd.MultiIndex:
    codes, levels = zip(*(pd.factorize(index.get_level_values(level)) for level in index.names), strict=True)
    return pd.MultiIndex(levels, codes, names=index.names)
