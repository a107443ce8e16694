"""The size and power of a curve's pooled test, and the coverage of pooled intervals, when a confounder is imputed."""

import inspect
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.designs import GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, covers, rejects

CELLS = [Cell("cox", "normal", 200)]
_IMPUTATIONS = 5
_CONFOUNDER_EFFECT = 0.5
_CORRELATION = 0.5  # of the confounder with the curve's total
_POWER_EFFECT = 0.3  # per standard deviation of the curve's effect
# The tests depend on neither the fit's r nor its smoothing, so neither is searched for.
_TERMS = {"fpc": "fpc(W, r=3)", "lf": "lf(W, sp=1e6)"}


def _with_confounder(rng: np.random.Generator, people: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
    """Add z, which about 30% lack, and more often those with a large x."""
    totals = people["W"].array.values @ trapezoid_weights(GRID)
    z = _CORRELATION * totals / totals.std() + np.sqrt(1 - _CORRELATION**2) * rng.normal(size=len(people))
    is_missing = rng.logistic(size=len(people)) < people["x"] - 1
    return people.assign(z=np.where(is_missing, np.nan, z)), _CONFOUNDER_EFFECT * z


def _imputed(data: pd.DataFrame, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    """The manual's recipe. With one incomplete variable, every cycle is an independent draw."""
    from statsmodels.imputation.mice import MICEData

    hazard = data["event"] - fs.coxph("Surv(time, event) ~ 1", data).fit().residuals()
    predictors = data[["x", "z", "event"]].assign(hazard=hazard).astype(float)
    predictors[["pc1", "pc2", "pc3"]] = np.asarray(fs.FPCA(data["W"]).scores)[:, :3]
    # The imputer draws from NumPy's global generator.
    state = np.random.get_state()  # noqa: NPY002
    np.random.seed(rng.integers(2**32))  # noqa: NPY002
    try:
        # Before 0.15, statsmodels takes no generator and draws from the global one.
        takes_generator = "rng" in inspect.signature(MICEData).parameters
        imputer = MICEData(predictors, rng=rng) if takes_generator else MICEData(predictors)
        for _ in range(_IMPUTATIONS):
            yield data.assign(z=imputer.next_sample()["z"].to_numpy(copy=True))
    finally:
        np.random.set_state(state)  # noqa: NPY002


def _replicate(effect: float, quantity: str, cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, _, _, _ = simulate(cell, effect, rng, partial(_with_confounder, rng))
    imputed = list(_imputed(data, rng))
    found = {}
    for name, term in _TERMS.items():
        res = fs.pool([fs.coxph(f"Surv(time, event) ~ x + z + {term}", rows).fit() for rows in imputed])
        found[f"{name} {quantity}"] = rejects(res.curve_tests()["pvalue"].item())
        if name == "fpc" and not effect:
            found["imputed scalar"] = covers(res.summary_frame().loc[["z"]], _CONFOUNDER_EFFECT)
            found["windows"] = covers(res.window_effects("W", [(0, 0.5), (0.5, 1)]), 0)
    return found


def arms(cell: Cell) -> Arms:
    return {"null": (partial(_replicate, 0, "test"), 1), "effect": (partial(_replicate, _POWER_EFFECT, "power"), 4)}
