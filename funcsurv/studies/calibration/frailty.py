"""Whether r and the smoothing are still chosen well when a frailty ties a subject's events together."""

from functools import partial
from typing import Any

import numpy as np

import funcsurv as fs
from funcsurv.studies.calibration.designs import Cell, simulate
from funcsurv.studies.study import Run, mean_of, median_of

_FORMULA = "Surv(start, stop, event) ~ x + "


def _errors(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, beta, _ = simulate(cell, 0.4, rng)
    model = fs.coxph(f"{_FORMULA}fpc(W)", data, **options)
    fits = {f"r = {r}": model.with_components(W=r).fit() for r in range(1, 7)} | {"AIC": model.fit()}
    fits |= {term: fs.coxph(_FORMULA + term, data, **options).fit() for term in ('fpc(W, r="reml")', "lf(W)")}
    functions = {name: res.coef_function(method="bayesian")["estimate"] for name, res in fits.items()}
    return {name: np.mean((estimated - beta) ** 2) / np.mean(beta**2) for name, estimated in functions.items()}


def frailty(run: Run) -> list[dict[str, Any]]:
    rows = []
    for events in (500, 2000):
        results = run.replicates(f"{events} events", partial(_errors, Cell("cox", "normal", events, "frailty", 200)))
        for name, summary in (("mean", mean_of), ("median", median_of)):
            rows += [
                {"events": events, "summary": name, "method": method, **summary(values)}
                for method, values in results.items()
            ]
    run.add_note(
        "study-method", "The function's relative squared error. The 200 subjects have a gamma frailty of variance 2/3."
    )
    return rows
