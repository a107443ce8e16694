"""The outcome among the predictors or groups. Any warning that a test does not expect fails it."""

from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main


def cohort(n=200):
    rng = np.random.default_rng(0)
    x = rng.normal(size=n)
    spans = np.column_stack([rng.uniform(0.5, 12, n), rng.exponential(5 * np.exp(-0.7 * x)), rng.exponential(9, n)])
    data = pd.DataFrame({"id": np.arange(n), "x": x, "arm": rng.integers(0, 2, n), "cause": spans.argmin(axis=1)})
    data = data.assign(t=np.ceil(spans.min(axis=1) * 8) / 8, e=1 * (data["cause"] > 0), entry=rng.uniform(0, 3, n))
    return data.assign(exit=data["entry"] + data["t"], zero=0.0, W=fs.Curves(rng.normal(size=(n, 9)), np.arange(9.0)))


def split(data, cuts):
    edges = np.r_[0, cuts, np.inf]
    pieces = []
    for start, end in pairwise(edges):
        rows = data[data["t"] > start]
        ends_here = rows["t"] <= end
        stop = np.minimum(rows["t"], end)
        pieces.append(rows.assign(start=start, stop=stop, died=rows["e"] * ends_here, how=rows["cause"] * ends_here))
    return pd.concat(pieces, ignore_index=True)


DATA = cohort()
YEARLY = split(DATA, [1, 2, 4])
AT_EVENTS = split(DATA, np.unique(DATA["t"][DATA["e"] == 1]))

MODELS = {
    "coxph": lambda terms, data: fs.coxph(f"Surv(t, e) ~ {terms}", data),
    "cause_specific": lambda terms, data: fs.cause_specific(f"Surv(t, cause) ~ {terms}", data),
    "fine_gray": lambda terms, data: fs.fine_gray(f"Surv(t, cause) ~ {terms}", data),
    "cox_aalen": lambda terms, data: fs.cox_aalen(f"Surv(t, e) ~ {terms}", data),
    "additive": lambda terms, data: fs.cox_aalen("Surv(t, e) ~ x", data, additive=terms),
    "recurrent": lambda terms, data: fs.recurrent(f"Surv(zero, t, e) ~ {terms}", data, subject="id", max_events=1),
    "kaplan_meier": lambda terms, data: fs.kaplan_meier(f"Surv(t, e) ~ {terms}", data),
    "landmark": lambda terms, data: fs.landmark(f"Surv(t, e) ~ {terms}", data, at=0.5),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_refuses_its_time_and_its_event(model):
    event = "cause" if model in ("cause_specific", "fine_gray") else "e"
    for terms, name in [("arm + arm:I(t > 2)", "t"), (f"arm + {event}", event)]:
        with pytest.raises(fs.FormulaError, match=f"uses '{name}'"):
            MODELS[model](terms, DATA)
    MODELS[model]("arm", DATA)


@pytest.mark.parametrize("model", MODELS)
def test_every_model_warns_of_a_recoded_outcome(model):
    data = DATA.assign(survivor=np.where(DATA["t"] > 2, "long", "short"), alive=1 - DATA["e"])
    for name in ("survivor", "alive"):
        with pytest.warns(fs.FuncsurvWarning) as caught:
            MODELS[model](name, data)
        assert [name in str(found.message) for found in caught if found.category is fs.LookAheadWarning] == [True]


@pytest.mark.parametrize(
    "term", ["arm:np.log(t)", "s(t, by=arm)", "s(x, by=e)", "re(e)", "fpc(W * t, r=1)", "Q('t')", "pd.qcut(t, 2)"]
)
def test_every_kind_of_term_is_refused(term):
    with pytest.raises(fs.FormulaError, match="predict itself"):
        fs.coxph(f"Surv(t, e) ~ arm + {term}", DATA)


def test_arguments():
    for options in ({"offset": "t"}, {"strata": "e"}, {"strata": ["arm", "e"]}):
        with pytest.raises(fs.FormulaError, match="predict itself"):
            fs.coxph("Surv(t, e) ~ x", DATA, **options)
    for options in ({"offset": np.log(DATA["t"].to_numpy())}, {"strata": DATA["t"] > 2}, {"strata": "t"}):
        with pytest.warns(fs.LookAheadWarning):
            fs.coxph("Surv(t, e) ~ x", DATA, **options)
    with pytest.raises(fs.FormulaError, match="censoring= uses 'cause'"):
        fs.fine_gray("Surv(t, cause) ~ x", DATA, censoring="cause")


def test_the_variables_inside_the_response():
    for term in ("exit", "cause", "arm:I(exit - entry)"):
        with pytest.raises(fs.FormulaError, match="predict itself"):
            fs.coxph(f"Surv(exit - entry, cause == 2) ~ {term}", DATA)
    with pytest.warns(fs.LookAheadWarning):
        fs.coxph("Surv(entry, exit, e) ~ t", DATA)
    for response in ("exit - entry, e", "entry, exit, e", "entry, entry + t, e"):
        fs.coxph(f"Surv({response}) ~ x * entry", DATA)


@pytest.mark.parametrize("column", ["t", "1 / t", "arm * log(t)", "x * t", "cause"])
def test_arrays(column):
    exog = DATA[["x", "arm"]].assign(made=DATA.eval(column)).to_numpy()
    for model in (fs.CoxPH, fs.CoxAalen):
        with pytest.warns(fs.LookAheadWarning, match="x3"):
            model(fs.Surv(DATA["t"], DATA["e"]), exog)


@pytest.mark.filterwarnings("ignore::funcsurv.ConvergenceWarning")
@pytest.mark.parametrize(("other", "made"), [("arm", "arm * (t > 2)"), ("arm", "arm * e"), ("x", "x + t")])
def test_a_column_made_from_another_and_the_outcome(other, made):
    with pytest.warns(fs.LookAheadWarning, match=f"with {other}, its values give"):
        fs.coxph(f"Surv(t, e) ~ {other} + made", DATA.assign(made=DATA.eval(made)))


@pytest.mark.filterwarnings("ignore::funcsurv.ConvergenceWarning")
def test_a_product_with_a_rare_indicator():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"t": rng.exponential(size=5000), "e": rng.random(5000) < 0.6, "rare": np.arange(5000) > 4940})
    with pytest.warns(fs.LookAheadWarning, match="with rare, its values give the event away"):
        fs.coxph("Surv(t, e) ~ rare + made", data.assign(made=data["rare"] & data["e"]))


