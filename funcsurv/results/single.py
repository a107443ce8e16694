"""What the results of every single fit have: estimates, functions, tests of curves, a summary and a saved form.

This is the public face, and most of it is docstrings. The work is done in the other modules of this package: tables
with intervals in `intervals`, the summary's tests and windows in `evidence`, and figures in `fit_plots`.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_alpha, warn
from funcsurv._notes import Note, Severity
from funcsurv._tuning import TEST_SHARE
from funcsurv._typing import Array, Data, Record, Variable
from funcsurv.curves.display.samples import plot_curves
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.model import FPCA, as_fpca
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, InferenceWarning, UndefinedError
from funcsurv.fitting.model import Model
from funcsurv.fitting.problem import Fit
from funcsurv.formula.table import Table
from funcsurv.plotting.axes import MAX_CURVES, Panels, axes, figure_of, panels
from funcsurv.plotting.styling import styled
from funcsurv.results import (
    bands,
    contrasts,
    curve_tests,
    fit_methods,
    fit_plots,
    functions,
    maps,
    marginal,
    over_time,
    partial_plots,
    plots,
    sustained,
    terms,
    variances,
    window_units,
)
from funcsurv.results.digest import Digest
from funcsurv.results.domain import Windows
from funcsurv.results.effects import Combinations
from funcsurv.results.estimates import Estimates
from funcsurv.results.evidence import Evidence
from funcsurv.results.findings import Finding, findings_table
from funcsurv.results.forest import Forest, RegressionResults
from funcsurv.results.functions import BandOptions
from funcsurv.results.inference import HypothesisTest, or_none, tests_frame
from funcsurv.results.intervals import Intervals
from funcsurv.results.methods import Sentence
from funcsurv.results.partial import partials
from funcsurv.results.report import Section
from funcsurv.results.report_names import row_names
from funcsurv.results.sections import term_sections
from funcsurv.results.statements import OutcomeWords, statements
from funcsurv.saving.archive import Schema
from funcsurv.saving.constants import warn_of_withheld
from funcsurv.tables.labels import Labeller
from funcsurv.terms.whole_curves import saved_with_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary

F = TypeVar("F", bound=Fit[Any])

_MOST_IN_FOREST = 60
_RATIOS = {"RR": "rate ratio", "OR": "odds ratio"}


class FitResults(RegressionResults, Generic[F]):
    """A fitted model.

    Methods name a curve (``"W"``), a term (``"fpc(W):C(sex)"``) or one level of it (``"fpc(W):C(sex)[f]"``).
    With a single curve the name can be left out.

    Attributes
    ----------
    model
        The model, reduced to the columns that were chosen.
    params : Series
        The estimates; NaN for a column that was left out as aliased.
    nobs : int
        The rows used.
    df_model : float
        The number of coefficients estimated; under a penalty, their effective number.
    converged : bool
    notes : list of Note
        What was dropped or chosen, for the summary and the report.
    """

    _schema: Schema[F]
    _effect_name = "log hazard ratio"

    def __init__(self, model: Model[Any], fit: F, digest: Digest | None = None) -> None:
        estimate = fit.estimate
        self.model = model
        self.converged = estimate.converged
        self.notes = fit.notes
        self.nobs = fit.problem.nobs
        self.params = pd.Series(np.where(estimate.active, fit.coef, np.nan), fit.design.names, name="coef", dtype=float)
        self.df_model = float(estimate.edf.sum()) if len(estimate.smoothing.penalties) else round(estimate.edf.sum())
        if fit.groups is not None:
            self.df_model += float(fit.groups.edf.sum())
        self._fit = fit
        self._design = fit.design
        self._saved_digest = digest
        self._evidence = Evidence(fit.problem, digest)
        self._components: dict[str, Decomposition] = {}
        self._variances: dict[float, pd.DataFrame] = {}  # by alpha
        if digest is not None and digest.variances is not None:
            self._variances[0.05] = digest.variances.astype({"groups": int})

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: {self.model.formula or 'from arrays'}, {self.nobs:,} rows; see .summary()>"

    # The scalars

    @property
    def _time_name(self) -> str:
        return self._fit.problem.call.time_name

    def _effect_text(self, ratio: bool) -> str:
        """What an effect is called, or with `ratio` its exponential."""
        if not ratio:
            return self._effect_name
        if not self._ratio_name:
            raise UndefinedError("This model's effects are differences, and no ratio. Leave out ratio=.")
        if self._effect_name.startswith("log "):
            return self._effect_name.removeprefix("log ")
        return _RATIOS.get(self._ratio_name, "ratio")

    def _scalar_frame(self, alpha: float) -> pd.DataFrame:
        return self.summary_frame(alpha)[self._design.is_tabulated].drop("Intercept", errors="ignore")

    def _forest(self, alpha: float, ratio: bool) -> Forest:
        table = self._scalar_frame(alpha)
        if "lower" not in table:
            raise UndefinedError("Penalised coefficients have no intervals. Use plot_coefficients, or bootstrap().")
        return Forest({"": table}, [self._design], self._effect_text(ratio))

    # The terms

    @property
    def n_components(self) -> dict[str, int]:
        """The number of principal components in use, by curve; a curve's second ``fpc`` goes by its term."""
        counts = {}
        for design in reversed(list(self._fit.problem.designs.values())):
            counts.update(terms.component_counts(design))
        return counts

    def _curve(self, name: str | None) -> tuple[Design, Block]:
        return self._design, self._design.find(name)[0]

    def fpca(self, name: str | None = None) -> FPCA:
        """The principal components of a curve, as the fit learnt them.

        Parameters
        ----------
        name : str, optional
            A curve or a term.

        Returns
        -------
        FPCA
        """
        design, block = self._curve(name)
        if block.code not in self._components:
            self._components[block.code] = design.whole_components(block)
        return as_fpca(self._components[block.code], block.basis.source.labels)

    @property
    def edf(self) -> pd.Series:
        """Effective degrees of freedom, by term and by level of a curve's interaction; those of ``groups=`` apart."""
        return terms.edf_by_term(self._fit)

    @property
    def smoothing_params(self) -> pd.Series:
        """The smoothing parameters, chosen or fixed; inf where only the unpenalised part is left."""
        smoothing = self._fit.estimate.smoothing
        values = np.where(smoothing.is_infinite, np.inf, smoothing.lambdas)
        return pd.Series(values, list(smoothing.penalties.labels), name="sp")

    def selection_path(self, name: str | None = None) -> pd.DataFrame:
        """The criterion at each number of components that was tried, other curves being at their chosen r.

        Parameters
        ----------
        name : str, optional
            A curve or a term.

        Returns
        -------
        DataFrame
            The column ``aic`` or ``bic`` charges only for the components, as the FLCRM paper does. ``model_aic`` or
            ``model_bic``, where the model has one, is that moved by a constant to equal the summary's at the chosen r.
        """
        block = self._design.find(name)[0]
        selection = self._fit.problem.selection
        if block.code not in selection:
            raise UndefinedError(f'{block.basis.label} has no path: r was not chosen by a criterion. Use r="aic".')
        path = selection[block.code].copy()
        criterion = path.columns[0]
        of_model = getattr(self, criterion, None)
        if of_model is not None:
            path[f"model_{criterion}"] = path[criterion] - path[criterion].min() + of_model
        return path

    @styled
    def plot_selection(self, name: str | None = None, ax: Axes | None = None) -> Figure:
        """Draw `selection_path`.

        Parameters
        ----------
        name : str, optional
            A curve or a term.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        return plots.plot_selection(self.selection_path(name), self._design.find(name)[0].basis.label, axes(ax))

    @styled
    def plot_curves(self, name: str | None = None, max_curves: int = MAX_CURVES, ax: Panels | None = None) -> Figure:
        """Draw the observed curves, as `Curves.plot` does.

        Parameters
        ----------
        name : str, optional
            A curve or a term.
        max_curves : int
            The most curves to draw.
        ax : Axes, optional
            Where to draw. By default in a new figure.

        Returns
        -------
        Figure
        """
        design, block = self._curve(name)
        term = block.curve  # refuses a term that is no curve
        return plot_curves(design.term_data[block.code].curves, ax, max_curves, term.name)

    @styled
    def plot_eigenfunctions(self, name: str | None = None, r: int = 4, ax: Panels | None = None) -> Figure:
        """Draw a curve's first eigenfunctions.

        Parameters
        ----------
        name : str, optional
            A curve or a term.
        r : int
            How many to draw.
        ax : Axes or sequence of Axes, optional
            Where to draw; for images, one for each. By default in a new figure.

        Returns
        -------
        Figure
        """
        design, block = self._curve(name)
        return as_fpca(design.principal_components(block, 1)[0], block.basis.source.labels).plot(r, ax)

    # Their functions

    @cached_property
    def _intervals(self) -> Intervals:
        return Intervals(self._fit, self._ratio_name)

    def coef_function(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: str | None = None,
        *,
        n_boot: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
        at: float | None = None,
    ) -> pd.DataFrame:
        """A curve's coefficient function, in the units of the curve and its grid.

        Parameters
        ----------
        name : str, optional
            A curve, a term, or one level of a term.
        alpha : float
            The band has level ``1 - alpha``.
        simultaneous : bool
            Whether the band is to hold the whole function, rather than each point of it.
        method : {None, "bayesian", "frequentist", "bootstrap"}
            By default the band of an ``lf`` term averages over the function's smoothness, unless `sp` is fixed;
            that of an ``fpc`` term is conditional on r. "bayesian" is conditional on the smoothing parameter, and
            "frequentist" leaves out the penalty's bias too. "bootstrap" resamples subjects and redoes the
            smoothing, the FPCA and every choice.
        n_boot : int, optional
            Bootstrap samples; 200 by default.
        seed : int
            For the bootstrap, and for the simulation behind a simultaneous band.
        n_jobs : int, optional
            Workers for the bootstrap; -1 uses every core.
        at : float, optional
            The follow-up time, which a ``tv`` term needs and any other refuses.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by the grid; ``attrs["band"]`` describes the
            band, and ``attrs["caveat"]`` says why it is too narrow, or is None.
            The several functions of an interaction are stacked, and named in a column ``term``.
            An image has a level of the index for each axis, so ``["estimate"].unstack()`` is the picture.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.coxph("Surv(time, event) ~ age + fpc(log_bili, r=2)", fs.datasets.load_pbc()).fit()
        >>> list(res.coef_function("log_bili"))
        ['estimate', 'se', 'lower', 'upper']
        """
        options = BandOptions(alpha, simultaneous, method, n_boot, seed, n_jobs, at)
        return functions.stacked(self._intervals.function_frames(name, options))

    def save_map(self, path: maps.MapPaths, name: str | None = None, *, at: float | None = None) -> list[Path]:
        """Write the estimate of `coef_function` as an image, in the space and the layout of the images' own files.

        Points outside the mask are NaN. It needs nibabel. A GIFTI map takes the ``AnatomicalStructurePrimary`` of
        its mesh's file, unless the model was saved and loaded.

        Parameters
        ----------
        path : path, or a list with one for each part of a surface
            It ends in ``.nii`` or ``.nii.gz`` for a volume, and in ``.gii`` for a surface. From one path, the files
            of several parts are named as in ``map.part-1.shape.gii``.
        name, at
            As for `coef_function`.

        Returns
        -------
        list of Path
            The files that were written.
        """
        blocks = self._fit.design.find(name)
        surface = maps.mapped_surface(blocks)
        estimate = self.coef_function(name, at=at)["estimate"].to_numpy()
        return maps.write_map(path, surface, estimate, blocks[0].label)

    def significant_regions(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Where the band of `coef_function` excludes zero. To say where a curve matters, use `locate` instead.

        It always warns: a smooth estimate spreads a narrow effect, so even the regions of a simultaneous band can
        reach where the function is zero, and a wide band can show no region of a curve that matters greatly.

        Parameters
        ----------
        name, alpha, simultaneous, method, **options
            As for `coef_function`.

        Returns
        -------
        DataFrame
            A row a region: its first and last grid points, ``start`` and ``end``, and its ``sign``.
            For an image these bound it along each axis (``s1_start``, ...), and ``points`` counts it.
            On a mesh, which needs its triangles, a region is a connected patch: a boolean ``mask`` and its ``size``.
        """
        frames = self._intervals.function_frames(name, BandOptions(alpha, simultaneous, method, **options))
        surfaces = {block.label: block.basis.surface for block in self._design.blocks}
        regions = {label: bands.regions(frame, surfaces[label]) for label, frame in frames.items()}
        reason = (
            "These regions may be false: a band can exclude zero beyond where the effect lies. "
            "Use locate() to say where a curve matters."
        )
        warn(" ".join([reason, *functions.caveats(frames)]), InferenceWarning)
        return functions.stacked(regions).reset_index(drop=True)

    @styled
    def plot_coef_function(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        ax: Panels | None = None,
        *,
        simultaneous: bool = False,
        method: str | None = None,
        ratio: bool = False,
        at: float | None = None,
        **options: Any,
    ) -> Figure:
        """Draw `coef_function`, with the windows that `locate` finds.

        Where the band averages over smoothness, as that of ``lf`` does by default, it is drawn pale around the
        narrower band that takes the chosen smoothness as known. Its edges are smoothed outwards, and the axis
        follows it only so far that the estimate's shape still shows; `ylim` shows more.

        Each bar says that the function has that sign somewhere in it. An image has outlines, and no band.
        Nothing is marked from a band.

        Parameters
        ----------
        name, simultaneous, method, **options
            As for `coef_function`.
        alpha : float
            The bands have level ``1 - alpha``, and the windows are those of ``locate(alpha=alpha)``.
            A model that was saved without its data has windows at 0.05 only.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each function. By default in a new figure.
        ratio : bool
            Whether the axis gives the ratio for raising the curve by one unit over one unit of its grid.
        at : float, optional
            The follow-up time, for a ``tv`` term. Without it the whole surface is drawn, with no band.

        Returns
        -------
        Figure
        """
        asked = BandOptions(alpha, simultaneous, method, at=at, **options)
        effect = self._effect_text(ratio)
        blocks = self._design.find(name)
        if at is None and all(block.basis.has_effect_over_time and block.basis.reads_curves for block in blocks):
            return fit_plots.plot_surfaces(self._fit, blocks, asked, effect, ratio, ax)
        return fit_plots.plot_functions(self._intervals, name, asked, self._evidence.windows, effect, ratio, ax)

    def marginal_map(self, name: str | None = None, alpha: float = 0.05, *, seed: int = 0) -> pd.DataFrame:
        """The association at each point of a curve, from a separate model for each, with a simultaneous band.

        This is not the coefficient function. A point's model has the curve's value there, as observed, in place of
        the curve's terms. It is adjusted for the model's other terms but not for the rest of the curve, so a point
        can show an association only because it is correlated with others. The other terms keep the r and the
        smoothing of the whole fit. A row that lacks a point is left out of that point's model.

        Parameters
        ----------
        name : str, optional
            A curve, a term, or one level of a term.
        alpha : float
            The band holds all the points of a function at once, with chance ``1 - alpha``.
        seed : int
            For the simulation behind the band.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, laid out as in `coef_function`, for one unit of the curve
            at that point. They are NaN where the values do not vary or no finite estimate exists, which
            ``attrs["notes"]`` counts. In a survey, or with few clusters, the band rests on the larger of ``se`` and
            the error of independent subjects.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.pfr("octane ~ fpc(nir, r=3)", fs.datasets.load_gasoline()).fit()
        >>> res.marginal_map("nir").shape
        (401, 4)
        """
        return functions.stacked(marginal.marginal_maps(self._fit, name, alpha, seed))

    @styled
    def plot_marginal_map(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        ax: Panels | None = None,
        *,
        ratio: bool = False,
        seed: int = 0,
    ) -> Figure:
        """Draw `marginal_map` with its band. An image is marked where the band excludes zero.

        Parameters
        ----------
        name, alpha, seed
            As for `marginal_map`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each function. By default in a new figure.
        ratio : bool
            Whether to draw the ratio for one unit of the curve at each point.

        Returns
        -------
        Figure
        """
        scale = self._effect_text(ratio)
        return marginal.plot_maps(self._design, marginal.marginal_maps(self._fit, name, alpha, seed), scale, ratio, ax)

    # Their effects

    def _new_columns(self, table: Table) -> Array:
        return self._fit.problem.designs["main"].replay(table)

    def _differences(
        self, a: Data, b: Data, offset: tuple[Variable, Variable] | None, at: float | None
    ) -> Combinations:
        design = self._fit.problem.designs["main"]
        over_time.check_contrast_time(design, at)
        columns_of = self._new_columns if at is None else partial(over_time.columns_at, design, at)
        return contrasts.differences(self._fit.problem, a, b, offset, columns_of)

    def contrast(
        self,
        a: Data,
        b: Data,
        alpha: float = 0.05,
        *,
        offset: tuple[Variable, Variable] | None = None,
        at: float | None = None,
    ) -> pd.DataFrame:
        """The linear predictor of the rows `a` less that of the rows `b`, with intervals.

        The effects of ``groups=`` are held equal, as are those of an ``re`` term whose column either side leaves out.
        Rows in different strata, or that differ in a Cox-Aalen model's additive terms, have no constant ratio and are
        refused. Where the curves of an ``lf`` term differ, the errors average over smoothness, as its band does.

        Parameters
        ----------
        a, b : DataFrame, Series or dict
            New data, as for `predict`. Rows pair up by position; a single row is compared with each of the others.
        alpha : float
            The intervals have level ``1 - alpha``.
        offset : pair of str or array_like, optional
            The offsets of `a` and of `b`. By default they come from the column that the fit named.
        at : float, optional
            The follow-up time, which a model with a term such as ``tv`` needs and any other refuses.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper`` and ``pvalue``, and any ratio as in `summary_frame` (``hr``,
            ``hr_lower``, ``hr_upper``); NaN for a pair that lacks a value. It has the index of the longer of `a` and
            `b`, and in an event-specific fit a row for each event. ``attrs["caveat"]`` says why the intervals are
            too narrow, or is None. A posterior's ``pvalue`` is the smallest `alpha` that excludes zero.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.coxph("Surv(time, event) ~ age", fs.datasets.load_pbc()).fit()
        >>> ten_years = res.contrast({"age": [60]}, {"age": [50]})
        >>> round(ten_years["estimate"].item() / res.params["age"].item())
        10
        """
        check_alpha(alpha)
        rows = contrasts.with_groups(self._fit, self._differences(a, b, offset, at), a, b)
        return self._intervals.contrast_frame(rows, alpha)

    def predict_terms(self, newdata: Data | None = None) -> pd.DataFrame:
        """The linear predictor of each row by term, as R's ``predict(type="terms")`` has it; random effects apart.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The rows to predict. By default the fitted rows.

        Returns
        -------
        DataFrame
            ``["estimate"]`` and ``["se"]`` are each rows by terms. Columns are centred at the fitted rows' means, but
            for those that hold only 0 and 1.
        """
        if self._design.varies_in_time:
            raise UndefinedError(
                "A term that changes over follow-up has no one value for a row. For the linear predictor use predict "
                "with at=, a time; for a tv term, effect_over_time."
            )
        if newdata is None:
            return terms.term_predictions(self._fit, self._design.matrix, self._fit.problem.rows.index)
        if self._design is not self._fit.problem.designs["main"]:
            raise UndefinedError("The terms of new rows depend on the event that they await. Use predict, with event=.")
        table = self._design.layout.table(newdata)
        return terms.term_predictions(self._fit, self._new_columns(table), table.index)

    def window_effects(
        self,
        name: str | None,
        windows: Windows,
        simultaneous: bool = False,
        *,
        per: float | str = 1,
        alpha: float = 0.05,
        seed: int = 0,
        at: float | None = None,
    ) -> pd.DataFrame:
        """The effect of raising a curve over each window: the integral of its coefficient function, times `per`.

        The errors are those behind the default band of `coef_function`. It warns where they are too narrow, as
        after ``r="aic"`` or ``r="reml"``.

        Parameters
        ----------
        name : str or None
            A curve, a term, or one level of a term.
        windows : list, dict, array or DataFrame
            Pairs ``(lo, hi)`` in the grid's units or, for an image or a mesh, boolean masks of its shape; a dict's
            keys label them. An atlas, an array of that shape with a whole number or a name at each point, gives a
            row for each label among the fitted points, 0 included; NaN marks a point without one. The findings of
            `locate` serve too, but the intervals do not allow for their having been chosen by the outcome.
            On a cyclic term ``(22, 6)`` wraps round. An end may lie up to one grid step outside the domain;
            without a cycle, that stretch adds nothing. For a ``lag`` term the effect is the sum over the lags from
            ``lo`` to ``hi``, both included.
        simultaneous : bool
            Whether the intervals and p-values are to hold for all of a function's windows at once.
        per : float or "sd"
            How far the curve is raised, in its own units. "sd" is one standard deviation of the curves' mean over
            that window, among all the people fitted and without a survey's weights. It is taken as known. A model
            saved without its data refuses "sd", unless its curves are sparse.
        alpha : float
            The intervals have level ``1 - alpha``.
        seed : int
            For the simulation behind simultaneous intervals.
        at : float, optional
            The follow-up time, which a ``tv`` term needs and any other refuses.

        Returns
        -------
        DataFrame
            The columns of `contrast`, a row a window. The several functions of an interaction are stacked, and
            named in a column ``term``. Unless `per` is 1, a column ``per`` has each window's rise.
            ``attrs["per"]`` says it in words, and the other ``attrs`` are as for `coef_function`.
        """
        window_units.check_per(per)
        if isinstance(windows, Iterator):  # it is read more than once
            windows = list(windows)
        options = BandOptions(alpha, simultaneous, None, seed=seed, at=at)
        blocks = self._design.find(name)
        over_time.check_at(blocks, at)
        frames = {block.label: self._intervals.window_frame(block, windows, options, per) for block in blocks}
        for caveat in functions.caveats(frames):
            warn(caveat, InferenceWarning)
        return functions.stacked(frames)

    def sustained_effect(self, name: str | None = None, *, per: float = 1, alpha: float = 0.05) -> pd.DataFrame:
        """The effect of raising a history at every lag of a ``lag`` term: the sum of the lags' coefficients.

        Parameters
        ----------
        name : str, optional
            A curve, a term, or one level of a term. By default every ``lag`` term.
        per : float
            How far the history is raised, in its own units.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of `window_effects`, with a row for each function.
        """
        window_units.check_per(per)
        options = BandOptions(alpha, False, None)
        frames = {}
        for block in sustained.lag_blocks(self._design, name):
            every_lag = {block.label: block.basis.grid[[0, -1]]}
            frames[block.label] = self._intervals.window_frame(block, every_lag, options, per)
        return functions.stacked(frames).drop(columns="term", errors="ignore").rename_axis("term")

    def partial_effect(
        self,
        name: str | None = None,
        at: ArrayLike | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """A scalar's effect on the linear predictor over its range; or the surface of ``af`` or of a variable ``lf``.

        Parameters
        ----------
        name : str, optional
            A variable, for the sum of all its terms, whether ``s``, ``bs``, ``cr`` or powers; a curve; or one ``s``
            term, for its effect on the scale of its argument.
        at : array_like, optional
            The scalar's values; by default 101 over its range. For a surface, the places of slices: points of the
            curve's grid for ``af``, and lengths for a variable ``lf``.
        reference : float, optional
            The value at which the effect is zero and the ratio 1. By default the effect averages to zero over the rows.
        alpha : float
            The band has level ``1 - alpha``. It is conditional on the smoothing parameters.
        simultaneous : bool
            Whether the band is to hold the whole function.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, and for a scalar any ratio as in `summary_frame`. A surface
            has two levels of index, and is NaN where no curve goes. The functions of an interaction are stacked, and
            named in a column ``term``. ``attrs`` are as for `coef_function`.
        """
        check_alpha(alpha)
        found = partials(self._design, name, at, reference)
        frames = {effect.label: self._intervals.partial_frame(effect, alpha, simultaneous) for effect in found}
        table = functions.stacked(frames)
        if len(found) == 1 and ":" in found[0].label:
            return table.assign(term=found[0].label)
        return table

    @styled
    def plot_partial_effect(
        self,
        name: str | None = None,
        at: ArrayLike | None = None,
        reference: float | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        ax: Panels | None = None,
        *,
        ratio: bool | None = None,
    ) -> Figure:
        """Draw `partial_effect`. A scalar has its band and a rug. A surface is a heat map, or with `at`, slices.

        Parameters
        ----------
        name, at, reference, alpha, simultaneous
            As for `partial_effect`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each function. By default in a new figure.
        ratio : bool, optional
            Whether to draw the exponential. That is the default for a scalar with a `reference`.

        Returns
        -------
        Figure
        """
        check_alpha(alpha)
        found = partials(self._design, name, at, reference)
        made = panels(ax, len(found))
        for effect, panel in zip(found, made, strict=True):
            is_ratio = ratio
            if is_ratio is None:
                is_ratio = bool(self._ratio_name) and reference is not None and effect.rows.index.nlevels == 1
            scale = self._effect_text(is_ratio)
            if effect.blocks and effect.blocks[0].basis.picture is not None:
                scale = effect.blocks[0].basis.effect_title(scale)
            if reference is not None:
                scale += f" against {reference:g}"
            frame = self._intervals.partial_frame(effect, alpha, simultaneous)
            partial_plots.plot_partial(effect, frame, scale, is_ratio, at is not None, panel)
        return figure_of(made[0])

    # Effects that change over follow-up

    def effect_over_time(
        self,
        name: str | None = None,
        times: ArrayLike | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        *,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The effect of a ``tv`` term at each follow-up time, with a band.

        It is the effect of one unit of a number, of a factor's level against its reference, or of raising a curve
        by one unit throughout.

        Parameters
        ----------
        name : str, optional
            A variable, a term, or one level of a term, if there are several.
        times : array_like, optional
            By default 101 from the first event to the last or, with ``cuts``, the end of each period. It warns of
            times well beyond the events.
        alpha : float
            The band has level ``1 - alpha``. For a smooth ``tv(lf(W))`` it averages over smoothness, as that of
            `coef_function` does. Otherwise it is conditional on the smoothing parameters.
        simultaneous : bool
            Whether the band is to hold at all these times at once.
        seed : int
            For the simulation behind a simultaneous band.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower``, ``upper``, ``hr``, ``hr_lower`` and ``hr_upper`` by time, and with
            ``cuts`` the ``period``. Several effects are stacked, and named in a column ``term``. ``attrs`` are as
            for `coef_function`.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.coxph("Surv(time, event) ~ tv(age, cuts=[4])", fs.datasets.load_pbc()).fit()
        >>> res.effect_over_time("age")["period"].tolist()
        ['up to 4', 'after 4']
        """
        options = BandOptions(alpha, simultaneous, None, seed=seed)
        blocks = over_time.find_changing(self._design, name)
        frames = {block.label: self._intervals.over_time_frame(block, times, options) for block in blocks}
        table = functions.stacked(frames)
        over_time.warn_if_outside(blocks, table.index.unique().to_numpy())
        return table

    @styled
    def plot_effect_over_time(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        ax: Panels | None = None,
        *,
        simultaneous: bool = False,
        ratio: bool = False,
        seed: int = 0,
    ) -> Figure:
        """Draw `effect_over_time` from the first event to the last, with its band.

        Parameters
        ----------
        name, alpha, simultaneous, seed
            As for `effect_over_time`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each effect. By default in a new figure.
        ratio : bool
            Whether to draw the ratio, and not its logarithm.

        Returns
        -------
        Figure
        """
        options = BandOptions(alpha, simultaneous, None, seed=seed)
        blocks = over_time.find_changing(self._design, name)
        return fit_plots.plot_effects_over_time(self._intervals, blocks, options, self._effect_text(ratio), ratio, ax)

    def constancy_test(self, name: str | None = None) -> HypothesisTest:
        """Test that the effect of a ``tv`` term is the same at all times, so that its hazards are proportional.

        The null model has the constant effect in the term's place, and keeps the other terms. This is a score test,
        which does not depend on the smoothing that the fit chose. It is robust if the fit is, and is resampled
        where the chi-squared distribution would fail.

        Parameters
        ----------
        name : str, optional
            A variable, a term, or one level of a term, if there are several. A factor's levels are tested together.

        Returns
        -------
        HypothesisTest
            A small p-value says that the effect changes over follow-up.
        """
        return curve_tests.constancy_test(self._fit.problem, over_time.find_changing(self._design, name))

    # Random effects

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """The variance of each ``re`` term, with a profile interval and a test.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``groups``, ``sd``, ``variance``, its limits ``lower`` and ``upper``, and the likelihood ratio against a
            variance of zero: ``statistic``, and ``pvalue``, which allows for that boundary.
        """
        check_alpha(alpha)
        if alpha not in self._variances:
            self._variances[alpha] = variances.variance_table(self._fit, alpha)
        return self._variances[alpha].copy()

    def group_effects(self, name: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's predicted effect in an ``re`` term, with an interval that takes the variance as known.

        Parameters
        ----------
        name : str, optional
            The term or its variable, if there are several.
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, and any ratio as in `summary_frame`, by group.
        """
        return variances.group_table(self._fit, name, alpha, self._ratio_name)

    @styled
    def plot_group_effects(
        self, name: str | None = None, alpha: float = 0.05, ax: Axes | None = None, *, ratio: bool = False
    ) -> Figure:
        """Draw `group_effects`, from the lowest to the highest.

        Parameters
        ----------
        name, alpha
            As for `group_effects`.
        ax : Axes, optional
            Where to draw. By default in a new figure.
        ratio : bool
            Whether to draw ratios.

        Returns
        -------
        Figure
        """
        scale = f"{self._effect_text(ratio)}, with {100 * (1 - alpha):g}% interval"
        return partial_plots.plot_groups(self.group_effects(name, alpha), scale, ratio, axes(ax))

    # Their tests

    def linearity_test(self, name: str | None = None) -> HypothesisTest:
        """Test that a straight line is enough in place of ``s(x)``, or ``lf(W)`` in place of ``af(W)``.

        It is the test of `curve_tests`, for what the term adds to that simpler model. For ``af`` it is conservative
        with few or recurrent events, so a large p-value is weak evidence for ``lf``.

        Parameters
        ----------
        name : str, optional
            The term or its variable, if there are several.

        Returns
        -------
        HypothesisTest
        """
        blocks = self._design.find(name)
        nonlinear = [block for block in blocks if block.basis.has_linearity_test]
        labels = dict.fromkeys(block.term for block in nonlinear)
        if len(labels) > 1:
            raise FuncsurvError(f"Name one term of: {', '.join(labels)}.")
        return curve_tests.linearity_test(self._fit.problem, nonlinear or blocks)

    def shape_test(self, name: str | None = None) -> HypothesisTest:
        """Test that a curve's coefficient function is constant, so that the curve's total is enough.

        The null model has the curve's integral in place of its term, and keeps the other terms. This is a score
        test, which depends neither on the r nor on the smoothing that the fit chose. It is robust if the fit is,
        and is resampled where the chi-squared distribution would fail.

        Parameters
        ----------
        name : str, optional
            A curve, an ``fpc`` or ``lf`` term, or one level of it. The functions of an interaction are tested
            together, and each may have its own constant.

        Returns
        -------
        HypothesisTest
            A small p-value says that it matters where the curve is high, and not only how high it is on average.
        """
        return curve_tests.shape_test(self._fit.problem, self._design.find(name))

    def score_test(self, name: str | None = None, r: float | str = TEST_SHARE) -> HypothesisTest:
        """Test that a curve has no effect, by the score test of Kong, Ibrahim, Lee and Zhu.

        The other terms stay in the null model. The test is robust if the fit is. With too few events or clusters
        for its components it warns; `curve_tests` holds its level there.

        Parameters
        ----------
        name : str, optional
            A curve, for all its terms; or one term.
        r : int, float or "adaptive"
            The principal components tested: a count, or a share of variance. The fit's own r plays no part.
            "adaptive" takes the strongest evidence over every r up to the term's `max_r`, with a p-value that
            allows for the search; by default up to one component for every 15 events or rows, 30 at most.

        Returns
        -------
        HypothesisTest
        """
        return curve_tests.score_test(self._fit.problem, self._design.find(name), r)

    def score_test_table(
        self, name: str | None = None, r: Sequence[float] = (0.7, 0.75, 0.8, 0.85, 0.9, 0.95)
    ) -> pd.DataFrame:
        """`score_test` at several numbers of components.

        Parameters
        ----------
        name : str, optional
            A curve, for all its terms; or one term.
        r : sequence of int or float
            Counts, or shares of variance.

        Returns
        -------
        DataFrame
            ``r``, ``statistic``, ``df`` and ``pvalue``.
        """
        return curve_tests.score_test_table(self._fit.problem, self._design.find(name), r)

    def component_tests(self, name: str | None = None, r: float = TEST_SHARE) -> pd.DataFrame:
        """Score tests of each of the first components alone, against the model without the curve.

        Parameters
        ----------
        name : str, optional
            A curve, for all its terms; or one term.
        r : int or float
            How many components: a count, or a share of variance.

        Returns
        -------
        DataFrame
            ``variance_share``, ``statistic``, ``df``, ``pvalue`` and ``pvalue_bonferroni``, by component.
        """
        return curve_tests.component_tests(self._fit.problem, self._design.find(name), r)

    @property
    def _tests(self) -> dict[str, HypothesisTest]:
        return self._evidence.tests

    def curve_tests(self) -> pd.DataFrame:
        """Test "no effect" for each curve term and smooth.

        These are score tests, which depend neither on the r nor on the smoothing that the fit chose. Where the
        chi-squared distribution would fail they are resampled, and with under six clusters there is none.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``method``, by term.
        """
        return tests_frame(self._tests, "term")

    # Where they matter

    def locate(self, name: str | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """Find the windows in which a curve matters.

        Each finding says that the coefficient function has that sign somewhere in the window, given the rest of the
        curve and the other terms. It does not say that the function has that sign throughout, or is zero elsewhere.
        Windows are reported only if the term's test in `curve_tests` rejects at `alpha`. The scan does not use the
        term's basis, so it depends neither on r nor on k.

        Parameters
        ----------
        name : str, optional
            A curve, a term, or one level of a term.
        alpha : float
            The chance of any false finding that the scan aims to stay below, for each function.

        Returns
        -------
        DataFrame
            A row a finding, shortest first: ``start``, ``end``, ``sign`` (1 or -1), and a ``pvalue`` that allows
            for the search. On a cyclic term, a window with ``end < start`` wraps round. For an image, a volume or a
            mesh, a boolean ``mask`` and its ``size`` in points stand in place of the ends. On a mesh or in a masked
            volume each is a connected patch, which crosses no gap. With no finding the table is
            empty, and ``attrs["notes"]`` says why. The several functions of an interaction are stacked, and named
            in a column ``term``.

        Raises
        ------
        UndefinedError
            If the curves are sparse or vary in too few directions, or there are too few events.

        Examples
        --------
        >>> import funcsurv as fs
        >>> res = fs.pfr("octane ~ lf(nir)", fs.datasets.load_gasoline()).fit()
        >>> list(res.locate("nir"))
        ['start', 'end', 'sign', 'pvalue']
        """
        check_alpha(alpha)
        findings = {block.label: self._evidence.finding(block, alpha) for block in self._design.find(name)}
        return findings_table(findings)

    # The summary

    @abstractmethod
    def _facts(self) -> list[tuple[str, str]]:
        """The header of the summary."""

    @abstractmethod
    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        """The summary's tables. One may explain itself in ``attrs["note"]``."""

    def _counts(self) -> dict[str, int]:
        """The people, observations and events, for a table of models."""
        return {"Observations": self.nobs}

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        is_ratio = self._ratio_name is not None
        effect = self._effect_text(is_ratio)
        notes = []
        if self._fit.problem.df_design is not None:
            notes.append("The estimates and intervals allow for the survey's design. The counts are unweighted.")
        elif "weights" in self._fit.problem.call.arguments:
            notes.append("The estimates are weighted. The counts are unweighted.")
        cautions = [note for note in self.notes if note.severity == Severity.CAUTION]
        notes += [note for note in cautions if note.code in ("weights-as-counts", "clusters-ignored")]
        estimates = Estimates(
            design=self._design,
            effect={"effect": "coefficient", "ratio": "ratio of means"}.get(effect, effect),
            is_ratio=is_ratio,
            coefficients=self._scalar_frame(alpha),
            tests=self._tests,
            window_effects=self.window_effects,
            effect_over_time=self.effect_over_time,
            counts=self._counts(),
            notes=notes,
            warnings=[note for note in self.notes if note.severity == Severity.WARNING],
        )
        return {"": estimates}

    def _term_table(self) -> pd.DataFrame:
        return terms.term_table(self._fit, self._tests)

    def _summary_notes(self) -> list[Note]:
        linearity = {}
        for term, blocks in self._design.term_blocks.items():
            if blocks[0].basis.reports_linearity:
                linearity[term] = or_none(partial(self.linearity_test, term))
        return [*terms.term_notes(self._design, self._tests), *terms.linearity_notes(linearity), *self.notes]

    @cached_property
    def _digest(self) -> Digest:
        if self._saved_digest is not None:
            return self._saved_digest
        components = self.variance_components() if self._design.random_blocks else None
        return Digest(self._facts(), self._summary_notes(), self._tests, components)

    def _variance_table(self, alpha: float) -> pd.DataFrame:
        if alpha in self._variances or self._fit.problem.known_rows is not None:
            return variances.summary_table(self.variance_components(alpha), alpha)
        return variances.summary_table(variances.variance_table(self._fit, None), alpha)

    @property
    def _outcome_words(self) -> OutcomeWords:
        return OutcomeWords("hazard")

    def _statements(self) -> list[Note]:
        return statements(self._design, self._evidence.findings, self._outcome_words)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A short report of the fit. It ends with where each curve matters, as `locate` finds it at the 5% level.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
            It prints as text, and has ``as_html``, ``as_latex`` and ``as_csv``.
        """
        from funcsurv.results.summary import Summary, cells

        tables = [table for table in self._tables(alpha) if len(table)]
        if any(block.basis.sums_lags for block in self._design.blocks):
            tables.append(sustained.summary_table(self.sustained_effect(alpha=alpha), self._ratio_name, alpha))
        if self._design.random_blocks:
            tables.append(self._variance_table(alpha))
        remarks = [table.attrs["note"] for table in tables if "note" in table.attrs]
        notes = [remark if isinstance(remark, Note) else Note("table-layout", remark) for remark in remarks]
        title = self._summary_title(self.model.formula)
        grids = list(map(cells, tables))
        return Summary(title, self._digest.facts, grids, notes + self._digest.notes, self._statements())

    @abstractmethod
    def _model_sentences(self) -> Iterator[Sentence]:
        """The model, its estimator and its errors, for the Methods paragraph."""

    @property
    def _smoothing_rule(self) -> str:
        """How a penalty's weight came about, unless it was fixed."""
        return "chosen by Laplace-approximate restricted marginal likelihood (REML)"

    def _readable_names(self, labeller: Labeller) -> dict[str, str]:
        names = {}
        for design in (self._design, *self._fit.problem.designs.values()):
            names.update(row_names(design, labeller))
        return names

    def _methods(self) -> Iterator[Sentence]:
        yield from self._model_sentences()
        problem = self._fit.problem
        if self.model.formula:
            yield fit_methods.formula_sentence(problem.call, self.model.formula)
        if not problem.call.is_landmark:  # a landmark model says itself when follow-up begins
            yield from fit_methods.follow_up_sentences(problem.survival_follow_up, problem.call.response)
        yield from fit_methods.argument_sentences(problem)
        if any(note.code == "weights-as-counts" for note in self.notes):
            yield Sentence("The standard errors treat the weights as counts of rows, and not as sampling weights")
        yield fit_methods.rows_sentence(problem)
        yield from fit_methods.term_sentences(self._fit, self._smoothing_rule)
        yield from fit_methods.test_sentences(self._tests)
        yield from fit_methods.scan_sentences(self._design, self._evidence.findings, self._tests)
        if not self.converged:
            yield Sentence("The fit did not converge")

    def _sections(self) -> Iterator[Section]:
        scalars = self._scalar_frame(0.05)
        if "lower" in scalars and 0 < len(scalars) <= _MOST_IN_FOREST:
            yield Section("The scalars' effects", [self.plot_forest])
        yield from term_sections(self, self._fit, self._evidence.findings, self._outcome_words)

    def _variables(self) -> list[str]:
        return self._fit.problem.call.variables

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        schema = self._schema
        if not data or self._fit.problem.known_rows is None:
            return self._public_record(self._fit, with_data=False), None
        with saved_with_curves():
            return self._public_record(self._fit, with_data=True), schema.subjects(self._fit)

    def _public_record(self, fit: F, with_data: bool) -> Record:
        schema = self._schema
        digest = replace(self._digest, findings=self._evidence.findings_to_save(with_data))
        return {"kind": schema.kind, **schema.public(fit), "summary": digest.record()}

    def _coarse_record(self, times: Array) -> Record:
        schema = self._schema
        if schema.coarse is None:
            return super()._coarse_record(times)
        return self._public_record(schema.coarse(self._fit, times), with_data=False)

    def _warn_of_withheld(self) -> None:
        warn_of_withheld(self._fit.problem)


def fit_of(results: FitResults[F]) -> F:
    return results._fit  # noqa: SLF001


def statements_of(results: FitResults[F]) -> list[Note]:
    return results._statements()  # noqa: SLF001


def digest_of(results: FitResults[F]) -> Digest:
    return results._digest  # noqa: SLF001


def findings_of(results: FitResults[F]) -> dict[str, Finding]:
    return results._evidence.findings  # noqa: SLF001


def tests_of(results: FitResults[F]) -> dict[str, HypothesisTest]:
    return results._tests  # noqa: SLF001


def title_of(results: FitResults[F]) -> str:
    return results._title  # noqa: SLF001


def ratio_name_of(results: FitResults[F]) -> str | None:
    return results._ratio_name  # noqa: SLF001


def effect_text_of(results: FitResults[F], ratio: bool) -> str:
    return results._effect_text(ratio)  # noqa: SLF001


def is_averaged(results: FitResults[F], block: Block) -> bool:
    """Whether a block's default band averages over smoothness."""
    return results._intervals.is_averaged(block)  # noqa: SLF001


def block_covariance(results: FitResults[F], block: Block, method: str | None) -> Array:
    """The covariance of a block's coefficients that lies behind its band."""
    intervals = results._intervals  # noqa: SLF001
    return intervals.covariance(method, intervals.is_averaged(block))[np.ix_(block.columns, block.columns)]
