"""What results say about their curve terms."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice
from funcsurv._plotting import axes, panels
from funcsurv.curves.fpca import FPCA
from funcsurv.curves.plots import plot_curves
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.design import Block
from funcsurv.numerics.linalg import row_variances
from funcsurv.results import plots
from funcsurv.results.curve_tests import CurveTests
from funcsurv.results.inference import normal_quantile


class CurveResults(CurveTests):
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

    def _block_function(self, block: Block, alpha: float, method: str | None) -> pd.DataFrame:
        check_choice("method", method, (None, "bayesian", "frequentist"))
        covariance = self._padded(self._estimate.frequentist) if method == "frequentist" else self._covariance
        functions, columns = block.functions, block.columns
        estimate = functions @ self._coef[columns]
        se = np.sqrt(row_variances(functions, covariance[np.ix_(columns, columns)]))
        if not self._active[columns].any():
            estimate = se = np.full(len(se), np.nan)
        margin = normal_quantile(alpha) * se
        frame = pd.DataFrame(
            {"estimate": estimate, "se": se, "lower": estimate - margin, "upper": estimate + margin},
            pd.Index(block.curve.grid, name="s"),
        )
        kind = f", conditional on r = {len(columns)}" * (block.curve.kind == "fpc")
        if self._is_penalised(block):
            kind = ", frequentist" if method == "frequentist" else ", Bayesian"
        frame.attrs["band"] = f"{100 * (1 - alpha):g}% pointwise band{kind}"
        return frame

    def coef_function(self, name: str | None = None, alpha: float = 0.05, *, method: str | None = None) -> pd.DataFrame:
        """A curve's coefficient function, in the units of the curve and its grid.

        Parameters
        ----------
        name : str, optional
        alpha : float
            The band has level ``1 - alpha``. It is conditional on r, or on the smoothing parameter.
        method : {None, "bayesian", "frequentist"}
            For a penalised term. The Bayesian band, the default, allows for the penalty's bias.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by the grid; ``attrs["band"]`` describes the
            band. The several functions of an interaction are stacked, and named in a column ``term``.
        """
        frames = {block.label: self._block_function(block, alpha, method) for block in self._design.find(name)}
        if len(frames) == 1:
            return next(iter(frames.values()))
        return pd.concat([frame.assign(term=label) for label, frame in frames.items()])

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

    def _is_penalised(self, block: Block) -> bool:
        return bool(self._design.penalties().penalised[block.columns].any())

    def selection_path(self, name: str | None = None) -> pd.DataFrame:
        """The criterion at each number of components that was tried, other curves being at their chosen r."""
        block = self._design.find(name)[0]
        if block.code not in self._selection:
            raise UndefinedError(f'{block.curve.label} has no path: r was not chosen by a criterion. Use r="aic".')
        return self._selection[block.code].copy()

    def plot_selection(self, name: str | None = None, ax: Any = None) -> Any:
        """Draw `selection_path`, and return the figure."""
        return plots.plot_selection(self.selection_path(name), self._design.find(name)[0].curve.label, axes(ax))

    def plot_coef_function(
        self, name: str | None = None, alpha: float = 0.05, ax: Any = None, *, method: str | None = None
    ) -> Any:
        """Draw `coef_function` with its band, a panel for each function, and return the figure."""
        blocks = self._design.find(name)
        for block, panel in zip(blocks, panels(ax, len(blocks)), strict=True):
            plots.plot_function(self._block_function(block, alpha, method), block.label, self._effect_name, panel)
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
        edf = f", edf {sum(self._edf[block.columns].sum() for block in blocks):.1f}" * self._is_penalised(blocks[0])
        return chosen + blocks[0].curve.describe(len(blocks[0].columns)) + edf

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        tests = self.curve_tests().drop(columns="method").rename(columns={"pvalue": "p"})
        tests.insert(0, "basis", [self._describe_term(blocks) for blocks in self._term_blocks.values()])
        return [*super()._tables(alpha), tests]

    def _summary_notes(self) -> list[str]:
        curves = self._design.layout.curves.values()
        return [
            *(f"{curve.name}: {curve.provenance()}." for curve in curves),
            *(f"Test of {term}: {test.method}." for term, test in self._curve_tests.items()),
            *super()._summary_notes(),
        ]
