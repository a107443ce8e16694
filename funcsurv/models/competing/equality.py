"""Tests that a term has the same effect on two causes."""

import copy
from dataclasses import replace

import numpy as np

from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.design.design import Design, DesignRows
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.coding import Part
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.survival import FollowUp
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.results.curve_tests import leading_test
from funcsurv.results.inference import HypothesisTest, sandwich_test
from funcsurv.sampling.resampling import Draw, on_rows

_DIFFERENCE = "the difference between the causes"


def _wald(first: CoxFit, second: CoxFit, names: list[str]) -> HypothesisTest:
    places = [np.array([fit.design.names.index(name) for name in names]) for fit in (first, second)]
    estimated = first.estimate.active[places[0]] & second.estimate.active[places[1]]
    if not estimated.any():
        raise UndefinedError("The term was left out as aliased for one of the causes.")
    a, b = (each[estimated] for each in places)
    covariance, sampling = first.covariance[np.ix_(a, a)] + second.covariance[np.ix_(b, b)], first.problem.sampling
    if sampling.robust:
        influences = [
            fit.state.score_residuals @ fit.estimate.padded(fit.bread)[fit.estimate.active][:, own]
            for fit, own in ((first, a), (second, b))
        ]
        cross = sampling.meat(np.hstack(influences))[: len(a), len(a) :]
        covariance -= cross + cross.T
    return sandwich_test(quadratic_form(first.coef[a] - second.coef[b], covariance)[0], len(a), first.df, "Wald test")


def _stacked_design(design: Design, terms: set[str], rows: Array, is_second: Array, share: float) -> Design:
    """These terms are shared by the causes, and have a difference too. Every other is each cause's own.

    Centred at the second cause's `share` of the events, the difference takes up none of a shared penalty's bias.
    """
    columns, products = [], []
    for column, product in zip(design.layout.columns, design.products[rows].T, strict=True):
        first, second = (replace(column, parts=(*column.parts, Part("cause", f"cause[{each}]"))) for each in "ab")
        if column.term in terms:
            columns += [column, replace(second, term=_DIFFERENCE)]
            products += [product, product * (is_second - share)]
        else:
            columns += [first, second]
            products += [product * ~is_second, product * is_second]
    bases = {code: copy.copy(term) for code, term in design.layout.bases.items()}
    for term in bases.values():
        term.sp = term.sp if len(term.sp) == 1 else np.full(1, np.nan)
    data = {code: replace(own, copies=own.copies[rows]) for code, own in design.term_data.items()}
    layout = replace(design.layout, columns=columns, bases=bases)
    return replace(design, layout=layout, known_rows=DesignRows(np.column_stack(products), data))


def _stacked(first: CoxProblem, second: CoxProblem, terms: set[str]) -> CoxProblem:
    """Lunn and McNeil's data: each row once for each cause, in strata of their own."""
    rows, is_second = np.tile(np.arange(first.nobs), 2), np.repeat([False, True], first.nobs)
    sampling = on_rows(first.sampling, rows, first.sampling.units[rows])
    if not sampling.is_grouped:
        sampling = replace(sampling, subjects=rows, counts_units=True)
    outcome = replace(first.outcome.take(rows), event=np.append(first.outcome.event, second.outcome.event))
    share = second.n_informative / (first.n_informative + second.n_informative)
    sizes = {code: max(size, second.design.sizes[code]) for code, size in first.design.sizes.items()}
    return replace(
        first,
        design=_stacked_design(first.design.resized(sizes), terms, rows, is_second, share),
        nobs=len(rows),
        known_rows=first.rows.resampled(Draw(rows, sampling)),
        known_follow_up=FollowUp(outcome, 2 * first.risk.strata[rows] + is_second),
    )


def equality_test(first: CoxFit, second: CoxFit, name: str) -> HypothesisTest:
    design = first.design
    if blocks := design.named(name):
        if len({block.code for block in blocks}) > 1:
            raise FuncsurvError(f"Name one term of: {', '.join(dict.fromkeys(block.term for block in blocks))}.")
        problem, a, b = (
            _stacked(first.problem, second.problem, {block.term for block in blocks}),
            *(fit.problem.n_informative for fit in (first, second)),
        )
        # A difference rests on the harmonic mean of the causes' events.
        return leading_test(problem, problem.design.term_blocks[_DIFFERENCE], (a + b) ** 2 / (4 * a * b))
    if name not in design.terms and name not in design.names:
        raise FuncsurvError(f"The model has no term {name!r}. {suggestion(str(name), design.terms)}")
    return _wald(first, second, [design.names[each] for each in design.terms[name]] if name in design.terms else [name])
