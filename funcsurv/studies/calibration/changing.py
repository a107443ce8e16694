"""Effects that change over follow-up: the size and power of the test of constancy, and the bands' coverage."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.designs import GAMMA, GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, covers, rejects

CELLS = [Cell("cox", "normal", 150), Cell("cox", "normal", 150, "clusters", 40)]
_STEP = 0.1
_VISITS = _STEP * np.arange(1, 17)  # events and censoring are recorded at the next of these
_BAND_TIMES = _VISITS[:12]  # later, few are left at risk
_SURFACE_TIMES = _VISITS[[1, 4, 9]]
_CUTS = [0.25, 0.65]
_SHAPE = np.sin(2 * np.pi * GRID) + GRID
_CURVE_TERM = "tv(lf(W, k=6))"

Effect = Callable[[Array], Array]  # the log hazard ratio for one standard deviation, by time


def _constant(times: Array) -> Array:
    return np.full(np.shape(times), GAMMA)


def _fading(times: Array) -> Array:
    return 0.8 * np.exp(-2 * times)


# Each true effect, and what a rejection of constancy is then called.
_TRUTHS = {"constant": (_constant, "test"), "fading": (_fading, "power")}


def _with_outcome(people: pd.DataFrame, exposure: Array, effect: Effect, rng: np.random.Generator) -> pd.DataFrame:
    """The baseline hazard is 1, and between two visits the exposure has the effect of the later one."""
    noise = (people["y"] - GAMMA * people["x"]).to_numpy()  # correlated within clusters
    hazards = _STEP * np.exp(np.outer(exposure, effect(_VISITS)))
    survived = (hazards.cumsum(axis=1) < -log_ndtr(noise)[:, None]).sum(axis=1)
    last_visit = np.minimum(rng.integers(23, size=len(people)), len(_VISITS) - 1)
    return people.assign(time=_VISITS[np.minimum(survived, last_visit)], event=survived <= last_visit)


def _band(name: str, table: pd.DataFrame, truth: Array) -> dict[str, float]:
    return {f"{name} band": covers(table, truth), f"{name} width": (table["upper"] - table["lower"]).mean()}


def _of_number(kind: str, cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    effect, quantity = _TRUTHS[kind]
    people, options, _, _ = simulate(cell, 0, rng)
    data = _with_outcome(people, people["x"].to_numpy(), effect, rng)
    smooth = fs.coxph("Surv(time, event) ~ tv(x)", data, **options).fit()
    periods = fs.coxph(f"Surv(time, event) ~ tv(x, cuts={_CUTS})", data, **options).fit()
    return {
        f"smooth {quantity}": rejects(smooth.constancy_test("x").pvalue),
        f"periods {quantity}": rejects(periods.constancy_test("x").pvalue),
        **_band(f"smooth, {kind}", smooth.effect_over_time("x", _BAND_TIMES), effect(_BAND_TIMES)),
    }


def _curve_fit(effect: Effect, cell: Cell, rng: np.random.Generator) -> tuple[fs.CoxPHResults, Array]:
    """The fit, and the true surface at `_SURFACE_TIMES`."""
    people, options, _, _ = simulate(cell, 0, rng)
    integrals = people["W"].array.values @ (trapezoid_weights(GRID) * _SHAPE)
    data = _with_outcome(people, integrals / integrals.std(), effect, rng)
    res = fs.coxph(f"Surv(time, event) ~ {_CURVE_TERM}", data, **options).fit()
    return res, np.outer(effect(_SURFACE_TIMES), _SHAPE / integrals.std()).ravel()


def _test_of_curve(kind: str, cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    effect, quantity = _TRUTHS[kind]
    res, _ = _curve_fit(effect, cell, rng)
    return {f"curve {quantity}": rejects(res.constancy_test("W").pvalue)}


def _band_of_curve(kind: str, cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    res, truth = _curve_fit(_TRUTHS[kind][0], cell, rng)
    surface = pd.concat([res.coef_function("W", at=time) for time in _SURFACE_TIMES])
    return _band(f"curve, {kind}", surface, truth)


def arms(cell: Cell) -> Arms:
    return {
        "number, constant": (partial(_of_number, "constant"), 1),
        "number, fading": (partial(_of_number, "fading"), 4),
        "curve, constant": (partial(_test_of_curve, "constant"), 1),
        "curve, fading": (partial(_test_of_curve, "fading"), 4),
        "surface, constant": (partial(_band_of_curve, "constant"), 8),
        "surface, fading": (partial(_band_of_curve, "fading"), 8),
    }
