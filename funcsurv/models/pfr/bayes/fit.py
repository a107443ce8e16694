"""Set up a PFR model's posterior, and run its chains."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast

import numpy as np

from funcsurv._messages import check_count, listed
from funcsurv._notes import Note, Severity, warned
from funcsurv._parallel import run_replicates
from funcsurv._typing import Array
from funcsurv.design.design import DesignRows
from funcsurv.exceptions import ConvergenceWarning, DataError, FuncsurvError
from funcsurv.fitting.collinearity import collinearity_notes
from funcsurv.fitting.estimate import Estimate
from funcsurv.models.pfr.bayes.chain import Posterior
from funcsurv.models.pfr.bayes.draws import BayesFit
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.bayes.gibbs import GibbsChain
from funcsurv.models.pfr.bayes.metropolis import MetropolisChain
from funcsurv.models.pfr.bayes.prediction import posterior_means
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.regression import visit_scalars
from funcsurv.models.pfr.estimator import MixedPeak, fit_mixed
from funcsurv.models.pfr.families import Gamma, Gaussian
from funcsurv.models.pfr.fit import variance_explained
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.state import MixedState
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.values import TermData

_LARGEST_RHAT = 1.05
_FEWEST_EFFECTIVE = 100
_KEPT_EFFECTS = 1000  # draws of the subjects' effects, over all chains


def _one_person_a_row(problem: MixedProblem) -> MixedProblem:
    """Counted people share an observed curve but not its true scores, so each gets a row."""
    counts = problem.sampling.counts
    design = problem.design
    if counts is None or (counts % 1).any() or problem.sampling.is_grouped or not design.term_data:
        return problem
    rows = np.repeat(np.arange(problem.nobs), counts.astype(int))
    term_data = {}
    for code, term in design.term_data.items():
        copies = term.copies[rows]
        term_data[code] = TermData(term.values.take(copies), term.columns[copies], np.arange(len(rows)), term.budget)
    design = replace(design, known_rows=DesignRows(design.products[rows], term_data))
    data = replace(problem.data.take(rows), counts=np.ones(len(rows)))
    return replace(problem, design=design, known_data=data)


class _SubjectStart(NamedTuple):
    """The random effects' columns and prior scales, and the covariance and effects from which the chains start."""

    columns: Array
    scales: Array
    covariance: Array
    effects: Array


def _subject_start(
    problem: MixedProblem, pilot: MixedState, has_converged: bool, priors: Priors, unit: float
) -> _SubjectStart:
    random = problem.random
    if random is None:
        return _SubjectStart(np.zeros((len(problem.data.y), 0)), np.zeros(0), np.zeros((0, 0)), np.zeros((0, 0)))
    columns = problem.designs["random"].matrix
    sizes = np.sqrt(np.average(columns**2, 0, problem.data.counts))
    scales = unit / sizes if priors.subject_sd is None else np.full(random.size, priors.subject_sd)
    # A chain could not leave a variance of zero, which the pilot may have.
    floor = 0.05 * pilot.scale * np.diag(sizes**-2)
    if not has_converged:
        return _SubjectStart(columns, scales, floor, np.zeros((random.n_groups, random.size)))
    subjects = SubjectEffects.of(pilot, random.n_groups, random.size)
    return _SubjectStart(columns, scales, subjects.covariance + floor, subjects.modes[:-1])


