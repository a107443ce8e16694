"""The pooled results of one model's fits to imputed data."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from operator import methodcaller
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._messages import check_alpha
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array, Data, Record, Times, Variable
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.models.pooled import frames, rubin, summaries
from funcsurv.models.pooled.risks import PooledRisks, cohorts
from funcsurv.plotting.axes import Panels, figure_of, panels
from funcsurv.plotting.styling import styled
from funcsurv.results import function_plots, functions, over_time
from funcsurv.results.base import coarse_record_of, estimates_of, records_of_fits
from funcsurv.results.composite import CompositeResults, Key
from funcsurv.results.domain import Windows
from funcsurv.results.effects import add_ratios
from funcsurv.results.estimates import Estimates
from funcsurv.results.forest import Forest
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.results.methods import Sentence
from funcsurv.results.report import Section
from funcsurv.results.single import digest_of, effect_text_of, fit_of, is_averaged, ratio_name_of, tests_of, title_of
from funcsurv.results.wald import WaldResults

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Summary


@dataclass(frozen=True)
class Pooling:
    """What takes the subjects' rows to work out, and so is saved: the coefficients to pool, and their complete df."""

    names: list[str]
    df_complete: float
    notes: list[Note]


class PooledResults(CompositeResults[WaldResults[Any]]):
    """Fits to imputed data, as `pool` combines them.

    Every table has Barnard and Rubin's degrees of freedom in ``df``, and the fraction of missing information in
    ``fmi``. Diagnostics and predictions belong to the single `fits`.

    Attributes
    ----------
    fits : list
        The fit to each imputed data set.
    params, bse, tvalues, pvalues : Series
        Of the scalars. The coefficients of a basis mean something else in each fit, and are not pooled.
    n_imputations, nobs : int
    df_complete : float
        The degrees of freedom with nothing missing: those of a survey or of few clusters, or else the events (in
        `pfr`, the rows) less the coefficients.
    converged : bool
    notes : list of Note
    """

    def __init__(self, fits: Sequence[WaldResults[Any]], pooling: Pooling) -> None:
        super().__init__(dict(enumerate(fits, 1)), ["imputation"])
        self.fits = list(fits)
        self.n_imputations = len(fits)
        self.nobs = self._first.nobs
        self.df_complete = pooling.df_complete
        notes = self._by_heading({key: res.notes for key, res in self._fits.items()})
        self.notes = [*pooling.notes, *summaries.notes_of_fits(notes)]
        self._pooling = pooling
        self._design = fit_of(self._first).design
        self._ratio_name = ratio_name_of(self._first)
        self._title = f"{title_of(self._first)}, pooled over {len(fits)} imputations"

        estimates = np.array([res.params[pooling.names] for res in fits])
        errors = np.array([res.bse[pooling.names] for res in fits])
        self._scalars = rubin.pooled_estimates(estimates, errors, pooling.df_complete)
        self.params = pd.Series(self._scalars.estimate, pooling.names, name="coef")
        self.bse = pd.Series(self._scalars.se, pooling.names, name="se")
        self.tvalues = pd.Series(self._scalars.statistic, pooling.names, name="z")
        self.pvalues = pd.Series(self._scalars.pvalue, pooling.names, name="pvalue")

    def __repr__(self) -> str:
        formula = self._first.model.formula or "from arrays"
        return f"<PooledResults: {formula}, {self.n_imputations} imputations; see .summary()>"

    def _heading(self, key: Key) -> str:
        return f"imputation {key}"

    def _tables_of(self, question: Callable[[WaldResults[Any]], pd.DataFrame]) -> list[pd.DataFrame]:
        return list(self._ask_each(question).values())

    # The scalars

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Intervals of the pooled coefficients, from t on each one's degrees of freedom.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The limits, in columns 0 and 1.
        """
        lower, upper = self._scalars.limits(alpha)
        return pd.DataFrame({0: lower, 1: upper}, self.params.index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The pooled coefficients, as a table.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            The columns of a single fit's table, and then ``df`` and ``fmi``.
        """
        frame = pd.concat([self.params, self.bse, self.tvalues, self.pvalues], axis=1)
        frame[["lower", "upper"]] = self.conf_int(alpha).to_numpy()
        if self._ratio_name:
            add_ratios(frame, self._ratio_name, "coef")
        return frame.assign(df=self._scalars.df, fmi=self._scalars.fmi)

    def _forest(self, alpha: float, ratio: bool) -> Forest:
        table = self.summary_frame(alpha).drop("Intercept", errors="ignore")
        return Forest({"": table}, [self._design], effect_text_of(self._first, ratio))

    # Functions and effects

    def _pooled_functions(
        self,
        name: str | None,
        tables: list[pd.DataFrame],
        options: functions.BandOptions,
        windows: Windows | None = None,
    ) -> pd.DataFrame:
        """Pool tables that have rows for each of a curve's functions."""
        pooled = {}
        for block in self._design.find(name):
            loadings = None
            if options.simultaneous:
                loadings = [
                    frames.error_loadings(res, block.label, options.method, options.at, windows) for res in self.fits
                ]
            parts = [frames.of_function(table, block.label) for table in tables]
            pooled[block.label] = frames.pooled_frame(parts, self.df_complete, options.alpha, loadings, options.seed)
        return functions.stacked(pooled)

    def coef_function(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: str | None = None,
        *,
        seed: int = 0,
        at: float | None = None,
    ) -> pd.DataFrame:
        """A curve's coefficient function, pooled at each point. The fits may differ in r and in smoothness.

        Parameters
        ----------
        name, alpha, simultaneous, seed, at
            As for `CoxPHResults.coef_function`.
        method : {None, "bayesian", "frequentist"}
            The errors of each fit, as for `CoxPHResults.coef_function`.

        Returns
        -------
        DataFrame
            A single fit's table, with ``df`` and ``fmi``.
        """
        options = functions.BandOptions(alpha, simultaneous, method, seed=seed, at=at)
        if method == "bootstrap":
            raise FuncsurvError("A pooled band rests on the fits' covariances, not a bootstrap. Leave out method=.")
        self._design.find(name)  # a wrong name is no one imputation's fault
        tables = self._tables_of(lambda res: res.coef_function(name, alpha, method=method, at=at))
        return self._pooled_functions(name, tables, options)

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
    ) -> Figure:
        """Draw `coef_function` with its band. Pooled fits are not scanned for windows.

        Where the band averages over smoothness, as that of ``lf`` does by default, its edges are smoothed outwards.

        Parameters
        ----------
        name, alpha, simultaneous, method, at
            As for `coef_function`.
        ax : Axes or sequence of Axes, optional
            Where to draw, one for each function. By default in a new figure.
        ratio : bool
            Whether the axis gives the ratio for raising the curve by one unit over one unit of its grid.

        Returns
        -------
        Figure
        """
        effect = effect_text_of(self._first, ratio)
        table = self.coef_function(name, alpha, simultaneous, method, at=at)
        blocks = self._design.find(name)
        for block, panel in zip(blocks, panels(ax, len(blocks), function_plots.LEGEND_ROOM), strict=True):
            function = frames.of_function(table, block.label)
            is_rippled = method is None and is_averaged(self._first, block)
            shown = function_plots.Shown(over_time.constant_block(block, at), function, None, None, alpha, is_rippled)
            function_plots.plot_function(shown, effect, ratio, panel)
        return figure_of(panel)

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
        """The pooled effect of raising a curve over each window.

        Parameters
        ----------
        name, windows, simultaneous, per, alpha, seed, at
            As for `CoxPHResults.window_effects`.

        Returns
        -------
        DataFrame
            A single fit's table, with ``df`` and ``fmi``.
        """
        options = functions.BandOptions(alpha, simultaneous, None, seed=seed, at=at)
        if isinstance(windows, Iterator):  # every fit reads it
            windows = list(windows)
        self._design.find(name)  # a wrong name is no one imputation's fault
        tables = self._tables_of(lambda res: res.window_effects(name, windows, per=per, alpha=alpha, at=at))
        return self._pooled_functions(name, tables, options, windows)

    def contrast(
        self,
        a: Data,
        b: Data,
        alpha: float = 0.05,
        *,
        offset: tuple[Variable, Variable] | None = None,
        at: float | None = None,
    ) -> pd.DataFrame:
        """The pooled linear predictor of the rows `a` less that of the rows `b`.

        Parameters
        ----------
        a, b, alpha, offset, at
            As for `CoxPHResults.contrast`.

        Returns
        -------
        DataFrame
            A single fit's table, with ``df`` and ``fmi``.
        """
        check_alpha(alpha)
        tables = self._tables_of(lambda res: res.contrast(a, b, alpha, offset=offset, at=at))
        return frames.pooled_frame(tables, self.df_complete, alpha)

    def effect_over_time(
        self, name: str | None = None, times: ArrayLike | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The pooled effect of a ``tv`` term at each follow-up time, with pointwise intervals.

        Parameters
        ----------
        name, times, alpha
            As for `CoxPHResults.effect_over_time`.

        Returns
        -------
        DataFrame
            A single fit's table, with ``df`` and ``fmi``.
        """
        check_alpha(alpha)
        tables = self._tables_of(lambda res: res.effect_over_time(name, times, alpha))
        return frames.pooled_frame(tables, self.df_complete, alpha)

    def adjusted(
        self, scenarios: Scenarios, times: Times | None = None, data: Data | Sequence[Data] | None = None
    ) -> AdjustedRisks:
        """Risks or means averaged over each imputed cohort under each scenario, and then pooled.

        Parameters
        ----------
        scenarios, times
            As for `CoxPHResults.adjusted`.
        data : DataFrame or list of DataFrame, optional
            As for a single fit: one table for every fit, or a list with one for each.

        Returns
        -------
        AdjustedRisks
            Each interval uses t on Barnard and Rubin's degrees of freedom.
        """
        if not hasattr(self._first, "adjusted"):
            raise UndefinedError(f"{type(self._first).__name__} has no adjusted risks to pool. Use contrast.")
        questions = {}
        for (key, res), cohort in zip(self._fits.items(), cohorts(data, self.n_imputations), strict=True):
            questions[key] = partial(methodcaller("adjusted", scenarios, times=times, data=cohort), res)
        return PooledRisks(list(self._ask(questions).values()), self.df_complete)

    # Tests and the summary

    @cached_property
    def _tests(self) -> dict[str, HypothesisTest]:
        by_fit = list(self._ask_each(tests_of).values())
        return {term: rubin.pooled_test([tests[term] for tests in by_fit]) for term in by_fit[0]}

    def curve_tests(self) -> pd.DataFrame:
        """One pooled test of "no effect" for each curve term and smooth.

        The fits' own tests are combined by the D2 rule of Li, Meng, Raghunathan and Rubin (1991), which allows for
        how much they vary between imputations.

        Returns
        -------
        DataFrame
            ``statistic`` (an F), ``df``, ``pvalue`` and ``method``, by term.
        """
        return tests_frame(self._tests, "term")

    def summary(self, alpha: float = 0.05) -> Summary:
        """A short report of the pooled coefficients and tests.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        from funcsurv.results.summary import Summary, cells

        tables, notes = summary_parts(self, alpha)
        facts = [fact for fact in digest_of(self._first).facts if fact[0] in summaries.SHARED_FACTS]
        facts.append(("Imputations", str(self.n_imputations)))
        return Summary(self._summary_title(self._first.model.formula), facts, list(map(cells, tables)), notes)

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        by_fit = [estimates_of(res, alpha)[""] for res in self.fits]
        first = by_fit[0]
        shared = {
            name: count
            for name, count in first.counts.items()
            if all(other.counts.get(name) == count for other in by_fit)
        }
        notes = [f"The estimates are pooled over {self.n_imputations} imputations by Rubin's rules.", *first.notes]
        pooled = replace(
            first,
            coefficients=self.summary_frame(alpha).drop("Intercept", errors="ignore"),
            tests=self._tests,
            window_effects=self.window_effects,
            effect_over_time=self.effect_over_time,
            counts=shared,
            notes=notes,
            warnings=[note for note in self.notes if note.severity == Severity.WARNING],
        )
        return {"": pooled}

    def _sections(self) -> Iterator[Section]:
        if len(self.params.drop("Intercept", errors="ignore")):
            yield Section("The scalars' effects", [self.plot_forest])
        for term, blocks in self._design.term_blocks.items():
            basis = blocks[0].basis
            if basis.has_effect_over_time:
                drawn = over_time.drawn_times(over_time.changing_term(blocks[0]))
                times = np.linspace(drawn[0], drawn[-1], 5)
                yield Section(f"{term} over follow-up", [partial(self.effect_over_time, term, times)])
            elif basis.is_linear or basis.sums_lags:
                yield Section(f"The function of {term}", [partial(self.plot_coef_function, term)], "curve")

    def _methods(self) -> Iterator[Sentence]:
        return iter(summaries.pooled_sentences(self.fits))

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = records_of_fits(self.fits, data)
        return {"kind": "pooled", **vars(self._pooling), **public}, subjects

    def _coarse_record(self, times: Array) -> Record:
        return {"kind": "pooled", **vars(self._pooling), "fits": [coarse_record_of(res, times) for res in self.fits]}


def pooled_tests_of(res: PooledResults) -> dict[str, HypothesisTest]:
    return res._tests  # noqa: SLF001


def summary_parts(res: PooledResults, alpha: float) -> tuple[list[pd.DataFrame], list[Note]]:
    """The tables and the notes of a summary."""
    frame = res.summary_frame(alpha)
    tests = pooled_tests_of(res)
    ratio_name = ratio_name_of(res.fits[0])
    tables = [summaries.coefficient_table(frame, ratio_name, alpha), summaries.term_table(tests)]
    notes = [*summaries.pooling_notes(frame, res.n_imputations, tests), *res.notes]
    if ratio_name and len(frame):
        notes.insert(0, Note("table-layout", f"The intervals are for the {ratio_name}, exp(coef)."))
    return [table for table in tables if len(table)], notes
