"""The ``fpc`` term: principal component scores."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_count, is_count, is_share
from funcsurv._notes import Note
from funcsurv._tuning import MOST_DEFAULT_COMPONENTS, MOST_SHRUNKEN_COMPONENTS, TEST_SHARE
from funcsurv._typing import Array, Record
from funcsurv.curves._typing import GridLike
from funcsurv.curves.fpca.decomposition import Decomposition, check_smooth, decompose
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError
from funcsurv.terms.curve import CurveTerm, ScoreMap, default_max_r, usable_components
from funcsurv.terms.curve_records import components_record, read_components
from funcsurv.terms.curve_sentences import decomposition_sentences
from funcsurv.terms.options import Bandwidth
from funcsurv.terms.protocol import Transform, stateful
from funcsurv.terms.values import TermData

_RULES = ("aic", "bic", "reml")


class FpcTerm(CurveTerm):
    """The leading principal component scores of a curve. `fpc` describes the options."""

    kind = "fpc"
    yields_to_caller = False
    columns_are_scores = True
    is_capped = True
    fpca: Decomposition

    def __init__(
        self,
        name: str,
        r: float | str = "aic",
        max_r: int | None = None,
        smooth: Bandwidth = "gcv",
        grid: GridLike | None = None,
        scalars: bool = True,
    ) -> None:
        super().__init__(name, grid)
        self._set_scalars(scalars)
        is_rule = isinstance(r, str) and r in _RULES
        if not (is_count(r) or is_share(r) or is_rule):
            rules = ", ".join(map(repr, _RULES))
            raise FormulaError(f"r must be a count, a share of variance between 0 and 1, or one of {rules}; got {r!r}.")
        if max_r is not None:
            check_count("max_r", max_r)
            if is_count(r) and int(r) > max_r:
                raise FormulaError(f"r={r} exceeds max_r={max_r}. Raise max_r or leave it out.")
        check_smooth(smooth)
        self.r = r
        self.max_r = max_r
        self.smooth = smooth
        if r == "reml":
            self.decays = (0, 1, 2)
        elif isinstance(r, str):
            self.criterion = r

    # Learning and replay

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self.counts = counts
        needed = float(self.r) if is_share(self.r) else 1
        spare = self.max_r or MOST_DEFAULT_COMPONENTS
        if is_count(self.r):
            spare = max(int(self.r), spare)
        self._use(decompose(sample, self.smooth, needed, spare, counts, TEST_SHARE))
        if self.max_r is not None and self.max_r > self.fpca.rank:
            text = f"max_r={self.max_r} is above the rank of the curves, {self.fpca.rank}."
            self.notes.append(Note("max-r-above-rank", text, subject=self.label))
        self.size = self._wanted_size(budget)
        if self.max_r is not None and self.size > self.max_r:
            text = f"{self.r:.0%} of variance needs {self.size} components; max_r stops that."
            self.notes.append(Note("r-capped", text, subject=self.label))
            self.size = self.max_r
        return self.fpca.scores

    def _use(self, fpca: Decomposition) -> None:
        self.fpca = fpca
        self.grid = fpca.preparation.grid
        self.surface = fpca.preparation.surface
        self.mean_image = None if self.surface is None else fpca.model.mean

    def _wanted_size(self, budget: int) -> int:
        if not isinstance(self.r, str):
            return self.fpca.count(self.r)
        if self.r == "reml":
            default = min(usable_components(self.fpca), MOST_SHRUNKEN_COMPONENTS)
        else:
            default = default_max_r(self.fpca, budget)
        return min(self.max_r or default, self.fpca.rank)

    def size_for(self, budget: int) -> int:
        if self.criterion is None or self.max_r is not None:
            return self.size
        return min(self.size, default_max_r(self.fpca, budget))

    def values_for_resampling(self, values: CurveSample) -> CurveSample:
        return values.for_resampling()

    def _columns(self, sample: CurveSample) -> Array:
        return self.fpca.transform(sample)

    def columns_of_scores(self, scores: Array) -> Array:
        return scores

    def functions(self, size: int) -> Array:
        return self.fpca.eigenfunctions[:, :size]

    def penalty(self, size: int, decay: int = 1) -> Array:
        """Under "reml", a coefficient's prior variance is proportional to its eigenvalue to the power `decay`."""
        if self.r != "reml":
            return super().penalty(size)
        eigenvalues = self.fpca.eigenvalues[:size]
        return (eigenvalues[0] / eigenvalues[None]) ** decay

    def components(self) -> Decomposition:
        return self.fpca

    def score_map(self, sample: CurveSample, size: int) -> ScoreMap:
        return ScoreMap(self.fpca, size, np.zeros(size), np.eye(size))

    # The saved record

    def record(self) -> Record:
        return super().record() | {"components": components_record(self.fpca)}

    def restore(self, record: Record, data: TermData | None) -> None:
        super().restore(record, data)
        fpca = read_components(record["components"])
        if data is not None:
            fpca = replace(fpca, known_scores=data.columns if self.prior is None else fpca.score(data.curves))
        self._use(fpca)

    # Display

    def band_caveat(self, label: str, edf: float, smoothing_was_chosen: bool, can_average: bool) -> str:
        return (
            f"The intervals of {self.label} are conditional on the shrinkage that the outcome chose, and too "
            f"narrow for an effect in late components. Use lf({self.name})."
        )

    def bias_remedy(self) -> str:
        return f"Use the default band of lf({self.name})."

    def band_condition(self, size: int) -> str:
        return f", conditional on r = {size}"

    def describe(self, size: int) -> str:
        if self.r == "reml":
            return f"{size} shrunken components"
        return f"r = {size}, {self.fpca.variance_share[:size].sum():.1%} of variance"

    def describe_size(self, size: int) -> str:
        return f"r = {size}"

    def size_rule(self) -> str | None:
        if isinstance(self.r, str):
            return "the fits under three ridge priors were averaged" if self.r == "reml" else None
        if is_share(self.r):
            return f"the number of components was the least that explains {100 * float(self.r):g}% of the variance"
        return "the number of components was fixed"

    def provenance(self) -> str:
        return self.fpca.describe(axis=self.source.labels.axis)

    def data_sentences(self) -> list[str]:
        return list(decomposition_sentences(self, self.fpca))

    def main_effect_reference(self) -> str:
        return "at the mean curve"


