"""The scalars' effects at a landmark, which in a stacked model are polynomials in it."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv.fitting.problem import Fit
from funcsurv.models.landmark.plan import START
from funcsurv.results.effects import Combinations, effects_frame, normal_effects


def scalar_effects(fit: Fit[Any], at: float, alpha: float) -> pd.DataFrame:
    design, index, loadings = fit.design, pd.RangeIndex(1), dict[str, Any]()
    powers = {
        code: factor.replay({START: pd.Series([at])}, index).item()
        for code, factor in design.layout.scalars.items()
        if factor.expression.variables == [START]
    }
    for column, span in zip(design.layout.columns, design.spans, strict=True):
        if column.basis is None and (name := ":".join(part.label for part in column.parts if part.code not in powers)):
            own = loadings.setdefault(name, np.zeros(len(fit.coef)))
            own[span] = np.prod([powers.get(part.code, 1.0) for part in column.parts])
    matrix = np.reshape(list(loadings.values()), (len(loadings), len(fit.coef)))
    rows = Combinations(pd.Index(list(loadings)), np.arange(len(fit.coef)), matrix, np.zeros(len(matrix)))
    values = normal_effects(rows, fit.coef, fit.covariance, alpha, False, 0, fit.df)
    return effects_frame(np.where(matrix[:, fit.estimate.active].any(axis=1), values, np.nan), rows.index, "HR")
