"""The scalars' effects at a landmark, which in a stacked model are polynomials in it."""

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.landmark.plan import START
from funcsurv.results.effects import Combinations, effects_frame, normal_effects


def _powers_of_landmark(design: Design, at: float) -> dict[str, float]:
    """The value at this landmark of each factor that depends on the landmark alone."""
    powers = {}
    for code, factor in design.layout.scalars.items():
        if factor.expression.variables == [START]:
            powers[code] = factor.replay({START: pd.Series([at])}, pd.RangeIndex(1)).item()
    return powers


def scalar_effects(fit: CoxFit, at: float, alpha: float) -> pd.DataFrame:
    design = fit.design
    n_columns = len(fit.coef)
    powers = _powers_of_landmark(design, at)
    loadings: dict[str, Array] = {}
    for column, span in zip(design.layout.columns, design.spans, strict=True):
        name = ":".join(part.label for part in column.parts if part.code not in powers)
        if column.basis is None and name:
            row = loadings.setdefault(name, np.zeros(n_columns))
            row[span] = np.prod([powers.get(part.code, 1.0) for part in column.parts])
    matrix = np.reshape(list(loadings.values()), (len(loadings), n_columns))
    rows = Combinations(pd.Index(list(loadings)), np.arange(n_columns), matrix, np.zeros(len(matrix)))
    values = normal_effects(rows, fit.coef, fit.covariance, alpha, False, 0, fit.df)
    is_estimated = matrix[:, fit.estimate.active].any(axis=1)
    return effects_frame(np.where(is_estimated, values, np.nan), rows.index, "HR")
