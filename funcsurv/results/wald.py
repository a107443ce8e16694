"""Standard errors, and the intervals and tests that are built on them."""

from __future__ import annotations

from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Fit, P
from funcsurv.formula.syntax import parse_constraints
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.results.effects import add_interval_columns, add_ratios
from funcsurv.results.inference import (
    HypothesisTest,
    critical_value,
    or_none,
    sandwich_test,
    tests_frame,
    two_sided_pvalue,
)
from funcsurv.results.single import F, FitResults

Hypothesis: TypeAlias = str | ArrayLike | tuple[ArrayLike, ArrayLike]


def labelled_covariance(fit: Fit[P]) -> pd.DataFrame:
    active = fit.estimate.active
    names = fit.design.names
    return pd.DataFrame(np.where(np.outer(active, active), fit.covariance, np.nan), names, names)


def _named_columns(design: Design, name: Hypothesis | None) -> Array | None:
    """The columns of a term or a curve; all but the intercept for None; and None for any other hypothesis."""
    if name is None:
        return np.flatnonzero([column != "Intercept" for column in design.names])
    if not isinstance(name, str):
        return None
    if name in design.terms:
        return design.terms[name]
    if any(name == block.term for block in design.random_blocks):
        raise UndefinedError(f"{name} has a variance, and no coefficients to test. Use variance_components.")
    blocks = [block.columns for block in design.named(name)]
    return np.concatenate(blocks) if blocks else None


def wald_test(fit: Fit[P], hypothesis: Hypothesis | None) -> HypothesisTest:
    active = fit.estimate.active
    names = fit.design.names
    held_back = 0.0  # the part of the coefficients' freedom that a penalty takes
    columns = _named_columns(fit.design, hypothesis)
    if columns is None:
        matrix, target = parse_constraints(hypothesis, names)
        aliased = matrix.any(axis=0) & ~active
        if aliased.any():
            raise UndefinedError(f"{names[aliased.argmax()]} was left out as aliased, so it cannot be tested.")
    else:
        columns = columns[active[columns]]
        matrix = np.eye(len(names))[columns]
        target = np.zeros(len(columns))
        held_back = float(np.sum(1 - fit.edf[columns]))
    if not len(matrix):
        raise UndefinedError("There is no estimated coefficient to test.")
    statistic, rank = quadratic_form(matrix @ fit.coef - target, matrix @ fit.covariance @ matrix.T)
    if np.isfinite(fit.df):
        # A sandwich of too few clusters loses rank, but the restrictions are no fewer for that.
        rank = int(np.linalg.matrix_rank(matrix))
    df = max(rank - held_back, 1e-3) if held_back else rank
    return sandwich_test(statistic, df, fit.df, "Wald test")


class WaldResults(FitResults[F]):
    """Results whose estimates are about normal."""

    @property
    def df_design(self) -> int | None:
        """A survey's degrees of freedom, its units less its strata; None without one."""
        return self._fit.problem.df_design

    def cov_params(self) -> pd.DataFrame:
        """The covariance matrix of `params`.

        Returns
        -------
        DataFrame
            NaN for a column that was left out as aliased.
        """
        return labelled_covariance(self._fit)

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
        """Two-sided Wald p-values, from the normal distribution; in a survey or with few clusters, from t."""
        return pd.Series(two_sided_pvalue(self.tvalues.to_numpy(), self._fit.df), self.params.index, name="pvalue")

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Wald intervals of the coefficients.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        margin = critical_value(alpha, self._fit.df) * self.bse
        return pd.DataFrame({0: self.params - margin, 1: self.params + margin})

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """All the coefficients, as a table.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``coef``, ``se``, ``z``, ``pvalue``, ``lower`` and ``upper``; and where the model has ratios, columns such
            as ``hr``, ``hr_lower`` and ``hr_upper``.
        """
        frame = pd.concat([self.params, self.bse, self.tvalues, self.pvalues], axis=1)
        frame[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
        if self._ratio_name:
            add_ratios(frame, self._ratio_name, "coef")
        return frame

    def wald_test(self, r_matrix: Hypothesis | None = None) -> HypothesisTest:
        """Test linear restrictions on the coefficients, given the columns in use.

        Parameters
        ----------
        r_matrix : str, array_like or tuple, optional
            A term's name; restrictions such as ``"age = 0, x1 = x2"``; a matrix ``R`` for ``R b = 0``; or
            ``(R, q)``. By default, that all but an intercept are zero. To test a curve use
            `curve_tests`: where the outcome chose r or the smoothing, this test rejects too often.

        Returns
        -------
        HypothesisTest
        """
        return wald_test(self._fit, r_matrix)

    def wald_test_terms(self) -> pd.DataFrame:
        """A Wald test of each scalar term, its levels jointly. For curves see `curve_tests`.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``method``, by term.
        """
        tested = self._fit.estimate.active & self._design.is_scalar
        terms = [term for term, columns in self._design.terms.items() if tested[columns].any()]
        return tests_frame({term: or_none(partial(self.wald_test, term)) for term in terms}, "term")

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        frame = self.summary_frame(alpha)[self._design.is_tabulated]
        letter = "z" if np.isinf(self._fit.df) else "t"
        table = frame[["coef", "se", "z", "pvalue"]].set_axis(["coef", "std err", letter, f"P>|{letter}|"], axis=1)
        add_interval_columns(table, frame, self._ratio_name, alpha)
        if self._ratio_name:
            table.attrs["note"] = f"The intervals are for the {self._ratio_name}, exp(coef)."
        return [table, self._term_table()]
