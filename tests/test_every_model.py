"""What must hold for every model with every kind of term."""

import html
import pickle
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort, visits
from scipy.stats import chi2

import funcsurv as fs
from funcsurv.exceptions import ConvergenceWarning, DataError, DroppedRowsWarning

TERMS = {
    "scalars": "x + sex",
    "fpc": "x + sex + fpc(W, r=2)",
    "aic": 'x + sex + fpc(W, r="aic", max_r=4)',
    "lf": "x + sex + lf(W, k=6)",
    "by": "x + sex + fpc(W, r=2):C(sex)",
    "image": "x + sex + fpc(M, r=2)",
    "s": "x + sex + s(z, k=5)",
    "af": "x + sex + af(W, k=4)",
    "ranks": 'x + sex + af(W, k=3, transform="quantile")',
    "variable": 'x + sex + lf(V, domain="variable", k=3)',
    "re": "x + sex + re(ward)",
}
RECURRENT = ["multiplicative", "additive", "regularized"]
SURVIVAL = ["cox", "fine-gray", "aalen", *RECURRENT]
MODELS = ["gaussian", "binomial", "bayes", *SURVIVAL]
WITHOUT_RE = ["bayes", "additive", "regularized"]
WITHOUT_CURVE = ["scalars", "s", "re"]
AXES = np.linspace(0, 1, 5), np.linspace(0, 2, 6)

every_model = pytest.mark.parametrize("model", MODELS)
PAIRS = [(model, term) for model in MODELS for term in TERMS if term != "re" or model not in WITHOUT_RE]
every_pair = pytest.mark.parametrize(("model", "term"), PAIRS)


@cache
def data(model):
    if model not in SURVIVAL:
        frame = visits(30)
    elif model not in RECURRENT:
        frame = cohort(160 if model == "fine-gray" else 100)
        frame["cause"] = frame["event"] * (1 + (frame["id"] % 4 == 0))
    else:
        frame = cohort(120).assign(id=np.arange(120) // 2)
        frame["stop"] = frame.groupby("id")["time"].cumsum()
        frame["start"] = frame.groupby("id")["stop"].shift(fill_value=0.0)
    pixels = frame["W"].array.values[:, :30].reshape(-1, 5, 6)
    rng = np.random.default_rng(2)
    frame["z"] = np.tanh(frame["W"].array.values[:, 0] - 2) + rng.normal(0, 0.3, len(frame))
    outcome = frame["y"] + 2 * frame["binary"] if "y" in frame else frame["time"]
    # Wards differ, since they are sorted by the outcome with noise.
    frame["ward"] = pd.qcut(outcome.rank() + rng.normal(0, 60, len(frame)), 8, False)
    frame["V"] = fs.Curves(
        np.where(np.arange(31) < rng.integers(5, 32, (len(frame), 1)), frame["W"].array.values, np.nan), GRID
    )
    # Labels that are not positions show any confusion of the two.
    return frame.assign(M=fs.Curves(pixels, AXES)).set_axis(1000 - 3 * np.arange(len(frame)))


def build(model, rhs, frame, **options):
    if model in RECURRENT:
        form = "additive" if model == "additive" else "multiplicative"
        return fs.recurrent(
            f"Surv(start, stop, event) ~ {rhs}", frame, subject="id", max_events=2, form=form, **options
        )
    if model == "cox":
        # Under Efron's rule the copies of a row are ties, which a weight is not.
        return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, ties="breslow", **options)
    if model == "fine-gray":
        options = {"freq_weights" if key == "weights" else key: value for key, value in options.items()}
        return fs.fine_gray(f"Surv(time, cause) ~ {rhs}", frame, **options)
    if model == "aalen":
        return fs.cox_aalen(f"Surv(time, event) ~ {rhs}", frame, additive="site", **options)
    if model == "binomial":
        return fs.pfr(f"binary ~ {rhs}", frame, family="binomial", **options)
    return fs.pfr(f"y ~ {rhs}", frame, groups="id", **options)


