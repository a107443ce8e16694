"""current() and lag(): R's fits on rows split by hand, the future kept out, and the results by lag."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import close, reference

import funcsurv as fs

pytestmark = pytest.mark.filterwarnings("error::funcsurv.FuncsurvWarning")

R = reference("history")
DAYS = np.arange(21.0)
LAGGED = "Surv(entry, time, event) ~ x + lag(W, lags=range(1, 6))"


@pytest.fixture(scope="module")
def pbc():
    """The trial on its own clock of whole days, on which visits and deaths can coincide."""
    visits = fs.datasets.load_pbcseq_visits()
    people = visits.drop_duplicates("id").set_index("id")[["futime", "status", "age", "sex", "trt"]]
    for marker in ("bili", "albumin"):
        people[marker] = fs.Curves(
            visits.pivot(index="id", columns="day", values=marker).to_numpy(), np.unique(visits.day)
        )
    return people.assign(female=1.0 * (people.sex == "f"), w=1 + people.index % 3).reset_index()


def daily(n=250, seed=0):
    """People followed from day 5, whose hazard depends on the last two days' values."""
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(n, len(DAYS)))
    hazards = 0.05 * np.exp(0.6 * values[:, 5:-1] + 0.3 * values[:, 4:-2])
    fails = rng.random(hazards.shape) < hazards
    event = fails.any(axis=1)
    time = np.where(event, 6 + fails.argmax(axis=1), 20)
    values[time[:, None] < DAYS] = np.nan
    people = pd.DataFrame({"entry": 5, "time": time, "event": event, "x": rng.normal(size=n), "g": np.arange(n) % 2})
    return people.assign(W=fs.Curves(values, DAYS))


@pytest.fixture(scope="module")
def people():
    return daily()


@pytest.fixture(scope="module")
def lagged(people):
    return fs.coxph(LAGGED, people).fit()


def agrees(res, expected):
    close(res.params, expected["coef"])
    close(res.bse, expected["se"])
    close(res.llf, expected["loglik"])


def test_current_is_tmerge(pbc):
    res = fs.coxph("Surv(futime, status == 2) ~ age + current(np.log(bili)) + current(albumin)", pbc).fit()
    agrees(res, R["current"])
    assert res.nobs == 312
    assert list(res.params.index) == ["age", "current(np.log(bili))", "current(albumin)"]
    row = next(line for line in str(res.summary()).splitlines() if line.startswith("current(albumin)"))
    assert f"{np.exp(R['current']['coef'][2]):.4f}" in row
    ticks = [label.get_text() for label in res.plot_forest().axes[0].get_yticklabels()]
    assert ticks == ["age", "log(bili) (latest value)", "albumin (latest value)"]


def test_current_with_interactions_weights_and_causes(pbc):
    agrees(fs.coxph("Surv(futime, status == 2) ~ female * current(np.log(bili))", pbc).fit(), R["interaction"])
    model = fs.coxph("Surv(futime, status == 2) ~ current(np.log(bili))", pbc, weights="w", strata="trt", cluster="id")
    agrees(model.fit(), R["weighted"])
    causes = fs.cause_specific("Surv(futime, status) ~ age + current(np.log(bili))", pbc).fit()
    close(causes.params[1], R["transplant"]["coef"])


def test_free_lags_are_tmerge(pbc):
    later = pbc.query("futime > 365").assign(entry=365)
    formula = "Surv(entry, futime, status == 2) ~ age + lag(np.log(bili), lags=[1, 180, 365], sp=0)"
    res = fs.coxph(formula, later).fit()
    close(res.coef_function()["estimate"], R["lags"]["coef"][1:])
    close(res.coef_function()["se"], R["lags"]["se"][1:])
    close(res.llf, R["lags"]["loglik"])


