"""Tests that a term has no effect, or a simpler one, for any problem that can supply a score.

The model's other terms stay in each null model, with their smoothing chosen again.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._messages import counted, is_count, is_share, warn
from funcsurv._progress import progress
from funcsurv._tuning import (
    ADAPTIVE_TEST_COST,
    EVENTS_PER_NULL_COMPONENT,
    LARGE_SURVEY_DF,
    MOST_RESAMPLED_COMPONENTS,
    SEARCH_DF,
    TEST_SHARE,
    WARNING_SAMPLE_SHARE,
)
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, InferenceWarning, UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.linalg import quadratic_form
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.quadratic_tests import penalised_score_test
from funcsurv.results.component_tests import ComponentColumns, ComponentScores, component_columns
from funcsurv.results.constancy import constancy_columns
from funcsurv.results.inference import HypothesisTest, or_none, sandwich_test
from funcsurv.results.level_rule import Objection, carriers, chi_square_objection
from funcsurv.results.null_models import fit_null_model
from funcsurv.results.resampled_tests import NOTHING_LEFT, resampled_test
from funcsurv.results.shape import shape_columns
from funcsurv.terms.curve import default_max_r


def _checked_r(r: float | str) -> float:
    if isinstance(r, str) or not (is_count(r) or is_share(r)):
        raise FuncsurvError(
            f"r must be a count or a share of variance; got {r!r}. A test at the r that AIC or BIC chose "
            'rejects about 17% of true nulls at the 5% level; score_test(r="adaptive") does not.'
        )
    return r


def _test_name(problem: Problem) -> str:
    return "robust score test" if problem.sampling.robust else "score test"


def _efficient_score(
    problem: Problem, kept: Array, penalties: Penalties, tested: Array, wide: bool
) -> tuple[Array, Array]:
    null = fit_null_model(problem, kept, penalties, tested)
    sampling = problem.sampling
    variance = sampling.meat(null.contributions()) + null.shared if sampling.robust else null.variance(wide)
    return null.efficient_score(variance, sampling.prior_unit)


def _scores(problem: Problem, columns: ComponentColumns, wide: bool = False) -> ComponentScores:
    score, covariance = _efficient_score(problem, columns.kept, columns.penalties, columns.tested, wide)
    # Only a survey's sandwich is about its mean. Another is bounded by the number of clusters, and needs no F.
    return ComponentScores(columns, score, covariance, _test_name(problem), float(problem.df_design or np.inf))


def component_scores(problem: Problem, blocks: list[Block], r: float | str, wide: bool = False) -> ComponentScores:
    term = blocks[0].basis
    if term.reads_curves and term.varies_in_time:
        raise UndefinedError(
            f"A test of components takes the effect of {term.label} as constant. Use curve_tests or constancy_test."
        )
    return _scores(problem, component_columns(problem.design, blocks, _checked_r(r)), wide)


def _check_level(problem: Problem, tested: Array, df: int) -> bool:
    """Whether a score test is near its level; it warns if not."""
    reason = chi_square_objection(problem, tested, df, WARNING_SAMPLE_SHARE)
    if reason is not None:
        warn(
            f"This score test does not hold its level here ({reason.brief}). Report curve_tests() instead.",
            InferenceWarning,
        )
    return reason is None


def _flagged(test: HypothesisTest, problem: Problem, tested: Array, df: int) -> HypothesisTest:
    if _check_level(problem, tested, df):
        return test
    return replace(test, method=f"{test.method}; too many for this sample, so p is not to be trusted")


def score_test(problem: Problem, blocks: list[Block], r: float | str) -> HypothesisTest:
    if not isinstance(r, str) or r != "adaptive":
        scores = component_scores(problem, blocks, r)
        tested = scores.columns.tested
        return _flagged(scores.test(float(r) if is_share(r) else int(r)), problem, tested, tested.shape[1])
    curve = blocks[0].curve
    budget = problem.design.term_data[blocks[0].code].budget
    most = curve.max_r or default_max_r(curve.components(), budget // ADAPTIVE_TEST_COST)
    scores = component_scores(problem, blocks, min(most, curve.components().rank), wide=True)
    return _flagged(scores.adaptive(), problem, scores.columns.tested, min(scores.columns.tested.shape[1], SEARCH_DF))


def score_test_table(problem: Problem, blocks: list[Block], sizes: Sequence[float]) -> pd.DataFrame:
    counts = [problem.design.principal_components(blocks[0], _checked_r(size))[1] for size in sizes]
    widest = component_scores(problem, blocks, max(counts))
    rows = []
    for count in counts:
        scores = component_scores(problem, blocks, count) if widest.columns.null_depends_on_r else widest
        test = or_none(partial(scores.test, count))
        rows.append((count, test.statistic, test.df, test.pvalue))
    _check_level(problem, widest.columns.tested, widest.columns.tested.shape[1])
    return pd.DataFrame(rows, pd.Index(sizes, name="threshold"), ["r", "statistic", "df", "pvalue"])


def component_tests(problem: Problem, blocks: list[Block], r: float) -> pd.DataFrame:
    scores = component_scores(problem, blocks, r)
    _check_level(problem, scores.columns.tested, len(blocks))
    return scores.one_by_one()


def _split_columns(design: Design, blocks: list[Block]) -> tuple[Array, Penalties, Array]:
    """The other columns, their penalties, and the term's own, with its blocks in turn for each basis function."""
    tested = np.column_stack([block.columns for block in blocks]).ravel()
    kept = np.setdiff1d(np.arange(len(design.names)), tested)
    return design.exog_of(kept), design.penalties().take(kept), tested


