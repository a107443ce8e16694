"""The report's Methods paragraph says what was done, for every kind of results."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.results.base import methods_of
from funcsurv.results.methods import paragraph

pytestmark = pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    pbc = fs.datasets.load_pbc().drop(columns="log_bili")
    values = rng.normal(size=(len(pbc), 24)) + pbc[["event"]].to_numpy() * (np.arange(24) < 6)
    return pbc.assign(
        W=fs.Curves(values, grid=np.arange(24)),
        cause=pbc["event"] * (1 + pbc["id"] % 2),
        albumin=pbc["albumin"].mask(pbc.index < 5),
    )


def text_of(res):
    return "\n".join(paragraph(methods_of(res)))


def cox(terms, data, **options):
    return fs.coxph(f"Surv(time, event) ~ {terms}", data, **options).fit()


def bladder():
    return fs.recurrent(
        "Surv(start, stop, status == 1) ~ number", fs.datasets.load_bladder(), subject="id", max_events=3
    )


CASES = {
    "chosen": (lambda d: cox("fpc(W, max_r=3)", d), ["by AIC from 1 to 3", "Kong", "Efron 1977", "model-based"]),
    "fixed": (
        lambda d: cox("fpc(W, r=2) + s(age, sp=3)", d, ties="breslow"),
        ["components was fixed", "at 3", "Breslow"],
    ),
    "scan": (lambda d: cox("lf(W)", d, strata="female"), ["REML", "were scanned", "stratified by female"]),
    "survey": (lambda d: cox("tv(age, cuts=[3])", d, survey=fs.Survey(strata="treated")), ["243 degrees", "2 periods"]),
    "frailty": (lambda d: cox("age + re(stage)", d), ["random effects for 4 groups"]),
    "causes": (lambda d: fs.cause_specific("Surv(time, cause) ~ age", d).fit(), ["each cause (1 and 2)", "Cox 1972"]),
    "fine-gray": (lambda d: fs.fine_gray("Surv(time, cause) ~ age", d).fit(), ["Fine and Gray 1999", "robust"]),
    "aalen": (lambda d: fs.cox_aalen("Surv(time, event) ~ age", d, additive="female").fit(), ["Weng", "female"]),
    "pfr": (lambda d: fs.pfr("age ~ lf(W)", d).fit(reml=False), ["Goldsmith", "by maximum marginal likelihood"]),
    "bayes": (lambda d: fs.pfr("age ~ lf(W)", d).fit_bayes(draws=20, burn=20, chains=2), ["2 chains of 20"]),
    "rates": (lambda d: bladder().fit(), ["first 3 events", "could differ between events", "Bouaziz", "robust"]),
    "fused": (lambda d: bladder().fit_regularized(alpha=2.0), ["total-variation", "weight was 2."]),
    "landmark": (lambda d: fs.landmark("Surv(time, event) ~ age", d, at=[1, 2], horizon=3).fit(), ["(1 and 2)"]),
    "clusters": (
        lambda d: cox("lf(W)", d, cluster=d["id"] % 30),
        ["lf(W) is from a studentised permutation test, because 30 clusters are too few for the chi-squared"],
    ),
    "clock": (
        lambda d: cox(
            "lf(W)", d.assign(W=fs.Curves(d["W"].array.values, np.arange(24) + 1 / 12, axis_label="time of day"))
        ),
        ["The analysis used 245 curves of W, at 24 points from 00:05 to 23:05."],
    ),
    "current": (lambda d: cox("current(W, grid=np.arange(24) - 1)", d), ["W entered as a time-dependent covariate"]),
    "weights": (lambda d: cox("age", d, weights="stage"), ["treat the weights as counts"]),
    "curves": (lambda d: fs.kaplan_meier("Surv(time, cause) ~ female", d), ["Aalen and Johansen", "Gray 1988"]),
}


@pytest.mark.parametrize("case", CASES)
def test_methods_of_a_fit_and_of_its_files(case, data, tmp_path):
    make, phrases = CASES[case]
    res = make(data)
    res.save(tmp_path / "whole.fsm")
    assert text_of(fs.load(tmp_path / "whole.fsm")) == text_of(res)
    res.save(tmp_path / "shared.fsm", data=False)
    for phrase in phrases:
        assert phrase in text_of(res)
        assert phrase in text_of(fs.load(tmp_path / "shared.fsm"))


def test_the_report_counts_dropped_rows_and_claims_nothing_else(data, tmp_path):
    cox("albumin", data).report(tmp_path / "report.html")
    methods = (tmp_path / "report.html").read_text().partition("<h2>Methods</h2>")[2]
    assert "used 240 of 245 rows" in methods
    assert "Regression models and life-tables" in methods
    for absent in ("Kong", "scanned", "REML", "robust"):
        assert absent not in methods


def test_the_report_takes_labels_and_reads_factors_by_default(data, tmp_path, monkeypatch):
    ticks = []

    def record_ticks(figure, description):
        ticks.extend(label.get_text() for label in figure.axes[0].get_yticklabels())
        return ""

    monkeypatch.setattr("funcsurv.results.report._figure_html", record_ticks)
    res = cox("age + C(stage, Treatment(4))", data)
    path = tmp_path / "report.html"
    res.report(path, labels={"age": "Age <years>", "stage[1]": "I"})
    for label in ("Age &lt;years&gt;", "stage: I vs 4", "stage: 2 vs 4"):
        assert f"<th>{label}</th>" in path.read_text()
    assert {"Age <years>", "stage: I vs 4"} <= set(ticks)
    assert "[T.2]" in str(res.summary())
    with pytest.raises(fs.FuncsurvError, match="'agee'"):
        res.report(path, labels={"agee": "Age"})


def test_pooled_methods_name_the_rules_and_no_scan(data):
    fits = [cox("albumin + fpc(W, r=2)", data.fillna({"albumin": value})) for value in (3.0, 4.0)]
    assert "were scanned" in text_of(fits[0])
    text = text_of(fs.pool(fits))
    assert "Rubin 1987" in text
    assert "D2 rule" in text
    assert "were scanned" not in text


def test_methods_of_a_cross_validation(data):
    scores = fs.cross_validate({"age": "Surv(time, event) ~ age"}, data, times=[3], folds=2)
    assert "by 2-fold cross-validation" in text_of(scores)


@pytest.mark.parametrize(
    ("model", "event"),
    [
        (fs.coxph, "event"),
        (fs.cox_aalen, "event"),
        (fs.fine_gray, "cause"),
        (fs.cause_specific, "cause"),
        (fs.kaplan_meier, "event"),
    ],
)
def test_methods_tell_delayed_entry_from_split_rows(model, event, data, tmp_path):
    def fit(formula, rows, **options):
        made = model(formula, rows, **options)
        return made if model is fs.kaplan_meier else made.fit()

    people = data.drop(columns="W").assign(status=data[event], start=data["time"] / 9, stop=data["time"])
    early = people.assign(start=0.0, stop=people["time"] / 9, status=0)
    formula = "Surv(start, stop, status) ~ female"

    late = fit(formula, people)
    assert "delayed entry (left truncation)" in text_of(late)
    assert "start-stop" not in text_of(late)
    late.save(tmp_path / "shared.fsm", data=False)
    assert "delayed entry" in text_of(fs.load(tmp_path / "shared.fsm"))
    split = text_of(fit(formula, pd.concat([early, people], ignore_index=True), subject="id"))
    assert "start-stop" in split
    assert "delayed entry" not in split
    assert "entry" not in text_of(fit("Surv(time, status) ~ female", people))


def test_a_summary_gives_a_clock_its_times(data):
    res = CASES["clock"][0](data)
    assert "245 curves from 00:05 to 23:05" in " ".join(str(res.summary()).split())
