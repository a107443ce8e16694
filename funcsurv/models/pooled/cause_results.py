"""The pooled results of cause-specific Cox models."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from funcsurv._progress import progress
from funcsurv._typing import Array, Cause, Data, Record, Times
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.models.competing.cause_results import CauseSpecificResults
from funcsurv.models.pooled.results import PooledResults, summary_parts
from funcsurv.models.pooled.risks import PooledRisks, cohorts
from funcsurv.results.base import coarse_record_of, records_of_fits
from funcsurv.results.by_cause import ResultsByCause
from funcsurv.results.composite import COLUMNS, DICT, ROWS, merged_notes, stacked, stacked_attribute
from funcsurv.results.forest import Forest
from funcsurv.results.methods import Sentence
from funcsurv.results.report import Section
from funcsurv.results.single import fit_of

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


class PooledCauseResults(ResultsByCause[PooledResults]):
    """Cause-specific fits to imputed data, as `pool` combines them.

    ``res[cause]`` is one cause's `PooledResults`. That class's members are here too, stacked by cause.

    Attributes
    ----------
    fits : list of CauseSpecificResults
        The fit to each imputed data set.
    causes : list
    params, bse, tvalues, pvalues : DataFrame
        The scalars' coefficients by causes.
    n_imputations, nobs : int
    converged : bool
    notes : list of Note
    """

    params = stacked_attribute("params", COLUMNS)
    bse = stacked_attribute("bse", COLUMNS)
    tvalues = stacked_attribute("tvalues", COLUMNS)
    pvalues = stacked_attribute("pvalues", COLUMNS)

    conf_int = stacked(PooledResults.conf_int, ROWS)
    coef_function = stacked(PooledResults.coef_function, ROWS)
    window_effects = stacked(PooledResults.window_effects, ROWS)
    contrast = stacked(PooledResults.contrast, ROWS)
    effect_over_time = stacked(PooledResults.effect_over_time, ROWS)
    curve_tests = stacked(PooledResults.curve_tests, ROWS)
    plot_coef_function = stacked(PooledResults.plot_coef_function, DICT)

    def __init__(self, fits: Sequence[CauseSpecificResults], by_cause: Sequence[PooledResults]) -> None:
        self.fits = list(fits)
        self.causes = fits[0].causes
        self.n_imputations = len(fits)
        self.nobs = fits[0].nobs
        super().__init__(dict(zip(self.causes, by_cause, strict=True)), ["cause"])
        self._title = f"Cause-specific Cox regression, pooled over {len(fits)} imputations"

    def __repr__(self) -> str:
        return f"<PooledCauseResults: {self.fits[0].model.formula}, {self.n_imputations} imputations; see .summary()>"

    def adjusted(
        self,
        scenarios: Scenarios,
        times: Times | None = None,
        data: Data | Sequence[Data] | None = None,
        *,
        cause: Cause = 1,
    ) -> AdjustedRisks:
        """A cause's cumulative incidence, averaged over each imputed cohort under each scenario, and then pooled.

        Parameters
        ----------
        scenarios, times, data
            As for `PooledResults.adjusted`.
        cause : label
            The cause whose risk is wanted.

        Returns
        -------
        AdjustedRisks
        """
        df_complete = self[cause].df_complete
        parts = []
        for res, cohort in zip(progress(self.fits, "Imputations"), cohorts(data, self.n_imputations), strict=True):
            parts.append(res.adjusted(scenarios, times, cohort, cause=cause))
        return PooledRisks(parts, df_complete)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each cause's pooled coefficients and tests.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        Summary
        """
        from funcsurv.results.summary import Summary, cells

        facts = [("Observations", f"{self.nobs:,}"), ("Imputations", str(self.n_imputations))]
        grids = []
        notes = {}
        for cause, res in self._fits.items():
            heading = self._heading(cause)
            facts.append((f"Events, {heading}", f"{fit_of(res.fits[0]).problem.n_events:,}"))
            tables, notes[heading] = summary_parts(res, alpha)
            grids += [cells(table, heading) for table in tables]
        return Summary(self._summary_title(self.fits[0].model.formula), facts, grids, merged_notes(notes))

    def _forest(self, alpha: float, ratio: bool) -> Forest:
        tables = {cause: res.summary_frame(alpha) for cause, res in self._fits.items()}
        designs = [fit_of(res.fits[0]).design for res in self._fits.values()]
        return Forest(self._by_heading(tables), designs, self._ratio_label if ratio else f"log {self._ratio_label}")

    def _methods(self) -> Iterator[Sentence]:
        yield Sentence("The hazard of each cause was modelled separately, with other causes treated as censoring")
        yield from super()._methods()

    def _sections(self) -> Iterator[Section]:
        return self._sections_of_fits()

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, subjects = records_of_fits(self._fits.values(), data)
        return {"kind": "pooled causes", **public}, subjects

    def _coarse_record(self, times: Array) -> Record:
        return {"kind": "pooled causes", "fits": [coarse_record_of(res, times) for res in self._fits.values()]}
