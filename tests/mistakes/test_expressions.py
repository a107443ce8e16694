"""Conditions, groups and designs that could be read as something other than what was meant."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, reference

import funcsurv as fs
from funcsurv.cli import main


@pytest.fixture(scope="module")
def people():
    rng = np.random.default_rng(0)
    n = 300
    data = pd.DataFrame({"id": range(n), "x": rng.normal(size=n), "age": rng.integers(40, 80, n)})
    data = data.assign(female=rng.integers(2, size=n), g=rng.choice(["a", "b", "c&d"], n), start=0.0)
    data = data.assign(t=rng.exponential(3, n), cause=rng.integers(3, size=n), keep=rng.random(n) < 0.7)
    data["body mass"] = rng.normal(27, 4, n)
    return data.assign(e=1 * (data["cause"] > 0), gappy=data["x"].mask(data["id"] % 7 == 0))


def count(data, condition, **options):
    return fs.kaplan_meier("Surv(t, e) ~ 1", data, subset=condition, **options).nobs


@pytest.mark.parametrize(
    "condition",
    [
        "age >= 55 & keep",
        "keep and x > 0",
        "age > 70 | x > 0 & female == 1",
        "keep and age > 70 | x > 0",
        "not age > 60 & keep",
        "~(age > 60 & x > 0) or not keep",
        "50 <= age < 65",
        "g in ['a', 'c&d']",
        "g not in ['a'] & age > 50",
        "g == ['a', 'b']",
        "'a' in g",
        "`body mass` > 27 & g != 'c&d'",
        "age > @cut & g in @wanted",
        "id in @ids",
        "@flags & x > -1",
        "index < 100",
        "abs(x) < 1 & log10(age) > 1.7",
        "g.str.startswith('a') | gappy.isna()",
        "gappy > 0 | keep",
        "gappy not in [1]",
    ],
)
def test_conditions_are_read_as_query_reads_them(people, condition):
    names = {"cut": 60, "wanted": ["a", "b"], "ids": np.arange(300) // 2, "flags": people["age"] > 50}
    expected = people.query(condition, local_dict=names, engine="python")
    assert count(people, condition, eval_env=names) == len(expected)


def test_flags_bits_and_missing_values(people):
    assert count(people, "~female") == (people["female"] == 0).sum()
    assert count(people, "(age & 4) == 4") == ((people["age"] & 4) == 4).sum()
    assert count(people, "~(gappy > 0)") == count(people, "not gappy > 0") == (people["gappy"] <= 0).sum()
    assert count(people, "gappy != 1 | gappy.isna()") == len(people)


@pytest.mark.parametrize(
    ("condition", "message"),
    [
        ("keep & age", "age is not"),
        ("age > @nowhere", "@nowhere"),
        ("age >", "in subset"),
        ("np.where(age > 50 & female, 1, 0)", "Bracket"),
    ],
)
def test_bad_conditions(people, condition, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        count(people, condition)


MODELS = {
    "coxph": lambda terms, data, **options: fs.coxph(f"Surv(t, e) ~ {terms}", data, **options),
    "cause_specific": lambda terms, data, **options: fs.cause_specific(f"Surv(t, cause) ~ {terms}", data, **options),
    "fine_gray": lambda terms, data, **options: fs.fine_gray(f"Surv(t, cause) ~ {terms}", data, **options),
    "cox_aalen": lambda terms, data, **options: fs.cox_aalen(f"Surv(t, e) ~ {terms}", data, **options),
    "recurrent": lambda terms, data, **options: fs.recurrent(
        f"Surv(start, t, e) ~ {terms}", data, subject="id", max_events=1, **options
    ),
    "landmark": lambda terms, data, **options: fs.landmark(f"Surv(t, e) ~ {terms}", data, at=0.5, **options),
    "pfr": lambda terms, data, **options: fs.pfr(f"t ~ {terms}", data, **options),
}


@pytest.mark.parametrize("model", MODELS)
def test_every_model_reads_a_condition(people, model):
    cut = 55
    by_condition = MODELS[model]("x", people, subset="age >= @cut & female", eval_env={"cut": cut}).fit()
    by_hand = MODELS[model]("x", people[(people["age"] >= cut) & (people["female"] == 1)]).fit()
    close(by_condition.params, by_hand.params)


def test_scores_read_a_condition(people):
    res = fs.coxph("Surv(t, e) ~ x", people).fit()
    cut = 55
    flags = (people["age"] >= cut) & (people["female"] == 1)
    new = people.assign(t=people["t"] * 1.1)
    scores = res.evaluate(new, [2], subset="age >= @cut & female")
    pd.testing.assert_frame_equal(scores, res.evaluate(new, [2], subset=flags))


def test_the_command_line_reads_a_condition(people, tmp_path):
    people.to_csv(tmp_path / "people.csv", index=False)
    condition = "`body mass` > 25 & g in ['a', 'b'] and not female"
    saved = str(tmp_path / "fit.fsm")
    main(["fit", str(tmp_path / "people.csv"), "Surv(t, e) ~ x", "--subset", condition, "--save", saved])
    assert fs.load(saved).nobs == len(people.query(condition.replace("not female", "female == 0")))


@pytest.mark.parametrize("model", MODELS)
def test_a_formula_refuses_an_unbracketed_comparison(people, model):
    with pytest.raises(fs.FormulaError, match=r"write I\(\(age >= 55\) & female\)"):
        MODELS[model]("I(age >= 55 & female)", people)
    MODELS[model]("I((age >= 55) & female) + I((age & 4) > 0)", people)


def test_a_response_refuses_an_unbracketed_comparison(people):
    with pytest.raises(fs.FormulaError, match=r"write Surv\(t, \(cause == 1\) \| \(cause == 2\)\)"):
        fs.coxph("Surv(t, cause == 1 | cause == 2) ~ x", people)
    assert fs.coxph("Surv(t, (cause == 1) | (cause == 2)) ~ x", people).fit().n_events == people["e"].sum()


@pytest.mark.parametrize("group", ["I(x > x.median())", "pd.qcut(x, 3)", "pd.cut(x, 3, labels=False)"])
def test_groups_that_depend_on_other_rows_refuse_new_data(people, group, tmp_path):
    fs.kaplan_meier(f"Surv(t, e) ~ {group}", people).save(tmp_path / "curves.fsm", data=False)
    with pytest.raises(fs.FormulaError, match="depends on the other rows"):
        fs.load(tmp_path / "curves.fsm").predict_survival(people.head(9), [2])
    for model in ("coxph", "pfr"):
        res = MODELS[model](f"age + re({group}, variance=0.1)", people).fit()
        with pytest.raises(fs.FormulaError, match="depends on the other rows"):
            res.predict(people.head(9))


@pytest.mark.parametrize("group", ["I(x > 0)", "pd.cut(x, [-9, 0, 9])", "C(female)", "I(center(x) > 0)"])
def test_groups_of_a_row_alone_take_new_data(people, group):
    km = fs.kaplan_meier(f"Surv(t, e) ~ {group}", people)
    close(km.predict_survival(people.head(3), [2]), km.predict_survival(people, [2]).iloc[:, :3])


def test_several_columns_of_psu_are_stages():
    row = np.arange(240)
    data = pd.DataFrame({"stratum": row // 60, "village": row // 15, "house": row // 3, "w": 1 + row % 4})
    data = data.assign(side=data["house"] % 2, x=np.sin(data["village"]) + np.cos(row) / 2, e=row % 5 > 0)
    data["t"] = 1 + (row * 37) % 241 + 40 * (data["village"] % 3) + row / 1000

    def error(psu, strata="stratum", **options):
        return fs.coxph("Surv(t, e) ~ x", data, survey=fs.Survey(psu, strata, "w", **options)).fit().bse.iloc[0]

    stages = ["village", "house"]
    expected = reference("survey_stages")
    for psu in (stages, data[stages], data[stages].to_numpy(), ["stratum", "village"]):
        close(error(psu), expected["one"])
    close(error(stages, ["stratum", "side"]), expected["by_stage"])
    with pytest.raises(fs.DataError, match="Leave out fpc"):
        error(stages, fpc=np.full(240, 0.5))


@pytest.mark.parametrize("model", ["coxph", "cause_specific", "fine_gray", "cox_aalen", "pfr", "landmark"])
@pytest.mark.parametrize("terms", ["x", "s(age, k=4)", "x + re(g, variance=0.1)"])
def test_members_that_need_a_curve_say_so(people, model, terms):
    res = MODELS[model](terms, people).fit()
    members = ["plot_curves", "plot_eigenfunctions", "fpca", "selection_path", "plot_selection", "component_tests"]
    if not terms.startswith("s("):  # a smooth has a function too
        members += ["coef_function", "plot_coef_function", "significant_regions"]
    for member in members:
        with pytest.raises(fs.FuncsurvError):
            getattr(res[0.5] if model == "landmark" else res, member)()
