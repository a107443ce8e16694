"""Tables 1 and 2: bias, spread and coverage of the OLS and WLS estimators."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import ignored_warnings
from funcsurv.exceptions import AdditiveEndWarning, FollowUpWarning
from funcsurv.studies.cox_aalen.design import FORMULA, simulate_cox_aalen
from funcsurv.studies.study import Run, mean_of

_TIMES = np.array([0.3, 0.6, 0.9])
_TRUTH = {"b1": 0.3, "b2": -0.3} | {f"A1({t})": t / 2 for t in _TIMES} | {f"A2({t})": t**2 / 2 for t in _TIMES}
# The thesis lists five bandwidths for each n, taken here to follow its five settings.
_BANDWIDTHS = {
    (0.2, 0.25): {200: 0.3, 400: 0.2},
    (0.2, 0.45): {200: 0.35, 400: 0.2},
    (0.2, 0.65): {200: 0.4, 400: 0.25},
    (0.4, 0.45): {200: 0.45, 400: 0.3},
    (0.4, 0.65): {200: 0.5, 400: 0.35},
}


def _replicate(setting: dict[str, Any], design: str, rng: np.random.Generator) -> dict[str, Any]:
    model = fs.cox_aalen(FORMULA, simulate_cox_aalen(seed=rng, design=design, **setting), additive="w")
    bandwidth = _BANDWIDTHS[setting["censoring"], setting["truncation"]].get(setting["n"])
    values: dict[str, Any] = {}
    for method, res in (("OLS", model.fit()), ("WLS", model.fit("wls", bandwidth))):
        with ignored_warnings(FollowUpWarning, AdditiveEndWarning):  # the thesis fixes the times
            table = np.vstack([np.column_stack([res.params, res.bse, res.conf_int()]), res.cumulative_bands(_TIMES)])
        for (name, truth), (estimate, se, lower, upper) in zip(_TRUTH.items(), table, strict=True):
            measures = {"error": estimate - truth, "se": se, "covered": lower <= truth <= upper}
            values |= {f"{method} {name} {key}": value for key, value in measures.items()}
    return values


def _root_of(squares: pd.Series) -> dict[str, Any]:
    cell = mean_of(squares)
    return cell | {"ours": np.sqrt(cell["ours"]), "mc_se": cell["mc_se"] / (2 * np.sqrt(cell["ours"]))}


def _cells(results: pd.DataFrame, name: str) -> dict[tuple[str, str], dict[str, Any]]:
    cells, squares = {}, {}
    for method in ("OLS", "WLS"):
        error, se = results[f"{method} {name} error"], results[f"{method} {name} se"]
        squares[method] = error**2
        cells[method, "bias"], cells[method, "sd"] = mean_of(error), _root_of((error - error.mean()) ** 2)
        cells[method, "estimated sd"] = mean_of(se)
        cells[method, "coverage"] = mean_of(results[f"{method} {name} covered"])
    ratio = squares["OLS"].mean() / squares["WLS"].mean()
    # The delta method for a ratio of means.
    cells["OLS/WLS", "rmse ratio"] = _root_of(ratio + (squares["OLS"] - ratio * squares["WLS"]) / squares["WLS"].mean())
    return cells


def simulation(run: Run) -> list[dict[str, Any]]:
    rows, chosen = [], run.options["censoring"]
    shares = [pair for pair in _BANDWIDTHS if chosen in (None, pair[0])]
    if not shares:
        raise fs.FuncsurvError("The thesis has censoring 0.2 and 0.4. Choose one of those.")
    for (censoring, truncation), n in itertools.product(
        shares, (200, 400) if run.options["n"] is None else [run.options["n"]]
    ):
        setting = {"censoring": censoring, "truncation": truncation, "n": n}
        results = run.replicates(
            f"censoring={censoring}, truncation={truncation}, n={n}", partial(_replicate, setting, run.design)
        )
        for name in _TRUTH:
            rows += [
                {**setting, "parameter": name, "method": method, "quantity": quantity, **cell}
                for (method, quantity), cell in _cells(results, name).items()
            ]
    return rows