def _posterior(problem: MixedProblem, exposures: dict[str, Exposure], priors: Priors) -> tuple[Posterior, MixedPeak]:
    """Set up the posterior. It starts from the pilot, a REML fit to the expected scores, which is returned too."""
    design = problem.design
    data = problem.data
    exog = design.matrix.copy()
    curves = []
    for code, exposure in exposures.items():
        term = design.term_data[code]
        curve = exposure.latent(design, code, term.curves, term.copies, design.products)
        curve.fill(exog, np.zeros(exog.shape[1]))
        curves.append(curve)

    penalties = design.penalties()
    likelihood = MixedLikelihood(data, exog, problem.random)
    pilot = fit_mixed(likelihood, penalties, True, None, MAX_ITERATIONS)
    if not pilot.active.all():
        raise DataError(
            f"{listed(np.array(design.names)[~pilot.active])} is constant or aliased with earlier columns. Remove it."
        )
    state = pilot.maximum.state

    unit = data.family.unit(data.y, data.counts)
    if priors.smooth_sd is None:
        smooth_scales = unit / np.sqrt(penalties.scales(likelihood.spreads**2))
    else:
        smooth_scales = np.full(len(penalties), priors.smooth_sd)
    least_smooth_sd = 0.01 * np.sqrt(state.scale) / unit * smooth_scales
    variants = np.array([variant.weights for variant in design.penalty_variants()])
    subjects = _subject_start(problem, state, pilot.maximum.converged, priors, unit)
    prior_mean = np.zeros(exog.shape[1]) if likelihood.intercept is None else likelihood.start()
    coef_sd = priors.coef_sd or 10 * unit / likelihood.spreads.clip(1e-100)
    posterior = Posterior(
        data=data,
        exog=likelihood.exog,
        centres=likelihood.centres,
        curves=curves,
        random=problem.random,
        re_columns=subjects.columns,
        prior_mean=prior_mean,
        prior_precision=~penalties.penalised / coef_sd**2,
        forms=[np.unique(variants[:, penalty], axis=0) for penalty in range(len(penalties))],
        smooth_scales=smooth_scales,
        subject_scales=subjects.scales,
        residual_scale=priors.residual_sd or unit * np.sqrt(np.average(data.weights, weights=data.counts)),
        coef=state.coef if pilot.maximum.converged else prior_mean,
        smooth_sd=np.clip(np.sqrt(state.scale / pilot.smoothing.lambdas), least_smooth_sd, 100 * smooth_scales),
        cov_re=subjects.covariance,
        effects=subjects.effects,
        scale=state.scale,
    )
    return posterior, pilot


def run_chain(
    posterior: Posterior, draws: int, burn: int, thin: int, _: int, rng: np.random.Generator
) -> dict[str, Array]:
    chain = GibbsChain if isinstance(posterior.data.family, Gaussian) else MetropolisChain
    # A wild proposal may overflow; it is then refused.
    with np.errstate(over="ignore", invalid="ignore"):
        return chain(posterior, rng).run(draws, burn, thin)


def _exposure_notes(problem: MixedProblem, exposures: dict[str, Exposure]) -> list[Note]:
    notes = []
    for exposure in exposures.values():
        text = f"{exposure.count} component scores are sampled with the outcome."
        notes.append(Note("scores-sampled", text, subject=exposure.name))
    for code, exposure in exposures.items():
        if exposure.regression is not None:
            names = [problem.design.layout.columns[column].name() for column in exposure.regression.columns]
            text = (
                f"the scores' mean depends on {listed(names)}. Their variances are held at the "
                "estimates, so the interval of a scalar that is correlated with the curve is somewhat short."
            )
            notes.append(Note("scores-regressed", text, Severity.CAUTION, exposure.name))
        ignored = visit_scalars(problem.design, code) if exposure.fpca.route == "sparse" else []
        if ignored:
            text = (
                f"the scores' mean ignores what varies among the rows of one curve: {listed(ignored)}. "
                "If a subject's mean of that is correlated with the curve, add the mean to the formula."
            )
            notes.append(Note("scores-ignore-visits", text, Severity.CAUTION, exposure.name))
    return notes


def _summarised(
    problem: MixedProblem, estimate: Estimate, draws: dict[str, Array], thin: int, exposures: dict[str, Exposure]
) -> BayesFit:
    """The fit, with its posterior means and a verdict on the chains."""
    if problem.has_random:
        cov_re = draws["cov_re"].mean(axis=(0, 1))
        effects = draws["effects"].mean(axis=(0, 1))
    else:
        size = len(problem.re_names)
        cov_re = np.zeros((size, size))
        effects = np.zeros((len(problem.subject_levels), size))
    notes = [*problem.notes, *_exposure_notes(problem, exposures), *collinearity_notes(problem, estimate.active)]
    fit = BayesFit(
        problem=problem,
        estimate=estimate,
        notes=notes,
        scale=float(draws["scale"].mean()),
        cov_re=cov_re,
        rsquared=np.nan,
        known_effects=effects,
        known_predictor=None,
        known_mean=None,
        draws=draws,
        thin=thin,
        exposures=exposures,
    )
    mean, predictor = posterior_means(fit, problem.rows_to_predict(None, None, None, True), True)
    table = fit.diagnostics
    effective = table[["ess_bulk", "ess_tail"]].min(axis=1)
    unmixed = table.index[(table["r_hat"] > _LARGEST_RHAT) | (effective < _FEWEST_EFFECTIVE)]
    if len(unmixed):
        text = (
            f"The chains have not mixed for {listed(unmixed, 3)}: R-hat is above {_LARGEST_RHAT}, or the effective "
            f"sample size below {_FEWEST_EFFECTIVE}. Raise draws and burn, and look at plot_trace()."
        )
        notes.append(warned("chains-not-mixed", text, ConvergenceWarning))
    return replace(
        fit,
        estimate=replace(estimate, converged=not len(unmixed)),
        notes=notes,
        rsquared=variance_explained(problem.data, mean),
        known_predictor=predictor,
        known_mean=mean,
    )


