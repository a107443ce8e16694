"""Awkward data with a known truth.

Clustering enters the outcome through a Gaussian copula, so the model that is fitted holds exactly for each row alone.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights

GRID, AXIS = np.linspace(0, 1, 30), np.linspace(0, 1, 16)
GAMMA = 0.4  # the effect of the scalar x
_SHARED = 0.15  # of the variance of curves, x and the outcome's noise, within a cluster
COSINES = np.cos(np.pi * np.outer(np.arange(12), GRID)) / np.arange(1, 13)[:, None] ** 0.8


@dataclass(frozen=True)
class Cell:
    """`sampling` is "independent", "clusters", "weights", "survey" or "frailty"; `units` counts its units."""

    model: str
    curves: str
    events: int
    sampling: str = "independent"
    units: int = 0

    @property
    def name(self) -> str:
        sampling = {"independent": "", "clusters": f", {self.units} clusters", "weights": ", unequal weights"}
        sampling |= {"survey": f", survey of {self.units} units", "frailty": f", frailty in {self.units} subjects"}
        return f"{self.model}, {self.curves}, {self.events} events{sampling[self.sampling]}"


def shared_normal(rng: np.random.Generator, units: Array, shape: tuple[int, ...] = ()) -> Array:
    """Standard normals, correlated within units."""
    shared = rng.normal(size=(units.max() + 1, *shape))[units]
    individual = rng.normal(size=(len(units), *shape))
    return np.sqrt(_SHARED) * shared + np.sqrt(1 - _SHARED) * individual


def _curves(kind: str, rng: np.random.Generator, units: Array) -> tuple[fs.Curves, Array, Array]:
    """The observed curves, the whole ones, and the weights of their integrals."""
    n, weights = len(units), trapezoid_weights(GRID)
    if kind == "masks":
        row, column = rng.uniform(0.25, 0.75, (2, n, 1, 1))
        masks = 1.0 * ((AXIS[:, None] - row) ** 2 + (AXIS - column) ** 2 < rng.lognormal(-2.2, 0.5, (n, 1, 1)) ** 2)
        return (
            fs.Curves(masks, (AXIS, AXIS)),
            masks.reshape(n, -1),
            np.outer(trapezoid_weights(AXIS), trapezoid_weights(AXIS)).ravel(),
        )
    whole = shared_normal(rng, units, (len(COSINES),)) @ COSINES
    if kind in ("skewed", "binary"):
        whole = np.exp(0.7 * whole) if kind == "skewed" else 1.0 * (whole + rng.normal(size=whole.shape) > 2)
        return fs.Curves(whole, GRID), whole, weights
    seen = np.ones(whole.shape, dtype=bool)
    if kind == "sparse":
        seen = rng.random(whole.shape).argsort(axis=1) < rng.integers(3, 8, (n, 1))
    elif kind == "ragged":
        seen = np.arange(len(GRID)) < 2 + rng.geometric(0.1, (n, 1))
    return fs.Curves(np.where(seen, whole + 0.3 * rng.normal(size=whole.shape), np.nan), GRID), whole, weights


def _recurrences(people: pd.DataFrame, predictor: Array, events: int, rng: np.random.Generator) -> pd.DataFrame:
    rates = np.exp(predictor) * rng.gamma(1.5, 1 / 1.5, len(people))
    owners = np.repeat(people.index, rng.poisson(rates * events / np.exp(predictor).sum()))
    return fs.recurrent_rows(people.assign(end=1.0), pd.DataFrame({"id": owners, "time": 1 - rng.random(len(owners))}))


def simulate(
    cell: Cell,
    effect: float,
    rng: np.random.Generator,
    extended: Callable[[pd.DataFrame], tuple[pd.DataFrame, Array]] | None = None,
) -> tuple[pd.DataFrame, dict[str, Any], Array, Array]:
    """The data, the model's arguments, the true function, and each person's true effect of the curve.

    `effect` is the standard deviation of that effect. The baseline hazard is 1. `extended` adds variables to the
    people, and gives their effect.
    """
    n = {"gaussian": cell.events, "binomial": 3 * cell.events}.get(cell.model, round(cell.events / 0.6))
    n = cell.units if cell.sampling == "frailty" else n
    units = np.arange(n)
    if cell.sampling in ("clusters", "survey"):  # of unequal sizes
        shares = rng.uniform(0.5, 1.5, cell.units)
        units = np.append(np.arange(cell.units), rng.choice(cell.units, n - cell.units, p=shares / shares.sum()))
    curves, whole, weights = _curves(cell.curves, rng, units)
    beta = np.repeat(AXIS, len(AXIS)) if cell.curves == "masks" else np.sin(2 * np.pi * GRID) + GRID
    beta = beta * effect / np.std(whole @ (weights * beta))
    people = pd.DataFrame({"id": np.arange(n), "unit": units, "x": shared_normal(rng, units), "W": curves})
    effects = whole @ (weights * beta)
    predictor, noise = GAMMA * people["x"].to_numpy() + effects - effects.mean(), shared_normal(rng, units)
    if extended is not None:
        people, further = extended(people)
        predictor = predictor + further - further.mean()
    if cell.sampling == "frailty":
        return _recurrences(people, predictor, cell.events, rng), {"cluster": "id"}, beta, effects
    life, end = -log_ndtr(noise) / np.exp(predictor), rng.uniform(0, 2.3, n)
    people = people.assign(time=np.minimum(life, end), event=life <= end, y=predictor + noise)
    if cell.model == "binomial":
        people["y"] = log_ndtr(noise) - log_ndtr(-noise) < predictor - 0.75
    people = people.assign(w=1000 * rng.lognormal(0.3 * people["x"], 0.6), stratum=units // 2)
    options: dict[str, dict[str, Any]] = {
        "independent": {},
        "clusters": {"cluster": "unit"},
        "weights": {"survey": fs.Survey(weights="w")},
        "survey": {"survey": fs.Survey("unit", "stratum", "w")},
    }
    return people, options[cell.sampling], beta, effects
