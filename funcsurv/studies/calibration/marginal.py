"""Whether the marginal map's band holds the whole map."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.studies.study import Run, mean_of

_GRID = np.linspace(0, 1, 60)
_ORDERS = np.arange(12)[:, None]
COSINES = np.cos(np.pi * _ORDERS * _GRID) / (1 + _ORDERS) ** 0.8
_SHARED = 0.15  # of the variance of the curves, x and the outcome's noise, within a survey's unit
_UNITS = 30
_POPULATION = 200_000  # people in the sample whose map stands for the truth


@dataclass(frozen=True)
class _Setting:
    name: str
    people: int
    is_binary: bool = False
    is_skewed: bool = False
    is_survey: bool = False


_SETTINGS = [
    _Setting("Cox, 100 people", 100),
    _Setting("Cox, 500 people", 500),
    _Setting("Cox, 500 people, skewed curves", 500, is_skewed=True),
    _Setting("Cox, 1,000 people, survey of 30 units", 1000, is_survey=True),
    _Setting("binomial, 500 people", 500, is_binary=True),
]


def _people(setting: _Setting, units: Array, rng: np.random.Generator) -> pd.DataFrame:
    """Curves whose effect lies in the first third of the domain. Each person's distribution is free of the units."""
    n = len(units)
    shape = len(COSINES) + 2
    normals = np.sqrt(_SHARED) * rng.normal(size=(units.max() + 1, shape))[units]
    normals += np.sqrt(1 - _SHARED) * rng.normal(size=(n, shape))
    x, noise = normals[:, :2].T
    curves = normals[:, 2:] @ COSINES + 0.3 * x[:, None] + 0.5 * rng.normal(size=(n, len(_GRID)))
    if setting.is_skewed:
        curves = np.exp(0.4 * curves)
    effect = curves[:, _GRID < 1 / 3].mean(axis=1) - setting.is_skewed
    predictor = 0.4 * x + 0.3 * effect
    life = -log_ndtr(noise) / np.exp(predictor)
    end = rng.uniform(0, 2.3, n)
    outcomes = {"time": np.minimum(life, end), "event": life <= end}
    outcomes["y"] = log_ndtr(noise) - log_ndtr(-noise) < predictor - 0.75
    weights = rng.lognormal(0.3 * x, 0.6)
    return pd.DataFrame(
        {"x": x, "W": fs.Curves(curves, _GRID), "unit": units, "stratum": units // 2, "w": weights, **outcomes}
    )


def _map(setting: _Setting, people: pd.DataFrame) -> pd.DataFrame:
    terms = "x + fpc(W, r=1, smooth=False)"  # the map does not depend on the term
    if setting.is_binary:
        return fs.pfr(f"y ~ {terms}", people, family="binomial").fit().marginal_map()
    survey = fs.Survey("unit", "stratum", "w") if setting.is_survey else None
    return fs.coxph(f"Surv(time, event) ~ {terms}", people, survey=survey).fit().marginal_map()


def _truth(setting: _Setting) -> Array:
    people = _people(setting, np.arange(_POPULATION), np.random.default_rng(0))
    return _map(setting, people)["estimate"].to_numpy()


def _replicate(setting: _Setting, truth: Array, rng: np.random.Generator) -> dict[str, Any]:
    units = np.arange(setting.people)
    table = _map(setting, _people(setting, units % _UNITS if setting.is_survey else units, rng))
    return {
        "coverage": np.all((table["lower"] <= truth) & (truth <= table["upper"])),
        "half-width, in errors": np.mean((table["upper"] - table["estimate"]) / table["se"]),
        "width": np.mean(table["upper"] - table["lower"]),
    }


def marginal_coverage(run: Run) -> list[dict[str, Any]]:
    rows = []
    for setting in _SETTINGS:
        results = run.replicates(setting.name, partial(_replicate, setting, _truth(setting)))
        rows += [{"cell": setting.name, "quantity": key, **mean_of(values)} for key, values in results.items()]
    run.add_note(
        "study-method",
        f"Coverage is the share of samples whose 95% band holds the true map at all {len(_GRID)} points. "
        f"The true map is that of {_POPULATION:,} people.",
    )
    return rows