def test_sofa(external):
    sofa = fs.read_data(external / "sofa.RData").query("los > 7").assign(entry=7)
    sofa["W"] = fs.Curves(sofa["SOFA"].curves.to_numpy(), np.arange(1, 174))
    formula = "Surv(entry, los, death) ~ age + male + Charlson + lag(W, lags=range(1, 8){})"
    free = fs.coxph(formula.format(", sp=0"), sofa, ties="breslow").fit()
    close(free.coef_function()["estimate"], R["sofa_free"]["coef"][3:])
    close(free.llf, R["sofa_free"]["loglik"])
    smooth = fs.coxph(formula.format(""), sofa, ties="breslow").fit()
    expected = R["sofa_smooth"]
    close(smooth.sustained_effect()[["estimate", "se"]].iloc[0], [expected["sustained"], expected["se"]], 0.01)
    difference = smooth.coef_function()["estimate"] - expected["beta"]
    assert np.linalg.norm(difference) < 0.01 * np.linalg.norm(expected["beta"])


@pytest.mark.parametrize("term", ["current(W)", "current(np.exp(W))", "lag(W, lags=range(1, 6), sp=1)"])
def test_later_values_move_no_earlier_risk_set(people, term):
    changed = people["W"].curves.to_numpy().copy()
    changed[:, DAYS >= 12] = np.random.default_rng(1).normal(1, 2, (len(people), 9))
    formula = f"Surv(entry, time, event) ~ x + {term}"
    frames = [people, people.assign(W=fs.Curves(changed, DAYS))]
    before, after = (fs.results.single.fit_of(fs.coxph(formula, frame).fit()).design for frame in frames)
    for time in range(6, 14):
        rows = np.flatnonzero(people["time"] >= time)
        times = np.full(len(rows), float(time))
        assert np.array_equal(before.matrix_at(rows, times), after.matrix_at(rows, times)) == (time <= 12)
    stopped = [frame.assign(event=frame.event & (frame.time <= 12)) for frame in frames]
    before, after = (fs.coxph(formula, frame).fit() for frame in stopped)
    close(after.params, before.params, 1e-10)


@pytest.mark.parametrize("term", ["current(W)", "lag(W, lags=[1 * unit, 2 * unit, 3 * unit], sp=0)"])
def test_round_off_in_the_clock_changes_nothing(people, term):
    fits = []
    for unit in (1, 0.1):
        curves = fs.Curves(people["W"].curves.to_numpy(), DAYS * unit)
        frame = people.assign(entry=5 * unit, time=people.time / (1 / unit), W=curves)
        fits.append(fs.coxph(f"Surv(entry, time, event) ~ {term}", frame).fit())
    close(fits[1].llf, fits[0].llf, 1e-10)


def test_a_short_history_names_an_entry_time_that_works(people):
    with pytest.raises(fs.DataError, match="An entry time of 7 would do"):
        fs.coxph("Surv(entry, time, event) ~ lag(W, lags=[1, 8])", people)
    assert fs.coxph("Surv(entry, time, event) ~ lag(W, lags=[1, 8])", people.query("time > 7").assign(entry=7)).fit()
    late = people.assign(W=fs.Curves(people["W"].curves.to_numpy(), DAYS + 6))
    with pytest.raises(fs.DataError, match="An entry time of 6 would do"):
        fs.coxph("Surv(entry, time, event) ~ current(W)", late)


def test_windows_are_sums(lagged):
    beta = lagged.coef_function("W")["estimate"]
    assert beta.index.name == "lag"
    windows = lagged.window_effects("W", [(1, 1), (2, 4), (0, 5)])
    close(windows["estimate"], [beta[1], beta.loc[2:4].sum(), beta.sum()])
    sustained = lagged.sustained_effect()
    close(sustained.iloc[0], windows.iloc[2])
    assert sustained["lower"].item() < 0.9 < sustained["upper"].item()
    assert f"{sustained['estimate'].item():.4f}" in str(lagged.summary())
    assert lagged.curve_tests().loc["lag(W)", "pvalue"] < 1e-4
    assert lagged.plot_coef_function().axes[0].get_xlabel() == "lag"
    for window in [(3, 2), (1.2, 1.8), (1, 6)]:
        with pytest.raises(fs.FuncsurvError, match="The window"):
            lagged.window_effects("W", [window])


