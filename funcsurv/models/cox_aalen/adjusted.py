"""Adjusted risks from a Cox-Aalen fit.

To first order, an average risk is a weighted sum of the jumps of A(t). That is a `Process` of its own, whose parts
give each fitted row's influence.
"""

from dataclasses import dataclass

import numpy as np

from funcsurv._limits import check_prediction
from funcsurv._progress import progress
from funcsurv._typing import Array, Data, Times
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.models.cohort import Averaged, Cohort
from funcsurv.models.cox.adjusted import adjusted_notes
from funcsurv.models.cox_aalen.fit import AalenFit
from funcsurv.models.cox_aalen.prediction import Profiles, prediction_times
from funcsurv.models.cox_aalen.processes import Process, score_contributions
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.peaks import possible_peaks
from funcsurv.results.smoothness import error_covariance
from funcsurv.results.survival import thinned

_CELLS = 2**22  # of event times by rows, in one pass


def _predictions(
    fit: AalenFit, profiles: Profiles, shares: Array, ends: Array, loadings: Array
) -> tuple[Array, Array, Array]:
    """Sums of each row's risks after `ends` event times, with `loadings` that are ends by sums.

    Also the derivatives of the sums' weighted means: in the path of A(t), and at a fixed path in the coefficients.
    """
    path = fit.process.path
    relative_risks = np.exp(np.minimum(profiles.centred @ fit.estimate.coef - fit.state.shift, 300))
    predictions = np.full((len(shares), loadings.shape[1]), np.nan)
    by_path = np.zeros((len(path), loadings.shape[1], path.shape[1]))
    by_coef = np.zeros((loadings.shape[1], profiles.centred.shape[1]))
    batch_size = max(_CELLS // len(path), 1)
    for rows, steps in possible_peaks(path, profiles.additive, ends, batch_size, "Averaging risks"):
        additive = profiles.additive[rows]
        values = path[steps] @ additive.T
        # A row's hazard is the highest so far, and so depends on the path where it last peaked.
        peaks = np.maximum.accumulate(values)
        end_places = np.searchsorted(steps, ends)
        peak_places = np.maximum.accumulate((values == peaks) * steps[:, None])[end_places]
        hazards = peaks[end_places] * relative_risks[rows]
        predictions[rows] = -np.expm1(-hazards).T @ loadings
        by_hazard = np.exp(-hazards) * shares[rows]
        by_coef += loadings.T @ (by_hazard * hazards) @ profiles.centred[rows]
        for place, loading in enumerate(loadings.T):
            used = np.flatnonzero(loading)
            by_peak = loading[used, None] * by_hazard[used] * relative_risks[rows]
            for column, factors in enumerate(additive.T):
                by_path[:, place, column] += np.bincount(
                    peak_places[used].ravel(), (by_peak * factors).ravel(), len(path)
                )
    return predictions, by_path, by_coef


def _through_path(fit: AalenFit, by_path: Array) -> tuple[Array, Array]:
    """What passes through A(t): each piece's influence at fixed coefficients, and the derivatives in those."""
    by_jump = np.cumsum(by_path[::-1], axis=0)[::-1][1:]
    process = Process(fit.state, None, by_jump @ fit.process.projection)
    end = np.array([len(by_jump)])
    pieces = np.arange(len(fit.state.equations.exog))
    blocks = row_blocks(len(pieces), by_path.shape[1])
    influences = np.concatenate([process.direct_part(pieces[block], end, compensated=True)[:, 0] for block in blocks])
    return influences, process.slopes(end)[0]


@dataclass(frozen=True)
class _Standardiser:
    """The fit, and the cohort's `profiles` by scenario."""

    fit: AalenFit
    cohort: Cohort
    profiles: list[Profiles]

    def checked_times(self, times: Times | None) -> Array:
        if times is None:
            times = thinned(self.fit.cumulatives.times)
        checked = np.unique(prediction_times(self.fit, self.profiles[0], times))
        if not len(checked):
            raise DataError("There is no time to predict at. Give at least one in times=.")
        check_prediction(len(checked), len(self.profiles[0].labels))
        return checked

    def estimates(self, times: Array, loadings: Array) -> tuple[Array, Array]:
        """The means of sums of the risks at `times`, scenarios by sums, and their covariance."""
        fit = self.fit
        ends = fit.cumulatives.ends(times)
        piece_rows = fit.state.equations.pieces.rows
        on_coef = group_sums(score_contributions(fit.state), piece_rows, fit.problem.nobs) @ fit.influence.bread.T
        parts = []
        all_slopes = []
        for profiles in progress(self.profiles, "Scenarios"):
            predictions, by_path, by_coef = _predictions(fit, profiles, self.cohort.shares, ends, loadings)
            direct, path_slopes = _through_path(fit, by_path)
            slopes = by_coef + path_slopes
            parts.append(Averaged(predictions, group_sums(direct, piece_rows, fit.problem.nobs) + on_coef @ slopes.T))
            all_slopes.append(slopes)
        means, covariance = self.cohort.average(parts)
        # Penalties add to the coefficients' covariance, beyond the rows' influences.
        gradient = np.vstack(all_slopes)
        from_prior = gradient @ fit.influence.bread @ fit.influence.prior.T
        # As in a contrast, the errors also average over the smoothness that a curve's function may have.
        active = fit.estimate.active
        from_smoothness = (error_covariance(fit) - fit.covariance)[np.ix_(active, active)]
        return means, covariance + from_prior @ from_prior.T + gradient @ from_smoothness @ gradient.T

    def restricted_means(self, time: float) -> AdjustedRisks:
        self.checked_times(time)
        events = self.fit.cumulatives.times
        steps = np.union1d(0, events[(events > 0) & (events < time)])
        lost, covariance = self.estimates(steps, np.diff(steps, append=time)[:, None])
        return AdjustedRisks(list(self.cohort.tables), None, time - lost, covariance, self.fit.df, quantity="estimate")


def adjusted_risks(fit: AalenFit, scenarios: Scenarios, times: Times | None, data: Data | None) -> AdjustedRisks:
    problem = fit.problem
    if fit.design.random_blocks:
        raise UndefinedError("adjusted does not average over frailties. Fit with cluster= in place of the re term.")
    cohort = Cohort.of(problem, scenarios, data)
    standardiser = _Standardiser(fit, cohort, [Profiles.of(fit, table.data) for table in cohort.tables.values()])
    checked = standardiser.checked_times(times)
    risks, covariance = standardiser.estimates(checked, np.eye(len(checked)))
    return AdjustedRisks(
        list(cohort.tables),
        checked,
        risks,
        covariance,
        fit.df,
        nobs=round(cohort.sampling.row_counts[cohort.positions].sum()) if data is None else len(cohort.shares),
        notes=adjusted_notes(fit, cohort),
        formula=problem.call.formula,
        time_name=problem.call.time_name,
        restricted=standardiser.restricted_means,
    )
