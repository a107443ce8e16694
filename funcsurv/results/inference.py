"""The result of a test, and the distributions behind tests and intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha


@dataclass(frozen=True)
class HypothesisTest:
    """The result of any test.

    Attributes
    ----------
    statistic, df, pvalue : float
    method : str
        What was tested, and how.
    """

    statistic: float
    df: float
    pvalue: float
    method: str

    def __str__(self) -> str:
        df = "" if np.isnan(self.df) else f" on {self.df:.4g} df"
        return f"{self.method}: statistic {self.statistic:.4g}{df}, p = {self.pvalue:.3g}"


def chi2_pvalue(statistic: Any, df: Any) -> Any:
    from scipy.special import chdtrc

    return np.where(np.asarray(df) > 0, chdtrc(np.where(np.asarray(df) > 0, df, 1), np.maximum(statistic, 0)), np.nan)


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


def tests_frame(tests: Mapping[Any, HypothesisTest], index_name: str) -> pd.DataFrame:
    rows = [(test.statistic, test.df, test.pvalue, test.method) for test in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name=index_name), ["statistic", "df", "pvalue", "method"])
