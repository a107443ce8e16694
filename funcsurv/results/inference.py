"""The result of a test, and the distributions behind tests and intervals."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_alpha
from funcsurv._typing import Array
from funcsurv.exceptions import UndefinedError

Label = TypeVar("Label", bound=Hashable)

AT_FLOOR = "; p is the smallest that it can give"
SMALLEST_PVALUE = 1e-300  # that is printed; a tail's area underflows soon after


@dataclass(frozen=True)
class HypothesisTest:
    """The result of any test.

    Attributes
    ----------
    statistic, df, pvalue : float
    method : str
        What was tested, and how.
    df_denom : float
        If finite, the statistic is an F on `df` and these degrees of freedom.
    is_resampled : bool
        Whether the p-value comes from permutations or sign flips, and not from the statistic and `df`.
    is_floor : bool
        Whether the p-value is the smallest that the resampling can give. It then prints with ``<``.
    description : str or None
        For a term's test in ``curve_tests``, the method in the words of the report's Methods paragraph.

    Examples
    --------
    >>> import funcsurv as fs
    >>> test = fs.coxph("Surv(time, event) ~ age + female", fs.datasets.load_pbc()).fit().wald_test()
    >>> test.df
    2
    """

    statistic: float
    df: float
    pvalue: float
    method: str
    df_denom: float = np.inf
    is_resampled: bool = field(default=False, kw_only=True)
    is_floor: bool = field(default=False, kw_only=True)
    description: str | None = field(default=None, kw_only=True, repr=False, compare=False)

    def __str__(self) -> str:
        statistic = f"statistic {self.statistic:.4g}"
        # The method of an F test already gives its degrees of freedom.
        if not np.isnan(self.df) and np.isinf(self.df_denom):
            statistic += f" on {describe_df(self, 4)}"
        return f"{self.method}: {statistic}, {describe_pvalue(self.pvalue, self.is_floor)}"


def describe_pvalue(pvalue: float, is_floor: bool = False, digits: int = 3) -> str:
    """``p = 0.03``, or ``p < 0.0001`` for a p-value that could be no smaller."""
    if pvalue <= SMALLEST_PVALUE:
        return f"p < {SMALLEST_PVALUE:g}"
    return f"p {'<' if is_floor else '='} {pvalue:.{digits}g}"


def describe_df(test: HypothesisTest, digits: int) -> str:
    if np.isfinite(test.df_denom):
        return f"{test.df:.{digits}g} and {test.df_denom:.{digits}g} df"
    return f"{test.df:.{digits}g} df"


def chi2_pvalue(statistic: ArrayLike, df: ArrayLike) -> Array:
    """The upper tail of the chi-squared distribution; NaN where there are no degrees of freedom."""
    from scipy.special import chdtrc

    has_df = np.asarray(df) > 0
    tail = chdtrc(np.where(has_df, df, 1), np.maximum(statistic, 0))
    return np.where(has_df, tail, np.nan)


def chi2_quantile(pvalue: ArrayLike, df: ArrayLike) -> Array:
    """The chi-squared statistic that has this p-value."""
    from scipy.special import chdtri

    return chdtri(df, pvalue)


def chi2_test(statistic: float, df: float, method: str) -> HypothesisTest:
    return HypothesisTest(float(statistic), df, float(chi2_pvalue(statistic, df)), method)


def sandwich_test(statistic: float, df: float, df_errors: float, method: str) -> HypothesisTest:
    """Hotelling's F for a quadratic form whose covariance has `df_errors` degrees of freedom; chi-squared if inf."""
    from scipy.special import fdtrc

    if np.isinf(df_errors):
        return chi2_test(statistic, df, method)
    if df > df_errors:
        raise UndefinedError(
            f"{df:.3g} restrictions cannot be tested at once on the {df_errors:g} degrees of freedom that the "
            "clusters give. Test fewer, or for a curve use curve_tests."
        )
    df_denom = df_errors - max(df, 1) + 1
    f_statistic = max(statistic, 0) * df_denom / df_errors / df
    pvalue = float(fdtrc(df, df_denom, f_statistic))
    return HypothesisTest(float(f_statistic), df, pvalue, f"{method}, as F on {df:.3g} and {df_denom:.3g} df", df_denom)


def normal_quantile(alpha: float) -> float:
    """The half-width of a two-sided normal interval, in standard errors."""
    from scipy.special import ndtri

    check_alpha(alpha)
    return float(-ndtri(alpha / 2))


def critical_value(alpha: float, df: ArrayLike) -> Array:
    """The half-width of a two-sided interval from Student's t, in standard errors. `df` may be inf."""
    from scipy.special import stdtrit

    return np.where(np.isinf(df), normal_quantile(alpha), -stdtrit(df, alpha / 2))[()]


def two_sided_pvalue(statistic: ArrayLike, df: ArrayLike) -> Array:
    """The two-sided p-value from Student's t. `df` may be inf."""
    from scipy.special import stdtr

    from_normal = chi2_pvalue(np.square(statistic), 1)
    from_t = 2 * stdtr(df, -np.abs(statistic))
    return np.where(np.isinf(df), from_normal, from_t)[()]


def or_none(test: Callable[[], HypothesisTest]) -> HypothesisTest:
    """The test, or an empty one that gives the reason why there is none."""
    try:
        return test()
    except UndefinedError as reason:
        return HypothesisTest(np.nan, np.nan, np.nan, f"none ({str(reason).rstrip('.')})")


def tests_frame(tests: Mapping[Label, HypothesisTest], index_name: str) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.pvalue, test.method) for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name=index_name), ["statistic", "df", "pvalue", "method"])
