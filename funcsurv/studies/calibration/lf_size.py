"""How often the test of an lf term rejects a true null, on the papers' designs."""

from functools import partial
from typing import Any

import numpy as np

import funcsurv as fs
from funcsurv.studies.flcrm.design import SCALARS, simulate_flcrm
from funcsurv.studies.lpfr.design import simulate_lpfr
from funcsurv.studies.study import Run, mean_of


def _lf_replicate(model: str, rng: np.random.Generator) -> dict[str, Any]:
    res: fs.PFRResults | fs.CoxPHResults
    if model == "Gaussian with groups":
        data = simulate_lpfr(seed=rng, truth="zero", var_w=0.5, design="printed")
        res = fs.pfr("y ~ lf(W)", data, groups="id").fit()
    else:
        data = simulate_flcrm(200, 0.3, rng, c1=0, c2=0)
        data["y"] = rng.logistic(size=len(data)) < data["linear_predictor"]
        binary = "y ~ z1 + z2 + z3 + z4 + lf(W)"
        res = (
            fs.coxph(f"{SCALARS} + lf(W)", data).fit()
            if model == "Cox"
            else fs.pfr(binary, data, family="binomial").fit()
        )
    pvalue = res.curve_tests()["pvalue"].item()
    return {"0.05": pvalue < 0.05, "0.01": pvalue < 0.01}


def lf_size(run: Run) -> list[dict[str, Any]]:
    rows = []
    for model in ("Gaussian with groups", "binomial", "Cox"):
        results = run.replicates(model, partial(_lf_replicate, model))
        rows += [{"model": model, "level": float(level), **mean_of(values)} for level, values in results.items()]
    return rows
