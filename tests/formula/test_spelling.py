"""Odd names, the dot, R's habits, and advice that works when it is followed."""

import ast
import contextlib
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort
from hypothesis import given, settings
from hypothesis import strategies as st

import funcsurv as fs

FRAME = cohort(100)
SCALARS = FRAME.drop(columns="W")
ODD = ["log.bili", "IL-6", "wt loss", "\u00b5g", "weight (kg)", "2nd", "class", "x-site", "it's", 'a"b', "a~b"]


def fit(rhs, frame=FRAME, **options):
    return fs.coxph(rhs if rhs.startswith("Surv") else f"Surv(time, event) ~ {rhs}", frame, **options).fit()


def message_of(call):
    with pytest.raises(fs.FuncsurvError) as caught:
        call()
    return str(caught.value)


@pytest.mark.parametrize("name", ODD)
def test_any_name_fits_in_backticks(name, tmp_path):
    frame = FRAME.assign(**{name: FRAME["x"], f"{name} curve": FRAME["W"], f"{name} time": FRAME["time"]})
    res = fit(f"Surv(`{name} time`, event) ~ np.exp(`{name}`) + fpc(`{name} curve`, r=1)", frame)
    close(res.params, fit("np.exp(x) + fpc(W, r=1)").params)
    res.save(tmp_path / "fit")
    close(fs.load(tmp_path / "fit").predict(frame), res.predict())


@pytest.mark.parametrize("name", ODD[:8])
def test_a_bare_odd_name_gets_advice_that_works(name):
    frame = FRAME.assign(**{name: FRAME["id"]})
    for spelling in re.search(
        r"Write it as (`.*`) or (Q\(.*\))\.", message_of(lambda: fit(f"sex + {name}", frame))
    ).groups():
        close(fit(f"sex + {spelling}", frame).params, fit("sex + id").params)


def test_code_that_only_looks_like_an_odd_name():
    frame = FRAME.assign(**{"x-site": 0, "np.exp(x)": 0, "x:site": 0, "False": 0})
    rhs = "I(x-site) + np.exp(x) + x:site + fpc(W, r=1, smooth=False) + id - site"
    close(fit(rhs, frame).params, fit(rhs).params)


@pytest.mark.parametrize("rhs", ["x - sexx", "x + sex - sex:sight", "x - fpc(W, rr=1)", "x - `no such`"])
def test_a_removed_term_is_looked_up(rhs):
    with pytest.raises(fs.FormulaError, match="no (variable|option)"):
        fit(rhs)


def test_the_dot_is_every_column_not_otherwise_used():
    frame = SCALARS.rename(columns={"x": "log.x"})
    close(fit(". - id", frame).params, fit("x + sex + site").params)
    close(fit(".", frame, strata="site", cluster="id").params, fit("x + sex", strata="site").params)
    wide = SCALARS.join(pd.DataFrame(FRAME["W"].array.values).add_prefix("W_"))
    for data in (FRAME, wide):
        close(fit(". - id + fpc(W, r=2)", data).predict(), fit("x + sex + site + fpc(W, r=2)").predict())
    assert fs.cox_aalen("Surv(time, event) ~ . - id", SCALARS, additive="sex").exog_names == ["x", "site"]
    assert fs.pfr("time ~ (. - event - sex)**2", SCALARS.assign(id=SCALARS["id"] // 2), groups="id").exog_names == [
        "Intercept",
        "x",
        "site",
        "x:site",
    ]
    assert "whole terms" in message_of(lambda: fit("np.log(.)"))


@pytest.mark.parametrize(
    ("term", "options"),
    [
        ("strata(site, sex)", {"strata": ["site", "sex"]}),
        ("cluster(site)", {"cluster": "site"}),
        ("offset(`id`)", {"offset": "id"}),
    ],
)
def test_advice_on_rs_special_terms_works(term, options):
    keyword, value = re.search(r'pass (\w+)=(".*?"|\[.*?\])', message_of(lambda: fit(f"x + {term}"))).groups()
    assert {keyword: ast.literal_eval(value)} == options
    assert fs.coxph("Surv(time, event) ~ x", FRAME, **options).exog_names == ["x"]
    assert "write re(site) for a normal frailty" in message_of(lambda: fit("x + frailty(site, dist='gamma')"))


@pytest.mark.parametrize(
    ("formula", "pattern", "template"),
    [
        ("Surv(time, site) ~ x", r"as in (Surv\(.*\))\.", "{} ~ x"),
        ("Surv(time, sex) ~ x", r"as in (Surv\(.*\))\.", "{} ~ x"),
        ("Surv(time, event) ~ factor(site)", r"write (C\(.*\))\.", "Surv(time, event) ~ {}"),
        ("Surv(time, event) ~ x^2", r"Write (I\(.*\))\.", "Surv(time, event) ~ {}"),
        ("Surv(time, event) ~ W", r"Write (fpc\(.*?\))", "Surv(time, event) ~ {}"),
        ("Surv(exit, event) ~ x", r"as in (Surv\(.*?\))", "{} ~ x"),
        ("Surv(time, event) ~ entry", r"or (I\(.*\))\.", "Surv(np.abs(x), event) ~ {}"),
    ],
)
def test_a_formula_in_a_message_fits(formula, pattern, template):
    entry = pd.Timestamp("2020") + pd.to_timedelta(FRAME["id"], "D")
    frame = FRAME.assign(entry=entry, exit=entry + pd.to_timedelta(100 * FRAME["time"], "D"))
    assert fit(template.format(re.search(pattern, message_of(lambda: fit(formula, frame)))[1]), frame).converged


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: fit("x").predict(type="risk"), "kind="),
        (lambda: fit("x").residuals(type="deviance"), "kind="),
        (lambda: fit("x", id="id"), "subject="),
        (lambda: fit("x", method="breslow"), "ties="),
        (lambda: fit("x", robust=True), "cov_type"),
        (lambda: fit("x").conf_int(level=0.9), "alpha="),
        (lambda: fs.pfr("x ~ sex", FRAME, random="id"), "groups="),
        (lambda: fs.CoxPH(FRAME[["time", "event"]], wieghts=1), "Did you mean 'weights'"),
    ],
)
def test_rs_keywords_point_to_ours(call, advice):
    with pytest.raises(TypeError, match=advice):
        call()


def test_a_spline_goes_on_as_its_end_polynomial():
    res = fit("bs(x, df=5)")
    inside, outside = FRAME["x"].max() - np.array([0, 0.1, 0.2, 0.3]), FRAME["x"].max() + np.array([0.2, 1])
    with pytest.warns(fs.FuncsurvWarning, match="extrapolated for 2 values"):
        close(res.predict({"x": outside}), np.polyval(np.polyfit(inside, res.predict({"x": inside}), 3), outside))


WORDS = "x sex W time . ~ + - * : / ** ^ ( ) [ ] , = ' \" ` | & # \\ 0 1 2.5 é Q C I fpc lf bs np.log Surv lambda in"
PIECES = [*WORDS.split(), "\n", "\0"]


@settings(max_examples=400)
@given(
    st.sampled_from(["", "Surv(time, event) ~ "]),
    st.lists(st.sampled_from(PIECES), max_size=8),
    st.sampled_from(["", " "]),
)
def test_no_text_gives_a_raw_error(start, pieces, gap):
    with warnings.catch_warnings(), contextlib.suppress(fs.FuncsurvError):
        warnings.simplefilter("ignore")
        assert np.isfinite(fs.coxph(start + gap.join(pieces), FRAME[:30]).exog).all()
