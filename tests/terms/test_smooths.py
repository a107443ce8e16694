"""s, af and variable lf: their definitions, their effects and their refusals."""

import re

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import close, cohort, split_follow_up

import funcsurv as fs
from funcsurv import af, s  # noqa: F401
from funcsurv.cli import main
from funcsurv.terms import af as af_term


def cox(rhs, frame, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", frame, **options).fit()


@pytest.mark.parametrize(
    "term", ["s(x)", "bs(x, df=4)", "cr(x, df=4, constraints='center')", "x + I(x**2)", "s(np.log(x))"]
)
def test_partial_effects_are_centred_contrasts(term, study):
    res, at = cox(f"z + {term}", study), [0.5, 1.0, 2.5]
    assert abs(res.partial_effect("x", study["x"])["estimate"].mean()) < 1e-10
    rows = pd.DataFrame({"x": [*at, 2.0], "z": 0.0})
    table = res.partial_effect("x", at, reference=2)
    close(table, res.contrast(rows[:3], rows[3:]).drop(columns="pvalue"))
    whole = res.partial_effect("x", simultaneous=True)
    assert (whole.index[0], whole.index[-1]) == (study["x"].min(), study["x"].max())
    assert (whole["upper"] > res.partial_effect("x")["upper"]).all()


def test_a_smooth_for_each_level(study):
    res = cox("sex + s(x, by=sex) + bs(z, df=3):sex", study)
    close(res.params, cox("sex + s(x):sex + bs(z, df=3):sex", study).params)
    table = res.partial_effect("x", [1.0], reference=2).set_index("term")
    rows = pd.DataFrame({"x": [1.0, 2.0], "z": 0.0, "sex": "m"})
    close(table.loc["x:sex[m]", "estimate"], res.contrast(rows[:1], rows[1:])["estimate"].item())
    assert abs(res.partial_effect("z", study["z"]).groupby("term")["estimate"].mean()).max() < 1e-10


def test_s_goes_on_as_a_line_and_says_so(study):
    res, top = cox("s(x)", study), study["x"].max()
    with pytest.warns(fs.FuncsurvWarning, match=r"s\(x\) is extrapolated as a straight line for 2 values"):
        values = res.predict(pd.DataFrame({"x": [top - 1e-6, top, top + 1, top + 2]})).to_numpy()
    close(np.diff(values) / [1e-6, 1, 1], np.full(3, values[3] - values[2]), 1e-4)
    cyclic = cox("s(hour, cyclic=24)", study)
    close(cyclic.predict({"hour": [25.0, -1.0]}), cyclic.predict({"hour": [1.0, 23.0]}))


def test_a_name_of_the_callers_is_not_captured(study):
    frame = study.assign(s=study["z"], re=study["hour"])
    assert re.fullmatch(r"s re s\(x\)\[1\].*", " ".join(cox("s + re + s(x) + re(site)", frame).params.index))
    own = {"s": np.sin, "re": np.cos, "af": np.square}
    res = cox("s(x) + re(z) + I(af(hour) / 100)", study, eval_env=own)
    close(res.params, cox("np.sin(x) + np.cos(z) + I(hour**2 / 100)", study).params)
    close(cox("fs.s(x)", study, eval_env={"fs": fs, **own}).params, cox("s(x)", study).params)
    assert not {"s", "re", "af"} & set(fs.__all__)


def test_the_terms_work_in_patsy(study):
    info = patsy.dmatrix("0 + s(x, k=5) + af(W, k=3)", study).design_info
    close(
        patsy.build_design_matrices([info], study[:5])[0],
        fs.coxph("Surv(time, event) ~ s(x, k=5) + af(W, k=3)", study).exog[:5],
    )


@pytest.mark.parametrize("term", ["s(x)", "af(W, transform='quantile')", "lf(V, domain='variable')", "re(site)"])
def test_splitting_follow_up_changes_nothing(term, study):
    split = fs.coxph(f"Surv(start, stop, event) ~ z + {term}", split_follow_up(study, 0.4)).fit()
    res = cox(f"z + {term}", study)
    close(split.predict(study), res.predict(), 1e-5)
    close(split.bse["z"], res.bse["z"], 1e-5)


@pytest.mark.parametrize("transform", [None, "quantile"])
def test_af_is_the_integral_of_its_surface_which_is_centred_with_ties(transform, study):
    values, grid = np.maximum(study["W"].array.values, 0), np.linspace(0, 1, 24)
    res = cox(f"af(W, transform={transform!r})", study.assign(W=fs.Curves(values, grid)))
    values = values if transform is None else pd.DataFrame(values).rank(method="max").to_numpy() / len(values)
    term = res._design.blocks[0].basis
    surface = (term.surface_at(np.tile(grid, len(values)), values.ravel()) @ res.params.to_numpy()).reshape(
        values.shape
    )
    assert np.abs(surface.mean(axis=0)).max() < 1e-10
    close(np.trapezoid(surface, grid), res.fittedvalues)
    shown = res.partial_effect("W")["estimate"].unstack()
    assert shown.isna().any(axis=None)
    close(res.partial_effect("W", at=grid[5])["estimate"], shown.iloc[5])


def test_af_replays_its_smoothing_and_fills_gaps(study):
    res = cox("af(W, smooth='gcv', transform='quantile')", study)
    close(res.predict(study[:3]), res.fittedvalues[:3], 1e-9)
    gapped = study["W"].array.values[:20].copy()
    gapped[:, 7] = np.nan
    assert np.abs(res.predict({"W": fs.Curves(gapped, np.linspace(0, 1, 24))}) - res.fittedvalues[:20]).max() < 0.05
    with pytest.warns(fs.FuncsurvWarning, match="straight line for 1 curve"):
        cox("af(W)", study).predict(study[:1].assign(W=lambda rows: rows["W"] + 10))


@pytest.mark.parametrize("options", ["", ", transform='quantile'"])
def test_af_of_many_curves_learns_from_some(options, study, monkeypatch):
    whole = cox(f"af(W{options})", study)
    monkeypatch.setattr(af_term, "LARGE", 24 * 200)
    res = cox(f"af(W{options})", study)
    assert any("rest on 200 of the curves" in note for note in res.notes)
    close(res.predict(study), res.fittedvalues, 1e-9)
    assert np.corrcoef(res.fittedvalues, whole.fittedvalues)[0, 1] > 0.999


def test_variable_lf_is_the_mean_over_each_curves_own_length(study):
    starts, frame = np.arange(len(study)) % 5, study.copy()
    long = study["V"].curves.to_long().set_axis(["id", "s", "V"], axis=1).dropna()
    long["s"] += starts[long["id"]]
    frame["V"] = fs.Curves.from_long(long, id="id", grid="s", value="V")
    res = fs.pfr("y ~ lf(V, domain='variable')", frame).fit()
    close(res.fittedvalues, fs.pfr("y ~ lf(V, domain='variable')", study).fit().fittedvalues, 1e-5)
    own, u = long[long["id"] == 3], np.linspace(0, 1, 4001)
    length, term = np.ptp(own["s"]), res._design.blocks[0].basis
    beta = term.surface_at(np.full(len(u), length), u) @ res.params.to_numpy()[1:]
    curve = np.interp(own["s"].min() + u * length, own["s"], own["V"])
    close(res.params["Intercept"] + np.trapezoid(curve * beta, u), res.fittedvalues[3], 1e-5)


def test_linearity_tests_find_a_bend_and_pass_a_line(study):
    res = fs.pfr("y ~ s(x) + s(z) + af(W)", study).fit()
    assert res.linearity_test("x").pvalue < 1e-6 < 0.05 < res.linearity_test("z").pvalue
    assert res.linearity_test().pvalue < 0.01
    assert "Test that lf is enough" in str(res.summary())


def test_plots(study):
    res = cox("s(x) + af(W) + lf(V, domain='variable')", study)
    ax = res.plot_partial_effect("x", reference=1).axes[0]
    assert ax.get_yscale() == "log"
    assert "hazard ratio against 1" in ax.get_ylabel()
    close(ax.lines[0].get_ydata(), res.partial_effect("x", reference=1)["hr"])
    assert res.plot_partial_effect("W").axes[0].collections[0].get_array().mask.any()
    assert res.plot_coef_function("V").axes[0].get_ylabel() == "length"
    assert [line.get_xdata()[-1] for line in res.plot_partial_effect("V", [0.5, 0.9]).axes[0].lines[:2]] == [0.5, 0.9]
    plt.close("all")


@pytest.mark.parametrize(
    ("term", "message"),
    [
        ("s(sex)", "one number a row"),
        ("s(event)", "2 distinct values"),
        ("s(x, z)", "one variable"),
        ("s(W)", "holds curves"),
        ("s(x, k=3)", "at least 4"),
        ("np.log(s(x))", "inside another call"),
        ("s(x):af(W)", "multiplies two"),
        ("af(W, k=(3, 3, 3))", "two axes"),
        ("af(W, transform='rank')", "quantile"),
        ("lf(W, domain='variable')", "same length"),
        ("lf(V, domain='variable', cyclic=True)", "cyclic does not apply"),
    ],
)
def test_bad_terms(term, message, study):
    with pytest.raises(fs.FuncsurvError, match=message):
        cox(term, study)


def test_what_a_surface_cannot_give_is_refused(study):
    res = cox("af(W) + I(x * z)", study)
    for call, message in [
        (lambda: res.window_effects("W", [(0, 1)]), "Use contrast"),
        (lambda: res.coef_function("W", method="bootstrap"), "another range"),
        (lambda: res.partial_effect("x"), "other variables"),
        (lambda: res.partial_effect("W", at=3), "range of s"),
    ]:
        with pytest.raises(fs.FuncsurvError, match=message):
            call()


def test_a_shared_model_keeps_its_effects(study, tmp_path):
    res = cox("s(x) + bs(z, df=4) + af(W, transform='quantile')", study)
    res.save(tmp_path / "fit", data=False)
    back = fs.load(tmp_path / "fit")
    for name in ("x", "z", "W"):
        pd.testing.assert_frame_equal(back.partial_effect(name), res.partial_effect(name))
    close(back.predict(study), res.fittedvalues)


def test_the_command_line(study, tmp_path, capsys):
    frame = study.drop(columns=["W", "V"]).join(pd.DataFrame(study["W"].array.values).add_prefix("W_"))
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    formula, model, report = "Surv(time, event) ~ s(x) + af(W) + re(site)", tmp_path / "fit.fsm", tmp_path / "fit.html"
    assert main(["fit", str(data), formula, "--save", str(model), "--report", str(report)]) == 0
    assert all(text in report.read_text() for text in ("The effect of x", "The effect of W", "The groups of re(site)"))
    out = tmp_path / "out.csv"
    assert main(["predict", str(model), str(data), "--out", str(out)]) == 0
    close(pd.read_csv(out)["linear"], fs.coxph(formula, frame).fit().fittedvalues, 1e-5)


def test_by_brings_its_main_effect_and_doubtful_interactions_are_noted(study):
    close(cox("s(x, by=z)", study).params, cox("z + s(x):z", study).params)
    assert any("no mean effect of sex" in note for note in cox("s(x):sex", study).notes)
    assert any("write C(w)" in note for note in cox("s(x, by=w)", study).notes)
    with pytest.warns(fs.FuncsurvWarning, match="between two knots"):
        cox("s(x)", study.assign(x=study["x"].where(study.index > 0, 99)))


def test_people_with_the_same_score_are_not_one_person_when_rows_have_starts():
    frame = cohort(90).assign(score=lambda rows: np.round(2 * rows["x"]), zero=0.0)
    plain, late = (
        fs.coxph(f"Surv({each}, event) ~ s(score, k=5)", frame).fit().curve_tests() for each in ("time", "zero, time")
    )
    split = fs.coxph("Surv(start, stop, event) ~ s(score, k=5)", split_follow_up(frame, 0.72)).fit().curve_tests()
    assert "permutation" in plain["method"].item()
    close(late[["statistic", "pvalue"]], plain[["statistic", "pvalue"]])
    close(split["statistic"], plain["statistic"], 0.1)
