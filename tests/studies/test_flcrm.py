"""The FLCRM design against its formulas, and the analysis of a user's file."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs


@pytest.mark.parametrize("design", ["printed", "reconciled"])
def test_censoring_and_truth(design):
    data = fs.studies.simulate_flcrm(40_000, 0.3, seed=1, design=design)
    assert 1 - data["event"].mean() == pytest.approx(0.3, abs=0.01)
    assert fs.coxph("Surv(time, event) ~ linear_predictor", data).fit().params.item() == pytest.approx(1, abs=0.03)
    rebuilt = 0.2 * data[["z1", "z2", "z3", "z4"]].sum(axis=1) + 0.01 * data["W"].array.values @ data.attrs["beta"]
    assert np.std(rebuilt - data["linear_predictor"]) < 0.08  # what the curve's noise adds
    assert data["z1"].corr(data["z3"]) == pytest.approx(0.25, abs=0.02)


def test_reconciled_curve_variance():
    values = fs.studies.simulate_flcrm(40_000, seed=2)["W"].array.values
    waves = 2 * sum(1 / max(j - 1, 1) ** 2 for j in range(1, 11))
    close(values.var(axis=0), 1 + np.linspace(0, 1, 101) ** 2 + waves + 0.5, 0.03)


def test_application_on_a_users_file(tmp_path):
    frame = cohort()
    wide = frame.drop(columns="W").join(pd.DataFrame(frame["W"].array.values).add_prefix("W_"))
    wide.to_csv(tmp_path / "own.csv", index=False)
    formula = "Surv(time, event) ~ x + fpc(W)"
    table = fs.studies.reproduce("flcrm-application", reps=2, data=tmp_path / "own.csv", formula=formula, out=tmp_path)
    close(table.set_index("quantity")["ours"]["p"], fs.coxph(formula, wide).fit().score_test().pvalue)
    assert len(list(tmp_path.glob("*.png"))) == 4
