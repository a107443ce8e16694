"""Missing values pass through expressions as they do in R, in fits and predictions alike."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort
from hypothesis import given
from hypothesis import strategies as st

import funcsurv as fs

WHOLE = cohort(120).assign(z=lambda rows: np.sin(rows["id"]))
FRAME = WHOLE.assign(
    x=WHOLE["x"].mask(WHOLE["id"] % 5 == 0),
    z=WHOLE["z"].mask(WHOLE["id"] % 4 == 0),
    sex=WHOLE["sex"].mask(WHOLE["id"] % 7 == 0),
)
X, Z = FRAME["x"], FRAME["z"]


def truth(values, known):
    return values.astype(float).where(known)


CASES = {
    "I(x > 0)": truth(X > 0, X.notna()),
    "I(sex == 'm')": truth(FRAME["sex"] == "m", FRAME["sex"].notna()),
    "x.between(0, 1)": truth(X.between(0, 1), X.notna()),
    "I((x > 0).astype(int) + z)": truth(X > 0, X.notna()) + Z,
    "x.fillna(0)": X.fillna(0),
    "x.fillna(z)": X.fillna(Z),
    "I(x.fillna(1) * z)": X.fillna(1) * Z,
    "x.isna()": X.isna(),
    "pd.notna(x)": X.notna(),
    "I((x > 0).isna())": X.isna(),
    "I((x > 0).fillna(True))": (X > 0) | X.isna(),
    "sex.isin(['m'])": FRAME["sex"] == "m",
    "I(sex.fillna('f') == 'm')": FRAME["sex"] == "m",
    "np.fmin(x, z)": np.fmin(X, Z),
    "np.minimum(x, z)": np.minimum(X, Z),
    "np.nan_to_num(x)": X.fillna(0),
    "np.where(x.isna(), z, x)": X.fillna(Z),
    "np.where(x > 0, 1, z)": Z.mask(X > 0, 1).where(X.notna()),
    "np.where(site > 0, x > 0, z > 0)": truth(X > 0, X.notna()).where(FRAME["site"] > 0, truth(Z > 0, Z.notna())),
    "np.select([x.isna(), x > 0], [2, 1], 0)": (1.0 * (X > 0)).mask(X.isna(), 2),
    "I(x.isna() | (x > 0))": X.isna() | (X > 0),
    "I((x > 0) | (z > 0))": truth((X > 0) | (Z > 0), (X > 0) | (Z > 0) | X.notna() & Z.notna()),
    "I((x > 0) & ~(z > 0))": truth((X > 0) & (Z <= 0), (X <= 0) | (Z > 0) | X.notna() & Z.notna()),
    "center(x).fillna(0)": (X - X.mean()).fillna(0),
}
DTYPES = {
    "numpy": FRAME,
    "nullable": FRAME.drop(columns="W").convert_dtypes(),
    "arrow": FRAME.drop(columns="W").convert_dtypes(dtype_backend="pyarrow"),
}


@pytest.mark.parametrize("dtypes", DTYPES)
@pytest.mark.parametrize("term", CASES)
def test_a_term_has_the_rows_and_values_that_r_would_give(term, dtypes):
    frame, expected = DTYPES[dtypes], CASES[term].astype(float)
    res = fs.coxph(f"Surv(time, event) ~ {term}", frame).fit()
    assert res.fittedvalues.index.equals(expected.dropna().index)
    close(res.model.exog[:, 0], expected.dropna())
    close(res.predict(frame), expected * res.params.item())


@given(st.sampled_from(list(CASES)), st.integers(0, 119))
def test_a_row_is_predicted_alone_as_among_others(term, row):
    res = fs.coxph(f"Surv(time, event) ~ {term}", FRAME).fit()
    np.testing.assert_allclose(res.predict(FRAME[row : row + 1]), res.predict(FRAME)[row : row + 1])


def test_a_response_that_handles_missing_values():
    frame = WHOLE.assign(death=WHOLE["time"].where(WHOLE["event"] == 1), start=0.0)
    expected = fs.coxph("Surv(time, event) ~ x", frame).fit()
    res = fs.coxph("Surv(death.fillna(time), death.notna()) ~ x", frame).fit()
    close([res.nobs, res.params.item(), res.concordance(frame)], [120, expected.params.item(), expected.concordance()])
    rates = fs.recurrent("Surv(start, np.fmin(death, time), death.notna()) ~ x", frame, subject="id", max_events=1)
    close(rates.fit().params, expected.params)


def test_filling_from_the_other_rows_does_not_replay():
    with pytest.raises(fs.FormulaError, match="depends on the other rows"):
        fs.coxph(
            "Surv(time, event) ~ x.fillna(x.mean())", FRAME.assign(x=WHOLE["x"].mask(WHOLE["id"] == 101))
        ).fit().predict(FRAME)


def test_what_stays_missing_is_counted_under_its_term():
    notes = fs.coxph("Surv(time, event) ~ x.fillna(z)", FRAME).fit().notes
    assert notes == ["6 rows dropped for missing values (x.fillna(z): 6)."]
    assert pd.isna(fs.pfr("time ~ x.fillna(z)", FRAME).fit().predict(FRAME[:1]).item())
