"""Set up a PFR model's posterior, and run its chains."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from funcsurv._messages import check_count, listed
from funcsurv._parallel import run_replicates
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.models.pfr.bayes.chain import Posterior
from funcsurv.models.pfr.bayes.exposure import Exposure
from funcsurv.models.pfr.bayes.gibbs import GibbsChain
from funcsurv.models.pfr.bayes.metropolis import MetropolisChain
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.estimator import MixedFit, fit_mixed
from funcsurv.models.pfr.families import Gamma, Gaussian
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.subjects import SubjectEffects
from funcsurv.numerics.linalg import inverse
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.results.penalised import Estimate

_KEPT_EFFECTS = 1000  # draws of the subjects' effects, over all chains


def _posterior(model: Any, exposures: dict[str, Exposure], priors: Priors) -> tuple[Posterior, MixedFit]:
    """The posterior, to start from the REML fit to the expected scores."""
    design, data, random = model._design, model._data, model._random
    curves = [
        each.latent(design, code, design.curve_data[code].sample, design.curve_data[code].copies, design.products)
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
        re_columns, subjects = model._re_design.matrix, SubjectEffects.of(state, random.n_groups, random.size)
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


def fit_bayes(
    model: Any, draws: int, burn: int, chains: int, seed: int, priors: Priors, n_jobs: int | None
) -> PFRBayesResults:
    for name, value, least in (("draws", draws, 8), ("burn", burn, 0), ("chains", chains, 1)):
        check_count(name, value, least)
    design = model._design
    if not isinstance(priors, Priors):
        raise FuncsurvError("priors must be made by funcsurv.Priors(...).")
    if isinstance(model._data.family, Gamma):
        raise FuncsurvError("fit_bayes takes the Gaussian, binomial and Poisson families. For the Gamma, use fit().")
    if not np.isnan(design.penalties().fixed).all():
        raise FuncsurvError("fit_bayes samples the smoothing, so it takes no sp. Use Priors(smooth_sd=...) instead.")
    exposures = {code: Exposure(design, code, priors) for code in design.layout.curves}
    unused = {
        "residual_sd": not isinstance(model._data.family, Gaussian),
        "subject_sd": model._random is None,
        "smooth_sd": not len(design.penalties()),
        **dict.fromkeys(["score_sd", "noise_sd"], not any(each.projected for each in exposures.values())),
    }
    if idle := [name for name, absent in unused.items() if absent and getattr(priors, name) is not None]:
        raise FuncsurvError(f"This model has nothing for the prior {idle[0]} to apply to. Leave it out.")
    posterior, pilot = _posterior(model, exposures, priors)
    thin = -(-draws * chains // _KEPT_EFFECTS)
    runs = run_replicates(
        partial(run_chain, posterior, draws, burn, thin), chains, seed=seed, n_jobs=n_jobs, label="chains"
    )
    if errors := [each.error for each in runs if each.error]:
        raise FuncsurvError(f"{len(errors)} of {chains} chains failed. {errors[0]}")
    record = {name: np.array([each.value[name] for each in runs]) for name in runs[0].value}
    record["coef"] = record["coef"] @ pilot.maximum.state.likelihood.uncentre.T
    noises = iter(np.mean(record["noise_sd"] ** 2, axis=(0, 1)))
    for exposure in exposures.values():
        if exposure.projected is not None:
            exposure.projected.noise = min(next(noises), 0.999 * exposure.projected.totals.min())
    coef = record["coef"].reshape(draws * chains, -1)
    covariance, smooth_sd = np.atleast_2d(np.cov(coef.T)), np.exp(np.log(record["smooth_sd"]).mean(axis=(0, 1)))
    smoothing = replace(pilot.smoothing, lambdas=record["scale"].mean() / smooth_sd**2, is_infinite=smooth_sd == 0)
    precision = smooth_sd**-2 @ smoothing.penalties.weights
    edf = 1 - precision * inverse(pilot.maximum.state.information + np.diag(precision)).diagonal()
    estimate = Estimate(pilot.active, coef.mean(axis=0), covariance, covariance, edf, smoothing, True)
    return PFRBayesResults(model, estimate, record, thin, exposures)