def test_ids_of_rows_sorted_by_time_are_no_copy():
    data = DATA.sort_values("t").assign(pair=np.arange(len(DATA)) // 2)
    assert fs.coxph("Surv(t, e) ~ x", data, strata="pair").fit().notes == fs.coxph("Surv(t, e) ~ x", data).fit().notes


def test_the_remedy_finds_no_effect_of_a_null_treatment():
    res = fs.coxph("Surv(start, stop, died) ~ x + arm + arm:start", YEARLY, subject="id").fit()
    assert res.pvalues[["arm", "arm:start"]].min() > 0.05


def test_stop_is_legal_where_it_is_the_current_time():
    response = "Surv(start, stop, died)"
    fs.coxph(f"{response} ~ x + x:np.log(stop) + made", AT_EVENTS.eval("made = arm * stop"), subject="id")
    by_stop = fs.coxph(f"{response} ~ x + I(x * (stop > 2))", YEARLY, subject="id").fit()
    by_start = fs.coxph(f"{response} ~ x + I(x * (start >= 2))", YEARLY, subject="id").fit()
    assert by_stop.llf == pytest.approx(by_start.llf)
    fs.coxph(f"{response} ~ x + made", YEARLY.eval("made = x * start"), subject="id", strata=YEARLY["start"] + 1)


def test_split_rows_that_still_look_ahead():
    for term, rows in [("x:stop", YEARLY), ("x:t", AT_EVENTS), ("e", YEARLY)]:
        with pytest.warns(fs.LookAheadWarning):
            fs.coxph(f"Surv(start, stop, died) ~ x + {term}", rows, subject="id")
    # After a competing event a row stays at risk, with a stop that is then in the past.
    with pytest.warns(fs.LookAheadWarning):
        fs.fine_gray("Surv(start, stop, how) ~ x + x:stop", AT_EVENTS, subject="id")


def test_a_measured_response():
    for formula in ("t ~ x + t", "np.log(t) ~ x:I(t > 2)", "t ~ s(t)"):
        with pytest.raises(fs.FormulaError, match="the response"):
            fs.pfr(formula, DATA)
    with pytest.warns(fs.LookAheadWarning):
        fs.PFR(DATA["t"], DATA[["x", "t"]])
    with pytest.warns(fs.LookAheadWarning):
        fs.pfr("logged ~ x + t", DATA.assign(logged=np.log(DATA["t"])))
    with pytest.warns(fs.LookAheadWarning):
        fs.pfr("t ~ I(t - t.shift().fillna(0))", DATA)
    for formula in ("I(exit - entry) ~ entry", "t ~ I(t.shift().fillna(0))", "last(W) ~ fpc(W, r=1)"):
        fs.pfr(formula, DATA)


@pytest.mark.parametrize("model", [name for name in MODELS if name != "landmark"])
def test_the_last_value_of_curves_on_one_grid(model):
    with pytest.warns(fs.LookAheadWarning, match="as late as time 8"):
        MODELS[model]("I(last(W) > 0)", DATA)
    MODELS["landmark"]("I(last(W) > 0)", DATA)


def test_curves_that_are_not_from_follow_up():
    values = DATA["W"].curves.to_numpy()
    data = DATA.assign(
        before=fs.Curves(values, np.arange(-8.0, 1)),
        daily=fs.Curves(values, np.arange(9.0), axis_label="time of day"),
        weekly=fs.Curves(values, np.arange(9.0), axis_label="week"),
    )
    for term in ("last(before)", "last(daily)", "W.curves.integral()", "last(weekly.curves.window(0, 1))"):
        fs.coxph(f"Surv(t, e) ~ {term}", data, subset="t > 1")
    with pytest.warns(fs.LookAheadWarning):
        fs.coxph("Surv(t, e) ~ weekly.curves.integral()", data)


def test_the_command_line(tmp_path, capsys):
    DATA.drop(columns="W").to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(tmp_path / "data.csv"), "Surv(t, e) ~ arm + arm:t"]) == 1
    assert "x:start" in capsys.readouterr().err


