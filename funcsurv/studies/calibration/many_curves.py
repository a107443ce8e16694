"""The size and power of the summary's tests in a model of ten lf terms."""

from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.designs import COSINES, GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, fit_cell, rejects

CELLS = [Cell("cox", "normal", 300), Cell("gaussian", "normal", 300)]
TERMS = " + ".join(f"lf(W{number}, k=8)" for number in range(10))
# The numbers of the curves of each kind. Each correlated one is a twin of a strong one.
ROLES = {"power, strong": [0, 1, 2], "test, correlated": [3, 4, 5], "test, independent": [6, 7, 8], "power, weak": [9]}
_STRONG, _WEAK = 0.4, 0.15  # the standard deviation of a curve's effect
_CORRELATION = 0.7


def with_ten_curves(people: pd.DataFrame, rng: np.random.Generator) -> tuple[pd.DataFrame, Array]:
    """The people with the curves W0 to W9, and those curves' effect."""
    curves = rng.normal(size=(10, len(people), len(COSINES))) @ COSINES
    strong, twins = ROLES["power, strong"], ROLES["test, correlated"]
    curves[twins] = _CORRELATION * curves[strong] + np.sqrt(1 - _CORRELATION**2) * curves[twins]
    integrals = curves @ (trapezoid_weights(GRID) * (np.sin(2 * np.pi * GRID) + GRID))
    sizes = np.zeros(10)
    sizes[strong] = _STRONG
    sizes[ROLES["power, weak"]] = _WEAK
    columns = {f"W{number}": fs.Curves(values, GRID) for number, values in enumerate(curves)}
    return people.assign(**columns), sizes / integrals.std(axis=1) @ integrals


def _rejections(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0, rng, lambda people: with_ten_curves(people, rng))
    pvalues = fit_cell(cell, TERMS, data, options).curve_tests()["pvalue"]
    rejected = pvalues.map(rejects).to_numpy(dtype=float)
    return {role: rejected[numbers].mean() for role, numbers in ROLES.items()}


def arms(cell: Cell) -> Arms:
    return {"ten terms": (_rejections, 1)}
