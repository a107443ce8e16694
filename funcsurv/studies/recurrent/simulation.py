"""Tables 1 and 2: error, and detection of the effects that change."""

import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

import funcsurv as fs
from funcsurv.models.recurrent.base_results import RateResults
from funcsurv.studies.recurrent.design import simulate_recurrent
from funcsurv.studies.study import Run, mean_of, median_of

_PENALISED_EVERY = 5  # each costs two cross-validations, so they run on fewer replicates
_OTHER_DESIGNS: dict[str, dict[str, Any]] = {
    "Weibull 0.5": {"shape": 0.5},
    "Gompertz 1.5": {"baseline": "gompertz"},
    "Gompertz 0.5": {"baseline": "gompertz", "shape": 0.5},
    "Weibull 1.5, 28%": {"fifth": 0.285},
}


def _replicate(
    n: int, form: str, design: dict[str, Any], penalised: bool, standardize: bool, rng: np.random.Generator
) -> dict[str, Any]:
    data = simulate_recurrent(n, rng, form=form, **design)
    model = fs.recurrent("Surv(start, stop, event) ~ x1 + x2 + x3 + x4", data, subject="id", max_events=5, form=form)
    fits: dict[str, RateResults[Any]]
    if penalised:
        options: dict[str, Any] = {"standardize": standardize, "seed": int(rng.integers(2**32)), "n_jobs": 1}
        first = model.fit_regularized(**options)
        fits = {"total variation": first, "two-step": model.fit_regularized((first.alpha, "cv"), True, **options)}
    else:
        fits = {"unconstrained": model.fit(), "constant": model.fit(constant=True)}
    truth, values = np.array(data.attrs["beta"]), {}
    changes = np.ptp(truth, axis=0) > 0
    for name, res in fits.items():
        table = res.coef_table.to_numpy()
        found = np.ptp(table, axis=0) != 0
        values[f"{name}: MSE"] = 1000 * np.sum((table - truth) ** 2) / np.sum(truth**2)
        values[f"{name}: specificity"], values[f"{name}: sensitivity"] = (
            np.mean(~found[~changes]),
            np.mean(found[changes]),
        )
    return values


def _rows(run: Run, sizes: Sequence[int], name: str = "") -> list[dict[str, Any]]:
    fewer = -(-run.reps // _PENALISED_EVERY)
    design = _OTHER_DESIGNS.get(name, {})
    if run.options["n"] is not None:
        sizes = [run.options["n"]]
    rows = []
    for form, n, penalised in itertools.product(("multiplicative", "additive"), sizes, (False, True)):
        label = f"{name}, {form}, n={n}" if name else f"{form}, n={n}"
        if penalised:
            label += ", penalised"
        task = partial(_replicate, n, form, design, penalised, run.design == "reconciled")
        results = run.replicates(label, task, fewer if penalised else None)
        for key, values in results.items():
            estimator, quantity = key.split(": ")
            setting = {"form": form, "n": n, "estimator": estimator}
            rows.append({**setting, "quantity": quantity, **mean_of(values)})
            if quantity == "MSE":
                rows.append({**setting, "quantity": "median MSE", **median_of(values)})
    return rows


def _replicates_note(run: Run) -> str:
    fewer = -(-run.reps // _PENALISED_EVERY)
    return f"The penalised estimators have {fewer} replicates. A fit with an aliased coefficient counts as failed."


def simulation(run: Run) -> list[dict[str, Any]]:
    rows = _rows(run, (50, 100, 500, 1000))
    run.add_note("study-method", _replicates_note(run))
    run.add_note(
        "paper-reading",
        "No reading of the paper reproduces these tables. The two designs have the same data; the reconciled one "
        "standardises the penalty, as Table 4 requires.",
    )
    return rows


def other_designs(run: Run) -> list[dict[str, Any]]:
    rows = [{"baseline": name, **row} for name in _OTHER_DESIGNS for row in _rows(run, [500], name)]
    run.add_note("study-method", _replicates_note(run))
    run.add_note(
        "no-published-figures",
        "The paper names these designs, and leaves their results to a supplement that we have not seen. The Gompertz "
        "rate is taken to be exp(shape t). Unless marked, 14.5% of subjects reach the fifth event.",
    )
    return rows
