"""What results say about their curve terms."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._plotting import axes
from funcsurv.curves.fpca import FPCA
from funcsurv.curves.plots import plot_curves
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.design import Block
from funcsurv.results import plots
from funcsurv.results.curve_tests import CurveTests
from funcsurv.results.functions import CoefFunctions


class CurveResults(CoefFunctions, CurveTests):
    """Results of a model that takes curve terms."""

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

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom, by term and by level of a curve's interaction; random effects apart."""
        labels = np.empty(len(self._edf), dtype=object)
        for label, columns in [
            *self._design.terms.items(),
            *((block.label, block.columns) for block in self._design.blocks),
        ]:
            labels[columns] = label
        return pd.Series(self._edf, name="edf").groupby(labels, sort=False).sum()

    @property
    def smoothing_params(self) -> pd.Series:
        """The smoothing parameters, chosen or fixed; inf where only the unpenalised part is left."""
        smoothing = self._estimate.smoothing
        return pd.Series(
            np.where(smoothing.is_infinite, np.inf, smoothing.lambdas), list(smoothing.penalties.labels), name="sp"
        )

    def selection_path(self, name: str | None = None) -> pd.DataFrame:
        """The criterion at each number of components that was tried, other curves being at their chosen r.

        It charges only for the components, as the FLCRM paper does, so it lies a constant below the summary's AIC.
        """
        block = self._design.find(name)[0]
        if block.code not in self._selection:
            raise UndefinedError(f'{block.curve.label} has no path: r was not chosen by a criterion. Use r="aic".')
        return self._selection[block.code].copy()

    def plot_selection(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw `selection_path`, and return the figure."""
        return plots.plot_selection(self.selection_path(name), self._design.find(name)[0].curve.label, axes(ax))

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
        edf = f", edf {sum(self._edf[block.columns].sum() for block in blocks):.1f}" * self._is_penalised(blocks[0])
        return chosen + blocks[0].curve.describe(len(blocks[0].columns)) + edf

    def _curve_table(self) -> pd.DataFrame:
        tests = self.curve_tests().drop(columns="method").rename(columns={"pvalue": "p"})
        tests.insert(0, "basis", [self._describe_term(blocks) for blocks in self._term_blocks.values()])
        return tests

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        return [*super()._tables(alpha), self._curve_table()]

    def _summary_notes(self) -> list[str]:
        curves = self._design.layout.curves.values()
        return [
            *(f"{curve.name}: {curve.provenance()}." for curve in curves),
            *(f"Test of {term}: {test.method}." for term, test in self._curve_tests.items()),
            *self._interaction_notes(),
            *super()._summary_notes(),
        ]

    def _interaction_notes(self) -> list[str]:
        columns = self._design.layout.columns
        scalars = {part.code for column in columns if column.curve is None for part in column.parts}
        crossed = {
            block.curve.label: block.curve
            for block in self._design.blocks
            if any(part.code in scalars for part in columns[block.position].parts)
        }
        return [
            f"A scalar that interacts with {label} has its own effect shown "
            + ("at the mean curve." if curve.kind == "fpc" else f"where {curve.name} is zero throughout.")
            for label, curve in crossed.items()
        ]
