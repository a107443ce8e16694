"""The size and power of the test that a curve's total is enough."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.designs import AXIS, GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, fit_cell, rejects

CELLS = [
    Cell("cox", "skewed", 60),
    Cell("cox", "normal", 300),
    Cell("cox", "skewed", 300, "survey", 30),
    Cell("gaussian", "skewed", 250),
    Cell("binomial", "normal", 100),
    Cell("cox", "masks", 60),
]
_TOTAL_EFFECT = 0.5  # per standard deviation of the total
_WAVE_EFFECT = 0.25  # per standard deviation of the integral against one cycle of a sine, which is added for power


def _effects(wave_effect: float, people: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    values = people["W"].array.values.reshape(len(people), -1)
    points, weights = GRID, trapezoid_weights(GRID)
    if values.shape[1] != len(GRID):  # an image, whose wave runs along its first axis
        points = AXIS.repeat(len(AXIS))
        weights = np.outer(trapezoid_weights(AXIS), trapezoid_weights(AXIS)).ravel()
    totals = values @ weights
    waves = values @ (weights * np.sin(2 * np.pi * points))
    return people, _TOTAL_EFFECT * totals / totals.std() + wave_effect * waves / waves.std()


def _rejections(cell: Cell, wave_effect: float, quantity: str, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0, rng, partial(_effects, wave_effect))
    # The test depends on neither the fit's r nor its smoothing, so neither is searched for.
    spline = "lf(W, k=5, sp=1e6)" if cell.curves == "masks" else "lf(W, sp=1e6)"
    found = {}
    for name, term in {"fpc": "fpc(W, r=1)", "lf": spline}.items():
        found[f"{name} {quantity}"] = rejects(fit_cell(cell, term, data, options).shape_test().pvalue)
    return found


def _constant(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return _rejections(cell, 0, "test", rng)


def _varying(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    return _rejections(cell, _WAVE_EFFECT, "power", rng)


def arms(cell: Cell) -> Arms:
    return {"constant": (_constant, 1), "varying": (_varying, 4)}
