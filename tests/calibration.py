"""Simulation-based calibration of the sampler: python tests/calibration.py [REPLICATES]

Parameters are drawn from the prior and data from the model, both written out here. If the sampler is
right, each true value has a uniform rank among the posterior draws.
"""

import sys

import numpy as np
import pandas as pd
from scipy.stats import chisquare, invwishart

from funcsurv.models.pfr.bayes.chain import Posterior
from funcsurv.models.pfr.bayes.fit import run_chain
from funcsurv.models.pfr.bayes.scores import LatentCurve, Projected
from funcsurv.models.pfr.families import family_of
from funcsurv.models.pfr.outcome import Observations
from funcsurv.models.pfr.random_effects import RandomEffects

SUBJECTS, VISITS, CURVES = 8, 3, 12
LOADINGS = np.array([[1.0, 0.5], [0.2, -0.8]])


def ranks(family, rng, draws, thin):
    """One replicate: random slopes, and a curve that pairs of rows share and that interacts with time."""
    n, half_t = SUBJECTS * VISITS, np.abs(0.4 * rng.standard_t(3, 4))
    (residual_sd, smooth_sd), score_sd, noise_sd = half_t[:2], half_t[2:], 0.3 * np.exp(0.05 * rng.normal())
    cov_re = invwishart.rvs(4, 6 * np.diag(rng.gamma(0.5, 0.3**2, 2)), random_state=rng)
    groups, time, copies = np.arange(n) // VISITS, np.arange(n) % VISITS - 1.0, np.arange(n) // 2
    columns, effects = np.column_stack([np.ones(n), time]), rng.multivariate_normal([0, 0], cov_re, SUBJECTS)
    coef = rng.normal(size=5) * [0.5, 0.5, smooth_sd, 0.5, smooth_sd]
    scores = rng.normal(size=(CURVES, 2)) * score_sd
    observed, basis = scores + noise_sd * rng.normal(size=scores.shape), (scores @ LOADINGS)[copies]
    exog = np.column_stack([np.ones(n), basis, basis * time[:, None]])
    predictor = exog @ coef + np.sum(columns * effects[groups], axis=1)
    y = {
        "gaussian": lambda: rng.normal(predictor, residual_sd),
        "binomial": lambda: 1.0 * (rng.logistic(size=n) < predictor),
        "poisson": lambda: 1.0 * rng.poisson(np.exp(predictor.clip(max=25))),
    }[family]()
    prior = Projected(observed, score_sd**2 + noise_sd**2, noise_sd**2, np.full(2, 0.4), 0.3)
    posterior = Posterior(
        data=Observations(family_of(family), y, np.ones(n), np.ones(n), np.zeros(n)),
        exog=exog,
        centres=np.zeros(5),
        curves=[LatentCurve("W", prior, np.zeros(2), LOADINGS, copies, columns, np.array([[1, 2], [3, 4]]), scores)],
        random=RandomEffects(groups, columns),
        re_columns=columns,
        prior_mean=np.zeros(5),
        prior_precision=np.array([4.0, 4, 0, 4, 0]),
        forms=[np.array([[0.0, 0, 1, 0, 1]])],
        smooth_scales=np.array([0.4]),
        subject_scales=np.full(2, 0.3),
        residual_scale=0.4,
        coef=coef,
        smooth_sd=np.array([smooth_sd]),
        cov_re=cov_re,
        effects=effects,
        scale=residual_sd**2 if family == "gaussian" else 1.0,
    )
    sample = {
        name: each[thin - 1 :: thin] for name, each in run_chain(posterior, draws * thin, thin, 1, 0, rng).items()
    }
    pairs = {f"coef {j}": (sample["coef"][:, j], coef[j]) for j in range(5)}
    pairs |= {f"cov_re {i}{j}": (sample["cov_re"][:, i, j], cov_re[i, j]) for i, j in ((0, 0), (1, 0), (1, 1))}
    pairs |= {"smooth": (sample["smooth_sd"], smooth_sd), "noise": (sample["noise_sd"], noise_sd)}
    pairs |= {"effect": (sample["effects"][:, 0, 0], effects[0, 0])}
    if family == "gaussian":
        pairs["residual"] = sample["scale"], residual_sd**2
    return {name: int(np.sum(values < truth)) for name, (values, truth) in pairs.items()}


if __name__ == "__main__":
    for each in ("gaussian", "binomial", "poisson"):
        seeds = range(int(sys.argv[1]) if len(sys.argv) > 1 else 500)
        table = pd.DataFrame([ranks(each, np.random.default_rng(seed), draws=4, thin=40) for seed in seeds])
        print(each, table.apply(lambda column: chisquare(np.bincount(column, minlength=5)).pvalue).round(3).to_dict())