def test_the_estimator():
    estimator = pytest.importorskip("funcsurv.sklearn").FormulaEstimator
    y = np.rec.fromarrays([DATA["e"] == 1, DATA["t"]], names=["event", "time"])
    X = DATA[["x"]].assign(time=DATA["entry"])
    expected = fs.coxph("Surv(t, e) ~ x + entry", DATA).fit().concordance()
    for formula in ("x + time", "."):
        assert estimator(formula).fit(X, y).score(X, y) == pytest.approx(expected)
    with pytest.raises(fs.DataError, match="terms alone"):
        estimator("Surv(time, event) ~ x + time").fit(X, y)
    with pytest.raises(fs.FormulaError, match="predict itself"):
        estimator("x + x:time").fit(DATA[["x"]], y)
    with pytest.warns(fs.LookAheadWarning):
        estimator().fit(DATA[["x", "arm"]].assign(made=DATA["arm"] * DATA["t"]), y)
    numeric = DATA[["x"]].assign(outcome=DATA["entry"])
    assert "outcome" in estimator().fit(numeric, DATA["t"]).results_.params.index

    causes = np.rec.fromarrays([DATA["cause"], DATA["t"]], names=["event", "time"])
    by_cause = fs.cause_specific("Surv(t, cause) ~ x", DATA).fit().concordance()
    score = estimator(model=fs.cause_specific).fit(DATA[["x"]], causes).score(DATA[["x"]], causes)
    assert score == pytest.approx(by_cause.mean())


@pytest.mark.filterwarnings("ignore::funcsurv.ConvergenceWarning")
@pytest.mark.parametrize("seed", range(4))
def test_time_in_a_few_rows_and_zero_in_the_rest(seed):
    data = cohort(5000)
    is_rare = np.random.default_rng(seed).random(len(data)) < 0.012
    with pytest.warns(fs.LookAheadWarning, match="made"):
        fs.coxph("Surv(t, e) ~ x + made", data.assign(made=is_rare * data["t"]))
