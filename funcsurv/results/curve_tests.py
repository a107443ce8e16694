"""Tests that a term has no effect, for any problem that can supply a score.

The model's other terms stay in each null model, with their smoothing chosen again.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import is_count, is_share
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.formula.curve_terms import TEST_SHARE
from funcsurv.formula.design import Block
from funcsurv.formula.fpc_term import default_max_r
from funcsurv.numerics.quadratic_tests import penalised_score_test
from funcsurv.results.component_tests import ComponentScores, component_columns
from funcsurv.results.inference import HypothesisTest


def _check_r(r: Any) -> None:
    if not (is_count(r) or is_share(r)):
        raise FuncsurvError(
            f"r must be a count or a share of variance; got {r!r}. A test at the r that AIC or BIC chose "
            'rejects about 17% of true nulls at the 5% level; score_test(r="adaptive") does not.'
        )


def _test_name(problem: Problem) -> str:
    return "robust score test" if problem.sampling.robust else "score test"


def component_scores(problem: Problem, blocks: list[Block], r: Any, wide: bool = False) -> ComponentScores:
    _check_r(r)
    columns = component_columns(problem.design, blocks, r)
    score, covariance = problem.efficient_score(columns.kept, columns.penalties, columns.tested, wide)
    return ComponentScores(columns, score, covariance, _test_name(problem), problem.n_informative)


def score_test(problem: Problem, blocks: list[Block], r: float | str) -> HypothesisTest:
    if not isinstance(r, str) or r != "adaptive":
        return component_scores(problem, blocks, r).test(float(r) if is_share(r) else int(r))
    curve, budget = blocks[0].curve, problem.design.term_data[blocks[0].code].budget
    # A test needs more events for each component than an estimate does.
    most = curve.max_r or default_max_r(curve.components(), budget // 3)
    return component_scores(problem, blocks, min(most, curve.components().rank), wide=True).adaptive()


def score_test_table(problem: Problem, blocks: list[Block], sizes: Sequence[float]) -> pd.DataFrame:
    counts, rows = [], []
    for each in sizes:
        _check_r(each)
        counts.append(problem.design.principal_components(blocks[0], each)[1])
    widest = component_scores(problem, blocks, max(counts))
    for count in counts:
        test = (component_scores(problem, blocks, count) if widest.columns.null_depends_on_r else widest).test(count)
        rows.append((count, test.statistic, test.df, test.pvalue))
    return pd.DataFrame(rows, pd.Index(sizes, name="threshold"), ["r", "statistic", "df", "pvalue"])


def _term_test(problem: Problem, blocks: list[Block]) -> HypothesisTest:
    if blocks[0].basis.kind == "fpc":
        return component_scores(problem, blocks, TEST_SHARE).test(TEST_SHARE)
    design, tested = problem.design, np.concatenate([block.columns for block in blocks])
    kept, penalties = np.setdiff1d(np.arange(len(design.names)), tested), design.penalties()
    score, covariance = problem.efficient_score(
        design.matrix[:, kept], penalties.take(kept), design.matrix[:, tested], wide=True
    )
    result = penalised_score_test(score, covariance, penalties.weights[:, tested].sum(axis=0))
    if result is None:
        raise UndefinedError("The other terms determine this one, which leaves nothing to test.")
    adaptive = ", adaptive over degrees of smoothness" * bool(penalties.weights[:, tested].any())
    return HypothesisTest(*result, _test_name(problem) + adaptive)


def term_tests(problem: Problem) -> dict[str, HypothesisTest]:
    """The test that the summary gives for each term that has a basis."""
    tests = {}
    for term, blocks in problem.design.term_blocks.items():
        try:
            tests[term] = _term_test(problem, blocks)
        except UndefinedError as reason:
            tests[term] = HypothesisTest(np.nan, np.nan, np.nan, f"none ({str(reason).rstrip('.')})")
    return tests
