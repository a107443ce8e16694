"""The size of each test, and the coverage of the bands, at n = 400."""

from functools import partial
from typing import Any

import numpy as np

import funcsurv as fs
from funcsurv.studies.cox_aalen.design import FORMULA, simulate_cox_aalen
from funcsurv.studies.flcrm.design import SCALARS, simulate_flcrm
from funcsurv.studies.study import Run, mean_of

_N, _SIMULATED = 400, 299


def _tests_replicate(method: str, cov_type: str, rng: np.random.Generator) -> dict[str, Any]:
    """A further additive column, noise, has no effect; the intercept's is constant."""
    data = simulate_cox_aalen(_N, seed=rng).assign(noise=rng.normal(size=_N))
    res = fs.cox_aalen(FORMULA, data, additive="w + noise").fit(method, cov_type=cov_type)
    options: dict[str, Any] = {"n_sim": _SIMULATED, "seed": int(rng.integers(2**32))}
    additive, zph = res.additive_tests(**options), res.zph(**options)["p"]
    band = res.cumulative_bands(simultaneous=True, **options).loc["w"].dropna()
    truth = band.index**2 / 2
    return {
        "size, zero effect": additive["zero_pvalue"]["noise"] <= 0.05,
        "size, constant effect": additive["constant_pvalue"]["Intercept"] <= 0.05,
        "size, zph of a term": zph["z1"] <= 0.05,
        "size, global zph": zph["GLOBAL"] <= 0.05,
        "size, goodness of fit": res.goodness_of_fit(**options).pvalue <= 0.05,
        "simultaneous coverage of A": ((band["lower"] <= truth) & (truth <= band["upper"])).all(),
    }


def _with_additive_effect(rng: np.random.Generator, **sizes: Any) -> Any:
    """The FLCRM design, with its baseline hazard multiplied by ``0.5 + w``."""
    data = simulate_flcrm(_N, 0, rng, **sizes).assign(w=rng.uniform(0, 2, _N))
    lifetime, limit = data["time"] / (0.5 + data["w"]), rng.uniform(0, 4, _N)
    return data.assign(time=np.minimum(lifetime, limit), event=lifetime <= limit)


def _curve_replicate(term: str, rng: np.random.Generator) -> dict[str, Any]:
    data = _with_additive_effect(rng)
    band, beta = fs.cox_aalen(f"{SCALARS} + {term}", data, additive="w").fit().coef_function(), data.attrs["beta"]
    return {"mean coverage of the function": np.mean((band["lower"] <= beta) & (beta <= band["upper"]))}


def _curve_test_replicate(term: str, rng: np.random.Generator) -> dict[str, Any]:
    res = fs.cox_aalen(f"{SCALARS} + {term}", _with_additive_effect(rng, c1=0, c2=0), additive="w").fit()
    return {"size, curve test": res.curve_tests()["pvalue"].item() <= 0.05}


def checks(run: Run) -> list[dict[str, Any]]:
    fewer = -(-run.reps // 10)
    tasks: list[tuple[str, Any, int]] = [
        (f"{method}, {cov_type}", partial(_tests_replicate, method, cov_type), run.reps)
        for method, cov_type in (("ols", "nonrobust"), ("ols", "robust"), ("wls", "nonrobust"))
    ]
    # The curve tests do not depend on r or on the smoothing, so these are fixed for speed.
    tasks += [(term, partial(_curve_test_replicate, term), run.reps) for term in ("fpc(W, r=1)", "lf(W, sp=1)")]
    tasks += [
        (term, partial(_curve_replicate, term), fewer) for term in ("fpc(W, max_r=10)", 'fpc(W, r="reml")', "lf(W)")
    ]
    run.add_note(
        "study-method",
        f"Tests are at the 5% level and bands at 95%. Coverage of a function is from {fewer} replicates.",
    )
    return [
        {"fit": name, "quantity": quantity, **mean_of(values)}
        for name, task, reps in tasks
        for quantity, values in run.replicates(name, task, reps).items()
    ]
