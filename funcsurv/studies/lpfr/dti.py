"""Table 3 and Figure 4: cognitive scores on white-matter tract profiles."""

from functools import partial
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.plotting.axes import colour, panels
from funcsurv.plotting.legends import legend_clear
from funcsurv.studies.study import Run, exact

_CREDIT = "The MRI/DTI data were collected at Johns Hopkins University and the Kennedy-Krieger Institute."
_MODELS = {"cca": ("cca",), "rcst": ("rcst",), "both": ("cca", "rcst")}


def _formula(curves: tuple[str, ...], options: str) -> str:
    return " + ".join(["pasat ~ I(visit > 1)", *(f"lf({curve}, {options})" for curve in curves)])


def dti(run: Run) -> list[dict[str, Any]]:
    data = run.options["data"]
    data = data if isinstance(data, pd.DataFrame) else fs.read_data(data)
    formulas = {"intercept": "pasat ~ 1", "visit": _formula((), "")}
    formulas |= {name: _formula(curves, 'k=30, basis="tp"') for name, curves in _MODELS.items()}
    fits = {name: fs.pfr(formula, data, groups="id").fit() for name, formula in formulas.items()}
    posteriors = {
        name: fs.pfr(_formula(curves, "k=10, order=1, npc=10"), data, groups="id").fit_bayes(
            max(run.reps, 8), run.reps // 2, seed=run.seed, n_jobs=run.n_jobs
        )
        for name, curves in _MODELS.items()
    }
    rows = []
    every: dict[str, fs.PFRResults | fs.PFRBayesResults] = {
        **fits,
        **{f"{name}, Bayesian": res for name, res in posteriors.items()},
    }
    for name, res in every.items():
        figures = {"percent of variance explained": 100 * res.rsquared}
        if name != "intercept":
            figures |= {"visit effect": res.params.iloc[1], "its standard error": res.bse.iloc[1]}
        figures |= {f"p of {term}": pvalue for term, pvalue in res.curve_tests()["pvalue"].items()}
        rows += [{"model": name, "quantity": quantity, **exact(value)} for quantity, value in figures.items()]
    run.add_note("no-published-figures", "The paper's text lacks the numbers of Table 3, so there are none to compare.")
    run.add_note("study-method", "A replicate is a posterior draw, in each of four chains.")
    run.add_note("study-data", _CREDIT)
    run.figures["figure4"] = partial(_plot, fits, posteriors)
    return rows


def _plot(fits: dict[str, fs.PFRResults], posteriors: dict[str, fs.PFRBayesResults]) -> Any:
    shown = [("cca", "cca"), ("both", "cca"), ("rcst", "rcst"), ("both", "rcst")]
    for (model, curve), ax in zip(shown, panels(None, 4), strict=True):
        fits[model].plot_coef_function(curve, ax=ax, method="bayesian")
        band = fits[model].coef_function(curve, method="frequentist")[["lower", "upper"]]
        ax.plot(band, "--", color=colour(0), linewidth=0.8, label=["frequentist band", None])
        credible = posteriors[model].coef_function(curve)[["lower", "upper"]]
        ax.plot(credible, ":", color=colour(2), label=["credible band", None])
        ax.set(title=f"{curve}, {'jointly' if model == 'both' else 'alone'}", ylabel="effect on PASAT")
        legend_clear(ax)
    ax.figure.supxlabel(_CREDIT, fontsize="small")
    return ax.figure
