"""Which estimator and which band to choose: error, coverage and width under several truths."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import ignored_warnings
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.exceptions import InferenceWarning
from funcsurv.results.bands import signs
from funcsurv.studies.flcrm.design import GRID, SCALARS, simulate_flcrm
from funcsurv.studies.study import Run, Study, mean_of

TRUTHS: dict[str, dict[str, Any]] = {
    "reconciled": {},
    "printed": {"design": "printed"},
    "weak": {"c1": 0.25, "c2": 0.25},
    "bump": {"beta": 2 * np.exp(-((GRID - 0.5) ** 2) / (2 * 0.05**2))},
    "late": {"beta": np.sin(7 * np.pi * GRID)},
    "zero": {"c1": 0, "c2": 0},
    "step": {"beta": 1.0 * (GRID > 0.6)},
    "edge": {"beta": 2 * np.exp(-GRID / 0.08)},
    "ripple": {"beta": np.cos(11 * np.pi * GRID)},
}
_AIC = 'fpc(W, r="aic", max_r=10)'
# Each term, with the name and the method of each band on it.
_DIRECT: dict[str, dict[str, Any]] = {
    _AIC: {"aic": None},
    'fpc(W, r="reml")': {"reml": None},
    "lf(W)": {"lf": None, "lf conditional": "bayesian", "lf frequentist": "frequentist"},
}
_BOOTSTRAP = {_AIC: {"aic bootstrap": "bootstrap"}}
_BOOTSTRAP_EVERY = 8  # it costs a hundred fits, so it runs on fewer replicates
_QUARTERS = [(0, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1)]
_PAIRS = 50  # of observed curves, contrasted in each replicate
_WORST = {"coverage": "worst-point coverage", "window coverage": "worst-window coverage"}


def _covers(intervals: pd.DataFrame, truth: Array) -> pd.Series:
    return (intervals["lower"] <= truth) & (truth <= intervals["upper"])


def _effects(res: fs.CoxPHResults, data: pd.DataFrame, beta: Array) -> dict[str, Any]:
    """Coverage of the domain's quarters, and of contrasts between pairs of observed curves."""
    with ignored_warnings(InferenceWarning):
        windows = res.window_effects("W", _QUARTERS)
    spans = [(lo - 1e-9 < GRID) & (hi + 1e-9 > GRID) for lo, hi in _QUARTERS]
    integrals = np.array([trapezoid_weights(GRID[span]) @ beta[span] for span in spans])
    pairs = min(_PAIRS, len(data) // 2)
    first = data.iloc[:pairs]
    second = first.assign(W=data["W"].array[pairs : 2 * pairs])
    differences = (first["W"].array.values - second["W"].array.values) @ (trapezoid_weights(GRID) * beta)
    return {
        "window coverage": _covers(windows, integrals),
        "window width": np.mean(windows["upper"] - windows["lower"]),
        "contrast coverage": _covers(res.contrast(first, second), differences).mean(),
    }


def _replicate(
    n: int, truth: str, terms: dict[str, dict[str, Any]], n_boot: int | None, rng: np.random.Generator
) -> dict[str, Any]:
    data = simulate_flcrm(n, 0.1, rng, **TRUTHS[truth])
    beta, weights, values = np.array(data.attrs["beta"]), trapezoid_weights(GRID), {}
    for term, methods in terms.items():
        res = fs.coxph(f"{SCALARS} + {term}", data).fit()
        for name, method in methods.items():
            pointwise, whole = (
                res.coef_function("W", 0.05, simultaneous, method, n_boot=n_boot) for simultaneous in (False, True)
            )
            covered = [_covers(band, beta) for band in (pointwise, whole)]
            # Relative to the truth, as in the FLCRM paper; absolute if that is zero.
            values[f"{name}: error"] = weights @ (pointwise["estimate"] - beta) ** 2 / (weights @ beta**2 or 1)
            values[f"{name}: coverage"], values[f"{name}: simultaneous coverage"] = covered[0], covered[1].all()
            values[f"{name}: width"] = np.mean(pointwise["upper"] - pointwise["lower"])
            values[f"{name}: simultaneous width"] = np.mean(whole["upper"] - whole["lower"])
            values[f"{name}: false region"] = np.any((signs(whole) != 0) & (signs(whole) != np.sign(beta)))
            if method is None:
                values |= {f"{name}: {quantity}": value for quantity, value in _effects(res, data, beta).items()}
    return values


def _cells(quantity: str, values: pd.Series) -> dict[str, dict[str, Any]]:
    if quantity not in _WORST:
        return {quantity: mean_of(values)}
    by_point = pd.DataFrame(values.dropna().tolist(), values.dropna().index).reindex(values.index)
    return {
        f"mean {quantity}": mean_of(by_point.mean(axis=1)),
        _WORST[quantity]: mean_of(by_point[by_point.mean().idxmin()]),
    }


def bands(run: Run) -> list[dict[str, Any]]:
    rows, n_boot, fewer = [], run.options["n_boot"], -(-run.reps // _BOOTSTRAP_EVERY)
    for n, truth in itertools.product((200, 1000) if run.options["n"] is None else [run.options["n"]], TRUTHS):
        direct = run.replicates(f"n={n}, {truth}", partial(_replicate, n, truth, _DIRECT, None))
        resampled = run.replicates(
            f"n={n}, {truth}, bootstrap {n_boot}", partial(_replicate, n, truth, _BOOTSTRAP, n_boot), fewer
        )
        for key, values in [*direct.items(), *resampled.items()]:
            method, quantity = key.split(": ")
            rows += [
                {"n": n, "truth": truth, "method": method, "quantity": name, **cell}
                for name, cell in _cells(quantity, values).items()
            ]
    run.add_note(
        "study-method", f"The bootstrap has {n_boot} samples, on {fewer} replicates. Bands are 95%; censoring is 10%."
    )
    return rows


def _adaptive_replicate(n: int, truth: str, rng: np.random.Generator) -> dict[str, Any]:
    res = fs.coxph(f"{SCALARS} + fpc(W, r=1)", simulate_flcrm(n, 0.1, rng, **TRUTHS[truth])).fit()
    return {"adaptive": res.score_test(r="adaptive").pvalue < 0.05, "85%": res.score_test(r=0.85).pvalue < 0.05}


def adaptive(run: Run) -> list[dict[str, Any]]:
    rows = []
    for n, truth in itertools.product((200, 1000), ("zero", "weak", "late")):
        reps = run.reps if truth == "zero" else -(-run.reps // 10)
        results = run.replicates(f"n={n}, {truth}", partial(_adaptive_replicate, n, truth), reps)
        rows += [{"n": n, "truth": truth, "test": test, **mean_of(values)} for test, values in results.items()]
    run.add_note("study-method", "Rejection rates at the 5% level. Power is from a tenth of the replicates.")
    return rows


STUDIES = [
    Study(
        "bands", "error, coverage and width of each estimator and band", bands, 200, {"n": None, "n_boot": 100}, False
    ),
    Study("adaptive-test", "size and power of the adaptive score test", adaptive, 5000, has_designs=False),
]
