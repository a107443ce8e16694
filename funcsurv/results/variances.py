"""Random effects: their variances, with profile intervals and tests, and each group's effect."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from funcsurv._absent import required
from funcsurv._messages import suggestion, warn
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, InferenceWarning, UndefinedError
from funcsurv.fitting.problem import Fit
from funcsurv.numerics.groups import Profile
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.effects import effects_frame
from funcsurv.results.inference import chi2_pvalue, critical_value, normal_quantile
from funcsurv.terms.random import RandomTerm

_MOST_WIDENINGS = 12


def _blocks(design: Design) -> list[Block]:
    if not design.random_blocks:
        raise UndefinedError("The model has no re term. Add one, such as re(site), to the formula.")
    return design.random_blocks


def _inference(profile: Profile, sd: float, typical: float, alpha: float) -> list[float]:
    """The limits of the variance, and the likelihood ratio against zero."""
    from scipy.optimize import brentq

    best = profile(sd)
    quantile = normal_quantile(alpha)

    @cache
    def excess(trial: float) -> float:
        return float(np.sqrt(np.clip(2 * (profile(trial) - best), 0, 1e12)) if trial != sd else 0) - quantile

    def limit(inside: float, outside: float) -> float:
        return float(brentq(excess, inside, outside, xtol=1e-4 * max(inside, outside))) ** 2

    statistic = (excess(0.0) + quantile) ** 2
    lower, upper = 0.0, np.inf
    if excess(0.0) > 0:
        lower = limit(sd, 0.7 * sd) if excess(0.7 * sd) > 0 else limit(0.7 * sd, 0.0)
    inside, step = sd, sd / 2 or typical / 4
    for _ in range(_MOST_WIDENINGS):
        if excess(inside + step) > 0:
            upper = limit(inside, inside + step)
            break
        inside, step = inside + step, 3 * step
    # Under the null the estimate is zero half the time.
    return [lower, upper, statistic, float(chi2_pvalue(statistic, 1)) / 2 if statistic > 1e-6 else 1.0]


def variance_table(fit: Fit[Any], alpha: float | None) -> pd.DataFrame:
    """Each variance with its interval and test; without `alpha`, the estimates alone."""
    rows = {}
    for index, (block, sd) in enumerate(zip(_blocks(fit.design), fit.random_sds, strict=True)):
        inference = [np.nan] * 4
        if block.random_term.variance is None and alpha is not None:
            typical = np.sqrt(getattr(fit, "scale", 1.0)) / fit.design.all_groups.typical_loadings[index]
            inference = _inference(fit.variance_profile(index), float(sd), typical, alpha)
        rows[block.label] = [block.random_term.n_groups, sd, block.random_term.variance or sd**2, *inference]
    columns = ["groups", "sd", "variance", "lower", "upper", "statistic", "pvalue"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("term")


def summary_table(variances: pd.DataFrame, alpha: float) -> pd.DataFrame:
    names = {"sd": "std dev", "lower": f"[{alpha / 2:g}", "upper": f"{1 - alpha / 2:g}]", "pvalue": "p"}
    table = variances.drop(columns="statistic").rename(columns=names)
    table.attrs["note"] = (
        "Random effects: the interval is the variance's profile interval, and p tests a variance of zero by a "
        "likelihood ratio that allows for the boundary. A fixed variance has neither."
    )
    return table


def _position_of(blocks: list[Block], name: str | None) -> int:
    """Which of the random blocks the user named, whatever the spaces."""
    wanted = str(name).replace(" ", "")
    found = []
    for position, block in enumerate(blocks):
        spellings = [text.replace(" ", "") for text in (block.label, block.term, block.basis.name)]
        if name is None or wanted in spellings:
            found.append(position)
    labels = [block.label for block in blocks]
    if not found:
        raise FuncsurvError(f"The model has no re term {name!r}. {suggestion(str(name), labels)}")
    if len(found) > 1:
        raise FuncsurvError(f"Name one re term. {suggestion('', labels)}")
    return found[0]


def _group_index(term: RandomTerm) -> pd.Index:
    names = [factor.name for factor in term.factors]
    if len(names) > 1:
        return pd.MultiIndex.from_tuples(term.levels, names=names)
    return pd.Index(term.levels, name=term.name)


def group_table(fit: Fit[Any], name: str | None, alpha: float, ratio: str | None) -> pd.DataFrame:
    blocks = _blocks(fit.design)
    position = _position_of(blocks, name)
    block = blocks[position]
    sd = fit.random_sds[position]
    groups = fit.design.all_groups
    estimate: Array = fit.coef[block.columns]
    variance = fit.covariance.diagonal()[block.columns]
    if fit.groups is not None:
        effects = groups.starts[position] + np.arange(groups.sizes[position])
        rows = sd * sparse.csr_array(sparse.identity(groups.sizes.sum()))[effects]
        given, slopes = fit.groups.uncertainty(rows)
        estimate = sd * required(fit.groups.modes)[effects]
        variance = given + row_variances(np.asarray(slopes), fit.estimate.covariance)
    se = np.sqrt(variance)
    margin = critical_value(alpha, fit.df) * se
    index = _group_index(block.random_term)
    frame = effects_frame(np.array([estimate, se, estimate - margin, estimate + margin, se]), index, ratio)
    frame.attrs["term"] = block.label
    if sd == 0:
        warn(
            f"The variance of {block.label} is estimated as zero, so every effect is zero, with an interval of no "
            "width. variance_components shows how large the variance could be.",
            InferenceWarning,
        )
    return frame.drop(columns="pvalue")
