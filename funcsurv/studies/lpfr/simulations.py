"""Tables 1 and 2, and Figures 2 and 3."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._plotting import panels
from funcsurv.studies.lpfr.design import GRID, TRUTHS, simulate_lpfr
from funcsurv.studies.study import Run, exact, mean_of

_PAIR = ("gamma1", "gamma2")
_EXTREMES = [
    {"visits": 3, "var_y": 5, "var_b": 5, "var_w": 0.0},
    {"visits": 10, "var_y": 10, "var_b": 50, "var_w": 0.5},
]


def _functions(data: pd.DataFrame, bands: tuple[str, ...]) -> dict[tuple[str, str], pd.DataFrame]:
    """The paper's fit; each curve's function with each kind of band."""
    terms = " + ".join(f'lf({curve}, k=30, basis="tp", npc=30)' for curve in data.attrs["gamma"])
    res = fs.pfr(f"y ~ {terms}", data, groups="id").fit()
    return {(curve, band): res.coef_function(curve, method=band) for curve in data.attrs["gamma"] for band in bands}


def _error(estimate: Any, truth: str, design: str) -> Any:
    squares = (np.asarray(estimate) - TRUTHS[truth]) ** 2
    return squares.sum(axis=-1) if design == "printed" else squares.mean(axis=-1)


def _error_replicate(
    setting: dict[str, Any], truths: tuple[str, ...], design: str, rng: np.random.Generator
) -> dict[str, Any]:
    functions = _functions(simulate_lpfr(seed=rng, truth=truths, design=design, **setting), ("bayesian",))
    return {
        truth: _error(each["estimate"], truth, design) for truth, each in zip(truths, functions.values(), strict=True)
    }


def _label(setting: dict[str, Any], *more: str) -> str:
    return ", ".join([*(f"{key}={value}" for key, value in setting.items()), *more])


def _error_table(run: Run, models: list[tuple[str, ...]]) -> list[dict[str, Any]]:
    visits = (3, 10) if run.options["visits"] is None else [run.options["visits"]]
    rows = []
    for *values, truths in itertools.product(visits, (5, 10), (5, 50), (0.0, 0.5), models):
        setting = dict(zip(_EXTREMES[0], values, strict=True))
        results = run.replicates(_label(setting, *truths), partial(_error_replicate, setting, truths, run.design))
        rows += [
            {"method": "likelihood", **setting, "truth": truth, **mean_of(errors)} for truth, errors in results.items()
        ]
    return rows


def univariate(run: Run) -> list[dict[str, Any]]:
    return _error_table(run, [(truth,) for truth in _PAIR])


def multivariate(run: Run) -> list[dict[str, Any]]:
    return _error_table(run, [_PAIR])


def _coverage_replicate(setting: dict[str, Any], truth: str, design: str, rng: np.random.Generator) -> dict[str, Any]:
    functions = _functions(simulate_lpfr(seed=rng, truth=truth, design=design, **setting), ("bayesian", "frequentist"))
    covered = {
        band: (each["lower"] <= TRUTHS[truth]) & (TRUTHS[truth] <= each["upper"])
        for (_, band), each in functions.items()
    }
    return {**covered, "estimate": next(iter(functions.values()))["estimate"]}


def coverage(run: Run) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    typical: dict[str, dict[str, Any]] = {truth: {"truth": TRUTHS[truth]} for truth in _PAIR}
    covered: dict[str, dict[str, Any]] = {}
    for setting, truth in itertools.product(_EXTREMES, _PAIR):
        results = run.replicates(_label(setting, truth), partial(_coverage_replicate, setting, truth, run.design))
        keys = {"method": "likelihood", **setting, "truth": truth}
        estimates = np.array(results.pop("estimate").dropna().tolist())
        if setting is _EXTREMES[0]:
            errors = _error(estimates, truth, run.design)
            typical[truth]["likelihood"] = estimates[np.argsort(errors)[len(errors) // 2]]
            # The error of a median, from the order statistics one binomial standard error either side.
            low, median, high = np.quantile(errors, 0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(len(errors)))
            rows.append({**keys, "quantity": "median MSE", **exact(median), "mc_se": (high - low) / 2})
        for band, values in results.items():
            rows.append({**keys, "quantity": f"mean coverage, {band} band", **mean_of(values.map(np.mean))})
            covered.setdefault(f"{truth}, {setting['visits']} visits", {})[f"{band} band"] = np.mean(
                values.dropna().tolist(), axis=0
            )
    run.figures |= {
        "figure2": partial(_plot, typical, "estimate of median MSE"),
        "figure3": partial(_plot, covered, "coverage"),
    }
    return rows


def _plot(lines_by_panel: dict[str, dict[str, Any]], quantity: str) -> Any:
    for (title, lines), ax in zip(lines_by_panel.items(), panels(None, len(lines_by_panel)), strict=True):
        for label, values in lines.items():
            ax.plot(GRID, values, label=label)
        if quantity == "coverage":
            ax.axhline(0.95, color="0.5", linewidth=0.8)
        ax.set(title=title, xlabel="s", ylabel=quantity)
        ax.legend(fontsize="small")
    return ax.figure
