"""Subjects, counts, subsets, clusters and weights reach every figure of every model."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort, split_follow_up

import funcsurv as fs

FRAME = cohort(160).assign(clinic=lambda rows: rows["id"] % 20, w=lambda rows: 1 + np.sin(rows["id"]) ** 2, start=0.0)
FRAME["y"] = np.log(FRAME["time"])
TERMS = ["x + sex", "x + fpc(W)", "x + lf(W, k=6)", 'x + fpc(W, r="reml", max_r=4)']


def model(kind, rhs, frame, **options):
    if kind == "pfr":
        return fs.pfr(f"y ~ {rhs}", frame, **options)
    if kind == "recurrent":
        return fs.recurrent(f"Surv(start, time, event) ~ {rhs}", frame, subject="id", max_events=1, **options)
    return {"cox": fs.coxph, "aalen": fs.cox_aalen}[kind](f"Surv(time, event) ~ {rhs}", frame, **options)


def figures(res):
    found = {"pvalues": res.pvalues.filter(regex="^x"), "edf": res.edf, "predicted": res.predict(FRAME[:5])}
    found |= {name: getattr(res, name) for name in ("aic", "bic") if hasattr(res, name)}
    if hasattr(res, "concordance"):
        found |= {"concordance": [res.concordance(), res.concordance_se()]}
        found["survival"] = res.get_prediction(FRAME[:2], [0.3, 1]).summary_frame()
    if isinstance(res, fs.CoxPHResults | fs.EventSpecificRateResults):
        found["zph"] = res.zph()
    if len(res.curve_tests()):
        found |= {"function": res.coef_function(), "test": res.curve_tests()[["statistic", "df", "pvalue"]]}
        found["components"] = res.fpca().eigenvalues[:3]
    return found


def assert_same(one, other):
    ours, theirs = figures(one), figures(other)
    for name, values in theirs.items():
        try:
            close(ours[name], values, 1e-5)
        except AssertionError as error:
            raise AssertionError(name) from error


@pytest.mark.parametrize("rhs", TERMS)
@pytest.mark.parametrize("kind", ["cox", "aalen"])
def test_copies_within_clusters_change_nothing(kind, rhs):
    options = {"cluster": "clinic", **({"ties": "breslow"} if kind == "cox" else {})}
    assert_same(*(model(kind, rhs, FRAME.loc[FRAME.index.repeat(m)], **options).fit() for m in (1, 3)))


@pytest.mark.parametrize("rhs", TERMS)
@pytest.mark.parametrize(
    ("kind", "how"),
    [
        ("cox", "rows"),
        ("cox", "clusters"),
        ("aalen", "rows"),
        ("recurrent", "clusters"),
        ("cox", "survey"),
        ("pfr", "survey"),
    ],
)
def test_the_unit_of_sampling_weights_changes_nothing(kind, how, rhs):
    def fit(weights):
        if how == "survey":
            return model(kind, rhs, FRAME, survey=fs.Survey("clinic", FRAME["clinic"] % 5, weights)).fit()
        if how == "rows":
            return model(kind, rhs, FRAME, weights=weights).fit(cov_type="robust")
        return model(kind, rhs, FRAME, weights=weights, **({"cluster": "clinic"} if kind == "cox" else {})).fit()

    whole = 1 + FRAME["site"]
    assert_same(fit(whole), fit(1234.5 * whole))


@pytest.mark.parametrize("rhs", TERMS)
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("cox", "aalen", "pfr", "recurrent")),
        ("cox", {"cluster": "clinic"}),
        ("cox", {"survey": fs.Survey(strata="sex", weights="w")}),
        ("pfr", {"survey": fs.Survey(psu="clinic", weights="w")}),
    ],
)
def test_freq_weights_are_repeated_rows(kind, options, rhs):
    counts = np.random.default_rng(0).integers(0, 4, len(FRAME))
    repeated = FRAME.loc[FRAME.index.repeat(counts)].assign(id=np.arange(counts.sum()))
    assert_same(
        model(kind, rhs, FRAME, freq_weights=counts, **options).fit(), model(kind, rhs, repeated, **options).fit()
    )


@pytest.mark.parametrize("kind", ["cox", "aalen", "pfr", "recurrent"])
def test_a_subset_is_the_data_without_the_other_rows(kind):
    kept = FRAME["site"] > 0
    expected, spoilt = (
        model(kind, TERMS[1], FRAME[kept]).fit(),
        FRAME.assign(kept=kept, x=FRAME["x"].where(kept, np.inf)),
    )
    for subset in ("kept", kept.to_numpy(), kept[::-1]):
        res = model(kind, TERMS[1], spoilt, subset=subset).fit()
        assert_same(res, expected)
    assert f"{(~kept).sum()} rows dropped as outside the subset." in res.notes


def patterns(n=400):
    """Curves of a few noughts and ones, which many people share."""
    rng = np.random.default_rng(0)
    visits = 1.0 * (0.8 * rng.normal(size=(n, 5)) + rng.normal(size=(n, 1)) > 0)
    return cohort(n).assign(W=fs.Curves(visits, np.arange(5)), y=lambda rows: rows["event"], start=0.0)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        *((kind, {}) for kind in ("cox", "aalen", "pfr", "recurrent")),
        ("cox", {"cluster": "site"}),
        ("pfr", {"groups": "site"}),
        ("cox", {"survey": fs.Survey(psu="site")}),
    ],
)
def test_people_with_equal_curves_each_count(kind, options):
    frame = patterns()
    close(model(kind, "fpc(W, r=1)", frame, **options).fit().fpca().eigenvalues, fs.FPCA(frame["W"]).eigenvalues)


@pytest.mark.parametrize("options", [{}, {"subject": "id"}, {"cluster": "id"}, {"cluster": "site", "subject": "id"}])
def test_a_persons_intervals_count_once(options):
    frame = patterns()
    res = fs.coxph("Surv(start, stop, event) ~ fpc(W, r=1)", split_follow_up(frame, 0.525), **options).fit()
    close(res.fpca().eigenvalues, fs.FPCA(frame["W"]).eigenvalues)
    assert any("pass subject=" in note for note in res.notes) == (not options)


def test_subjects_are_the_units_of_a_sandwich_and_of_the_bootstrap():
    rows, formula = split_follow_up(FRAME, 0.5), "Surv(start, stop, event) ~ x + fpc(W, r=2)"
    one, other = fs.coxph(formula, rows, subject="id").fit("robust"), fs.coxph(formula, rows, cluster="id").fit()
    assert_same(one, other)
    close(*(res.coef_function(method="bootstrap", n_boot=3) for res in (one, other)))
    assert fs.coxph(formula, rows, subject="id").fit().cov_type == "nonrobust"


def test_matched_pairs_that_are_drawn_twice_stay_two_pairs():
    frame, formula = FRAME.assign(pair=FRAME["id"] // 2), "Surv(time, event) ~ fpc(W, r=1, smooth=False)"
    band = fs.coxph(formula, frame, strata="pair", cluster="pair").fit().coef_function(method="bootstrap", n_boot=3)
    refits = []
    for index in range(3):
        drawn = np.random.default_rng(np.random.SeedSequence(0, spawn_key=(index,))).integers(80, size=80)
        sample = pd.DataFrame({"pair": drawn, "draw": range(80)}).merge(frame)
        refits.append(fs.coxph(formula, sample, strata="draw").fit().coef_function()["estimate"])
    close(band["se"], np.std(refits, axis=0, ddof=1))


def test_robust_aic_is_takeuchis():
    res, plain = model("cox", "x + sex", FRAME, cluster="clinic").fit(), model("cox", "x + sex", FRAME).fit()
    close(res.aic, 2 * np.trace(np.linalg.solve(plain.cov_params(), res.cov_params())) - 2 * plain.llf)


def test_counts_must_be_whole():
    with pytest.raises(fs.DataError, match="not a whole number.*survey="):
        model("cox", "x", FRAME, freq_weights="w")


def test_curves_that_end_with_follow_up_are_noticed():
    frame = cohort(200)
    seen = frame["time"].to_numpy()[:, None] + 0.1 >= GRID
    cut = frame.assign(W=fs.Curves(np.where(seen, frame["W"].array.values, np.nan), GRID))
    with pytest.warns(fs.FuncsurvWarning, match="landmark"):
        res = model("cox", "fpc(W, r=1)", cut).fit()
    assert "landmark" in str(res.summary())
    unrelated = cut.assign(W=cut["W"].array[::-1])
    assert "landmark" not in str(model("cox", "fpc(W, r=1)", unrelated).fit().summary())


def test_predictions_outside_their_own_follow_up_warn():
    frame = FRAME[(FRAME["sex"] == "f") | (FRAME["time"] < 0.5)].assign(entry=0.02)
    res = fs.coxph("Surv(entry, time, event) ~ x", frame, strata="sex").fit()
    assert res.predict_survival({"x": [0], "sex": ["f"]}, [1.5]).notna().all(axis=None)
    with pytest.warns(fs.FuncsurvWarning, match="in stratum m ends at 0.45"):
        res.predict_survival({"x": [0], "sex": ["m"]}, [1.5])
    with pytest.warns(fs.FuncsurvWarning, match="begins at 0.02"):
        res.get_prediction({"x": [0], "sex": ["f"]}, [0.01])
    bladder = fs.datasets.load_bladder().query("stop > start")
    rates = fs.recurrent("Surv(start, stop, status == 1) ~ size", bladder, subject="id", max_events=3).fit()
    with pytest.warns(fs.FuncsurvWarning, match="event 3 begins at"):
        rates.predict_cumulative_rate(bladder[:1], [2])


def test_the_design_effect_of_curves_of_low_rank():
    pbc = fs.datasets.load_pbc().assign(clinic=lambda rows: rows["id"] % 20, w=lambda rows: 1000 + 20 * rows["age"])
    fits = [
        fs.coxph("Surv(time, event) ~ lf(log_bili)", pbc, cluster="clinic", weights=unit * pbc["w"]).fit()
        for unit in (1e-3, 7)
    ]
    close(*(res.window_effects("log_bili", [(0, 1)]) for res in fits), 1e-3)
    weighted, plain = (
        fs.pfr("albumin ~ age + lf(log_bili)", pbc, survey=each).fit() for each in (fs.Survey(weights="w"), None)
    )
    close(weighted.coef_function()["se"], plain.coef_function()["se"], 0.3)
