"""s, af, variable lf and re against mgcv, coxph's frailty and lme4."""

import numpy as np
import pytest
from helpers import close, reference

import funcsurv as fs
from funcsurv.models.pfr import crossed
from funcsurv.numerics import frailty

R = reference("smooths")
TERMS = {
    "s": "s(x)",
    "by": "sex + s(x, by=sex)",
    "cyclic": "s(x) + s(hour, cyclic=24)",
    "af": "af(W)",
    "quantile": 'af(W, transform="quantile", cyclic=True)',
    "variable": 'lf(V, domain="variable")',
    "re": "s(x) + re(site) + re(rater)",
}


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("outcome", ["time", "y", "count"])
def test_mgcv(outcome, term, study):
    rhs, expected = f"z + {TERMS[term]}", R["gam"][outcome][term]
    if outcome == "time":
        res = fs.coxph(f"Surv(time, event) ~ {rhs}", study).fit()
    else:
        res = fs.pfr(f"{outcome} ~ {rhs}", study, family="poisson" if outcome == "count" else "gaussian").fit()
    table = res.contrast(study.iloc[:60], study.iloc[-1:])
    assert np.linalg.norm(table["estimate"] - expected["difference"]) < 0.01 * np.linalg.norm(expected["difference"])
    assert res.df_model == pytest.approx(expected["edf"], abs=0.1)
    # With Laplace's approximation our errors also allow for the uncertain variances.
    if (outcome, term) != ("count", "re"):
        close(table["se"], expected["se"], 0.02)


@pytest.mark.parametrize("is_large", [False, True])
@pytest.mark.parametrize(
    ("name", "response", "options"),
    [
        ("plain", "time", {}),
        ("breslow", "month", {"ties": "breslow"}),
        ("strata", "month", {"strata": "sex", "weights": "w"}),
        ("entry", "entry, month", {}),
    ],
)
def test_frailty_at_a_fixed_variance(name, response, options, is_large, study, monkeypatch):
    if is_large:
        monkeypatch.setattr(frailty, "_EXACT_CELLS", 0)
    res, expected = (
        fs.coxph(f"Surv({response}, event) ~ z + x + re(ward, variance=0.3)", study, **options).fit(),
        R["frailty"][name],
    )
    effects = res.group_effects()
    close([*res.params, *effects["estimate"]], expected["coef"])
    close(res.bse, expected["se"][:2])
    close(effects["se"], expected["se"][2:], 2e-3 if is_large else 1e-6)
    close(res.llf, expected["loglik"])


@pytest.mark.parametrize(
    ("name", "formula", "options"),
    [
        ("nested", "y ~ z + re(site) + re(ward)", {}),
        ("nested", "y ~ z + re(site)", {"groups": "ward"}),
        ("crossed", "y ~ z + re(site) + re(rater)", {}),
        ("slopes", "y ~ z + re(site)", {"groups": "ward", "re_formula": "x"}),
        ("ml", "y ~ z + re(site) + re(rater)", {}),
        ("binary", "binary ~ z + re(site) + re(rater)", {"family": "binomial"}),
        ("count", "count ~ z + re(site)", {"family": "poisson", "groups": "ward"}),
    ],
)
def test_lme4(name, formula, options, study, monkeypatch):
    if name in ("nested", "slopes", "count"):  # the route of large problems
        monkeypatch.setattr(crossed, "_FEW_CELLS", 0)
    res, expected = (
        fs.pfr(formula, study, **options).fit(reml=name in ("nested", "crossed", "slopes")),
        R["mixed"][name],
    )
    close(res.params, expected["coef"], 1e-4)
    close(res.bse, expected["se"], 1e-4)
    close(res.llf, expected["loglik"], 1e-7)
    close(res.fittedvalues[:60], expected["fitted"], 1e-4)
    close(res.predict(study[:60]), expected["fitted"], 1e-4)
    close(res.group_effects("site")["estimate"], expected["site"], 1e-4)
    for label, variance in res.variance_components()["variance"].items():
        close(variance, expected["variances"][label[3:-1]], 1e-4)


def test_profile_interval_and_likelihood_ratio(study):
    row = fs.pfr("y ~ z + re(site) + re(rater)", study).fit(reml=False).variance_components().loc["re(site)"]
    close(row[["lower", "upper"]], R["profile"], 1e-3)
    close(row["statistic"], R["ratio"], 1e-4)
