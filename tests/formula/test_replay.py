"""Every term, in every container, predicts its own training rows."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort, sparse_curves

import funcsurv as fs

FRAME = cohort(90)
VALUES = FRAME["W"].array.values
SCALARS = FRAME.drop(columns="W")


def wide(names):
    return SCALARS.join(pd.DataFrame(VALUES, columns=names).sample(frac=1, axis=1, random_state=0))


CONTAINERS = {
    "curves": FRAME,
    "W_1": wide([f"W_{j}" for j in range(31)]),
    "W.1": wide([f"W.{j}" for j in range(31)]),
    "W1": wide([f"W{j}" for j in range(31)]),
    "W_0.25": wide([f"W_{j / 4}" for j in range(31)]),
    "arrays": SCALARS.assign(W=list(VALUES)),
    "dict": {**SCALARS, "W": VALUES},
    "gaps": SCALARS.assign(W=fs.Curves(np.where(np.random.default_rng(0).random(VALUES.shape) < 0.15, np.nan, VALUES))),
    "long": SCALARS.join(fs.Curves.from_long(sparse_curves(90, 0)[0], "id", "s", "W"), on="id"),
}
CURVE_TERMS = [
    "lf(W, k=6)",
    "sex:lf(W, npc=3, k=5, sp=1)",
    "fpc(W)",
    "fs.fpc(W, r=0.9)",
    "fpc(W, 2):C(sex)",
    "C(sex):fpc(W, r=2) + x",
    "x * fpc(W, r=2, smooth=0.9)",
]
SCALAR_TERMS = [
    "center(x) + standardize(id)",
    "bs(x, df=4)",
    "cr(x, df=4, constraints='center')",
    "I(center(x) ** 2)",
    "C(site, Sum) * sex",
    "C(site, Treatment(2)):x",
    "I(x > 0) + np.exp(x)",
]


def rows(data, chosen):
    return (
        {name: np.asarray(value)[chosen] for name, value in data.items()}
        if isinstance(data, dict)
        else data.iloc[chosen]
    )


def fit(rhs, data):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", data).fit()


CASES = [(term, name) for term in CURVE_TERMS for name in CONTAINERS] + [(term, "curves") for term in SCALAR_TERMS]


@pytest.mark.parametrize(("rhs", "container"), CASES)
def test_prediction_replays_the_fit(rhs, container):
    data = CONTAINERS[container]
    res = pickle.loads(pickle.dumps(fit(rhs, data)))
    fitted, shuffled = res.fittedvalues.to_numpy(), np.random.default_rng(0).permutation(90)
    close(res.predict(rows(data, shuffled)), fitted[shuffled], 1e-8)
    close(res.predict(rows(data, [5])), fitted[[5]], 1e-8)


def test_in_a_new_process(tmp_path):
    cases = [(fit(f"{' + '.join(SCALAR_TERMS[1::3])} + fpc(W)", data), data) for data in CONTAINERS.values()]
    (tmp_path / "fits").write_bytes(pickle.dumps(cases))
    code = (
        "import pickle, sys; cases = pickle.load(open(sys.argv[1], 'rb'));"
        "print(max((res.predict(data) - res.fittedvalues).abs().max(skipna=False) for res, data in cases))"
    )
    assert float(subprocess.check_output([sys.executable, "-c", code, tmp_path / "fits"])) < 1e-9


@pytest.mark.parametrize("container", ["W_1", "W.1", "W1", "W_0.25", "arrays", "dict"])
def test_containers_agree(container):
    close(fit("fpc(W, r=3)", CONTAINERS[container]).fittedvalues, fit("fpc(W, r=3)", FRAME).fittedvalues)


@pytest.mark.parametrize("container", ["W_1", "dict"])
def test_grid_option(container):
    hours = 24 * GRID
    res = fs.coxph("Surv(time, event) ~ fpc(W, r=3, grid=hours)", CONTAINERS[container]).fit()
    close(res.coef_function().index, hours)
    close(res.predict(CONTAINERS[container]), res.fittedvalues)
    close(res.predict(SCALARS.assign(W=fs.Curves(VALUES, hours))), res.fittedvalues)


def test_new_curves_that_cover_little_of_the_domain():
    with pytest.warns(fs.FuncsurvWarning, match="covers only 0 to 15"):
        fit("fpc(W)", CONTAINERS["W_1"]).predict(CONTAINERS["W_1"].drop(columns=[f"W_{j}" for j in range(16, 31)]))


def test_one_row_as_a_series_or_a_dict():
    res = fit("x + sex + fpc(W)", FRAME)
    close(res.predict(FRAME.iloc[4]), res.fittedvalues[[4]])
    close(res.predict({"x": FRAME["x"][4], "sex": FRAME["sex"][4], "W": VALUES[[4]]}), res.fittedvalues[[4]])
