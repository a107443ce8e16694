"""Set up a PFR model's posterior, and run its chains."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from funcsurv._messages import check_count, listed, warn
from funcsurv._parallel import run_replicates
from funcsurv._typing import Array
from funcsurv.design.design import DesignRows
from funcsurv.exceptions import ConvergenceWarning, DataError, FuncsurvError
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
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.values import TermData

_LARGEST_RHAT, _FEWEST_EFFECTIVE = 1.05, 100
_KEPT_EFFECTS = 1000  # draws of the subjects' effects, over all chains


def _one_person_a_row(problem: MixedProblem) -> MixedProblem:
    """Counted people share an observed curve but not its true scores, so each gets a row."""
    counts, design = problem.sampling.counts, problem.design
    if counts is None or (counts % 1).any() or problem.sampling.is_grouped or not design.term_data:
        return problem
    rows, data = np.repeat(np.arange(problem.nobs), counts.astype(int)), problem.data
    term_data = {
        code: TermData(
            own.values.take(own.copies[rows]), own.columns[own.copies[rows]], np.arange(len(rows)), own.budget
        )
        for code, own in design.term_data.items()
    }
    data = Observations(data.family, data.y[rows], data.weights[rows], np.ones(len(rows)), data.offset[rows])
    return replace(
        problem, design=replace(design, known_rows=DesignRows(design.products[rows], term_data)), known_data=data
    )


def _posterior(problem: MixedProblem, exposures: dict[str, Exposure], priors: Priors) -> tuple[Posterior, MixedPeak]:
    """The posterior, to start from the REML fit to the expected scores."""
    design, data, random = problem.design, problem.data, problem.random
    curves = [
        each.latent(design, code, design.term_data[code].curves, design.term_data[code].copies, design.products)
        for code, each in exposures.items()
    ]
    exog, penalties, unit = design.matrix.copy(), design.penalties(), data.family.unit(data.y, data.counts)
    for curve in curves:
        curve.fill(exog, np.zeros(exog.shape[1]))
    likelihood = MixedLikelihood(data, exog, random)
    pilot = fit_mixed(likelihood, penalties, True, None, MAX_ITERATIONS)
    if not pilot.active.all():
        raise DataError(
            f"{listed(np.array(design.names)[~pilot.active])} is constant or aliased with earlier columns. Remove it."
        )
    state, sound = pilot.maximum.state, pilot.maximum.converged
    variants = np.array([each.weights for each in design.penalty_variants()])
    smooth_scales = (
        unit / np.sqrt(penalties.scales(likelihood.spreads**2))
        if priors.smooth_sd is None
        else np.full(len(penalties), priors.smooth_sd)
    )
    re_columns, cov_re, effects, subject_scales = (
        np.zeros((len(exog), 0)),
        np.zeros((0, 0)),
        np.zeros((0, 0)),
        np.zeros(0),
    )
    if random is not None:
        re_columns, subjects = problem.designs["random"].matrix, SubjectEffects.of(state, random.n_groups, random.size)
        sizes = np.sqrt(np.average(re_columns**2, 0, data.counts))
        subject_scales = unit / sizes if priors.subject_sd is None else np.full(random.size, priors.subject_sd)
        cov_re, effects = (
            sound * subjects.covariance + 0.05 * state.scale * np.diag(sizes**-2),
            sound * subjects.modes[:-1],
        )
    prior_mean = likelihood.start() * (likelihood.intercept is not None)
    return Posterior(
        data=data,
        exog=likelihood.exog,
        centres=likelihood.centres,
        curves=curves,
        random=random,
        re_columns=re_columns,
        prior_mean=prior_mean,
        prior_precision=~penalties.penalised / (priors.coef_sd or 10 * unit / likelihood.spreads.clip(1e-100)) ** 2,
        forms=[np.unique(variants[:, penalty], axis=0) for penalty in range(len(penalties))],
        smooth_scales=smooth_scales,
        subject_scales=subject_scales,
        residual_scale=priors.residual_sd or unit * np.sqrt(np.average(data.weights, weights=data.counts)),
        coef=state.coef if sound else prior_mean,
        smooth_sd=np.clip(
            np.sqrt(state.scale / pilot.smoothing.lambdas),
            0.01 * np.sqrt(state.scale) / unit * smooth_scales,
            100 * smooth_scales,
        ),
        cov_re=cov_re,
        effects=effects,
        scale=state.scale,
    ), pilot


def run_chain(
    posterior: Posterior, draws: int, burn: int, thin: int, _: int, rng: np.random.Generator
) -> dict[str, Array]:
    chain = GibbsChain if isinstance(posterior.data.family, Gaussian) else MetropolisChain
    # A wild proposal may overflow; it is then refused.
    with np.errstate(over="ignore", invalid="ignore"):
        return chain(posterior, rng).run(draws, burn, thin)


def _summarised(
    problem: MixedProblem, estimate: Estimate, draws: dict[str, Array], thin: int, exposures: dict[str, Exposure]
) -> BayesFit:
    """The fit, with its posterior means and a verdict on the chains."""
    size, notes = len(problem.re_names), list(problem.notes)
    cov_re, effects = np.zeros((size, size)), np.zeros((len(problem.subject_levels), size))
    if problem.has_random:
        cov_re, effects = draws["cov_re"].mean(axis=(0, 1)), draws["effects"].mean(axis=(0, 1))
    notes += [
        f"{each.name}: {each.count} component scores are sampled with the outcome." for each in exposures.values()
    ]
    for code, each in exposures.items():
        if each.regression is not None:
            names = [problem.design.layout.columns[column].name() for column in each.regression.columns]
            notes.append(
                f"{each.name}: the scores' mean depends on {listed(names)}. Their variances are held at the "
                "estimates, so the interval of a scalar that is correlated with the curve is somewhat short."
            )
        if each.fpca.route == "sparse" and (names := visit_scalars(problem.design, code)):
            notes.append(
                f"{each.name}: the scores' mean ignores what varies among the rows of one curve: {listed(names)}. "
                "If a subject's mean of that is correlated with the curve, add the mean to the formula."
            )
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
    table, (mean, predictor) = (
        fit.diagnostics,
        posterior_means(fit, problem.rows_to_predict(None, None, None, True), True),
    )
    poor = table.index[
        (table["r_hat"] > _LARGEST_RHAT) | (table[["ess_bulk", "ess_tail"]].min(axis=1) < _FEWEST_EFFECTIVE)
    ]
    if len(poor):
        notes.append(
            f"The chains have not mixed for {listed(poor, 3)}: R-hat is above {_LARGEST_RHAT}, or the effective "
            f"sample size below {_FEWEST_EFFECTIVE}. Raise draws and burn, and look at plot_trace()."
        )
        warn(notes[-1], ConvergenceWarning)
    estimate, rsquared = replace(estimate, converged=not len(poor)), variance_explained(problem.data, mean)
    return replace(fit, estimate=estimate, rsquared=rsquared, known_predictor=predictor, known_mean=mean)


def fit_bayes(
    problem: MixedProblem, draws: int, burn: int, chains: int, seed: int, priors: Priors, n_jobs: int | None
) -> BayesFit:
    for name, value, least in (("draws", draws, 8), ("burn", burn, 0), ("chains", chains, 1)):
        check_count(name, value, least)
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
    unused = {
        "residual_sd": not isinstance(problem.family, Gaussian),
        "subject_sd": problem.random is None,
        "smooth_sd": not len(design.penalties()),
        **dict.fromkeys(["score_sd", "noise_sd"], not any(each.projected for each in exposures.values())),
    }
    if idle := [name for name, absent in unused.items() if absent and getattr(priors, name) is not None]:
        raise FuncsurvError(f"This model has nothing for the prior {idle[0]} to apply to. Leave it out.")
    posterior, pilot = _posterior(_one_person_a_row(problem), exposures, priors)
    thin = -(-draws * chains // _KEPT_EFFECTS)
    runs = run_replicates(
        partial(run_chain, posterior, draws, burn, thin), chains, seed=seed, n_jobs=n_jobs, label="chains"
    )
    if errors := [each.error for each in runs if each.error]:
        raise FuncsurvError(f"{len(errors)} of {chains} chains failed. {errors[0]}")
    record = {name: np.array([each.value[name] for each in runs]) for name in runs[0].value}
    record["coef"] = record["coef"] @ pilot.maximum.state.likelihood.uncentre.T
    noises = iter(np.mean(record["noise_sd"] ** 2, axis=(0, 1)))
    for index, (code, exposure) in enumerate(exposures.items()):
        if exposure.regression is not None:
            slopes = record.pop(f"slopes {index}").mean(axis=(0, 1))
            exposures[code] = replace(exposure, regression=replace(exposure.regression, slopes=slopes))
        if exposure.projected is not None:
            exposure.projected.noise = min(next(noises), 0.999 * exposure.projected.totals.min())
    coef = record["coef"].reshape(draws * chains, -1)
    covariance, smooth_sd = np.atleast_2d(np.cov(coef.T)), np.exp(np.log(record["smooth_sd"]).mean(axis=(0, 1)))
    smoothing = replace(pilot.smoothing, lambdas=record["scale"].mean() / smooth_sd**2, is_infinite=smooth_sd == 0)
    precision = smooth_sd**-2 @ smoothing.penalties.weights
    edf = 1 - precision * inverse(pilot.maximum.state.information + np.diag(precision)).diagonal()
    estimate = Estimate(pilot.active, coef.mean(axis=0), covariance, covariance, edf, smoothing, True)
    return _summarised(problem, estimate, record, thin, exposures)
