"""re: against the same effects as penalised columns, and its predictions and refusals."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs
from funcsurv.numerics import frailty
from funcsurv.terms.random import RandomTerm


def both(rhs, frame, monkeypatch, **options):
    """A Cox fit with the frailties integrated out, and one with a ridge-penalised column for each group."""
    formula = f"Surv(entry, month, event) ~ {rhs}"
    res = fs.coxph(formula, frame, **options).fit()
    with monkeypatch.context() as patch:
        patch.setattr(RandomTerm, "is_spelt_out", True)
        return res, fs.coxph(formula, frame, **options).fit()


@pytest.mark.parametrize("rhs", ["z + x + re(site) + re(rater)", "z + s(x, k=5) + re(site) + z:re(rater)"])
def test_the_dense_route_agrees(rhs, study, monkeypatch):
    res, dense = both(rhs, study, monkeypatch, strata="sex", weights="w")
    close(res.fittedvalues, dense.fittedvalues, 1e-5)
    close(res.bse, dense.bse[res.bse.index], 1e-5)
    close(res.edf, dense.edf[res.edf.index], 1e-5)
    close(res.variance_components()["variance"], 1 / dense.smoothing_params[-2:], 1e-5)
    close(res.zph().loc["z"], dense.zph().loc["z"], 1e-4)
    new = study[:6]
    close(res.get_prediction(new, [3, 12]).summary_frame(), dense.get_prediction(new, [3, 12]).summary_frame(), 1e-4)
    close(
        res.contrast(new[:3].assign(sex="f"), new[3:].assign(sex="f"))["estimate"],
        res.predict(new[:3]).to_numpy() - res.predict(new[3:]),
    )


@pytest.mark.parametrize("options", [{}, {"strata": "sex"}, {"strata": "ward"}])
def test_the_route_of_large_problems_agrees(options, study, monkeypatch):
    formula = "Surv(time, event) ~ z + re(rater)" + " + re(site, variance=0.2)" * (not options)
    exact = fs.coxph(formula, study, **options).fit()
    monkeypatch.setattr(frailty, "_EXACT_CELLS", 0)
    res = fs.coxph(formula, study, **options).fit()
    close(
        res.variance_components()[["variance", "lower", "upper"]],
        exact.variance_components()[["variance", "lower", "upper"]],
        0.01,
    )
    close(res.bse, exact.bse, 1e-3)


def test_aalen_with_a_constant_additive_part_is_cox(study):
    formula = "Surv(time, event) ~ z + re(site)"
    res, cox = fs.cox_aalen(formula, study).fit(), fs.coxph(formula, study).fit()
    close(res.variance_components(), cox.variance_components(), 1e-3)
    close(res.group_effects()["estimate"], cox.group_effects()["estimate"], 1e-3)
    fixed = formula.replace("site", "site, variance=0.1")
    close(fs.cox_aalen(fixed, study).fit().predict(), fs.coxph(fixed, study).fit().predict())


def test_known_and_new_groups(study):
    res, rows = (
        fs.coxph("Surv(time, event) ~ z + re(site)", study).fit(),
        pd.DataFrame({"z": 0.0, "site": [3, 99, np.nan]}),
    )
    effect, variance = res.group_effects().loc[3], res.variance_components()["variance"].item()
    close(res.predict(rows), [effect["estimate"], 0, np.nan])
    assert res.predict(rows[["z"]]).eq(0).all()
    close(
        res.contrast(rows[:1], rows[1:2])[["estimate", "se"]],
        [[effect["estimate"], np.sqrt(effect["se"] ** 2 + variance)]],
    )
    assert res.contrast(rows[["z"]] + 1, rows[["z"]])["se"].tolist() == pytest.approx([res.bse["z"]] * 3)
    close(res.contrast({"z": 1, "site": 3}, {"z": 0})[["estimate", "se"]], [[res.params["z"], res.bse["z"]]])
    table = res.get_prediction(rows[:2], [0.5]).summary_frame()
    known, new = table["cumhazard_se"] / table["cumhazard"]
    assert known**2 < variance < new**2
    with pytest.raises(fs.DataError, match="were numbers in the fit, but are text"):
        res.predict(rows[:1].astype(str).assign(z=0.0, site="3"))


def test_pfr_intervals_equal_those_of_groups(study):
    own, other = fs.pfr("y ~ z + re(site)", study).fit(), fs.pfr("y ~ z", study, groups="site").fit()
    new = study[:4].assign(site=[1, 2, 98, 99])
    for use in (True, False):
        ours, theirs = (
            each.get_prediction(new, random_effects=use).summary_frame().filter(regex="mean|obs")
            for each in (own, other)
        )
        close(ours, theirs, 1e-5)
    close(own.aic, other.aic)
    nested = fs.pfr("y ~ z + re(site) + re(site, inner)", study.assign(inner=study["ward"] % 10)).fit()
    mixed = fs.pfr("y ~ z + re(site)", study, groups="ward").fit()
    close(nested.get_prediction().summary_frame(), mixed.get_prediction().summary_frame(), 1e-5)
    assert nested.group_effects("site, inner").index.names == ["site", "inner"]


def test_a_fixed_variance_at_the_estimate_gives_the_same_fit(study):
    for outcome, family in (("y", "gaussian"), ("time", "gamma")):
        res = fs.pfr(f"{outcome} ~ z + re(site)", study, family=family).fit()
        fixed = fs.pfr(
            f"{outcome} ~ z + re(site, variance={res.variance_components()['variance'].item()})", study, family=family
        ).fit()
        close([*fixed.params, fixed.scale, fixed.llf], [*res.params, res.scale, res.llf], 1e-5)
        assert fixed.variance_components()["pvalue"].isna().all()


@pytest.mark.filterwarnings("ignore::funcsurv.DataWarning")  # every row is there twice, on purpose
def test_a_variance_of_zero(study):
    frame = pd.concat([study.assign(copy=0), study.assign(copy=1)])
    res = fs.coxph("Surv(time, event) ~ z + re(copy)", frame).fit()
    row = res.variance_components().iloc[0]
    assert (row["variance"], row["lower"], row["pvalue"]) == (0, 0, 1)
    assert row["upper"] > 0
    close(res.bse, fs.coxph("Surv(time, event) ~ z", frame).fit().bse)
    with pytest.warns(fs.FuncsurvWarning, match="estimated as zero"):
        res.group_effects()


def test_sampling_weights_have_no_unit(study):
    small, large = (
        fs.coxph(
            "Surv(time, event) ~ z + re(site)", study.assign(w=unit * study["w"]), survey=fs.Survey(weights="w")
        ).fit()
        for unit in (1, 1e4)
    )
    close(large.variance_components(), small.variance_components(), 1e-4)
    close([large.bse["z"], large.aic], [small.bse["z"], small.aic], 1e-5)


@pytest.mark.parametrize(("units", "is_doubted"), [(16, True), (200, False)])
def test_a_variance_from_few_survey_units_is_doubted(units, is_doubted, study):
    survey = fs.Survey(psu=np.arange(len(study)) % units)
    res = fs.coxph("Surv(time, event) ~ z + re(site)", study, survey=survey).fit()
    assert ("so few units" in str(res.summary())) == is_doubted


def test_a_shared_model_names_no_group(study, tmp_path):
    res = fs.coxph(
        "Surv(time, event) ~ z + re(name)", frame := study.assign(name="clinic-" + study["site"].astype(str))
    ).fit()
    with pytest.warns(fs.FuncsurvWarning, match="every group as new"):
        res.save(tmp_path / "fit", data=False)
    back = fs.load(tmp_path / "fit")
    assert str(back.summary()) == str(res.summary())
    close(back.predict(frame), res.predict(frame.drop(columns="name")))
    with pytest.raises(fs.UndefinedError):
        back.group_effects()


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ re(I(0 * site))", {}, "one group"),
        ("y ~ re(x)", {}, "every group has one row"),
        ("y ~ re(site) + re(I(2 * site))", {}, "same groups"),
        ("y ~ re(site)", {"groups": "site"}, "same groups as groups="),
        ("y ~ re(site)", {"survey": fs.Survey(weights="w")}, "weight at each level"),
        ("y ~ re(site, variance=-1)", {}, "positive"),
        ("y ~ re(W)", {}, "one label a row"),
    ],
)
def test_bad_terms(formula, options, message, study):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.pfr(formula, study, **options)
