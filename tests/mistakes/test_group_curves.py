"""Curves by group: late entry, causes that are absent, and the numbers at risk."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs

BY_AGE = "Surv(entry, exit, cause) ~ g"


@pytest.fixture(scope="module")
def cohorts():
    """Two groups with the same hazards, followed from the ages of 50 and 60."""
    rng = np.random.default_rng(0)
    first = np.repeat([50, 60], 200)
    entry = first + np.maximum(rng.uniform(-2, 10, 400), 0)
    end = entry + rng.exponential(15, 400)
    cause = rng.integers(1, 3, 400) * (end <= 90)
    data = pd.DataFrame({"g": first, "entry": entry, "exit": np.minimum(end, 90), "cause": cause})
    return data.assign(
        x=rng.normal(size=400), t=data["exit"] - entry, site=np.arange(400) % 40, w=1 + np.arange(400) % 3
    )


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}, {"freq_weights": "w"}, {"survey": fs.Survey("site")}])
@pytest.mark.parametrize("cause", [None, 2])
def test_means_start_when_the_last_group_enters(cohorts, options, cause):
    with pytest.warns(fs.FollowUpWarning, match="given=60"):
        km = fs.kaplan_meier(BY_AGE, cohorts, **options)
    means = km.restricted_mean(80, cause=cause)
    advised = fs.kaplan_meier(BY_AGE, cohorts, given=60, **options).restricted_mean(80, cause=cause)
    close(means, advised)
    assert means.attrs["origin"] == 60
    assert means["pvalue"].iloc[1] > 0.05


def test_a_time_given_before_anyone_enters_adds_no_years(cohorts):
    formula = "Surv(entry, exit, cause) ~ 1"
    means = [fs.kaplan_meier(formula, cohorts, given=given).restricted_mean(80)["estimate"] for given in (None, 40)]
    close(*means)


def test_a_late_curve_is_unknown_before_its_entry(cohorts, tmp_path):
    with pytest.warns(fs.FollowUpWarning):
        fs.kaplan_meier(BY_AGE, cohorts).save(tmp_path / "curves.fsm", data=False)
    km = fs.load(tmp_path / "curves.fsm")
    assert km.predict_survival(times=[55, 60])[60].isna().tolist() == [True, False]
    assert "times 60 to 90" in " ".join(str(km.summary()).split())
    with pytest.warns(fs.FollowUpWarning, match="given=60"):
        km.median()


def test_groups_that_are_never_followed_together_have_no_means(cohorts):
    later = 100 * (cohorts["g"] == 60)
    with pytest.warns(fs.FollowUpWarning):
        km = fs.kaplan_meier(BY_AGE, cohorts.assign(entry=cohorts["entry"] + later, exit=cohorts["exit"] + later))
    assert "no means" in " ".join(str(km.summary()).split())
    with pytest.raises(fs.FuncsurvError, match="subset="):
        km.restricted_mean()


@pytest.mark.parametrize("model", ["coxph", "cause_specific", "fine_gray"])
def test_a_prediction_for_a_late_stratum_warns(cohorts, model):
    event = "cause > 0" if model == "coxph" else "cause"
    res = getattr(fs, model)(f"Surv(entry, exit, {event}) ~ x", cohorts, strata="g").fit()
    predict = res.predict_survival if model == "coxph" else res.predict_incidence
    new = pd.DataFrame({"x": 0, "g": [50, 60]})
    for method in (predict, res.get_prediction):
        with pytest.warns(fs.FollowUpWarning, match="given=60"):
            method(new, [70])
    predict(new.head(1), [70])
    if model != "fine_gray":
        assert np.ptp(predict(new, [70], given=60).to_numpy()) < 0.1


def test_the_only_cause_seen(cohorts):
    km = fs.kaplan_meier("Surv(t, cause) ~ 1", cohorts, subset="cause != 1")
    with pytest.raises(fs.FuncsurvError, match="no event of cause 1"):
        km.predict_incidence(times=[5], cause=1)
    close(km.predict_incidence(times=[5], cause=2), 1 - km.predict_survival(times=[5]))
    close(km.summary_frame(cause=2)["incidence"], 1 - km.summary_frame()["survival"])
    close(km.median(cause=2)["estimate"], km.median()["estimate"])
    close(km.restricted_mean(9, cause=2)["estimate"], 9 - km.restricted_mean(9)["estimate"])


def test_no_censored_row(cohorts):
    data = cohorts.assign(status=cohorts["cause"] + 1)
    with pytest.warns(fs.DataWarning, match="censored="):
        fs.kaplan_meier("Surv(t, status) ~ 1", data)
    assert fs.kaplan_meier("Surv(t, status) ~ 1", data, censored=1).causes == [2, 3]
    assert fs.kaplan_meier("Surv(t, status) ~ 1", data, censored=None).causes == [1, 2, 3]


@pytest.mark.parametrize("options", [{}, {"cluster": "site"}])
def test_a_summary_without_grays_test(cohorts, options):
    data = cohorts.assign(entry=1.0, exit=cohorts["t"] + 1)
    data.loc[0, ["entry", "exit", "cause"]] = 0.0, 0.5, 1
    with pytest.warns(fs.InferenceWarning):
        km = fs.kaplan_meier(BY_AGE, data, **options)
    assert "before others enter" in " ".join(str(km.summary()).split())
    assert fs.kaplan_meier(BY_AGE, data, given=1, **options).gray_test().pvalue > 0.01


def test_numbers_at_risk_follow_the_axis_and_a_second_fit(cohorts):
    short = fs.kaplan_meier("Surv(t, cause > 0) ~ 1", cohorts.query("t < 10"))
    by_group = fs.kaplan_meier("Surv(t, cause > 0) ~ g", cohorts)
    ax = short.plot().axes[0]
    by_group.plot(ax=ax)
    assert ax.get_xlim()[1] >= cohorts["t"].max()
    ax.set_xlim(0, 4)
    ticks = ax.get_xticks()
    assert len(ticks) > 2
    assert ticks.max() <= 4
    numbers = [text for text in ax.texts if text.xycoords[0] == "data"]
    expected = np.hstack([short.at_risk(ticks), by_group.at_risk(ticks)]).T.ravel()
    assert [int(text.get_text()) for text in numbers] == expected.tolist()
    assert len({(text.xy, text.xyann) for text in ax.texts}) == len(ax.texts)
