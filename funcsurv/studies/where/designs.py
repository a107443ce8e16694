"""Simulated samples whose true function is zero on part of the domain."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.causes import with_fine_gray_outcome
from funcsurv.studies.calibration.designs import GAMMA, Cell, shared_normal, simulate
from funcsurv.studies.calibration.scoring import AnyResults, fit_cell

GRID = np.linspace(0, 1, 48)
AXIS = np.linspace(0, 1, 12)  # of an image


@dataclass(frozen=True)
class Sample:
    """One data set. `fit` takes further arguments of the curve's term, as in ``", sp=1"``."""

    fit: Callable[[str], AnyResults | fs.FineGrayResults]
    truth: Array
    grid: Array
    is_cyclic: bool = False


def bump(distance: Array, radius: float) -> Array:
    """A raised cosine, which is exactly zero from `radius` on."""
    return np.where(np.abs(distance) < radius, np.cos(np.pi * distance / (2 * radius)) ** 2, 0.0)


_TRUTHS = {
    "null": np.zeros(len(GRID)),
    "narrow": bump(GRID - 0.4, 0.06),
    "broad": bump(GRID - 0.6, 0.3),
    "both signs": bump(GRID - 0.3, 0.15) - bump(GRID - 0.6, 0.15),
    "step": 1.0 * (GRID > 0.6),
    "blank": np.zeros((len(AXIS), len(AXIS))),
    "patch": bump(np.hypot(AXIS[:, None] - 0.35, AXIS - 0.6), 0.25),
}


@cache
def _loadings(kind: str) -> Array:
    """A root of the curves' correlation, which is Matérn with smoothness 3/2 if "smooth" and otherwise 1/2."""
    points = AXIS if kind == "images" else GRID
    distance = np.abs(points[:, None] - points)
    if kind == "smooth":
        return np.linalg.cholesky((1 + distance / 0.1) * np.exp(-distance / 0.1)).T
    root = np.linalg.cholesky(np.exp(-distance / 0.2)).T
    return np.kron(root, root) if kind == "images" else root


def _with_curves(
    kind: str, truth: Array, strength: float, rng: np.random.Generator, people: pd.DataFrame
) -> tuple[pd.DataFrame, Array]:
    """The people with their curves ``W``, and the curves' effect, whose standard deviation is `strength`."""
    values = shared_normal(rng, people["unit"].to_numpy(), (truth.size,)) @ _loadings(kind)
    if kind == "skewed":
        values = np.exp(0.7 * values)
    if kind == "images":
        curves = fs.Curves(values.reshape(-1, *truth.shape), (AXIS, AXIS))
        weights = np.outer(trapezoid_weights(AXIS), trapezoid_weights(AXIS))
    else:
        curves = fs.Curves(values, GRID)
        weights = trapezoid_weights(GRID)
    effect = (values - values.mean(axis=0)) @ (weights * truth).ravel()
    if truth.any():
        effect *= strength / effect.std()
    return people.assign(W=curves, effect=effect), effect


def _sample(cell: Cell, truth: Array, strength: float, rng: np.random.Generator) -> Sample:
    # The calibration study supplies the people, the sampling and the outcome. Its curves are replaced.
    add_curves = partial(_with_curves, cell.curves, truth, strength, rng)
    data, options, _, _ = simulate(replace(cell, curves="normal"), 0, rng, add_curves)
    if cell.model == "fine-gray":
        data = with_fine_gray_outcome(data, GAMMA * data["x"] + data["effect"], rng)
    if cell.model == "gaussian":
        options = {"groups": "unit"}

    def fit(arguments: str) -> AnyResults | fs.FineGrayResults:
        term = f"lf(W, k=5{arguments})" if cell.curves == "images" else f"lf(W{arguments})"
        if cell.model == "fine-gray":
            return fs.fine_gray(f"Surv(time, cause) ~ x + {term}", data).fit()
        return fit_cell(cell, term, data, options)

    return Sample(fit, truth, GRID)


def _named_sample(cell: Cell, truth: str, rng: np.random.Generator) -> Sample:
    return _sample(cell, _TRUTHS[truth], 0.5, rng)


def _random_sample(rng: np.random.Generator) -> Sample:
    """One to three bumps or boxes, with their places, widths, heights, strength, curves and events drawn afresh."""
    truth = np.zeros(len(GRID))
    for _ in range(rng.integers(1, 4)):
        shape = bump(GRID - rng.random(), rng.uniform(0.03, 0.25))
        if rng.random() < 0.5:
            shape = np.sign(shape)
        truth += rng.choice([-1, 1]) * rng.uniform(0.3, 1) * shape
    cell = Cell("cox", str(rng.choice(["rough", "smooth", "skewed"])), int(rng.choice([60, 250, 1000])))
    return _sample(cell, truth, rng.uniform(0.2, 1), rng)


_NAMED = {
    "60 events, null": (Cell("cox", "rough", 60), "null"),
    "60 events, broad": (Cell("cox", "rough", 60), "broad"),
    "250 events, null": (Cell("cox", "rough", 250), "null"),
    "250 events, both signs": (Cell("cox", "rough", 250), "both signs"),
    "250 events, smooth curves, step": (Cell("cox", "smooth", 250), "step"),
    "1,000 events, narrow": (Cell("cox", "rough", 1000), "narrow"),
    "60 events, skewed curves, null": (Cell("cox", "skewed", 60), "null"),
    "250 events, skewed curves, narrow": (Cell("cox", "skewed", 250), "narrow"),
    "survey of 30 units, null": (Cell("cox", "skewed", 250, "survey", 30), "null"),
    "survey of 30 units, broad": (Cell("cox", "rough", 250, "survey", 30), "broad"),
    "images, null": (Cell("cox", "images", 250), "blank"),
    "images, patch": (Cell("cox", "images", 250), "patch"),
    "Fine-Gray, narrow": (Cell("fine-gray", "rough", 400), "narrow"),
    "recurrent, narrow": (Cell("recurrent", "rough", 250, "frailty", 100), "narrow"),
    "pfr with groups, narrow": (Cell("gaussian", "rough", 300, "clusters", 100), "narrow"),
    "Cox-Aalen, null": (Cell("cox-aalen", "skewed", 60), "null"),
    "Cox-Aalen, narrow": (Cell("cox-aalen", "rough", 250), "narrow"),
}
Design = Callable[[np.random.Generator], Sample]
DESIGNS: dict[str, Design] = {name: partial(_named_sample, cell, truth) for name, (cell, truth) in _NAMED.items()}
DESIGNS["random truths"] = _random_sample
