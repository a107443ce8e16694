"""Whether fits are of one model to imputations of one data set, and which of their coefficients can be pooled."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.fitting.problem import Fit, Problem
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.recurrent.problem import RateProblem
from funcsurv.models.survival import SurvivalProblem


def _settings(problem: Problem) -> dict[str, object]:
    """What must be equal in every fit, under the name that a message gives it."""
    settings: dict[str, object] = {"formula": "".join((problem.call.formula or "").split())}
    for role, design in problem.designs.items():
        settings[f"{role} terms"] = design.layout.formula.terms
    settings["arguments"] = dict(problem.call.arguments)
    settings["errors (whether they are robust)"] = problem.sampling.robust
    if isinstance(problem, CoxProblem):
        settings["rule for ties"] = problem.ties
    if isinstance(problem, RateProblem):
        settings["options"] = problem.options
        settings["terms that vary by event"] = sorted(problem.specific) if problem.is_crossed else []
    if isinstance(problem, MixedProblem):
        settings["family"] = f"{problem.family.name}, {problem.family.link} link"
    return settings


def _outcome(problem: Problem) -> list[Array | None]:
    if isinstance(problem, SurvivalProblem):
        outcome = problem.outcome
        return [outcome.start, outcome.stop, outcome.event, outcome.causes]
    assert isinstance(problem, MixedProblem)
    return [problem.data.y]


def _check_rows(first: Problem, other: Problem, pair: str) -> None:
    same_labels = first.rows.index.equals(other.rows.index)
    if not same_labels and not np.array_equal(first.rows.positions, other.rows.positions):
        raise DataError(
            f"{pair} use different rows ({first.nobs:,} and {other.nobs:,} of them). Impute every missing covariate, "
            "keep the rows in one order, and choose any subset by variables that were not imputed."
        )
    for a, b in zip(_outcome(first), _outcome(other), strict=True):
        if not np.array_equal(np.asarray(a), np.asarray(b)):
            raise DataError(
                f"{pair} have different outcomes. Impute only the covariates, leave out rows that lack the outcome, "
                "and keep the rows in one order."
            )
    if first.df_design != other.df_design:
        raise DataError(f"{pair} have different survey designs. Give every fit the same survey=.")


def _check_levels(first: Design, other: Design, pair: str) -> None:
    for a, b in zip(first.layout.factors, other.layout.factors, strict=True):
        if a.levels != b.levels:
            raise DataError(
                f"{pair} have different levels of {a.name}: {a.levels} and {b.levels}. Impute only levels that were "
                "observed, and give the column the same type and order of levels in every data set."
            )


def _tabulated(design: Design) -> list[str]:
    return [name for name, is_tabulated in zip(design.names, design.is_tabulated, strict=True) if is_tabulated]


def check_alike(problems: Sequence[Problem]) -> None:
    """Refuse fits that differ in more than their covariates' values."""
    if any(problem.known_rows is None for problem in problems):
        raise FuncsurvError(
            "A fit was saved without its data, so its rows cannot be compared with the others'. "
            "Pool the original fits, and then save the pooled results with data=False."
        )
    first, *others = problems
    for number, other in enumerate(others, 2):
        pair = f"Fits 1 and {number}"
        settings = _settings(other)
        for name, value in _settings(first).items():
            if settings.get(name) != value:
                raise FuncsurvError(
                    f"{pair} differ in their {name}: {value} and {settings.get(name)}. "
                    "Fit the same model to every imputed data set."
                )
        _check_rows(first, other, pair)
        for role, design in first.designs.items():
            _check_levels(design, other.designs[role], pair)
        if _tabulated(first.design) != _tabulated(other.design):
            raise FuncsurvError(f"{pair} have different coefficients. Fit the same model to every imputed data set.")


def _moving_bases(designs: Sequence[Design]) -> set[str]:
    """The scalars, such as ``bs(x, df=4)`` of an imputed x, whose basis is not the same in every fit."""
    first, *others = designs
    assert first.known_rows is not None
    sources = first.known_rows.sources
    n_rows = len(first.products)
    moving = set()
    for code, factor in first.layout.scalars.items():
        if factor.levels is not None or factor.width == 1 or not sources:
            continue
        basis = np.asarray(factor.evaluate(sources, n_rows))
        for other in others:
            try:
                is_same = np.allclose(basis, np.asarray(other.layout.scalars[code].evaluate(sources, n_rows)))
            except FuncsurvError:  # the values lie outside the other's knots
                is_same = False
            if not is_same:
                moving.add(code)
    return moving


def shared_coefficients(problems: Sequence[Problem]) -> tuple[list[str], list[str]]:
    """The coefficients that mean the same in every fit, and the scalars' bases that are left out as they do not."""
    moving = _moving_bases([problem.designs["main"] for problem in problems])
    design = problems[0].design
    is_shared = design.is_tabulated.copy()
    for column, span in zip(design.layout.columns, design.spans, strict=True):
        if any(part.code in moving for part in column.parts):
            is_shared[span] = False
    return [design.names[column] for column in np.flatnonzero(is_shared)], sorted(moving)


def complete_df(fits: Sequence[Fit[Any]]) -> float:
    """The degrees of freedom with nothing missing: the design's, or else the events or rows less the coefficients."""
    problem = fits[0].problem
    if np.isfinite(fits[0].df):
        return min(fit.df for fit in fits)
    size = problem.n_informative if isinstance(problem, SurvivalProblem) else problem.sampling.observations.sum()
    return max(float(size - np.mean([fit.edf.sum() for fit in fits])), 1)