def _refuse_idle_priors(problem: MixedProblem, exposures: dict[str, Exposure], priors: Priors) -> None:
    has_complete_curves = any(exposure.projected for exposure in exposures.values())
    applies = {
        "residual_sd": isinstance(problem.family, Gaussian),
        "subject_sd": problem.random is not None,
        "smooth_sd": len(problem.design.penalties()) > 0,
        "score_sd": has_complete_curves,
        "noise_sd": has_complete_curves,
    }
    for name, is_used in applies.items():
        if not is_used and getattr(priors, name) is not None:
            raise FuncsurvError(f"This model has nothing for the prior {name} to apply to. Leave it out.")


def _posterior_estimate(pilot: MixedPeak, record: dict[str, Array]) -> Estimate:
    """The draws' mean and covariance, with degrees of freedom at the smoothing's geometric mean."""
    chains, draws, _ = record["coef"].shape
    coef = record["coef"].reshape(draws * chains, -1)
    covariance = np.atleast_2d(np.cov(coef.T))
    smooth_sd = np.exp(np.log(record["smooth_sd"]).mean(axis=(0, 1)))
    smoothing = replace(pilot.smoothing, lambdas=record["scale"].mean() / smooth_sd**2, is_infinite=smooth_sd == 0)
    precision = smooth_sd**-2 @ smoothing.penalties.weights
    edf = 1 - precision * inverse(pilot.maximum.state.information + np.diag(precision)).diagonal()
    return Estimate(pilot.active, coef.mean(axis=0), covariance, covariance, edf, smoothing, True)


def fit_bayes(
    problem: MixedProblem, draws: int, burn: int, chains: int, seed: int, priors: Priors, n_jobs: int | None
) -> BayesFit:
    """Check the options, run the chains and summarise their draws."""
    check_count("draws", draws, 8)
    check_count("burn", burn, 0)
    check_count("chains", chains, 1)
    design = problem.design
    if not isinstance(priors, Priors):
        raise FuncsurvError("priors must be made by funcsurv.Priors(...).")
    if isinstance(problem.family, Gamma):
        raise FuncsurvError("fit_bayes takes the Gaussian, binomial and Poisson families. For the Gamma, use fit().")
    if not np.isnan(design.penalties().fixed).all():
        raise FuncsurvError("fit_bayes samples the smoothing, so it takes no sp. Use Priors(smooth_sd=...) instead.")
    exposures = {
        code: Exposure.of(cast(CurveTerm, term), design, code, priors)
        for code, term in design.layout.bases.items()
        if term.is_linear
    }
    _refuse_idle_priors(problem, exposures, priors)

    posterior, pilot = _posterior(_one_person_a_row(problem), exposures, priors)
    thin = math.ceil(draws * chains / _KEPT_EFFECTS)
    runs = run_replicates(
        partial(run_chain, posterior, draws, burn, thin), chains, seed=seed, n_jobs=n_jobs, label="Running chains"
    )
    errors = [run.error for run in runs if run.error]
    if errors:
        raise FuncsurvError(f"{len(errors)} of {chains} chains failed. {errors[0]}")
    record = {name: np.array([run.value[name] for run in runs]) for name in runs[0].value}
    record["coef"] = record["coef"] @ pilot.maximum.state.likelihood.uncentre.T

    # New curves are scored at the posterior means of the slopes and of the measurement error.
    noises = iter(np.mean(record["noise_sd"] ** 2, axis=(0, 1)))
    for index, (code, exposure) in enumerate(exposures.items()):
        if exposure.regression is not None:
            slopes = record.pop(f"slopes {index}").mean(axis=(0, 1))
            exposures[code] = replace(exposure, regression=replace(exposure.regression, slopes=slopes))
        if exposure.projected is not None:
            exposure.projected.noise = min(next(noises), 0.999 * exposure.projected.totals.min())
    return _summarised(problem, _posterior_estimate(pilot, record), record, thin, exposures)
