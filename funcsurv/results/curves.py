"""What results say about their curve terms."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._plotting import axes, panels
from funcsurv.curves.fpca import FPCA
from funcsurv.curves.plots import plot_curves
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.design import Block
from funcsurv.numerics.linalg import row_variances
from funcsurv.results import plots
from funcsurv.results.base import Results
from funcsurv.results.inference import HypothesisTest, normal_quantile, tests_frame


class CurveResults(Results):
    """Results of a model that takes curve terms.

    Methods name a curve (``"W"``), a term (``"fpc(W):C(sex)"``) or one level of a term
    (``"fpc(W):C(sex)[f]"``). With a single curve the name can be left out.
    """

    _effect_name = "coefficient"

    @property
    def _selection(self) -> dict[str, pd.DataFrame]:
        return self.model._selection

    @property
    def n_components(self) -> dict[str, int]:
        """The number of principal components in use, by curve; a curve's second ``fpc`` goes by its term."""
        counts: dict[str, int] = {}
        for block in {block.code: block for block in self._design.blocks}.values():
            if block.curve.kind == "fpc":
                counts[block.term if block.curve.name in counts else block.curve.name] = len(block.columns)
        return counts

    def fpca(self, name: str | None = None) -> FPCA:
        """The principal components of a curve, as the fit learnt them."""
        return self._design.principal_components(self._design.find(name)[0].code, 1)[0]

    def _block_function(self, block: Block, alpha: float) -> pd.DataFrame:
        functions, columns = block.functions, block.columns
        estimate = functions @ self._coef[columns]
        se = np.sqrt(row_variances(functions, self._covariance[np.ix_(columns, columns)]))
        if not self._active[columns].any():
            estimate = se = np.full(len(se), np.nan)
        margin = normal_quantile(alpha) * se
        frame = pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin},
            pd.Index(block.curve.grid, name="s"),
        )
        frame.attrs["band"] = f"{100 * (1 - alpha):g}% pointwise band, conditional on r = {len(columns)}"
        return frame

    def coef_function(self, name: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """A curve's coefficient function, in the units of the curve and its grid.

        Parameters
        ----------
        name : str, optional
        alpha : float
            The band has level ``1 - alpha``. It is conditional on the number of components.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by the grid; ``attrs["band"]`` describes the
            band. The several functions of an interaction are stacked, and named in a column ``term``.
        """
        frames = {block.label: self._block_function(block, alpha) for block in self._design.find(name)}
        if len(frames) == 1:
            return next(iter(frames.values()))
        return pd.concat([frame.assign(term=label) for label, frame in frames.items()])

    @abstractmethod
    def _curve_test(self, blocks: list[Block]) -> HypothesisTest:
        """Test that a term's coefficient functions are zero."""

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
        """Test "no effect" for each curve term: ``statistic``, ``df``, ``pvalue`` and ``method``."""
        return tests_frame(self._curve_tests, "term")

    def selection_path(self, name: str | None = None) -> pd.DataFrame:
        """The criterion at each number of components that was tried, other curves being at their chosen r."""
        block = self._design.find(name)[0]
        if block.code not in self._selection:
            raise UndefinedError(f'{block.curve.label} has no path: r was not chosen by a criterion. Use r="aic".')
        return self._selection[block.code].copy()

    def plot_selection(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw `selection_path`, and return the figure."""
        return plots.plot_selection(self.selection_path(name), self._design.find(name)[0].curve.label, axes(ax))

    def plot_coef_function(self, name: str | None = None, alpha: float = 0.05, ax: Any = None) -> Any:
        """Draw `coef_function` with its band, a panel for each function, and return the figure."""
        blocks = self._design.find(name)
        for block, panel in zip(blocks, panels(ax, len(blocks)), strict=True):
            plots.plot_function(self._block_function(block, alpha), block.label, self._effect_name, panel)
        return panel.figure

    def plot_curves(self, name: str | None = None, max_curves: int = 50, ax: Any = None) -> Any:
        """Draw up to `max_curves` of the observed curves, and return the figure."""
        block = self._design.find(name)[0]
        return plot_curves(self._design.curve_data[block.code].sample, ax, max_curves, block.curve.name)

    def plot_eigenfunctions(self, name: str | None = None, r: int = 4, ax: Any = None) -> Any:
        """Draw a curve's first `r` eigenfunctions, and return the figure."""
        return self.fpca(name).plot(r, ax)

    def _describe_term(self, blocks: list[Block]) -> str:
        path = self._selection.get(blocks[0].code)
        chosen = "" if path is None else f"{path.columns[0].upper()}: "
        return chosen + blocks[0].curve.describe(len(blocks[0].columns))

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        tests = self.curve_tests().drop(columns="method").rename(columns={"pvalue": "p"})
        tests.insert(0, "basis", [self._describe_term(blocks) for blocks in self._term_blocks.values()])
        return [*super()._tables(alpha), tests]

    def _summary_notes(self) -> list[str]:
        curves = self._design.layout.curves.values()
        return [
            *(f"{curve.name}: {curve.fpca._describe()}." for curve in curves if curve.fpca is not None),
            *(f"Test of {term}: {test.method}." for term, test in self._curve_tests.items()),
            *super()._summary_notes(),
        ]
