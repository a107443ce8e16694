"""Results with a fit for each cause."""

from __future__ import annotations

from collections.abc import Iterator

import pandas as pd

from funcsurv._typing import Cause
from funcsurv.formula.causes import Causes
from funcsurv.results.composite import CompositeResults, Key, R
from funcsurv.results.survival import cause_title


class ResultsByCause(CompositeResults[R]):
    """Fits that are looked up, counted and iterated over by their causes."""

    causes: list[Cause]
    _ratio_name = "HR"
    _ratio_label = "cause-specific hazard ratio"

    def _heading(self, key: Key) -> str:
        return cause_title(key)

    def _place(self, cause: Cause) -> int:
        return Causes(tuple(self.causes), None).code_of(cause) - 1

    def __getitem__(self, cause: Cause) -> R:
        return self._fits[self.causes[self._place(cause)]]

    def __iter__(self) -> Iterator[Cause]:
        return iter(self.causes)

    def __len__(self) -> int:
        return len(self.causes)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Every cause's coefficients.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of ``res[cause].summary_frame()``, indexed by cause and term.
        """
        tables = {cause: res.summary_frame(alpha) for cause, res in self._fits.items()}
        return pd.concat(tables, names=["cause", "term"])
