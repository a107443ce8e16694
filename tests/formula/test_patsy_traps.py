"""Where patsy alone would give a plausible wrong number, or fail."""

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv import fpc  # noqa: F401 (used inside formulas)

FRAME = cohort(100)
HOLED = FRAME.assign(x=FRAME["x"].mask(FRAME["id"] < 10))


def fit(rhs, frame=FRAME):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame).fit()


@pytest.mark.parametrize(
    "rhs",
    [
        "C(site) * sex + x:sex",
        "C(site):C(sex)",
        "C(site, Poly) + bs(x, df=4):sex",
        "I(x > 0) + Q('x')",
        "C(site, levels=[2, 0, 1])",
    ],
)
def test_columns_and_names_are_patsys(rhs):
    model = fs.coxph(f"Surv(time, event) ~ {rhs}", FRAME)
    expected = patsy.dmatrix(rhs, FRAME, return_type="dataframe").drop(columns="Intercept")
    assert sorted(model.exog_names) == sorted(expected.columns)
    close(model.exog, expected[model.exog_names], 1e-12)


def test_terms_learn_only_from_the_rows_kept():
    holed = HOLED.assign(sex=pd.Categorical(HOLED["sex"].mask(HOLED["id"] < 10, "a")))
    rhs = "center(x) + standardize(id) + sex + fpc(W, r=2)"
    pd.testing.assert_series_equal(fit(rhs, holed).params, fit(rhs, FRAME[10:]).params)


def test_comparisons_do_not_hide_missing_values():
    assert fit("I(x > 0)", HOLED).nobs == 90
    assert fs.coxph("Surv(time, x > 0) ~ sex", HOLED).fit().nobs == 90
    assert "10 rows dropped for missing values (x: 10)" in str(fit("x", HOLED).summary())


def test_prediction_keeps_incomplete_rows():
    predicted = fit("I(x > 0) + sex").predict(HOLED[::-1])
    assert predicted.index.equals(HOLED.index[::-1])
    assert list(predicted.isna()) == [False] * 90 + [True] * 10


def test_a_callers_array_is_not_reused_for_new_data():
    V, z = FRAME["W"].array.values, FRAME["x"].to_numpy()
    res = fs.coxph("Surv(time, event) ~ z + fpc(V, r=2)", FRAME).fit()
    close(res.predict({"V": V, "z": z}), res.fittedvalues)
    for missing, present in (("V", {"z": z}), ("z", {"V": V})):
        with pytest.raises(fs.FormulaError, match=f"no variable '{missing}'"):
            res.predict(present)


def test_a_callers_functions_and_constants_are_remembered():
    cut, shift = 0.3, lambda values: values + 1
    res = fs.coxph("Surv(time, event) ~ I(x > cut) + shift(x)", FRAME).fit()
    close(res.model.exog, np.column_stack([FRAME["x"] > cut, shift(FRAME["x"])]))
    cut = 9
    close(res.predict(FRAME), res.fittedvalues)


@pytest.mark.parametrize("term", ["I(x - x.mean())", "I(x > x.median())", "pd.qcut(x, 3)"])
def test_terms_that_cannot_replay_refuse_to(term):
    with pytest.raises(fs.FormulaError, match="depends on the other rows"):
        fit(term).predict(FRAME[:5])


def test_interactions_in_either_order_and_without_an_intercept():
    one, other = fit("fpc(W, r=2):C(sex)"), fit("C(sex):fpc(W, r=2)")
    assert list(other.params.index) == [f"C(sex)[{level}]:fpc(W)[{j}]" for level in "fm" for j in (1, 2)]
    close(one.coef_function("fpc(W):C(sex)[m]"), other.coef_function("C(sex)[m]:fpc(W)"))
    pd.testing.assert_series_equal(fit("0 + C(sex)").params, fit("C(sex)").params)


def test_columns_named_like_functions():
    frame = FRAME.assign(C=FRAME["x"], Surv=FRAME["id"], fpc=FRAME["site"])
    close(fit("C + Surv + C(fpc) + fpc(W, r=1)", frame).params, fit("x + id + C(site) + fpc(W, r=1)").params)


def test_nullable_dtypes():
    nullable = HOLED.assign(flag=HOLED["id"] % 2 == 0).convert_dtypes().astype({"event": "boolean"})
    nullable.loc[10, ["site", "flag", "sex", "event"]] = pd.NA
    rhs = "x + C(site) + flag + sex"
    pd.testing.assert_series_equal(
        fit(rhs, nullable).params, fit(rhs, FRAME.assign(flag=FRAME["id"] % 2 == 0)[11:]).params
    )


def test_series_arguments_align_on_the_index():
    close(
        fs.coxph("Surv(time, event) ~ x", FRAME, strata=FRAME["site"][::-1]).fit().params,
        fs.coxph("Surv(time, event) ~ x", FRAME, strata="site").fit().params,
    )


def test_strata_of_several_columns():
    res = fs.coxph("Surv(time, event) ~ x", FRAME, strata=["site", "sex"]).fit()
    joined = FRAME.assign(both=FRAME["site"].astype(str) + FRAME["sex"])
    other = fs.coxph("Surv(time, event) ~ x", joined, strata="both").fit()
    close(res.predict_survival(FRAME[:9], [0.5]), other.predict_survival(joined[:9], [0.5]))


@pytest.mark.parametrize("call", ["fpc", "fs.fpc"])
def test_in_patsy_itself(call):
    matrix = patsy.dmatrix(f"0 + {call}(W, r=3)", FRAME)
    close(matrix, fs.FPCA(FRAME["W"], r=3).scores)
    close(patsy.build_design_matrices([matrix.design_info], FRAME[:4])[0], matrix[:4])


def test_in_statsmodels():
    import statsmodels.formula.api as smf

    res = smf.ols("x ~ sex + fpc(W, r=2)", FRAME).fit()
    close(res.predict(FRAME[:3]), res.fittedvalues[:3])
    with pytest.raises((fs.FormulaError, patsy.PatsyError), match="needs a funcsurv model"):
        patsy.dmatrix("fpc(W)", FRAME)


def test_narrow_integers_do_not_overflow():
    close(fit("I(id ** 2)", FRAME.astype({"id": "int8"})).params, fit("I(id ** 2)").params)
