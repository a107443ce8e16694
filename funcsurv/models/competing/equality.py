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
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.results.curve_tests import leading_test
from funcsurv.results.inference import HypothesisTest, sandwich_test
from funcsurv.sampling.resampling import Draw, on_rows

_DIFFERENCE = "the difference between the causes"


def _influence(fit: CoxFit, columns: Array) -> Array:
    """Each row's influence on some coefficients, before its weight."""
    bread = fit.estimate.padded(fit.bread)[fit.estimate.active]
    return fit.state.score_residuals @ bread[:, columns]


def _wald(first: CoxFit, second: CoxFit, names: list[str]) -> HypothesisTest:
    in_first = np.array([first.design.names.index(name) for name in names])
    in_second = np.array([second.design.names.index(name) for name in names])
    estimated = first.estimate.active[in_first] & second.estimate.active[in_second]
    if not estimated.any():
        raise UndefinedError("The term was left out as aliased for one of the causes.")
    in_first = in_first[estimated]
    in_second = in_second[estimated]
    df = len(in_first)
    covariance = first.covariance[np.ix_(in_first, in_first)] + second.covariance[np.ix_(in_second, in_second)]
    sampling = first.problem.sampling
    if sampling.robust:  # only under the model are the causes' estimates independent
        influences = np.hstack([_influence(first, in_first), _influence(second, in_second)])
        cross = sampling.meat(influences)[:df, df:]
        covariance -= cross + cross.T
    statistic, _ = quadratic_form(first.coef[in_first] - second.coef[in_second], covariance)
    return sandwich_test(statistic, df, first.df, "Wald test")


def _stacked_design(design: Design, terms: set[str], rows: Array, is_second: Array, share: float) -> Design:
    """The design of the stacked rows. The causes share `terms`, which have a difference too, and no other term.

    Centred at the second cause's `share` of the events, the difference takes up none of a shared penalty's bias.
    """
    columns = []
    products = []
    for column, product in zip(design.layout.columns, design.products[rows].T, strict=True):
        first = replace(column, parts=(*column.parts, Part("cause", "cause[a]")))
        second = replace(column, parts=(*column.parts, Part("cause", "cause[b]")))
        if column.term in terms:
            columns += [column, replace(second, term=_DIFFERENCE)]
            products += [product, product * (is_second - share)]
        else:
            columns += [first, second]
            products += [product * ~is_second, product * is_second]
    bases = {code: copy.copy(term) for code, term in design.layout.bases.items()}
    for term in bases.values():
        term.sp = term.sp if len(term.sp) == 1 else np.full(1, np.nan)
    data = {code: replace(values, copies=values.copies[rows]) for code, values in design.term_data.items()}
    layout = replace(design.layout, columns=columns, bases=bases)
    return replace(design, layout=layout, known_rows=DesignRows(np.column_stack(products), data))


def _stacked(first: CoxProblem, second: CoxProblem, terms: set[str]) -> CoxProblem:
    """Lunn and McNeil's data: each row once for each cause, in strata of their own."""
    rows = np.tile(np.arange(first.nobs), 2)
    is_second = np.repeat([False, True], first.nobs)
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
        known_outcome=outcome,
        known_follow_up=outcome.follow_up(2 * first.risk.strata[rows] + is_second),
    )


def _test_of_functions(first: CoxProblem, second: CoxProblem, terms: set[str]) -> HypothesisTest:
    """Test the difference between the causes' functions, in the model of the stacked rows."""
    stacked = _stacked(first, second, terms)
    # A difference rests on the harmonic mean of the causes' events.
    imbalance = (first.n_informative + second.n_informative) ** 2 / (4 * first.n_informative * second.n_informative)
    return leading_test(stacked, stacked.design.term_blocks[_DIFFERENCE], imbalance)


def equality_test(first: CoxFit, second: CoxFit, name: str) -> HypothesisTest:
    """Test that a curve, a term or a column has the same effect in two causes' fits."""
    design = first.design
    blocks = design.named(name)
    if blocks:
        terms = list(dict.fromkeys(block.term for block in blocks))
        if len({block.code for block in blocks}) > 1:
            raise FuncsurvError(f"Name one term of: {', '.join(terms)}.")
        return _test_of_functions(first.problem, second.problem, set(terms))
    if name in design.terms:
        return _wald(first, second, [design.names[column] for column in design.terms[name]])
    if name in design.names:
        return _wald(first, second, [name])
    raise FuncsurvError(f"The model has no term {name!r}. {suggestion(str(name), design.terms)}")