def test_lags_by_group_are_those_of_separate_fits(people):
    term = "lag(W, lags=[1, 2, 3], sp=0)"
    both = fs.coxph(f"Surv(entry, time, event) ~ {term}:C(g)", people, strata="g").fit().sustained_effect()
    for level in (0, 1):
        alone = fs.coxph(f"Surv(entry, time, event) ~ {term}", people[people.g == level]).fit().sustained_effect()
        close(both.iloc[level], alone.iloc[0], 1e-5)


@pytest.mark.parametrize("member", ["fpca", "locate", "marginal_map", "shape_test", "score_test", "component_tests"])
def test_members_of_whole_curves_are_refused(lagged, member):
    with pytest.raises(fs.UndefinedError, match="sustained_effect"):
        getattr(lagged, member)("W")


@pytest.mark.parametrize("data", [True, False])
def test_saving(people, tmp_path, data):
    res = fs.coxph("Surv(entry, time, event) ~ current(np.exp(W)) + lag(W, lags=range(2, 6))", people).fit()
    with warnings.catch_warnings(action="ignore", category=fs.exceptions.ExactBaselineWarning):
        res.save(tmp_path / "model.fsm", data=data)
    loaded = fs.load(tmp_path / "model.fsm")
    assert str(loaded.summary()) == str(res.summary())
    pd.testing.assert_frame_equal(loaded.coef_function(), res.coef_function())


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("np.log(current(W))", r"current\(np.log\(W\)\)"),
        ("s(current(W))", "put the function inside"),
        ("lag(W, lags=[1, 30])", "the last event is at 20"),
        ("current(W - last(W))", "uses the future"),
        ("current(clock)", "time of day"),
        ("lag(clock, lags=[1])", "time of day"),
        ("lag(W)", "give the lags"),
        ("lag(W, lags=3)", "must be a list"),
        ("lag(W, lags=range(3))", "must be positive"),
        ("lag(W, lags=[1, 1])", "twice"),
        ("lag(W, lags=[1, 2, 3], k=4)", "more than the 3 lags"),
    ],
)
def test_refusals(people, term, message):
    clock = fs.Curves(people["W"].curves.to_numpy(), DAYS, axis_label="time of day")
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.coxph(f"Surv(entry, time, event) ~ {term}", people.assign(clock=clock))


def test_a_history_on_another_clock_is_noted(people):
    frame = people.assign(W=fs.Curves(people["W"].curves.to_numpy(), DAYS / 365))
    assert "history-clock" in [note.code for note in fs.coxph("Surv(time, event) ~ current(W)", frame).fit().notes]


def test_each_cause_has_its_sustained_effect(people):
    formula = "Surv(entry, time, event * (1 + g)) ~ lag(W, lags=[1, 2])"
    causes = fs.cause_specific(formula, people).fit()
    first = fs.coxph("Surv(entry, time, event & (g == 0)) ~ lag(W, lags=[1, 2])", people).fit().sustained_effect()
    close(causes.sustained_effect().iloc[0], first.iloc[0])
    assert f"{first['hr'].item():.3f}" in str(causes.summary())


def test_current_beside_a_curve_from_before_follow_up(people):
    frame = people.assign(Z=fs.Curves(np.random.default_rng(3).normal(size=(len(people), 20)).cumsum(axis=1)))
    res = fs.coxph("Surv(entry, time, event) ~ current(W) + lf(Z, k=5)", frame).fit()
    assert "current(W)" in str(res.summary())
    assert abs(res.params["current(W)"] - 0.6) < 2 * res.bse["current(W)"]


def test_the_callers_own_names_win(people):
    def lag(values):
        return 2 * values

    res = fs.coxph("Surv(time, event) ~ lag(x) + current", people.assign(current=people.g)).fit()
    close(res.params * [2, 1], fs.coxph("Surv(time, event) ~ x + g", people).fit().params)
