"""The result of a test, and the distributions behind tests and intervals."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha
from funcsurv.exceptions import UndefinedError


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
    """

    statistic: float
    df: float
    pvalue: float
    method: str
    df_denom: float = np.inf

    def __str__(self) -> str:
        df = "" if np.isnan(self.df) or " as F on " in self.method else f" on {describe_df(self, 4)}"
        return f"{self.method}: statistic {self.statistic:.4g}{df}, p = {self.pvalue:.3g}"


def describe_df(test: HypothesisTest, digits: int) -> str:
    return f"{test.df:.{digits}g}" + f" and {test.df_denom:.{digits}g}" * bool(np.isfinite(test.df_denom)) + " df"


def chi2_pvalue(statistic: Any, df: Any) -> Any:
    from scipy.special import chdtrc

    return np.where(np.asarray(df) > 0, chdtrc(np.where(np.asarray(df) > 0, df, 1), np.maximum(statistic, 0)), np.nan)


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
    left = df_errors - max(df, 1) + 1
    ratio = max(statistic, 0) * left / df_errors / df
    return HypothesisTest(
        float(ratio), df, float(fdtrc(df, left, ratio)), f"{method}, as F on {df:.3g} and {left:.3g} df", left
    )


def chi2_quantile(pvalue: Any, df: Any) -> Any:
    """The statistic that has this p-value."""
    from scipy.special import chdtri

    return chdtri(df, pvalue)


def chi2_test(statistic: float, df: float, method: str) -> HypothesisTest:
    return HypothesisTest(float(statistic), df, float(chi2_pvalue(statistic, df)), method)


def critical_value(alpha: float, df: Any) -> Any:
    """As `normal_quantile`, from Student's t; `df` may be inf."""
    from scipy.special import stdtrit

    return np.where(np.isinf(df), normal_quantile(alpha), -stdtrit(df, alpha / 2))[()]


def two_sided_pvalue(statistic: Any, df: Any) -> Any:
    """From Student's t; `df` may be inf."""
    from scipy.special import stdtr

    return np.where(np.isinf(df), chi2_pvalue(np.square(statistic), 1), 2 * stdtr(df, -np.abs(statistic)))[()]


def normal_quantile(alpha: float) -> float:
    """The half-width of a two-sided interval, in standard errors."""
    from scipy.special import ndtri

    check_alpha(alpha)
    return float(-ndtri(alpha / 2))


def or_none(test: Callable[[], HypothesisTest]) -> HypothesisTest:
    """The test, or an empty one that gives the reason why there is none."""
    try:
        return test()
    except UndefinedError as reason:
        return HypothesisTest(np.nan, np.nan, np.nan, f"none ({str(reason).rstrip('.')})")


def tests_frame(tests: Mapping[Any, HypothesisTest], index_name: str) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.pvalue, test.method) for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name=index_name), ["statistic", "df", "pvalue", "method"])
