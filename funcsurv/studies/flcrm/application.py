"""Section 4: every step of the paper's analysis, on data that are public or the user's own."""

import re
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import suggestion
from funcsurv._typing import Array
from funcsurv.curves.surface import Surface
from funcsurv.io.image_paths import image_paths
from funcsurv.plotting.axes import axes
from funcsurv.plotting.legends import legend_clear
from funcsurv.results.single import fit_of
from funcsurv.studies.flcrm.atlas import read_regions
from funcsurv.studies.flcrm.maps import plot_figure_2, plot_maps
from funcsurv.studies.study import Run, exact, mean_of

_PBC_FORMULA = 'Surv(time, event) ~ age + female + edema + albumin + fpc(log_bili, r="aic")'
_TRAIN_SHARE = 200 / 373  # as in the paper


def _read_people(run: Run) -> tuple[pd.DataFrame, str]:
    data, formula = run.options["data"], run.options["formula"]
    if data is None:
        run.add_note("study-data", "The paper's ADNI data are not public; this is the Mayo PBC landmark cohort.")
        return fs.datasets.load_pbc(), formula or _PBC_FORMULA
    if formula is None:
        raise fs.FuncsurvError("Your own data need a formula with one fpc term. Give formula=, or --formula.")
    return data if isinstance(data, pd.DataFrame) else fs.read_data(data), formula


def _with_images(run: Run, people: pd.DataFrame, formula: str) -> pd.DataFrame:
    """The table with images in place of the paths in any column that the formula names."""
    source, mesh, mask = run.options["data"], run.options["mesh"], run.options["mask"]
    folder = Path(source).expanduser().parent if isinstance(source, str | Path) else Path()
    images = {}
    for name in people.columns:
        if isinstance(name, str) and re.search(rf"(?<!\w){re.escape(name)}(?!\w)", formula):
            paths = image_paths(people[name], folder)
            if paths is not None:
                images[name] = fs.Curves.from_images(paths, mask, mesh)
    if not images and (mesh is not None or mask is not None):
        raise fs.FuncsurvError(
            "mesh and mask are for a column of paths to image files, and the formula names no such column. "
            "Name one in it, with ; between the parts' paths in each cell, or leave them out."
        )
    return people.assign(**images)


def _with_size(run: Run, data: pd.DataFrame, curve: str, surface: Surface | None) -> tuple[pd.DataFrame, str | None]:
    """The data, and their column of sizes, which stands in for the curve in the paper's last comparison."""
    size = run.options["size"]
    if size is not None:
        if size not in data:
            raise fs.FuncsurvError(f"size must name a column, and there is no {size!r}. {suggestion(size, data)}")
        if data[size].dtype.kind not in "iuf":
            raise fs.FuncsurvError(f"size must name a column of numbers, such as volumes, and {size!r} is not one.")
        return data, size
    if surface is None or surface.mesh is None or curve not in data:
        return data, None
    run.add_note("study-size", f"Size is the integral of {curve} over the surface. To use a column, give --size.")
    size = f"integral of {curve}"
    return data.assign(**{size: data[curve].curves.integral()}), size


def _where(run: Run, res: fs.CoxPHResults, regions: dict[str, Array]) -> dict[str, dict[str, float]]:
    """Figures, by step, for what the paper reads from its picture."""
    steps: dict[str, dict[str, float]] = {"regions": {}, "located patches": {}}
    if regions:
        for name, row in res.window_effects(None, regions, simultaneous=True, seed=run.seed).iterrows():
            steps["regions"] |= {f"{name} {column}": row[column] for column in ("estimate", "se", "pvalue")}
    try:
        found = res.locate()
    except fs.UndefinedError as error:
        run.add_note("study-patches", f"No patches were sought. {error}")
        return steps
    steps["located patches"]["number"] = len(found)
    for number, (_, row) in enumerate(found.iterrows(), start=1):
        for column in ("size", "sign", "pvalue"):
            steps["located patches"][f"patch {number} {column}"] = row[column]
    return steps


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
    data, formula = _read_people(run)
    data = _with_images(run, data, formula)
    model = fs.coxph(formula, data)
    res = model.fit()
    if len(res.n_components) != 1 or len(res.curve_tests()) != 1:
        raise fs.FuncsurvError("The analysis is of one curve. Give a formula with exactly one fpc term.")
    (block,) = fit_of(res).design.find(None)
    surface = block.basis.surface
    regions = read_regions(run.options["regions"], surface)
    data, size = _with_size(run, data, block.basis.name, surface)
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
    if regions or (surface is not None and (surface.mesh is not None or surface.affine is not None)):
        for step, figures in _where(run, res, regions).items():
            add(step, figures)
    fits, estimate = _neighbouring_fits(model, res), res.coef_function()["estimate"].dropna()
    for r, fit in fits.items():
        difference = fit.coef_function()["estimate"].dropna() - estimate
        change = float(np.linalg.norm(difference) / np.linalg.norm(estimate))
        add("sensitivity to r", {f"AIC at r = {r}": fit.aic, f"relative change in beta at r = {r}": change})

    scalars = f"{model.endog_names} ~ {' + '.join(res.wald_test_terms().index) or 1}"
    formulas = {"scalars": scalars, "with curve": formula}
    if size is not None:
        formulas["with size"] = f"{scalars} + Q({size!r})"
    comparison = fs.compare_concordance(
        formulas, data, train_size=_TRAIN_SHARE, n_splits=run.reps, seed=run.seed, n_jobs=run.n_jobs
    )
    splits = comparison.splits.assign(difference=comparison.splits["with curve"] - comparison.splits["scalars"])
    rows += [{"step": "test-set concordance", "quantity": name, **mean_of(values)} for name, values in splits.items()]
    run.add_note("model-formula", f"Formula: {formula}")
    run.notes += [*res.notes, *comparison.notes]
    run.figures |= {"coefficient": res.plot_coef_function, "survival": res.plot_survival, "zph": res.plot_zph}
    if surface is None:
        run.figures["sensitivity"] = partial(_plot_sensitivity, fits)
    else:
        run.figures["sensitivity"] = partial(plot_maps, surface, fits)
        run.figures["figure2"] = partial(plot_figure_2, res, surface, regions)
    return rows