def _smoothness_test(
    problem: Problem, kept: Array, penalties: Penalties, tested: Array, roughness: Array
) -> HypothesisTest:
    score, covariance = _efficient_score(problem, kept, penalties, tested, wide=True)
    result = penalised_score_test(score, covariance, roughness)
    if result is None:
        raise UndefinedError(NOTHING_LEFT)
    method = _test_name(problem)
    description = f"a {method}"
    if roughness.any():
        method += ", adaptive over degrees of smoothness"
        description += " that adapts to the smoothness of the effect"
    return HypothesisTest(*result, method, description=description)


def _resampled(
    problem: Problem,
    blocks: list[Block],
    kept: Array,
    penalties: Penalties,
    tested: Array,
    reason: Objection,
    exchangeable: bool = True,
) -> HypothesisTest:
    codes = carriers(problem, problem.at_entry(tested), problem.design.term_data[blocks[0].code].copies)
    null = fit_null_model(problem, kept, penalties, tested)
    test = resampled_test(problem, null, kept, tested, codes, len(blocks), exchangeable)
    method = f"{test.method} (for the score test there are {reason.brief})"
    return replace(test, method=method, description=f"{test.description}, because {reason.clause}")


def _resampled_components(problem: Problem, blocks: list[Block], reason: Objection) -> HypothesisTest:
    count = min(MOST_RESAMPLED_COMPONENTS, default_max_r(blocks[0].curve.components(), 10**6))
    columns = component_columns(problem.design, blocks, count)
    if columns.null_depends_on_r:  # the null model must be able to fit them too
        affordable = max(int(problem.n_informative) // EVENTS_PER_NULL_COMPONENT, 1)
        columns = component_columns(problem.design, blocks, min(count, affordable))
    return _resampled(problem, blocks, columns.kept, columns.penalties, columns.tested, reason)


def _why_search_fails(problem: Problem, tested: Array, n_blocks: int) -> Objection | None:
    """Why a search over smoothness would not hold its level, or None if it would."""
    leading = tested[:, : (2 * SEARCH_DF + 1) * n_blocks]
    reason = chi_square_objection(problem, leading, min(leading.shape[1], SEARCH_DF * n_blocks))
    if reason is None and (problem.df_design or np.inf) < LARGE_SURVEY_DF:
        units = counted(problem.sampling.n_units, "sampling unit")
        clause = f"the survey's {units} are too few for the large-sample approximation"
        return Objection("too few survey units for a search over smoothness", clause)
    return reason


def _basis_test(
    problem: Problem, blocks: list[Block], kept: Array, penalties: Penalties, tested: Array, exchangeable: bool = True
) -> HypothesisTest:
    """The test of the design's `tested` columns, which run from smooth to rough."""
    columns = problem.design.exog_of(tested)
    reason = _why_search_fails(problem, columns, len(blocks))
    if reason is None:
        roughness = problem.design.penalties().weights[:, tested].sum(axis=0)
        return _smoothness_test(problem, kept, penalties, columns, roughness)
    if blocks[0].basis.is_linear:
        return _resampled_components(problem, blocks, reason)
    leading = columns[:, : MOST_RESAMPLED_COMPONENTS * len(blocks)]
    return _resampled(problem, blocks, kept, penalties, leading, reason, exchangeable)


def _term_test(problem: Problem, blocks: list[Block]) -> HypothesisTest:
    if not blocks[0].basis.columns_are_scores:
        return _basis_test(problem, blocks, *_split_columns(problem.design, blocks))
    columns = component_columns(problem.design, blocks, TEST_SHARE)
    reason = chi_square_objection(problem, columns.tested, columns.tested.shape[1])
    if reason is None:
        return _scores(problem, columns).test(TEST_SHARE)
    return _resampled_components(problem, blocks, reason)


def term_tests(problem: Problem) -> dict[str, HypothesisTest]:
    """The test that the summary gives for each term that has a basis."""
    terms = progress(problem.design.term_blocks.items(), "Testing each term")
    return {term: or_none(partial(_term_test, problem, blocks)) for term, blocks in terms}


def linearity_test(problem: Problem, blocks: list[Block]) -> HypothesisTest:
    """Test that the term's linear part, which the null model has in its place, is enough."""
    design = problem.design
    term = blocks[0].basis
    if not term.has_linearity_test:
        raise UndefinedError(
            f"{term.label} holds no line to test against. The test is for af, and for s without cyclic."
        )
    data = design.term_data[blocks[0].code]
    kept, penalties, tested = _split_columns(design, blocks)
    columns, roughness, is_bent = term.linear_part(data)
    for block in blocks:
        kept = np.hstack([kept, design.products[:, [block.position]] * columns[data.copies]])
        penalties = penalties.followed_by(roughness, block.label)
    if not is_bent.any():
        raise UndefinedError(f"{term.name} has two values, so its effect cannot bend.")
    return _basis_test(problem, blocks, kept, penalties, tested[is_bent.repeat(len(blocks))], exchangeable=False)


def shape_test(problem: Problem, blocks: list[Block]) -> HypothesisTest:
    """Test that the curve's total, which the null model has in the term's place, is enough."""
    columns = shape_columns(problem, blocks)
    reason = _why_search_fails(problem, columns.components, len(blocks))
    if reason is None:
        test = _smoothness_test(problem, columns.kept, columns.penalties, columns.tested, columns.roughness)
    else:
        leading = columns.components[:, : MOST_RESAMPLED_COMPONENTS * len(blocks)]
        # The variance of a residual follows the total's effect, and the shapes of skewed curves spread with it.
        test = _resampled(problem, blocks, columns.kept, columns.penalties, leading, reason, exchangeable=False)
    return replace(test, method=f"constant coefficient function: {test.method}")


def constancy_test(problem: Problem, blocks: list[Block]) -> HypothesisTest:
    """Test that the constant effect, which the null model has in the term's place, is enough."""
    kept, penalties, tested, roughness = constancy_columns(problem.design, blocks)
    if roughness.any():
        reason = _why_search_fails(problem, tested, len(blocks))
    else:
        reason = chi_square_objection(problem, tested, tested.shape[1])
    if reason is not None:
        leading = tested[:, : MOST_RESAMPLED_COMPONENTS * len(blocks)]
        test = _resampled(problem, blocks, kept, penalties, leading, reason, exchangeable=False)
    elif roughness.any():
        test = _smoothness_test(problem, kept, penalties, tested, roughness)
    else:
        statistic, df = quadratic_form(*_efficient_score(problem, kept, penalties, tested, wide=False))
        if not df:
            raise UndefinedError(NOTHING_LEFT)
        test = sandwich_test(statistic, df, float(problem.df_design or np.inf), _test_name(problem))
    return replace(test, method=f"constant effect over follow-up: {test.method}")


def leading_test(problem: Problem, blocks: list[Block], share: float) -> HypothesisTest:
    """The score test of as many leading components or basis functions as the sample supports, and at least one.

    The sample is taken to be worth ``1 / share`` of its size.
    """
    design = problem.design
    is_linear = blocks[0].basis.is_linear
    if is_linear:
        tested = component_columns(design, blocks, TEST_SHARE).tested
    else:
        kept, penalties, positions = _split_columns(design, blocks)
        tested = design.exog_of(positions[: SEARCH_DF * len(blocks)])
    width = tested.shape[1]
    while width > len(blocks) and chi_square_objection(problem, tested[:, :width], width, share) is not None:
        width -= len(blocks)
    if is_linear:
        return component_scores(problem, blocks, width // len(blocks)).test(width // len(blocks))
    statistic, df = quadratic_form(*_efficient_score(problem, kept, penalties, tested[:, :width], False))
    method = f"{_test_name(problem)} of the {counted(width // len(blocks), 'smoothest basis function')}"
    return sandwich_test(statistic, df, float(problem.df_design or np.inf), method)
