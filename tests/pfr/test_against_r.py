"""Agreement with mgcv, lme4 and glmmTMB, whose values tests/reference/pfr.R wrote."""

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, reference
from statsmodels.genmod import families

import funcsurv as fs

DATA, VALUES = pd.read_csv(REFERENCE / "pfr_data.csv"), reference("pfr")
OPTIONS = {"ps": "", "first": "order=1", "tp": "basis='tp'", "rkhs": "basis='rkhs'", "cyclic": "cyclic=True"}


def label(case):
    return "-".join(str(case[key]) for key in ("response", "family", "basis", "re") if key in case)


@pytest.mark.parametrize("case", VALUES["mgcv"], ids=label)
def test_mgcv(case):
    options = "sp=30" if case["fixed_sp"] > 0 else OPTIONS[case["basis"]]
    rhs = f"x + lf(W, k=10, {options})" + f" + lf(V, k=10, {options})" * case["two"]
    if case["family"] == "cox.ph":
        res = fs.coxph(f"Surv(time, event) ~ {rhs}", DATA, ties="breslow").fit()
    else:
        res = fs.pfr(
            f"{case['response']} ~ {rhs}", DATA, family=case["family"], groups="id" if case["groups"] else None
        ).fit()
    # With a fixed penalty mgcv estimates the scale from the residuals, not by REML.
    rescale = np.sqrt(case["scale"] / res.scale) if case["fixed_sp"] > 0 else 1
    function = res.coef_function("W", method="bayesian")
    close(function["estimate"], case["estimate"], 1e-4)
    close(function["se"] * rescale, case["se"], 1e-4)
    close([res.params["x"], res.bse["x"] * rescale], case["x"], 1e-4)
    close(res.edf["lf(W)"], case["edf"], 1e-4)
    if not case["groups"]:  # mgcv's frequentist covariance holds the subjects' effects fixed
        close(res.coef_function("W", method="frequentist")["se"] * rescale, case["frequentist_se"], 1e-4)
    if case["family"] == "gaussian":
        predicted = res.get_prediction(DATA[:12]).summary_frame()
        close(predicted["mean"], case["predicted"]["fit"], 1e-4)
        close(predicted["mean_se"] * rescale, case["predicted"]["se.fit"], 1e-4)


@pytest.mark.parametrize("case", VALUES["lme4"], ids=label)
def test_lme4(case):
    named = {key: column for key, column in (("weights", "w"), ("offset", "o")) if case[key]}
    model = fs.pfr(
        f"{case['response']} ~ x + t", DATA, family=case["family"], groups="id", re_formula=case["re"], **named
    )
    gaussian = case["family"] == "gaussian"
    res, tolerance = model.fit(reml=gaussian), 1e-4 if gaussian else 0.02
    close(res.params, case["coef"], tolerance)
    close(res.bse, case["se"], tolerance)
    close(np.ravel(res.cov_re), np.ravel(case["cov_re"]), tolerance)
    close(res.scale, case["scale"], tolerance)
    close([res.llf, res.aic], [case["loglik"], case["aic"]], 1e-5)
    close([res.random_effects[subject] for subject in range(1, 11)], case["effects"], tolerance)
    close(res.fittedvalues[:20], case["fitted"], tolerance)


@pytest.mark.parametrize("case", VALUES["glmmTMB"], ids=label)
def test_other_links(case):
    family = families.Binomial(families.links.Probit()) if case["link"] == "probit" else "gamma"
    res = fs.pfr(f"{case['response']} ~ x + t", DATA, family=family, groups="id").fit(reml=False)
    close(res.params, case["coef"], 1e-3)
    close(res.bse, case["se"], 1e-3)
    close([res.cov_re.iloc[0, 0], res.scale, res.llf], [case["cov_re"], case["scale"], case["loglik"]], 1e-3)


def test_inverse_link_against_statsmodels():
    from statsmodels.genmod.generalized_linear_model import GLM, DomainWarning

    with pytest.warns(DomainWarning):
        expected = GLM.from_formula("size ~ x", DATA, family=families.Gamma()).fit(tol=1e-12)
    res = fs.pfr("size ~ x", DATA, family=families.Gamma()).fit()
    close(res.params, expected.params)
    close([*res.bse, res.scale], [*expected.bse, expected.scale])
    close(res.residuals("deviance"), expected.resid_deviance)
    close(res.residuals("pearson"), expected.resid_pearson)


def test_dti_findings(external):
    dti = pd.read_csv(external / "dti2.csv")

    def fit(rhs):
        return fs.pfr(f"pasat ~ I(visit > 1) {rhs}", dti, groups="id").fit()

    def significant(res, curve):
        return set(res.coef_function(curve, method="bayesian").query("lower > 0 or upper < 0").index)

    plain, both = fit(""), fit("+ lf(cca) + lf(rcst)")
    assert (both.nobs, round(plain.rsquared, 4)) == (340, 0.8829)
    assert plain.params.iloc[1] < 4.05 < both.params.iloc[1] < plain.params.iloc[1] + 0.25
    assert significant(both, "cca") >= set(range(6, 23))
    assert significant(fit("+ lf(rcst)"), "rcst") >= set(range(34, 56))
    assert not significant(both, "rcst")


def test_cyclic_term_on_nhanes_minutes(external):
    res = fs.coxph(
        "Surv(time, event) ~ age + female + lf(act, cyclic=True)", pd.read_csv(external / "nhanes_activity_1440.csv.gz")
    ).fit()
    estimate = res.coef_function()["estimate"]
    close(estimate[1], estimate[1440])
    assert res.curve_tests()["pvalue"].item() < 1e-8
