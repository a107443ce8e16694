"""Score tests on a curve's principal components, for any model that can supply the score."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._messages import counted, is_share
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import UndefinedError
from funcsurv.numerics.linalg import independent_columns, quadratic_form
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.quadratic_tests import strongest
from funcsurv.results.inference import HypothesisTest, chi2_pvalue, sandwich_test, two_sided_pvalue


@dataclass(frozen=True)
class ComponentColumns:
    """The columns of a null model, and those tested against it: `n_blocks` for each component in turn."""

    kept: Array
    penalties: Penalties
    tested: Array
    fpca: Decomposition
    n_blocks: int
    null_depends_on_r: bool


def component_columns(design: Design, blocks: list[Block], r: float) -> ComponentColumns:
    """Replace `blocks` by `r` components. The curve's other fpc terms stay in the null with the same ones."""
    fpca, count = design.principal_components(blocks[0], r)
    labels = {block.label for block in blocks}
    siblings = [
        block
        for block in design.blocks
        if block.basis.name == blocks[0].curve.name and block.basis.columns_are_scores and block.label not in labels
    ]
    others = np.ones(len(design.names), dtype=bool)
    for block in blocks + siblings:
        others[block.columns] = False
    code = blocks[0].code
    kept = [design.exog_of(others)]
    kept += [design.component_columns(block, code, fpca, count) for block in siblings]
    by_block = np.stack([design.component_columns(block, code, fpca, count) for block in blocks], axis=2)
    tested = by_block.reshape(len(by_block), -1)
    penalties = design.penalties().take(np.flatnonzero(others), count * len(siblings))
    return ComponentColumns(np.hstack(kept), penalties, tested, fpca, len(blocks), bool(siblings))


@dataclass(frozen=True)
class ComponentScores:
    """The score of the tested columns under the null, net of the kept ones, and its covariance."""

    columns: ComponentColumns
    score: Array
    covariance: Array
    method: str
    df_errors: float

    def _statistic(self, first: int, stop: int) -> tuple[float, int]:
        span = slice(first * self.columns.n_blocks, stop * self.columns.n_blocks)
        return quadratic_form(self.score[span], self.covariance[span, span])

    def test(self, r: float) -> HypothesisTest:
        count = self.columns.fpca.count(r)
        statistic, df = self._statistic(0, count)
        if not df:
            raise UndefinedError("The other terms determine these components, which leaves nothing to test.")
        size = f"{100 * r:g}% of variance" if is_share(r) else "a given r"
        method = f"{self.method} at {size} ({counted(count, 'component')})"
        # A sandwich of too few units loses rank, but the components are no fewer for that.
        df = df if np.isinf(self.df_errors) or df < self.df_errors else count * self.columns.n_blocks
        description = f"a {self.method} of {counted(count, 'principal component')}"
        if is_share(r):
            description += f", enough to explain {100 * r:g}% of the variance"
        return replace(sandwich_test(statistic, df, self.df_errors, method), description=description)

    def adaptive(self) -> HypothesisTest:
        """The nested statistics are running sums of independent squares, which gives their joint null distribution."""
        kept = np.flatnonzero(independent_columns(self.covariance))
        if not len(kept):
            raise UndefinedError("The other terms determine these components, which leaves nothing to test.")
        scale = np.sqrt(self.covariance.diagonal()[kept])
        factor = np.linalg.cholesky(self.covariance[np.ix_(kept, kept)] / scale / scale[:, None])
        components = kept // self.columns.n_blocks + 1
        sizes = np.unique(components)
        best, statistic, df, pvalue = strongest(
            1.0 * (components <= sizes[:, None]), np.linalg.solve(factor, self.score[kept] / scale) ** 2
        )
        return HypothesisTest(
            statistic, df, pvalue, f"adaptive {self.method} over r = 1 to {sizes[-1]}, strongest at r = {sizes[best]}"
        )

    def one_by_one(self) -> pd.DataFrame:
        count = len(self.score) // self.columns.n_blocks
        rows = [self._statistic(index, index + 1) for index in range(count)]
        table = pd.DataFrame(rows, pd.RangeIndex(1, count + 1, name="component"), ["statistic", "df"])
        table.insert(0, "variance_share", self.columns.fpca.variance_share[:count])
        single = two_sided_pvalue(np.sqrt(table["statistic"]), self.df_errors)
        table["pvalue"] = np.where(table["df"] == 1, single, chi2_pvalue(table["statistic"], table["df"]))
        return table.assign(pvalue_bonferroni=np.minimum(table["pvalue"] * count, 1))
