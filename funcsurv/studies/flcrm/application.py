"""Section 4: every step of the paper's analysis, on data that are public or the user's own."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv.plotting.axes import axes
from funcsurv.plotting.legends import legend_clear
from funcsurv.studies.study import Run, exact, mean_of

_PBC_FORMULA = 'Surv(time, event) ~ age + female + edema + albumin + fpc(log_bili, r="aic")'
_TRAIN_SHARE = 200 / 373  # as in the paper


def _inputs(run: Run) -> tuple[pd.DataFrame, str]:
    data, formula = run.options["data"], run.options["formula"]
    if data is None:
        run.add_note("study-data", "The paper's ADNI data are not public; this is the Mayo PBC landmark cohort.")
        return fs.datasets.load_pbc(), formula or _PBC_FORMULA
    if formula is None:
        raise fs.FuncsurvError("Your own data need a formula with one fpc term. Give formula=, or --formula.")
    return data if isinstance(data, pd.DataFrame) else fs.read_data(data), formula


def _neighbouring_fits(model: fs.CoxPH, res: fs.CoxPHResults) -> dict[int, fs.CoxPHResults]:
    ((curve, chosen),) = res.n_components.items()
    usable = max(chosen, int(np.sum(res.fpca().variance_share > 1e-4)))
    sizes = range(max(chosen - 3, 1), min(chosen + 3, usable) + 1)
    return {r: model.with_components(**{curve: r}).fit() for r in sizes}


def _plot_sensitivity(fits: dict[int, fs.CoxPHResults]) -> Any:
    ax = axes(None)
    for r, fit in fits.items():
        ax.plot(fit.coef_function()["estimate"], label=f"r = {r}")
    ax.set(xlabel="s", ylabel="coefficient function")
    legend_clear(ax)
    return ax.figure


def application(run: Run) -> list[dict[str, Any]]:
    data, formula = _inputs(run)
    model = fs.coxph(formula, data)
    res = model.fit()
    if len(res.n_components) != 1 or len(res.curve_tests()) != 1:
        raise fs.FuncsurvError("The analysis is of one curve. Give a formula with exactly one fpc term.")
    rows: list[dict[str, Any]] = []

    def add(step: str, figures: dict[str, float]) -> None:
        rows.extend({"step": step, "quantity": quantity, **exact(value)} for quantity, value in figures.items())

    test, components = res.score_test(), res.component_tests()
    add("score test at 85%", {"statistic": test.statistic, "df": test.df, "p": test.pvalue})
    add(
        "thresholds",
        {f"p at {share:.0%} (r = {row['r']:.0f})": row["pvalue"] for share, row in res.score_test_table().iterrows()},
    )
    add("components", {f"Bonferroni p of component {j}": p for j, p in components["pvalue_bonferroni"].items()})
    add("fit", {"r": next(iter(res.n_components.values()))})
    for name, row in res.summary_frame()[~res.params.index.str.contains("fpc(", regex=False)].iterrows():
        add("fit", {f"{name} {column}": row[column] for column in ("coef", "se", "pvalue")})
    add("proportional hazards", {f"{term} p": p for term, p in res.zph()["p"].items()})
    times = np.quantile(res.baseline_hazard().index, [0.25, 0.5, 0.75])
    for (_, time), row in res.get_prediction(times=times).summary_frame().iterrows():
        add(
            "survival at the means",
            {f"{column} at {time:.3g}": row[column] for column in ("survival", "lower", "upper")},
        )
    fits, estimate = _neighbouring_fits(model, res), res.coef_function()["estimate"]
    for r, fit in fits.items():
        change = float(np.linalg.norm(fit.coef_function()["estimate"] - estimate) / np.linalg.norm(estimate))
        add("sensitivity to r", {f"AIC at r = {r}": fit.aic, f"relative change in beta at r = {r}": change})

    scalars = f"{model.endog_names} ~ {' + '.join(res.wald_test_terms().index) or 1}"
    comparison = fs.compare_concordance(
        {"scalars": scalars, "with curve": formula},
        data,
        train_size=_TRAIN_SHARE,
        n_splits=run.reps,
        seed=run.seed,
        n_jobs=run.n_jobs,
    )
    splits = comparison.splits.assign(difference=comparison.splits["with curve"] - comparison.splits["scalars"])
    rows += [{"step": "test-set concordance", "quantity": name, **mean_of(values)} for name, values in splits.items()]
    run.add_note("model-formula", f"Formula: {formula}")
    run.notes += [*res.notes, *comparison.notes]
    run.figures |= {
        "coefficient": res.plot_coef_function,
        "survival": res.plot_survival,
        "zph": res.plot_zph,
        "sensitivity": partial(_plot_sensitivity, fits),
    }
    return rows
