"""Tables 1 and 2, and Figures 2 and 3."""

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import check_choice, ignored_warnings
from funcsurv.exceptions import ConvergenceWarning
from funcsurv.plotting.axes import panels
from funcsurv.plotting.legends import shared_legend
from funcsurv.studies.lpfr.design import GRID, TRUTHS, simulate_lpfr
from funcsurv.studies.study import Run, mean_of, median_of

_PAIR = ("gamma1", "gamma2")
_CREDIBLE = {"credible": "bayesian"}
_BANDS = {
    "likelihood": {"Bayesian": "bayesian", "frequentist": "frequentist"},
    "bayes": _CREDIBLE,
    "anchored": _CREDIBLE,
}
_EXTREMES = [
    {"visits": 3, "var_y": 5, "var_b": 5, "var_w": 0.0},
    {"visits": 10, "var_y": 10, "var_b": 50, "var_w": 0.5},
]


def _methods(run: Run) -> list[str]:
    check_choice("method", run.options["method"], (None, *_BANDS))
    if run.options["method"] == "anchored":
        run.add_note(
            "study-method", "The walk starts from zero. That suits these true functions, and is no prior for real data."
        )
    return ["likelihood", "bayes"] if run.options["method"] is None else [run.options["method"]]


def _published_as(method: str) -> str:
    """The paper's Bayesian column stands beside either reading of its prior."""
    return "bayes" if method == "anchored" else method


def _fit(data: pd.DataFrame, method: str, rng: np.random.Generator) -> fs.PFRResults | fs.PFRBayesResults:
    """The paper's two fits, with its lengths of chain."""
    curves = list(data.attrs["gamma"])
    options = 'k=30, basis="tp", npc=30' if method == "likelihood" else "k=10, order=1, npc=10"
    options += ", anchored=True" * (method == "anchored")
    model = fs.pfr("y ~ " + " + ".join(f"lf({curve}, {options})" for curve in curves), data, groups="id")
    if method == "likelihood":
        return model.fit()
    draws, burn = (400, 100) if len(curves) == 1 else (500, 500)
    with ignored_warnings(ConvergenceWarning):
        # So short a chain estimates the function's mean well, but not the variances that the warning watches.
        return model.fit_bayes(draws, burn, chains=1, seed=int(rng.integers(2**32)), n_jobs=1)


def _error(estimate: Any, truth: str, design: str) -> Any:
    squares = (np.asarray(estimate) - TRUTHS[truth]) ** 2
    return squares.sum(axis=-1) if design == "printed" else squares.mean(axis=-1)


def _error_replicate(
    setting: dict[str, Any], truths: tuple[str, ...], method: str, design: str, rng: np.random.Generator
) -> dict[str, Any]:
    res = _fit(simulate_lpfr(seed=rng, truth=truths, design=design, **setting), method, rng)
    return {truth: _error(res.coef_function(f"W{j + 1}")["estimate"], truth, design) for j, truth in enumerate(truths)}


def _label(setting: dict[str, Any], method: str, *truths: str) -> str:
    parts = [f"{key}={value}" for key, value in setting.items()]
    parts += truths
    if method != "likelihood":
        parts.append(method)
    return ", ".join(parts)


def _error_table(run: Run, models: list[tuple[str, ...]]) -> list[dict[str, Any]]:
    visits = (3, 10) if run.options["visits"] is None else [run.options["visits"]]
    rows = []
    for method, *values, truths in itertools.product(_methods(run), visits, (5, 10), (5, 50), (0.0, 0.5), models):
        setting = dict(zip(_EXTREMES[0], values, strict=True))
        results = run.replicates(
            _label(setting, method, *truths), partial(_error_replicate, setting, truths, method, run.design)
        )
        rows += [
            {"method": _published_as(method), **setting, "truth": truth, **mean_of(errors)}
            for truth, errors in results.items()
        ]
    return rows


def univariate(run: Run) -> list[dict[str, Any]]:
    return _error_table(run, [(truth,) for truth in _PAIR])


def multivariate(run: Run) -> list[dict[str, Any]]:
    return _error_table(run, [_PAIR])


def _coverage_replicate(
    setting: dict[str, Any], truth: str, method: str, design: str, rng: np.random.Generator
) -> dict[str, Any]:
    res = _fit(simulate_lpfr(seed=rng, truth=truth, design=design, **setting), method, rng)
    bands = {name: res.coef_function(method=kind) for name, kind in _BANDS[method].items()}
    covered = {
        name: (band["lower"] <= TRUTHS[truth]) & (TRUTHS[truth] <= band["upper"]) for name, band in bands.items()
    }
    return {**covered, "estimate": res.coef_function()["estimate"]}


def coverage(run: Run) -> list[dict[str, Any]]:
    rows: list[dict[str, Any]] = []
    typical: dict[str, dict[str, Any]] = {truth: {"truth": TRUTHS[truth]} for truth in _PAIR}
    covered: dict[str, dict[str, Any]] = {}
    for method, setting, truth in itertools.product(_methods(run), _EXTREMES, _PAIR):
        results = run.replicates(
            _label(setting, method, truth), partial(_coverage_replicate, setting, truth, method, run.design)
        )
        keys = {"method": _published_as(method), **setting, "truth": truth}
        estimates = np.array(results.pop("estimate").dropna().tolist())
        if setting is _EXTREMES[0]:
            errors = _error(estimates, truth, run.design)
            typical[truth][method] = estimates[np.argsort(errors)[len(errors) // 2]]
            rows.append({**keys, "quantity": "median MSE", **median_of(pd.Series(errors))})
        for band, values in results.items():
            rows.append({**keys, "quantity": f"mean coverage, {band} band", **mean_of(values.map(np.mean))})
            covered.setdefault(f"{truth}, {setting['visits']} visits", {})[f"{band} band"] = np.mean(
                values.dropna().tolist(), axis=0
            )
    run.figures |= {
        "figure2": partial(_plot, typical, "estimate (median-MSE run)"),
        "figure3": partial(_plot, covered, "coverage"),
    }
    return rows


def _plot(lines_by_panel: dict[str, dict[str, Any]], quantity: str) -> Any:
    for (title, lines), ax in zip(lines_by_panel.items(), panels(None, len(lines_by_panel)), strict=True):
        for label, values in lines.items():
            ax.plot(GRID, values, label=label)
        if quantity == "coverage":
            ax.axhline(0.95, color="0.5", linewidth=0.8, label="nominal 95%")
            ax.set_ylim(0, 1.02)
        ax.set(title=title, xlabel="s", ylabel=quantity)
    return shared_legend(ax, None)