class _FpcTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        term = FpcTerm("curves", *args, **options)
        if isinstance(term.r, str):
            raise FormulaError(
                f"fpc(r={term.r!r}) needs a funcsurv model to choose r. Here, give a count or a share: fpc(W, r=4)."
            )
        return term


@stateful(_FpcTransform)
def fpc(
    W: pd.Series | ArrayLike,
    r: float | str = "aic",
    max_r: int | None = None,
    smooth: Bandwidth = "gcv",
    grid: GridLike | None = None,
    scalars: bool = True,
) -> Array:
    """A formula term: the principal component scores of a curve.

    funcsurv's formulas know it without an import. Once imported it also works, with a fixed `r`, in
    ``patsy.dmatrix`` and in statsmodels' formulas.

    Parameters
    ----------
    W : curves
        A `Curves` column, a column of arrays or a 2-D array; in funcsurv's formulas, also the stem of
        wide columns ``W_1, W_2, ...``.
    r : int, float, "aic", "bic" or "reml"
        The number of components: a count, a share of variance in (0, 1), or a criterion to minimise.
        "reml" keeps `max_r` of them and shrinks them, the smaller ones more: by default 20, or for sparse
        curves those that explain 99% of variance.
    max_r : int, optional
        The most components. A criterion by default tries up to one for every five events, 30 at most.
    smooth : "gcv", float or False
        The bandwidth of the local linear smoother, in the grid's units; by default chosen from the data.
        A mesh is smoothed along its surface, with a bandwidth in its vertices' units.
    grid : array_like, optional
        The points of a plain array (by default even on [0, 1]), or points in place of those that wide columns
        name or that a `Curves` column carries, in their increasing order. New data are corrected likewise.
    scalars : bool
        Whether the scores of sparse curves are predicted from the model's scalars as well as from their points.
        With False, a scalar that is correlated with the curve takes part of its effect. Other curves, and the
        formulas of other libraries, never use the scalars.

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, r)
        The scores.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + fpc(log_bili, r=2)", fs.datasets.load_pbc()).fit()
    >>> res.n_components
    {'log_bili': 2}
    """
    return _FpcTransform.call(W, r, max_r, smooth, grid, scalars)
