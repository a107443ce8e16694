"""Terms that drift with follow-up, fits that cannot be made, and numbers at their limits."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.cli import main
from funcsurv.results.digest import Digest
from funcsurv.results.single import digest_of

SURV = "Surv(time, event) ~ "


def split_rows(x, life, step, end):
    """A row for each person and step of time."""
    counts = np.ceil(np.minimum(life, end) / step - 1e-9).astype(int)
    who = np.repeat(np.arange(len(x)), counts)
    place = np.concatenate([np.arange(count) for count in counts])
    event = (place == counts[who] - 1) & (life[who] <= end)
    return pd.DataFrame({"id": who, "x": x[who], "start": place * step, "stop": (place + 1) * step, "event": event})


@pytest.fixture(scope="module")
def cohort():
    rng = np.random.default_rng(1)
    n = 300
    hours = np.arange(96) / 4
    values = rng.normal(size=(n, 1)) + rng.normal(size=(n, 1)) * np.sin(hours * np.pi / 12)
    values += 0.3 * rng.normal(size=(n, 96))
    age = rng.normal(size=n)
    time = rng.exponential(np.exp(0.5 * values.mean(axis=1) - age))
    data = pd.DataFrame({"id": np.arange(n), "time": np.minimum(time, 2), "event": time < 2, "age": age})
    data["cause"] = data["event"] * rng.choice([1, 1, 2], n)
    data["W"] = fs.Curves(values, hours)
    data["level"] = data["W"].curves.integral() / 24
    return data


@pytest.fixture(scope="module")
def visits():
    rng = np.random.default_rng(2)
    who = np.repeat(np.arange(60), 3)
    level = rng.normal(size=60)[who]
    data = pd.DataFrame({"id": who, "x": rng.normal(size=180), "gaussian": level, "binomial": 1 * (level > 0)})
    data["y"] = 2 * level + data["x"] + rng.normal(size=180)
    return data.assign(gamma=np.exp(level), poisson=np.round(np.exp(1 + level)))


@pytest.mark.parametrize("errors", [{"subject": "id"}, {"cluster": "id"}, {}])
def test_the_test_of_a_changing_effect_ignores_the_origin_of_x(errors):
    rng = np.random.default_rng(2)
    x = rng.normal(size=80)
    early = rng.exponential(np.exp(-x))
    rows = split_rows(x, np.where(early < 0.5, early, 0.5 + rng.exponential(np.exp(x))), 0.125, 1.25)
    tests = []
    for origin in (0, 5):
        res = fs.coxph("Surv(start, stop, event) ~ x + x:s(stop, k=6)", rows.assign(x=rows["x"] + origin), **errors)
        tests.append(res.fit().curve_tests().iloc[0])
    for test in tests:
        assert test["method"].startswith("sign-flip" if "cluster" in errors else "permutation")
        assert test["pvalue"] < 0.02
    assert tests[0]["statistic"] == pytest.approx(tests[1]["statistic"], rel=0.1)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "gamma"])
@pytest.mark.parametrize(("term", "options"), [("", {"groups": "id"}), (" + re(id)", {})])
def test_an_outcome_that_never_varies_within_a_group_is_refused(visits, family, term, options):
    with pytest.raises(fs.DataError, match="never varies within a group"):
        fs.pfr(f"{family} ~ x{term}", visits, family=family, **options)
    assert fs.pfr(f"{family} ~ x", visits.drop_duplicates("id"), family=family).fit().converged


@pytest.mark.parametrize(("term", "options"), [("", {"groups": "id"}), (" + re(id)", {})])
def test_a_binary_outcome_that_varies_in_one_group_alone_warns(visits, term, options):
    data = visits.assign(binomial=visits["binomial"] ^ (visits.index == 0))
    with pytest.warns(fs.InferenceWarning, match="hardly varies within a group"):
        fs.pfr(f"binomial ~ 1{term}", data, family="binomial", **options).fit()


def test_a_count_that_is_copied_to_each_visit_warns(visits):
    with pytest.warns(fs.SpecificationWarning, match="never varies within a group"):
        fs.pfr("poisson ~ x", visits, family="poisson", groups="id")


MODELS = {
    "coxph": lambda terms, data: fs.coxph(SURV + terms, data),
    "cause_specific": lambda terms, data: fs.cause_specific("Surv(time, cause) ~ " + terms, data),
    "fine_gray": lambda terms, data: fs.fine_gray("Surv(time, cause) ~ " + terms, data, cause=1),
    "cox_aalen": lambda terms, data: fs.cox_aalen(SURV + terms, data),
    "pfr": lambda terms, data: fs.pfr("time ~ " + terms, data),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("curve", ["lf(W, cyclic=24, k=6)", "fpc(W, r=2)"])
def test_a_curves_own_mean_beside_it_warns(cohort, model, curve):
    with pytest.warns(fs.SpecificationWarning, match="Remove level:"):
        MODELS[model](f"age + level + {curve}", cohort).fit()
    notes = MODELS[model](f"age + {curve}", cohort).fit().notes
    assert "nearly-aliased" not in [note.code for note in notes]


def test_an_interaction_with_a_curve_far_from_zero_is_not_taken_for_an_alias(cohort):
    res = fs.coxph(SURV + "age * lf(W, k=5)", cohort.assign(W=cohort["W"] + 100)).fit()
    assert "nearly-aliased" not in [note.code for note in res.notes]


def test_a_pvalue_at_its_floor_prints_as_a_bound_and_is_saved_as_one(cohort, tmp_path):
    data = cohort.assign(stratum=cohort.index % 15, psu=cohort.index % 2, age=cohort["age"] - 3 * cohort["time"])
    res = fs.coxph(SURV + "s(age)", data, survey=fs.Survey(psu="psu", strata="stratum")).fit()
    assert res.curve_tests()["pvalue"].item() == pytest.approx(1e-4)
    res.save(tmp_path / "fit.fsm")
    for fit in (res, fs.load(tmp_path / "fit.fsm")):
        assert "<0.0001" in str(fit.summary())
        assert str(digest_of(fit).tests["s(age)"]).endswith("p < 0.0001")
    old_record = digest_of(res).record()
    del old_record["resampled tests"]
    assert Digest.read(old_record).tests == digest_of(res).tests


def test_cox_aalen_pvalues_at_their_floor_print_as_bounds(cohort):
    from funcsurv.results.summary import cells

    res = fs.cox_aalen(SURV + "level", cohort).fit()
    assert str(res.goodness_of_fit(cohort["age"] > 0, n_sim=99)).endswith("p < 0.01")
    assert "<0.01" in cells(res.additive_tests(n_sim=99))[1]


@pytest.mark.parametrize("name", ["fit.docx", "fit.PDF", "fit.tex"])
def test_a_report_is_not_written_under_another_formats_name(cohort, tmp_path, capsys, name):
    with pytest.raises(fs.FuncsurvError, match=r"Name it fit\.html"):
        fs.coxph(SURV + "age", cohort).fit().report(tmp_path / name)
    assert main(["fit", "pbc", SURV + "age", "--report", str(tmp_path / name)]) != 0
    assert "Name it fit.html" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_report_may_have_a_name_that_promises_no_format(cohort, tmp_path):
    fs.kaplan_meier(SURV + "1", cohort).fit().report(tmp_path / "fit.v2")
    assert (tmp_path / "fit.v2").read_text().startswith("<!doctype html")


@pytest.mark.parametrize(("term", "options"), [("", {"groups": "id"}), (" + re(id)", {})])
def test_variance_explained_is_given_with_and_without_the_random_effects(visits, term, options):
    res = fs.pfr(f"y ~ x{term}", visits, **options).fit()
    facts = dict(digest_of(res).facts)
    residuals = visits["y"] - res.params["Intercept"] - res.params["x"] * visits["x"]
    assert facts["Variance explained, marginal"] == f"{1 - np.mean(residuals**2) / np.var(visits['y']):.1%}"
    assert facts["Variance explained, conditional"] == f"{res.rsquared:.1%}"


def test_an_images_function_is_blank_where_no_image_varies(tmp_path):
    rng = np.random.default_rng(3)
    axis = np.linspace(-1, 1, 8)
    inside = np.hypot(axis, axis[:, None]) < 1
    images = rng.normal(size=(80, 8, 8)) * inside
    data = pd.DataFrame({"y": images.sum(axis=(1, 2)) + rng.normal(size=80), "W": fs.Curves(images)})
    res = fs.pfr("y ~ lf(W, k=4)", data).fit()
    res.save(tmp_path / "fit.fsm")
    for fit in (res, fs.load(tmp_path / "fit.fsm")):
        assert (fit.coef_function()["estimate"].notna() == inside.ravel()).all()
    drawn = res.plot_coef_function().axes[0].collections[0].get_array()
    assert (np.ma.getmaskarray(drawn).ravel() == ~inside.ravel()).all()


def test_a_row_of_a_frame_may_mix_images_and_curves():
    frame = pd.DataFrame({"image": fs.Curves(np.ones((3, 4, 4))), "curve": fs.Curves(np.zeros((3, 5)))})
    assert frame.iloc[0]["image"] == frame["image"].iloc[0]
    assert frame.loc[1]["curve"] == frame["curve"].iloc[1]
    with pytest.raises(fs.DataError, match="cannot share a column"):
        pd.array(list(frame.iloc[0]), dtype=frame["curve"].dtype)


def test_the_bandwidth_follows_a_fast_early_change_beside_one_long_stay():
    rng = np.random.default_rng(5)
    n = 300
    stays = np.minimum(3 + rng.exponential(12, n).astype(int), 60)
    stays[0] = 120
    days = np.arange(120.0)
    values = 2 * rng.normal(size=(n, 1)) + rng.normal(4, 3, (n, 1)) * np.exp(-days)
    values += rng.normal(size=(n, 1)) * np.sin(days / 8) + 0.5 * rng.normal(size=values.shape)
    is_seen = days < stays[:, None]
    is_held = is_seen & (rng.random(values.shape) < 0.15) & (days != 1)
    curves = fs.Curves(np.where(is_seen & ~is_held, values, np.nan), days)
    errors = []
    for smooth in ("gcv", 1.5):
        fpca = fs.FPCA(curves, smooth=smooth)
        errors.append(np.mean((fpca.inverse_transform(fpca.scores) - values)[is_held] ** 2))
    assert errors[0] < 1.05 * errors[1]
