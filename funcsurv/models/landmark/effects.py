"""The scalars' effects at a landmark, which in a stacked model are polynomials in it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.models.cox.problem import CoxFit
from funcsurv.models.landmark.plan import START
from funcsurv.results.effects import Combinations, effects_frame, normal_effects
from funcsurv.results.estimates import Estimates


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


def estimates_at(stacked: Estimates, fit: CoxFit, at: float, alpha: float) -> Estimates:
    """A stacked fit's column for one landmark: the scalars' effects there, and those who were at risk."""
    counts = {}
    follow_up = fit.problem.known_follow_up
    if follow_up is not None:
        sampling = fit.problem.sampling
        is_at_risk = follow_up.starts == at
        people = sampling.count(is_at_risk)
        counts = {"People": people, "Observations": people, "Events": sampling.count(is_at_risk & follow_up.event)}
    notes = ["The landmarks share one stacked model.", *stacked.notes]
    return replace(stacked, coefficients=scalar_effects(fit, at, alpha), tests={}, counts=counts, notes=notes)
