"""The members of a Cox fit, for Cox fits by cause or by landmark."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from funcsurv.exceptions import FuncsurvError
from funcsurv.models.cox import side_by_side
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.plotting.styling import styled
from funcsurv.results.composite import COLUMNS, DICT, ROWS, SERIES, TESTS, CompositeResults, stacked, stacked_attribute
from funcsurv.results.forest import Forest
from funcsurv.results.function_plots import LEGEND_ROOM
from funcsurv.results.maps import MapPaths, checked_paths, tagged
from funcsurv.results.over_time import find_changing
from funcsurv.results.partial import partials
from funcsurv.results.single import fit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class CoxComposite(CompositeResults[CoxPHResults]):
    """Cox fits by key. What depends on several fits at once, such as a predicted risk, is left to the subclass."""

    _ratio_name = "HR"
    _ratio_label = "hazard ratio"

    params = stacked_attribute("params", COLUMNS)
    bse = stacked_attribute("bse", COLUMNS)
    tvalues = stacked_attribute("tvalues", COLUMNS)
    pvalues = stacked_attribute("pvalues", COLUMNS)
    edf = stacked_attribute("edf", COLUMNS)
    smoothing_params = stacked_attribute("smoothing_params", COLUMNS)
    fittedvalues = stacked_attribute("fittedvalues", COLUMNS)
    llf = stacked_attribute("llf", SERIES)
    llnull = stacked_attribute("llnull", SERIES)
    aic = stacked_attribute("aic", SERIES)
    bic = stacked_attribute("bic", SERIES)
    df_model = stacked_attribute("df_model", SERIES)
    df_design = stacked_attribute("df_design", SERIES)
    cov_type = stacked_attribute("cov_type", SERIES)
    n_components = stacked_attribute("n_components", DICT)

    conf_int = stacked(CoxPHResults.conf_int, ROWS)
    cov_params = stacked(CoxPHResults.cov_params, ROWS)
    coef_function = stacked(CoxPHResults.coef_function, ROWS)
    significant_regions = stacked(CoxPHResults.significant_regions, ROWS)
    locate = stacked(CoxPHResults.locate, ROWS)
    marginal_map = stacked(CoxPHResults.marginal_map, ROWS)
    window_effects = stacked(CoxPHResults.window_effects, ROWS)
    sustained_effect = stacked(CoxPHResults.sustained_effect, ROWS)
    partial_effect = stacked(CoxPHResults.partial_effect, ROWS)
    effect_over_time = stacked(CoxPHResults.effect_over_time, ROWS)
    contrast = stacked(CoxPHResults.contrast, ROWS)
    predict_terms = stacked(CoxPHResults.predict_terms, ROWS)
    variance_components = stacked(CoxPHResults.variance_components, ROWS)
    group_effects = stacked(CoxPHResults.group_effects, ROWS)
    selection_path = stacked(CoxPHResults.selection_path, ROWS)
    fpca = stacked(CoxPHResults.fpca, DICT)

    curve_tests = stacked(CoxPHResults.curve_tests, ROWS)
    score_test = stacked(CoxPHResults.score_test, TESTS)
    score_test_table = stacked(CoxPHResults.score_test_table, ROWS)
    component_tests = stacked(CoxPHResults.component_tests, ROWS)
    linearity_test = stacked(CoxPHResults.linearity_test, TESTS)
    shape_test = stacked(CoxPHResults.shape_test, TESTS)
    constancy_test = stacked(CoxPHResults.constancy_test, TESTS)
    wald_test = stacked(CoxPHResults.wald_test, TESTS)
    wald_test_terms = stacked(CoxPHResults.wald_test_terms, ROWS)

    residuals = stacked(CoxPHResults.residuals, ROWS)
    zph = stacked(CoxPHResults.zph, ROWS)
    baseline_hazard = stacked(CoxPHResults.baseline_hazard, ROWS)
    expected_events = stacked(CoxPHResults.expected_events, ROWS)
    concordance = stacked(CoxPHResults.concordance, SERIES)
    concordance_se = stacked(CoxPHResults.concordance_se, SERIES)

    plot_marginal_map = stacked(CoxPHResults.plot_marginal_map, DICT)
    plot_zph = stacked(CoxPHResults.plot_zph, DICT)
    plot_selection = stacked(CoxPHResults.plot_selection, DICT)
    plot_curves = stacked(CoxPHResults.plot_curves, DICT)
    plot_eigenfunctions = stacked(CoxPHResults.plot_eigenfunctions, DICT)
    plot_group_effects = stacked(CoxPHResults.plot_group_effects, DICT)

    @property
    def n_events(self) -> pd.Series:
        """The number of events in each fit."""
        return pd.Series({key: res.n_events for key, res in self._fits.items()}, name="events")

    @property
    def _time_name(self) -> str:
        return fit_of(self._first).problem.call.time_name

    def save_map(self, path: MapPaths, name: str | None = None, *, at: float | None = None) -> list[Path]:
        """Write every fit's coefficient as an image, with the fit's key in the file's name.

        Parameters
        ----------
        path, name, at
            As for `CoxPHResults.save_map`.

        Returns
        -------
        list of Path
            The files that were written.
        """
        writers = {}
        names = set()
        for key, res in self._fits.items():
            paths = [tagged(given, self._heading(key).lower()) for given in checked_paths(path)]
            names.add(tuple(paths))
            writers[key] = partial(res.save_map, paths, name, at=at)
        if len(names) < len(writers):
            raise FuncsurvError("Two fits' maps would have the same name. Call save_map on each fit.")
        return [file for files in self._ask(writers).values() for file in files]

    def lr_test(self, restricted: Self | None = None) -> pd.DataFrame:
        """Each fit's likelihood-ratio test.

        Parameters
        ----------
        restricted : results of the same class, optional
            A smaller model, with the same causes or landmarks. By default the one with no coefficients.

        Returns
        -------
        DataFrame
            ``statistic``, ``df``, ``pvalue`` and ``method``, with a row for each fit.
        """
        if restricted is None:
            return self._as_tests(self._ask_each(CoxPHResults.lr_test))
        smaller = restricted._fits if isinstance(restricted, type(self)) else {}  # noqa: SLF001
        if smaller.keys() != self._fits.keys():
            raise FuncsurvError(
                f"lr_test takes a smaller {type(self).__name__} with the same {' and '.join(self._key_names)} values."
            )
        return self._as_tests(self._ask({key: partial(res.lr_test, smaller[key]) for key, res in self._fits.items()}))

    def _forest(self, alpha: float, ratio: bool) -> Forest:
        tables = {key: res.summary_frame(alpha)[fit_of(res).design.is_tabulated] for key, res in self._fits.items()}
        designs = [fit_of(res).design for res in self._fits.values()]
        return Forest(self._by_heading(tables), designs, self._ratio_label if ratio else f"log {self._ratio_label}")

    @styled
    def plot_coef_function(
        self, name: str | None = None, alpha: float = 0.05, ax: Sequence[Axes] | None = None, **options: Any
    ) -> Figure:
        """Draw every fit's coefficient function, side by side on one scale.

        Parameters
        ----------
        name, alpha, **options
            As for `CoxPHResults.plot_coef_function`.
        ax : sequence of Axes, optional
            One for each fit and function. By default in a new figure.

        Returns
        -------
        Figure
        """
        n_functions = len(fit_of(self._first).design.find(name))

        def draw(res: CoxPHResults, panels: Sequence[Axes]) -> None:
            res.plot_coef_function(name, alpha, panels, **options)

        return side_by_side.plot(self._by_heading(self._fits), n_functions, ax, draw, LEGEND_ROOM)

    @styled
    def plot_effect_over_time(
        self, name: str | None = None, alpha: float = 0.05, ax: Sequence[Axes] | None = None, **options: Any
    ) -> Figure:
        """Draw every fit's effect over follow-up, side by side on one scale.

        Parameters
        ----------
        name, alpha, **options
            As for `CoxPHResults.plot_effect_over_time`.
        ax : sequence of Axes, optional
            One for each fit and effect. By default in a new figure.

        Returns
        -------
        Figure
        """
        n_effects = len(find_changing(fit_of(self._first).design, name))

        def draw(res: CoxPHResults, panels: Sequence[Axes]) -> None:
            res.plot_effect_over_time(name, alpha, panels, **options)

        return side_by_side.plot(self._by_heading(self._fits), n_effects, ax, draw)

    @styled
    def plot_partial_effect(self, name: str | None = None, ax: Sequence[Axes] | None = None, **options: Any) -> Figure:
        """Draw every fit's partial effect, side by side on one scale.

        Parameters
        ----------
        name, **options
            As for `CoxPHResults.plot_partial_effect`. Give the options by name.
        ax : sequence of Axes, optional
            One for each fit and function. By default in a new figure.

        Returns
        -------
        Figure
        """
        n_functions = len(partials(fit_of(self._first).design, name, None, options.get("reference")))

        def draw(res: CoxPHResults, panels: Sequence[Axes]) -> None:
            res.plot_partial_effect(name, ax=panels, **options)

        return side_by_side.plot(self._by_heading(self._fits), n_functions, ax, draw)
