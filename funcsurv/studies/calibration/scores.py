"""The errors of predictive scores on the awkward designs: on new rows, and between cross-validated models."""

from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv.results.inference import critical_value
from funcsurv.studies.calibration.designs import GAMMA, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, rejects

CELLS = [
    Cell("cox", "normal", 60),
    Cell("cox", "normal", 250),
    Cell("cox", "normal", 250, "clusters", 40),
    Cell("cox", "normal", 250, "weights"),
    Cell("cox", "normal", 250, "survey", 30),
]
_TIME, _FORMULA = 0.7, "Surv(time, event) ~ "
_SCORES = ("auc", "brier", "integrated_brier", "concordance")


@cache
def _truth(cell: Cell) -> tuple[fs.CoxPHResults, pd.Series]:
    """A model, and its scores on so many independent people that they stand for the population's."""
    rng = np.random.default_rng(0)
    people = simulate(replace(cell, events=120_000, sampling="independent"), 0, rng)[0]
    res = fs.coxph(_FORMULA + "x", people, **simulate(cell, 0, rng)[1]).fit()
    return res, res.evaluate(times=[_TIME]).iloc[0]


def _new_rows(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    res, truth = _truth(cell)
    found = res.evaluate(simulate(cell, 0, rng)[0], [_TIME]).iloc[0]
    quantile = critical_value(0.05, cell.units / 2 if cell.sampling == "survey" else np.inf)
    return {name: abs(found[name] - truth[name]) < quantile * found[f"{name}_se"] for name in _SCORES}


def _differences(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    """x and z predict equally well. The curve is noise, so its model is no better, and a claim that it is is false."""

    def with_twin(people: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
        z = rng.normal(size=len(people))
        return people.assign(z=z), GAMMA * z

    data, options, _, _ = simulate(cell, 0, rng, with_twin)
    models = {
        name: _FORMULA + terms for name, terms in (("x", "x"), ("z", "z"), ("W", "x + fpc(W, r=3, smooth=False)"))
    }
    table = (
        fs.cross_validate(models, data, [_TIME], seed=int(rng.integers(2**31)), **options)
        .differences()
        .droplevel("time")
    )
    found = {f"equal {name}": rejects(table["pvalue"]["z", name]) for name in ("auc", "brier")}
    return found | {"noise wins": table["lower"]["W", "auc"] > 0}


def arms(cell: Cell) -> Arms:
    return {"new rows": (_new_rows, 1), "differences": (_differences, 2)}