def fit(model, term, frame, draws=12, **options):
    built = build(model, TERMS[term], frame, **options)
    if model == "bayes":
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # too few draws to mix
            return built.fit_bayes(draws=draws, burn=draws // 4, chains=1)
    return built.fit_regularized(alpha=1.0) if model == "regularized" else built.fit()


@cache
def base(model, term):
    return fit(model, term, data(model))


def quantities(model, res):
    """What a user reads from a fit, apart from basis coefficients, whose scale is arbitrary."""
    scalars = res.params.index.str.match(r"Intercept|x|sex")
    found = {"params": res.params[scalars], "r": pd.Series({"": 1, **res.n_components})}
    if model != "regularized":
        found["bse"] = res.bse[scalars]
    if model not in ("bayes", "aalen", "additive"):
        found["aic"] = pd.Series([res.aic])
    if not scalars.all() and "re(" not in res.model.formula:
        found["function"] = res.coef_function()[["estimate", "se"]]
        found["tests"] = res.curve_tests()[["statistic", "df", "pvalue"]]
    if "re(" in res.model.formula:
        found["variances"], found["groups"] = res.variance_components()["variance"], res.group_effects()
    return found


def assert_same(model, res, expected, *, x=1.0, function=1.0, effect=1.0):
    """`res` is `expected` with x's coefficient, the coefficient function and every effect divided by these."""
    ours, theirs = quantities(model, res), quantities(model, expected)
    for name in theirs:
        values = ours[name]
        if name in ("params", "bse"):
            values = values * effect * np.where(values.index.str.match("x"), x, 1)
        close(values * effect * function if name == "function" else values, theirs[name])
    rows = res.predict().index.unique()
    close(effect * res.predict().groupby(level=0).first()[rows], expected.predict()[rows])


def with_gaps(frame):
    """The frame lacking a number, a level and the curves, each in a subject's last row; and those rows."""
    rows = frame.drop_duplicates("id", keep="last").index[[2, 5, 9]]
    blank = np.where(frame.index == rows[2], np.nan, 1.0)
    return frame.assign(
        x=frame["x"].mask(frame.index == rows[0]),
        sex=frame["sex"].mask(frame.index == rows[1]),
        V=fs.Curves(blank[:, None] * frame["V"].array.values, GRID),
        W=fs.Curves(blank[:, None] * frame["W"].array.values, GRID),
        M=fs.Curves(blank[:, None, None] * frame["M"].array.values.reshape(-1, 5, 6), AXES),
    ), rows


def same_draws(models):
    """The sampler draws a curve's scores row by row, so one seed gives one chain only if the rows stay put."""
    pairs = [(model, term) for model, term in PAIRS if model in models and (model != "bayes" or term == "scalars")]
    return pytest.mark.parametrize(("model", "term"), pairs)


@same_draws(MODELS)
def test_row_order(model, term):
    assert_same(model, fit(model, term, data(model).sample(frac=1, random_state=0)), base(model, term))


@every_pair
def test_units(model, term):
    """Of a scalar, the curve, its grid and time: one refit, with factors that cannot cancel."""
    frame, (x, curve, grid, time) = data(model), (1e-4, 1e3, 1440, 365.25)
    frame = frame.assign(
        x=x * frame["x"],
        z=7 * frame["z"] + 3,
        V=fs.Curves(curve * frame["V"].array.values, 60 + grid * GRID),
        W=fs.Curves(curve * frame["W"].array.values, 60 + grid * GRID),
        M=fs.Curves(curve * frame["M"].array.values.reshape(-1, 5, 6), (60 + grid * AXES[0], AXES[1])),
        **{name: time * frame[name] for name in ("time", "start", "stop") if name in frame},
    )
    function = {"s": 1, "af": grid, "ranks": grid, "variable": curve}.get(term, curve * grid)
    effect = time if model == "additive" else 1
    assert_same(model, fit(model, term, frame), base(model, term), x=x, function=function, effect=effect)


@same_draws([model for model in MODELS if model not in RECURRENT])
def test_weights_are_repeated_rows(model, term):
    frame = data(model)
    counts = np.random.default_rng(0).integers(1, 4, len(frame))
    weighted = fit(model, term, frame, **{"weights" if model in SURVIVAL else "freq_weights": counts})
    assert_same(model, fit(model, term, frame.loc[frame.index.repeat(counts)]), weighted)


def test_posterior_with_a_curve_ignores_row_order_and_counts_weights():
    frame = data("bayes")
    counts = np.random.default_rng(0).integers(1, 4, len(frame))
    repeated = frame.loc[frame.index.repeat(counts)].sample(frac=1, random_state=0)
    fits = [fit("bayes", "fpc", frame, draws=400, freq_weights=counts), fit("bayes", "fpc", repeated, draws=400)]
    error = np.sqrt(sum(res.bse**2 / res.diagnostics()["ess_bulk"].min() for res in fits))
    assert (abs(fits[0].params - fits[1].params) < 3 * error).all()


@pytest.mark.parametrize("model", ["cox", "aalen", "gaussian", "binomial"])
def test_weights_and_repeated_rows_try_the_same_components(model):
    frame = data(model).iloc[:40]  # few enough rows that their number sets the default max_r
    weighted = build(model, "fpc(W)", frame, **{"weights" if model in SURVIVAL else "freq_weights": np.full(40, 2)})
    assert build(model, "fpc(W)", frame.loc[frame.index.repeat(2)]).exog_names == weighted.exog_names


@pytest.mark.parametrize("term", ["scalars", "aic", "lf"])
@pytest.mark.parametrize("model", RECURRENT)
def test_recurrent_freq_weights_are_repeated_subjects(model, term):
    frame, ties = data(model), {} if model == "additive" else {"ties": "breslow"}
    counts = 1 + frame["id"] % 3
    repeated = frame.loc[frame.index.repeat(counts)]
    repeated = repeated.assign(id=10 * repeated["id"] + repeated.groupby(level=0).cumcount())
    close(fit(model, term, frame, freq_weights=counts, **ties).params, fit(model, term, repeated, **ties).params, 1e-5)


@pytest.mark.parametrize("shared", [False, True])
@every_model
def test_the_families_agree(model, shared, tmp_path):
    base(model, "fpc").save(tmp_path / "fit", data=not shared)
    res = fs.load(tmp_path / "fit")
    present = {name for name in dir(res) if hasattr(res, name)}
    assert all(isinstance(hasattr(res.model, name), bool) for name in dir(res.model))
    assert res.df_model == pytest.approx(res.edf.sum())
    assert ("aic" in present) == ("llf" in present) == (model not in ("aalen", "bayes", "additive"))
    if not shared and "aic" in present:
        assert res.bic > res.aic
    if not shared and model in SURVIVAL:
        assert res.concordance(data(model)) == pytest.approx(res.concordance())
        assert res.concordance_se(data(model)) == pytest.approx(res.concordance_se())
    if not shared and model in SURVIVAL and model != "additive":
        table = res.zph()
        close(chi2.sf(table["chisq"], table["df"]), table["p"])


@every_pair
def test_missing_values(model, term):
    frame, rows = with_gaps(data(model))
    if term in WITHOUT_CURVE:
        res, rows = fit(model, term, frame), rows[:2]  # only a missing curve is worth a warning
    else:
        with pytest.warns(DroppedRowsWarning, match=f"wholly missing in row {rows[2]}"):
            res = fit(model, term, frame)
    expected = fit(model, term, data(model).drop(rows))
    assert_same(model, res, expected)
    assert res.nobs == expected.nobs == len(frame) - len(rows)
    assert any(note.startswith(f"{len(rows)} rows dropped for missing values") for note in res.notes)
    predicted = res.predict(frame)
    assert predicted.index[predicted.isna()].equals(rows)
    close(predicted.drop(rows), res.predict(), 1e-9)
    with pytest.raises(DataError, match=r"Values are missing.*x: 1, sex: 1"):
        fit(model, term, frame, missing="raise")


@every_pair
def test_prediction_replays_the_fit(model, term):
    res, frame = base(model, term), data(model)
    assert res.fittedvalues.index.equals(frame.index)
    # Alone, row 1 has one level of sex, no spread, and none of its subject's history.
    for rows in (frame, frame.iloc[::-1], frame.iloc[[1]]):
        pd.testing.assert_series_equal(res.predict(rows), res.fittedvalues[rows.index], rtol=1e-9, atol=1e-11)


@pytest.mark.parametrize("route", ["pickle", "save"])
@every_pair
def test_round_trip(model, term, route, tmp_path):
    res = base(model, term)
    if route == "save":
        res.save(tmp_path / "fit")
    back = fs.load(tmp_path / "fit") if route == "save" else pickle.loads(pickle.dumps(res))
    assert type(back) is type(res)
    pd.testing.assert_frame_equal(back.summary_frame(), res.summary_frame(), check_exact=True)
    if term not in ("scalars", "re"):
        pd.testing.assert_frame_equal(back.coef_function(), res.coef_function())
    close(back.predict(data(model)), res.fittedvalues, 1e-9)
    assert str(back.summary()) == str(res.summary())


@every_pair
def test_summary(model, term):
    res = base(model, term)
    summary, coef = res.summary(), res.params.filter(regex="^x").iloc[0]
    for text in (summary.as_text(), html.unescape(summary.as_html()), summary.as_latex()):
        assert f"{coef:.4f}" in text
        assert "nan" not in text.split()
        assert not any(name in text for name in res.params.index if "(W" in name or "(M" in name)
    assert (term not in ("scalars", "re")) == any("Test of " in line for line in summary.details)
    assert summary.as_html().count("<table") == summary.as_latex().count(r"\begin{tabular}") == len(summary.tables)


@pytest.mark.parametrize("model", WITHOUT_RE)
def test_re_is_refused_with_the_reason_where_it_has_no_method(model):
    with pytest.raises(fs.FormulaError, match=r"re\(ward\): .*Use"):
        fit(model, "re", data(model))


@every_pair
def test_contrasts_are_differences_of_predictions(model, term):
    if model == "regularized":
        with pytest.raises(fs.UndefinedError, match="change points"):
            base(model, term).contrast(data(model), data(model))
        return
    res, frame = base(model, term), data(model).drop(columns=["id", "site"])
    a, b = frame.iloc[:5], frame.iloc[5:10]
    options = {"event": 1} if model in RECURRENT else {"kind": "linear"}
    table = res.contrast(a, b)
    table = table.xs(1, level="event") if model in RECURRENT else table
    close(table["estimate"], res.predict(a, **options).to_numpy() - res.predict(b, **options).to_numpy())
    assert (table["se"] > 0).all()


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("model", ["cox", "fine-gray", "aalen", "multiplicative"])
def test_every_term_has_a_test_of_proportionality(model, term):
    table = base(model, term).zph()
    assert table["p"].between(0, 1).all()
    assert len(table) == 3 + (term != "scalars" and (term != "re" or model == "aalen"))


@pytest.mark.parametrize("model", MODELS)
def test_a_marginal_map_is_made_or_refused_with_the_reason(model):
    res = base(model, "by")
    if model in ("bayes", "regularized"):
        with pytest.raises(fs.exceptions.UndefinedError, match=r"Use fit\(\)"):
            res.marginal_map()
        return
    table = res.marginal_map()
    assert table.index.equals(res.coef_function().index)
    assert list(table["term"]) == list(res.coef_function()["term"])
    assert (table["se"] > 0).all()


@every_model
@pytest.mark.parametrize("term", ["lf", "by", "image", "af", "variable"])
def test_locate_answers_or_says_why_not(model, term):
    res = base(model, term)
    assert list(res._evidence.findings) == [block.label for block in res._design.blocks]
    for label, finding in res._evidence.findings.items():
        if finding.frame is None:
            with pytest.raises(fs.exceptions.UndefinedError, match=r"window_effects|partial_effect"):
                res.locate(label)
        else:
            assert list(res.locate(label))[-2:] == ["sign", "pvalue"]
