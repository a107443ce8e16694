"""Table 1: accuracy and prediction by the number of components."""

from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.studies.flcrm.design import SCALARS, relative_error, simulate_flcrm
from funcsurv.studies.study import Run, mean_of

_TEST_SIZE, _TEST_SEED = 50_000, 2018


@lru_cache(maxsize=1)
def _test_set(censoring: float, design: str) -> pd.DataFrame:
    return simulate_flcrm(_TEST_SIZE, censoring, _TEST_SEED, design=design).sort_values("time", ignore_index=True)


def _replicate(n: int, censoring: float, design: str, rng: np.random.Generator) -> dict[str, Any]:
    data, test = simulate_flcrm(n, censoring, rng, design=design), _test_set(censoring, design)
    gamma, outcome = np.array(data.attrs["gamma"]), fs.Surv(test["time"].to_numpy(), test["event"].to_numpy())
    values = {}

    def record(estimator: str, res: fs.CoxPHResults, predictor: Array) -> None:
        values[f"{estimator} rmse_beta"] = relative_error(res.coef_function()["estimate"], data.attrs["beta"])
        values[f"{estimator} rmse_gamma"] = np.sum((res.params[:4] - gamma) ** 2) / (gamma @ gamma)
        values[f"{estimator} concordance"] = fs.concordance_index(outcome, predictor)

    model = fs.coxph(f'{SCALARS} + fpc(W, r="aic", max_r=10)', data)
    fits = {r: model.with_components(W=r).fit() for r in range(1, 11)}
    columns = np.column_stack([test[["z1", "z2", "z3", "z4"]], fits[10].fpca().transform(test["W"])])
    for r, res in fits.items():
        record(f"r={r}", res, columns[:, : 4 + r] @ res.params.to_numpy())
    chosen = model.fit().n_components["W"]
    values |= {
        f"AIC {quantity}": values[f"r={chosen} {quantity}"] for quantity in ("rmse_beta", "rmse_gamma", "concordance")
    }
    values["AIC mean_r"] = chosen
    for estimator, basis in (("Gellar", "ps"), ("Qu", "rkhs")):
        res = fs.coxph(f'{SCALARS} + lf(W, basis="{basis}")', data).fit()
        record(estimator, res, res.predict(test).to_numpy())
    return values


def estimation(run: Run) -> list[dict[str, Any]]:
    n, censoring = run.options["n"], run.options["censoring"]
    results = run.replicates(f"n={n}, censoring={censoring}", partial(_replicate, n, censoring, run.design))
    run.add_note("study-method", f"Concordance is out of sample, on one fixed test set of {_TEST_SIZE:,}.")
    return [
        {"n": n, "censoring": censoring, "estimator": name.split()[0], "quantity": name.split()[1], **mean_of(values)}
        for name, values in results.items()
    ]
