"""Estimates, their errors and the summary: what every results object has."""

from abc import ABC, abstractmethod
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.design import Design
from funcsurv.formula.syntax import parse_constraints
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.results.inference import HypothesisTest, chi2_pvalue, chi2_test, normal_quantile, tests_frame
from funcsurv.results.penalised import Estimate
from funcsurv.saving.archive import save

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


class Results(ABC):
    """A fitted model.

    Attributes
    ----------
    model
        The model, reduced to the columns that were chosen.
    params : Series
        The estimates; NaN for a column that was left out as aliased.
    nobs : int
        The rows used.
    converged : bool
    notes : list of str
        What was dropped or chosen, as the summary prints it.
    """

    _shared: tuple[str, ...] = (
        "model",
        "notes",
        "params",
        "_design",
        "_estimate",
        "_active",
        "_coef",
        "_edf",
        "_covariance",
        "_header",
        "_footnotes",
    )

    _title: str
    _ratio_name: str | None = None  # what exp(coef) is called, where it means something

    def __init__(self, model: Any, estimate: Estimate, notes: list[str]) -> None:
        self.model, self.converged, self.notes = model, estimate.converged, notes
        self._design: Design = model._design
        self.nobs = len(model._index)
        self._estimate, self._active = estimate, estimate.active
        self._coef, self._edf = np.zeros((2, len(self._active)))
        self._coef[self._active], self._edf[self._active] = estimate.coef, estimate.edf
        self._covariance = self._padded(estimate.covariance)
        self.params = pd.Series(np.where(self._active, self._coef, np.nan), self._names, name="coef", dtype=float)

    @property
    def _names(self) -> list[str]:
        return self._design.names

    def _padded(self, covariance: Array) -> Array:
        """A covariance of the active columns, with zeros for the others."""
        padded = np.zeros((len(self._active),) * 2)
        padded[np.ix_(self._active, self._active)] = covariance
        return padded

    def _labelled(self, covariance: Array) -> pd.DataFrame:
        return pd.DataFrame(
            np.where(np.outer(self._active, self._active), covariance, np.nan), self._names, self._names
        )

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`."""
        return self._labelled(self._covariance)

    @cached_property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return pd.Series(np.sqrt(np.diag(self.cov_params())), self.params.index, name="se")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return (self.params / self.bse).rename("z")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided Wald p-values, from the normal distribution."""
        return pd.Series(chi2_pvalue(self.tvalues.to_numpy() ** 2, 1), self.params.index, name="pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of level ``1 - alpha``, in columns 0 and 1."""
        margin = normal_quantile(alpha) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All coefficients: ``coef``, ``se``, ``z``, ``pvalue``, ``lower``, ``upper``, and ratios where they apply."""
        frame = pd.concat([self.params, self.bse, self.tvalues, self.pvalues], axis=1)
        frame[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
        if self._ratio_name:
            name = self._ratio_name.lower()
            with np.errstate(over="ignore"):
                frame[[name, f"{name}_lower", f"{name}_upper"]] = np.exp(frame[["coef", "lower", "upper"]].to_numpy())
        return frame

    def _term_columns(self, name: Any) -> Array | None:
        if not isinstance(name, str):
            return None
        if name in self._design.terms:
            return self._design.terms[name]
        blocks = [block.columns for block in self._design.blocks if name in (block.curve.name, block.label)]
        return np.concatenate(blocks) if blocks else None

    def wald_test(self, r_matrix: Any = None) -> HypothesisTest:
        """Test linear restrictions on the coefficients, given the columns in use.

        Parameters
        ----------
        r_matrix : str, array_like or tuple, optional
            A term's name; restrictions such as ``"age = 0, x1 = x2"``; a matrix ``R`` for ``R b = 0``; or
            ``(R, q)``. By default, that all but an intercept are zero. To test a curve use
            `curve_tests`: where the outcome chose r or the smoothing, this test rejects too often.
        """
        columns = np.flatnonzero(self.params.index != "Intercept") if r_matrix is None else self._term_columns(r_matrix)
        if columns is not None:
            matrix = np.eye(len(self._coef))[columns[self._active[columns]]]
            target = np.zeros(len(matrix))
        else:
            matrix, target = parse_constraints(r_matrix, self._names)
            if (aliased := matrix.any(axis=0) & ~self._active).any():
                raise UndefinedError(
                    f"{self.params.index[aliased][0]} was left out as aliased, so it cannot be tested."
                )
        if not len(matrix):
            raise UndefinedError("There is no estimated coefficient to test.")
        statistic, rank = quadratic_form(matrix @ self._coef - target, matrix @ self._covariance @ matrix.T)
        # A penalty holds back part of each coefficient's freedom.
        held = 0 if columns is None else float(np.sum((1 - self._edf)[columns[self._active[columns]]]))
        return chi2_test(statistic, max(rank - held, 1e-3) if held else rank, "Wald test")

    def wald_test_terms(self) -> pd.DataFrame:
        """A Wald test of each scalar term, its levels jointly. For curves see `curve_tests`."""
        terms = [
            term
            for term, columns in self._design.terms.items()
            if (self._active & self._design.is_scalar)[columns].any()
        ]
        return tests_frame({term: self.wald_test(term) for term in terms}, "term")

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """The header of the summary."""

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        frame = self.summary_frame(alpha)[self._design.is_scalar]
        table = frame[["coef", "se", "z", "pvalue"]].set_axis(["coef", "std err", "z", "P>|z|"], axis=1)
        prefix = f"{self._ratio_name.lower()}_" if self._ratio_name else ""
        if self._ratio_name:
            table[self._ratio_name] = frame[prefix[:-1]]
        table[[f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]] = frame[[f"{prefix}lower", f"{prefix}upper"]].to_numpy()
        if self._ratio_name:
            table.attrs["note"] = f"The intervals are for the {self._ratio_name}, exp(coef)."
        return [table]

    def _summary_notes(self) -> list[str]:
        return self.notes

    @cached_property
    def _header(self) -> list[tuple[str, str]]:
        return self._facts()

    @cached_property
    def _footnotes(self) -> list[str]:
        return self._summary_notes()

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write the results to one file, which `funcsurv.load` opens. It holds JSON and arrays, and no pickle.

        Parameters
        ----------
        path : str or Path
        data : bool
            False leaves out everything about single subjects, for sharing the model. It then still summarises
            and predicts, and keeps the event times of its baseline.
        """
        save(self, path, data)

    def summary(self, alpha: float = 0.05) -> "Summary":
        """A short report with intervals of level ``1 - alpha``; it prints as text, HTML or LaTeX."""
        from funcsurv.results.summary import Summary, cells

        title = "\n".join(filter(None, [self._title, " ".join((self.model.formula or "").split())]))
        tables = [table for table in self._tables(alpha) if len(table)]
        notes = [table.attrs["note"] for table in tables if "note" in table.attrs] + self._footnotes
        return Summary(title, self._header, [cells(table) for table in tables], notes)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula or 'from arrays'}, {self.nobs:,} rows; see .summary()>"
