"""What the model classes share: their rows, their design, and the choice of its size."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from funcsurv._messages import check_count, listed, warn
from funcsurv._typing import Array
from funcsurv.exceptions import AliasedColumnWarning, ConvergenceWarning, DataError, FuncsurvError
from funcsurv.formula.design import Design
from funcsurv.formula.frame import ModelFrame, read_argument
from funcsurv.formula.table import Table
from funcsurv.numerics.penalties import Smoothing
from funcsurv.numerics.selection import search_sizes
from funcsurv.results.penalised import smoothing_notes


class Model:
    """A model ready to fit.

    Attributes
    ----------
    formula : str or None
    exog : ndarray
        The design matrix. Until `fit` has chosen r, it holds every candidate component.
    exog_names : list of str
    """

    _shared: tuple[str, ...] = ("_design", "_selection", "_argument_columns", "_response", "_notes", "_variables")

    _design: Design

    def _remember(self, frame: ModelFrame) -> None:
        """Keep what is needed of the frame, which holds the caller's data and namespace."""
        self.formula, self.endog_names = frame.formula, frame.response_name
        self._index, self._rows, self._notes = frame.index, frame.rows, frame.notes
        self._variables = frame.names
        self._n_given = len(frame.table)
        self._response, self._argument_columns = frame.response, frame.argument_columns
        self._selection: dict[str, pd.DataFrame] = {}

    @property
    def exog(self) -> Array:
        return self._design.matrix

    @property
    def exog_names(self) -> list[str]:
        return self._design.names

    def with_components(self, **counts: int) -> Self:
        """A copy with fixed numbers of components, which reuses the smoothing and the FPCA.

        Parameters
        ----------
        **counts : int
            By curve, as in ``model.with_components(W=3)``.
        """
        sizes = {}
        for name, count in counts.items():
            check_count(name, count)
            for block in self._design.find(name):
                if block.curve.kind != "fpc":
                    raise FuncsurvError(f"{block.curve.label} has no components. with_components is for fpc terms.")
                if count > (kept := self._design.curve_data[block.code].columns.shape[1]):
                    raise FuncsurvError(f"{block.curve.label} holds {kept} components. For more, raise max_r.")
                sizes[block.code] = count
        other = self._resized(sizes)
        other._design = replace(other._design, imposed=self._design.imposed | set(sizes))
        return other

    def _with_design(self, design: Design) -> Self:
        other = copy.copy(self)
        for name in [name for name in vars(other) if isinstance(getattr(type(self), name, None), cached_property)]:
            delattr(other, name)
        other._design, other._notes, other._selection = design, list(self._notes), {}
        return other

    def _resized(self, sizes: dict[str, int]) -> Self:
        return self._with_design(self._design.resized(sizes))

    def _resampled(self, rows: Array, subjects: Array) -> Self:
        """The model of a bootstrap sample. Each model class adds its own variables."""
        other = self._with_design(self._design.resampled(rows, subjects))
        other._index = pd.RangeIndex(len(rows))
        return other

    def _individuals(self) -> Array | None:
        """How many independent subjects each row stands for, if the rows are counted."""
        raise NotImplementedError

    def _set_counts(self, counts: Array) -> None:
        """Replace `_individuals`, in a bootstrap sample that has not been fitted."""
        raise NotImplementedError

    def _checked_params(self, params: Any, what: str = "params") -> Array:
        names = self.exog_names
        if isinstance(params, pd.Series) and len(params) == len(names) and set(params.index) == set(names):
            params = params[names].fillna(0)  # as results mark an aliased column
        values = np.atleast_1d(np.asarray(params, dtype=float))
        if values.shape != (len(names),) or not np.isfinite(values).all():
            raise FuncsurvError(
                f"{what} must be {len(names)} finite numbers, for {listed(names, 8)}; got {values.size}."
            )
        return values

    def _new_argument(self, keyword: str, given: Any, table: Table) -> pd.Series | None:
        """An argument such as the offset for new rows: as given, or from the column that the fit named."""
        if keyword not in self._argument_columns:
            if given is not None:
                raise FuncsurvError(f"The model was fitted without {keyword}. Leave out {keyword}=.")
            return None
        source = self._argument_columns[keyword] if given is None else given
        if source is None:
            raise DataError(f"The fit took {keyword} as an array, so new data need their own. Pass {keyword}=.")
        return read_argument(table, keyword, source)

    def _on_fitted_rows(self, values: Any, what: str) -> pd.Series:
        """A variable that was given for the fitted rows, or for all rows of the data."""
        if not isinstance(values, pd.Series) and len(values) == self._n_given:
            values = np.asarray(values)[self._rows]
        elif (
            isinstance(values, pd.Series)
            and len(values) == self._n_given
            and values.index[self._rows].equals(self._index)
        ):
            values = values.iloc[self._rows]
        return Table(pd.DataFrame(index=self._index)).aligned(values, what)

    def _new_offset(self, given: Any, table: Table) -> Array | float:
        offset = self._new_argument("offset", given, table)
        return 0.0 if offset is None else offset.to_numpy(dtype=float, na_value=np.nan)

    def _chosen(self) -> Any:
        """The model at the sizes that its criteria choose."""
        raise NotImplementedError

    def _check_start(self, start_params: Any, maxiter: int) -> None:
        check_count("maxiter", maxiter, 0)
        if self._design.criteria and (start_params is not None or maxiter == 0):
            raise FuncsurvError("start_params and maxiter=0 need fixed columns. Give r as a count, as in fpc(W, r=3).")

    def _ready(self, start_params: Any, maxiter: int) -> tuple[Self, Array | None]:
        """The model to fit, once any r is chosen, and its checked starting values."""
        self._check_start(start_params, maxiter)
        if self._design.criteria:
            return self._chosen(), None
        return self, None if start_params is None else self._checked_params(start_params, "start_params")

    def _fit_notes(self, active: Array, maximum: Any, smoothing: Smoothing, maxiter: int, cause: str) -> list[str]:
        """The summary's notes on a fit, with warnings of any trouble. `cause` names an infinite coefficient's."""
        notes = [*self._notes, *self._aliasing_notes(active), *smoothing_notes(smoothing)]
        if maxiter == 0:
            return [*notes, "Evaluated at the starting values, without iterating."]
        names = np.array(self.exog_names)[active]
        return notes + report_convergence(
            names, maximum.diverging, maximum.converged, maximum.iterations, cause, self._remedy
        )

    @property
    def _remedy(self) -> str:
        """For a coefficient that the data cannot bound."""
        return "Merge rare levels, or remove the term."

    def _aliasing_notes(self, active: Array) -> list[str]:
        if active.all():
            return []
        note = (
            f"Left out as constant, or aliased with earlier columns: {listed(np.array(self.exog_names)[~active], 8)}."
        )
        partial = [block.label for block in self._design.blocks if not active[block.columns].all()]
        if partial:
            note += f" That part of the function of {listed(partial)} is not identified, and is shown as zero."
        warn(f"{note} Remove the term, or the ones that determine it.", AliasedColumnWarning)
        return [note]

    def _with_chosen_sizes(
        self, loglike: Callable[[dict[str, int]], float], bic_size: float, priced: Design | None = None
    ) -> Self:
        """A copy in which each ``r="aic"`` or ``"bic"`` is at its minimum. `priced` has the columns to count."""
        design, criteria = self._design, self._design.criteria
        codes = list(criteria)
        per_column = {"aic": 2.0, "bic": np.log(bic_size)}
        prices = [
            per_column[criteria[code]] * sum(block.code == code for block in (priced or design).blocks)
            for code in codes
        ]

        def criterion(sizes: tuple[int, ...]) -> float:
            return float(np.dot(prices, sizes) - 2 * loglike(dict(zip(codes, sizes, strict=True))))

        tried = search_sizes(criterion, [design.sizes[code] for code in codes])
        best = min(tried, key=tried.__getitem__)
        chosen = self._resized(dict(zip(codes, best, strict=True)))
        for term, code in enumerate(codes):
            curve, limit, rule = design.layout.curves[code], design.sizes[code], criteria[code]
            sizes = pd.RangeIndex(1, limit + 1, name="r")
            path = [tried[(*best[:term], size, *best[term + 1 :])] for size in sizes]
            chosen._selection[code] = pd.DataFrame({rule: path}, sizes)
            note = f"{curve.label}: {rule.upper()} chose r = {best[term]} from 1 to {limit}"
            if best[term] == limit:
                more = curve.fpca is not None and limit < curve.fpca.rank
                note += ", the upper end: " + ("try a larger max_r" if more else "the curves have no more components")
            chosen._notes.append(f"{note}. Errors, bands, Wald and likelihood-ratio tests are conditional on r.")
        return chosen


def refuse_without_newdata(**given: Any) -> None:
    for keyword, value in given.items():
        if value is not None:
            raise FuncsurvError(f"{keyword}= describes new rows. Pass newdata too.")


def report_convergence(
    names: Array, diverging: Array, converged: bool, iterations: int, cause: str, remedy: str
) -> list[str]:
    """Warn, and return the note, if a fit did not reach a maximum. `cause` names an infinite coefficient's."""
    if converged:
        return []
    if diverging.any():
        # Columns are centred, so the intercept follows any other coefficient that runs off.
        diverging = diverging & ((names != "Intercept") | (diverging.sum() == 1))
        note = (
            f"{cause}: the coefficient of {listed(names[diverging], 8)} may be infinite, and its error and "
            f"p-value mean nothing. {remedy}"
        )
    else:
        note = (
            f"The fit did not converge in {iterations} iterations, so the estimates are not reliable. "
            "Raise maxiter, or look for extreme values and nearly collinear columns."
        )
    warn(note, ConvergenceWarning)
    return [note]
