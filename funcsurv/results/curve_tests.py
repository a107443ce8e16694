"""Tests that a curve has no effect, for any model that can supply a score."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import is_count, is_share
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.curve_terms import TEST_SHARE
from funcsurv.formula.design import Block
from funcsurv.formula.fpc_term import default_max_r
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.quadratic_tests import penalised_score_test
from funcsurv.results.base import Results
from funcsurv.results.component_tests import ComponentScores, component_columns
from funcsurv.results.inference import HypothesisTest, tests_frame


def _check_r(r: Any) -> None:
    if not (is_count(r) or is_share(r)):
        raise FuncsurvError(
            f"r must be a count or a share of variance; got {r!r}. A test at the r that AIC or BIC chose "
            'rejects about 17% of true nulls at the 5% level; score_test(r="adaptive") does not.'
        )


class CurveTests(Results):
    """The model's other terms stay in each null model, with their smoothing chosen again."""

    _shared: tuple[str, ...] = ("_curve_tests",)

    @abstractmethod
    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, wide: bool) -> tuple[Array, Array]:
        """The score of the `tested` columns where only the `kept` are fitted, net of those, and its covariance.

        `wide` asks for any small-sample correction: the test will search many directions.
        """

    @property
    def _score_test_name(self) -> str:
        return "robust score test" if getattr(self, "cov_type", None) == "robust" else "score test"

    def _component_scores(self, blocks: list[Block], r: Any, wide: bool = False) -> ComponentScores:
        _check_r(r)
        columns = component_columns(self._design, blocks, r)
        score, covariance = self._efficient_score(columns.kept, columns.penalties, columns.tested, wide)
        return ComponentScores(columns, score, covariance, self._score_test_name, getattr(self, "n_events", self.nobs))

    def score_test(self, name: str | None = None, r: float | str = TEST_SHARE) -> HypothesisTest:
        """Test that a curve has no effect, by the score test of Kong, Ibrahim, Lee and Zhu.

        The other terms stay in the null model. The test is robust if the fit is.

        Parameters
        ----------
        name : str, optional
            A curve, for all its terms; or one term.
        r : int, float or "adaptive"
            The principal components tested: a count, or a share of variance. The fit's own r plays no part.
            "adaptive" takes the strongest evidence over every r up to the term's `max_r`, with a p-value that
            allows for the search; by default up to one component for every 15 events or rows, 30 at most.
        """
        blocks = self._design.find(name)
        if not isinstance(r, str) or r != "adaptive":
            return self._component_scores(blocks, r).test(float(r) if is_share(r) else int(r))
        fpca, budget = blocks[0].curve.components(), self._design.curve_data[blocks[0].code].budget
        # A test needs more events for each component than an estimate does.
        return self._component_scores(
            blocks, min(blocks[0].curve.max_r or default_max_r(fpca, budget // 3), fpca.rank), wide=True
        ).adaptive()

    def score_test_table(
        self, name: str | None = None, r: Sequence[float] = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
    ) -> pd.DataFrame:
        """`score_test` at several shares of variance, or counts: ``r``, ``statistic``, ``df`` and ``pvalue``."""
        blocks, counts = self._design.find(name), []
        for each in r:
            _check_r(each)
            counts.append(self._design.principal_components(blocks[0].code, each)[1])
        widest = self._component_scores(blocks, max(counts))
        rows = []
        for count in counts:
            test = (self._component_scores(blocks, count) if widest.columns.null_depends_on_r else widest).test(count)
            rows.append((count, test.statistic, test.df, test.pvalue))
        return pd.DataFrame(rows, pd.Index(r, name="threshold"), ["r", "statistic", "df", "pvalue"])

    def component_tests(self, name: str | None = None, r: float = TEST_SHARE) -> pd.DataFrame:
        """Score tests of each of the first `r` components alone, against the model without the curve.

        Returns
        -------
        DataFrame
            ``variance_share``, ``statistic``, ``df``, ``pvalue`` and ``pvalue_bonferroni``, by component.
        """
        return self._component_scores(self._design.find(name), r).one_by_one()

    def _curve_test(self, blocks: list[Block]) -> HypothesisTest:
        if blocks[0].curve.kind == "fpc":
            return self._component_scores(blocks, TEST_SHARE).test(TEST_SHARE)
        design, tested = self._design, np.concatenate([block.columns for block in blocks])
        kept, penalties = np.setdiff1d(np.arange(len(design.names)), tested), design.penalties()
        score, covariance = self._efficient_score(
            design.matrix[:, kept], penalties.take(kept), design.matrix[:, tested], wide=True
        )
        result = penalised_score_test(score, covariance, penalties.weights[:, tested].sum(axis=0))
        if result is None:
            raise UndefinedError("The other terms determine this one, which leaves nothing to test.")
        adaptive = ", adaptive over degrees of smoothness" * bool(penalties.weights[:, tested].any())
        return HypothesisTest(*result, self._score_test_name + adaptive)

    @cached_property
    def _term_blocks(self) -> dict[str, list[Block]]:
        terms: dict[str, list[Block]] = {}
        for block in self._design.blocks:
            terms.setdefault(block.term, []).append(block)
        return terms

    @cached_property
    def _curve_tests(self) -> dict[str, HypothesisTest]:
        tests = {}
        for term, blocks in self._term_blocks.items():
            try:
                tests[term] = self._curve_test(blocks)
            except UndefinedError as reason:
                tests[term] = HypothesisTest(np.nan, np.nan, np.nan, f"none ({str(reason).rstrip('.')})")
        return tests

    def curve_tests(self) -> pd.DataFrame:
        """Test "no effect" for each curve term: ``statistic``, ``df``, ``pvalue`` and ``method``.

        These are score tests, which depend neither on the r nor on the smoothing that the fit chose.
        """
        return tests_frame(self._curve_tests, "term")
