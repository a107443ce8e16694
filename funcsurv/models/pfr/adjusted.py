"""Adjusted means from a PFR fit."""

from dataclasses import replace

import numpy as np

from funcsurv._notes import Note, Severity
from funcsurv._progress import progress
from funcsurv._typing import Array, Data
from funcsurv.adjusted.results import AdjustedRisks
from funcsurv.adjusted.scenarios import Scenarios
from funcsurv.exceptions import DataError, UndefinedError
from funcsurv.models.cohort import Averaged, Cohort, check_complete
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.fit import LikelihoodFit
from funcsurv.results.smoothness import error_covariance
from funcsurv.sampling.rows import Grouping


def _offsets(fit: LikelihoodFit, cohort: Cohort, scenario: object) -> Array | float:
    """The offsets under a scenario. Fitted rows keep those that were given as an array."""
    problem = fit.problem
    if problem.call.arguments.get("offset", "") is not None:
        return problem.call.new_offset(None, cohort.tables[scenario])
    if cohort.positions is None:
        raise UndefinedError("The fit took an offset as an array, which data lacks. Name a column in the fit.")
    return problem.data.offset[cohort.positions]


def _means(fit: LikelihoodFit, cohort: Cohort, scenario: object) -> tuple[Array, Array]:
    """Each row's mean at random effects of zero, and their average's derivative in the active coefficients."""
    family = fit.problem.family
    table = cohort.tables[scenario]
    exog = fit.design.replay(table)
    predictor = exog @ fit.coef + _offsets(fit, cohort, scenario)
    check_complete(predictor, scenario, table.index)
    if family.link == "inverse" and (predictor <= 0).any():
        raise DataError(f"Under the scenario {scenario!r}, the inverse link gives some rows no mean. Use the log link.")
    means = family.mean(predictor)
    # Fisher's information in the predictor is the mean's squared slope over its variance.
    slopes = np.sqrt(family.derivatives(means, predictor)[1] * family.variance(means))
    if family.link == "inverse":
        slopes = -slopes
    return means, (cohort.shares * slopes) @ exog[:, fit.estimate.active]


def _coefficient_influences(fit: LikelihoodFit) -> Array:
    """In a survey, the derivative of the active coefficients in each row's weight.

    Otherwise zero: under the model, their errors are uncorrelated with the covariates, and their covariance suffices.
    """
    problem = fit.problem
    if not problem.sampling.robust:
        return np.zeros((problem.nobs, len(fit.estimate.coef)))
    active = np.flatnonzero(fit.estimate.active)
    estimate, influences = fit.fit_columns(problem, fit.design.matrix[:, active], fit.design.penalties().take(active))
    padded = np.zeros((problem.nobs, len(active)))
    padded[:, estimate.active] = influences / problem.sampling.unit
    return padded


def _samplings(fit: LikelihoodFit, cohort: Cohort) -> list[Cohort]:
    """The cohort as a sample of its own units, and as one of the groups of each re term."""
    cohorts = [cohort]
    if fit.design.random_blocks:
        for codes in fit.design.all_groups.codes.T:
            clusters = Grouping(codes, list(range(codes.max() + 1)))
            cohorts.append(replace(cohort, sampling=replace(cohort.sampling, clusters=clusters)))
    return cohorts


def _refuse_changed_groups(fit: LikelihoodFit, cohort: Cohort) -> None:
    if not fit.design.random_blocks:
        return
    first, *others = [fit.design.groups_in(table).codes for table in cohort.tables.values()]
    if not all(np.array_equal(first, codes) for codes in others):
        raise UndefinedError("adjusted sets random effects to zero. To compare an re term's groups, use group_effects.")


def _notes(fit: LikelihoodFit, cohort: Cohort) -> list[Note]:
    sampled = "" if cohort.positions is None else " and the sampling of the covariates"
    notes = [*cohort.notes, Note("adjusted-errors", f"The errors allow for the coefficients{sampled}.")]
    has_effects = fit.problem.has_random or bool(fit.design.random_blocks)
    if has_effects and isinstance(fit.problem.family, Gaussian):
        text = "The means are averaged over the random effects, and over rows: a subject counts once for each visit."
        notes.append(Note("adjusted-random-effects", text))
    elif has_effects:
        text = (
            "The random effects are set to zero, and not averaged over. Under this link the means are those of typical "
            "subjects, and differ from the population's. For those, fit without random effects, and give the "
            "subjects as survey=Survey(psu=...)."
        )
        notes.append(Note("adjusted-effects-at-zero", text, Severity.CAUTION))
    inherited = ("few-effective-units", "survey-design", "rows-independent")
    return notes + [note for note in fit.notes if note.code in inherited or note.severity == Severity.WARNING]


def adjusted_means(fit: LikelihoodFit, scenarios: Scenarios, data: Data | None) -> AdjustedRisks:
    problem = fit.problem
    cohort = Cohort.of(problem, scenarios, data)
    _refuse_changed_groups(fit, cohort)
    on_coef = _coefficient_influences(fit)
    parts = []
    all_slopes = []
    for scenario in progress(cohort.tables, "Scenarios"):
        predictions, slopes = _means(fit, cohort, scenario)
        parts.append(Averaged(predictions[:, None], on_coef @ slopes[:, None]))
        all_slopes.append(slopes)
    # Covariates may be alike within any of the groupings, so the one that gives the largest errors is taken.
    averages = [sample.average(parts) for sample in _samplings(fit, cohort)]
    means, covariance = max(averages, key=lambda average: average[1].trace())
    gradient = np.array(all_slopes)
    # As in a contrast, the errors average over the smoothness that a curve's function may have.
    active = fit.estimate.active
    remainder = error_covariance(fit)[np.ix_(active, active)] - problem.sampling.meat(on_coef)
    return AdjustedRisks(
        list(cohort.tables),
        None,
        means,
        covariance + gradient @ remainder @ gradient.T,
        fit.df,
        quantity="mean",
        nobs=round(cohort.sampling.row_counts[cohort.positions].sum()) if data is None else len(cohort.shares),
        notes=_notes(fit, cohort),
        formula=problem.call.formula,
    )
