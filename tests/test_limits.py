"""Past a limit the refusal comes at once."""

import gzip

import numpy as np
import pandas as pd
import pytest
from helpers import cohort

import funcsurv as fs
from funcsurv import _limits

FRAME = cohort(300)


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        ("x + " * 6000 + "x", "characters"),
        ("(" * 40 + "x" + ")" * 40, "nested"),
        ("I(" + "-" * 500 + "x)", "nested"),
        ("*".join(f"x{j}" for j in range(30)), "limit"),
        (f"({' + '.join(f'x{j}' for j in range(60))})**8", "multiplied out"),
        ("C(id)", "If it is an id"),
        ("C(id // 3):C(id % 97)", "The design would have"),
        ("lf(W, k=100000)", "limit is 2,000"),
        ("bs(x, df=50000)", "limit is 2,000"),
        ("cr(x, 20000)", "limit is 2,000"),
        ("te(cr(x, df=60), cr(id, df=60))", "limit is 2,000"),
    ],
    ids=range(11),
)
def test_formulas(rhs, message):
    with pytest.raises(fs.FormulaError, match=message):
        fs.coxph(f"Surv(time, event) ~ {rhs}", FRAME)


@pytest.mark.parametrize("function", [fs.coxph, fs.cox_aalen])
def test_the_size_of_a_prediction(function):
    with pytest.raises(fs.DataError, match="times="):
        function("Surv(time, event) ~ x", FRAME).fit().predict_survival(
            {"x": np.zeros(30_000)}, np.linspace(0, 1, 20_000)
        )


def test_a_long_real_formula_passes():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(5, 1201))).add_prefix("x")
    assert fs.pfr("x0 ~ " + " + ".join(frame.columns[1:]), frame).exog.shape == (5, 1201)


def test_a_file_that_unpacks_too_far(tmp_path, monkeypatch):
    monkeypatch.setattr(_limits, "_SUSPECT_BYTES", 10**6)
    (tmp_path / "data.csv.gz").write_bytes(gzip.compress(b"0,0\n" * 10**6))
    with pytest.raises(fs.DataError, match="unpacks to over"):
        fs.read_data(tmp_path / "data.csv.gz")


def test_a_fit_too_large_for_memory_is_refused_with_a_remedy(monkeypatch):
    monkeypatch.setattr("funcsurv.models.cox_aalen.problem.ADDITIVE_COPIES", 2**48)
    with pytest.raises(fs.DataError, match="Move terms to the multiplicative part"):
        fs.cox_aalen("Surv(time, event) ~ 1", FRAME, additive="x").fit()
    monkeypatch.setattr("funcsurv.design.layout.DESIGN_COPIES", 2**48)
    with pytest.raises(fs.DataError, match=r"300 rows by .* more than is available"):
        fs.coxph("Surv(time, event) ~ x", FRAME).fit()


def test_robust_additive_errors_are_the_same_when_their_integrals_are_not_kept(monkeypatch):
    model = fs.cox_aalen("Surv(time, event) ~ I(x**2)", FRAME, additive="x")
    kept = str(model.fit(cov_type="robust").summary())
    monkeypatch.setattr("funcsurv.models.cox_aalen.processes._KEPT_CELLS", 0)
    assert str(model.fit(cov_type="robust").summary()) == kept
