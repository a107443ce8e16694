"""Set up and run the total-variation fit of a recurrent-event model."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, check_count, is_positive
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.cox.estimator import CoxFit, fit_cox
from funcsurv.models.recurrent.total_variation import Fusion, chosen_alpha
from funcsurv.numerics.newton import Maximum


@dataclass(frozen=True)
class Tuning:
    """The arguments of `fit_regularized`; `alphas` has one entry for each step."""

    _shared = ...

    alphas: tuple[Any, ...]
    standardize: bool
    folds: int
    seed: int
    rule: str

    @classmethod
    def checked(cls, alpha: Any, two_step: bool, standardize: bool, folds: int, seed: int, rule: str) -> "Tuning":
        alphas = tuple(alpha) if isinstance(alpha, tuple | list) else (alpha,) * (1 + two_step)
        valid = [each == "cv" if isinstance(each, str) else is_positive(each) or each in (0, np.inf) for each in alphas]
        if len(alphas) != 1 + two_step or not all(valid):
            raise FuncsurvError(
                f'alpha must be "cv" or a number from 0 up, or with two_step a pair of them; got {alpha!r}.'
            )
        check_count("folds", folds, 2)
        check_count("seed", seed, 0)
        check_choice("rule", rule, ("min", "1se"))
        if "cv" not in alphas and (rule, folds) != ("min", 5):
            raise FuncsurvError('folds and rule are for alpha="cv". Leave them out.')
        return cls(alphas, standardize, folds, seed, rule)


@dataclass(frozen=True)
class FusedFit:
    """`to_levels` turns differences into the event-specific coefficients of the columns that are `constant.active`."""

    _shared = ("tuning", "cross_validation")

    constant: CoxFit
    active: Array
    to_levels: Array
    fusion: Fusion
    maximum: Maximum[Any]
    tuning: Tuning
    cross_validation: pd.DataFrame | None
    notes: list[str]


def fit_fused(model: Any, tuning: Tuning, n_jobs: int | None) -> FusedFit:
    """`model` is crossed with the event number. Any smoothing is that of the constant fit."""
    base, (origin, event) = model._base, model._column_sources
    constant = min(
        (fit_cox(model._criterion(base.matrix), each) for each in base.penalty_variants()),
        key=lambda fit: fit.smoothing.value,
    )
    active = constant.active[origin]
    origin, event = origin[active], event[active]
    to_levels = 1.0 * ((origin[:, None] == origin) & (event[:, None] >= event))
    exog, is_first = model.exog[:, active] @ to_levels, event <= 1
    criterion, precision = model._criterion(exog), np.zeros(len(constant.active))
    precision[constant.active] = constant.smoothing.precision
    weights = ~is_first * (exog.std(axis=0) if tuning.standardize else 1.0) * model._penalty_unit(criterion)
    # A difference that no row can inform stays at zero under any positive weight.
    weights[~is_first & (weights == 0)] = 1
    fusion = Fusion(
        criterion,
        partial(model._criterion, exog, like=criterion),
        weights,
        precision[origin] * is_first,
        constant.coef[origin] * is_first,
    )
    maxima: list[Maximum[Any]] = []
    alphas, table, notes = [], None, []
    for step, alpha in enumerate(tuning.alphas):
        if step:
            sizes = np.abs(maxima[0].state.coef) * ~is_first
            if not sizes.any():
                notes.append("The first step fused every coefficient, which leaves the second nothing to reweight.")
                alphas.append(np.inf)
                break
            fusion = replace(fusion, weights=weights / (sizes + sizes[sizes > 0].min()))
        if isinstance(alpha, str):
            table, trouble = fusion.cross_validate(model._subject_codes(), tuning.folds, tuning.seed, n_jobs)
            alpha, notes = chosen_alpha(table, tuning.rule), notes + trouble
            if alpha == table.index[-1]:
                notes.append("Cross-validation chose the smallest alpha tried, so the fit is nearly unconstrained.")
        maxima.append(fusion.solve(alpha))
        alphas.append(float(alpha))
    return FusedFit(
        constant, active, to_levels, fusion, maxima[-1], replace(tuning, alphas=tuple(alphas)), table, notes
    )
