"""Tables 3 and 4 and Figure 1: recurrences of bladder tumours."""

from functools import partial
from typing import Any

import funcsurv as fs
from funcsurv.models.recurrent.base_results import RateResults
from funcsurv.studies.study import Run, exact

_FORMULA = "Surv(start, stop, status == 1) ~ pyridoxine + thiotepa + size + number"
_MODELS: dict[str, dict[str, Any]] = {
    "printed": {"ties": "breslow"},
    "reconciled": {"timescale": "gap", "baseline": "common"},
}
_ALPHAS = (19.14, 1.357)


def bladder(run: Run) -> list[dict[str, Any]]:
    data = fs.datasets.load_bladder().query("stop > start")
    data = data.assign(**{name: (data["treatment"] == name).astype(int) for name in ("pyridoxine", "thiotepa")})
    rows = []
    for design in run.design.split(" and "):
        model = fs.recurrent(_FORMULA, data, subject="id", max_events=5, **_MODELS[design])
        options: dict[str, Any] = {"standardize": design == "reconciled", "seed": run.seed, "n_jobs": run.n_jobs}
        first, both = (_ALPHAS[0], _ALPHAS) if design == "reconciled" else ("cv", "cv")
        penalised = [model.fit_regularized(first, **options), model.fit_regularized(both, True, **options)]
        fits: list[RateResults[Any]] = [model.fit(), model.fit(constant=True), *penalised]
        for res in fits:
            alpha = ""
            if isinstance(res, fs.RegularizedRateResults):
                alpha = f"{res.alpha:.4g}, {'fitted to the table' if design == 'reconciled' else 'by CV'}"
            keys = {"design": design, "estimator": res.estimator, "lambda": alpha}
            rows += [
                {**keys, "covariate": name, "event": event, **exact(value)}
                for (name, event), value in res.coef_table.unstack().items()
            ]
        run.figures[f"figure1-{design}"] = partial(fits[0].plot_coefficients, *fits[1:])
    run.add_note(
        "paper-reading",
        "Printed: calendar time, a baseline for each event, Breslow's ties. Reconciled, and inferred: "
        "gap time, one baseline, Efron's ties, standardised differences.",
    )
    run.add_note(
        "paper-reading",
        "The published total-variation row for event 3 is read as size 0.066 and number 0.241, a probable typo.",
    )
    return rows
