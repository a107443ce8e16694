"""The test that a curve's total is enough, and the units of window effects."""

import numpy as np
import pandas as pd
import pytest
from helpers import close
from test_every_model import MODELS, base

import funcsurv as fs
from funcsurv._tuning import COX_SCORE_INFORMATION_PARTS as PARTS

GRID = np.linspace(0, 2, 21)
WEIGHTS = np.r_[0.05, np.full(19, 0.1), 0.05]
HALVES = [(0, 1), (1, 2)]


def people(function=1.0, n=400):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(n, 21)).cumsum(axis=1) / 4 + rng.normal(size=(n, 1)) / 2
    data = pd.DataFrame({"W": fs.Curves(values, GRID), "total": values @ WEIGHTS, "sex": rng.choice(["f", "m"], n)})
    effect = values @ (WEIGHTS * function) / 2
    return data.assign(time=rng.exponential(np.exp(-effect)), event=1, y=effect + rng.normal(size=n))


DATA = people()
VALUES = DATA["W"].array.values


def cox(rhs, data=DATA, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", data, **options).fit()


@pytest.mark.parametrize("term", ["lf(W)", "fpc(W, r=2)"])
def test_per_sd_is_that_of_the_windows_means(term):
    res = cox(term)
    sds = [np.trapezoid(VALUES[:, part], dx=0.1).std(ddof=1) for part in (slice(11), slice(10, 21))]
    unit, table = res.window_effects("W", HALVES, True), res.window_effects("W", HALVES, True, per="sd")
    close(table["per"], sds)
    for column in ("estimate", "se", "lower", "upper"):
        close(table[column], unit[column] * sds)
    close(table["pvalue"], unit["pvalue"])
    close(table["hr"], np.exp(table["estimate"]))
    assert "standard deviation" in table.attrs["per"]
    close(res.window_effects("W", HALVES, True, per=-2)["lower"], -2 * unit["upper"])


def test_per_sd_counts_people_and_not_rows():
    counts = 1 + np.arange(len(DATA)) % 3
    weighted = cox("fpc(W, r=2)", weights=counts).window_effects("W", [(0, 2)], per="sd")
    close(weighted["per"], [DATA["total"].repeat(counts).std() / 2])
    visits = DATA.assign(id=DATA.index).loc[DATA.index.repeat(counts)].reset_index(drop=True)
    visits["y"] += np.random.default_rng(1).normal(size=len(visits))
    res = fs.pfr("y ~ fpc(W, r=2)", visits, groups="id").fit()
    close(res.window_effects("W", [(0, 2)], per="sd")["per"], [DATA["total"].std() / 2])


def test_per_sd_round_a_cycle_and_in_a_region():
    res = cox("lf(W, cyclic=2.1)")
    close(res.window_effects("W", [(2, 0)], per="sd")["per"], [VALUES[:, [0, 20]].mean(axis=1).std(ddof=1)])
    region = np.zeros((3, 7), dtype=bool)
    region[1, 2:4] = True
    res = cox("fpc(M, r=2)", DATA.assign(M=fs.Curves(VALUES.reshape(-1, 3, 7), (np.arange(3.0), np.arange(7.0)))))
    close(res.window_effects("M", [region], per="sd")["per"], [VALUES[:, 9:11].mean(axis=1).std(ddof=1)])
    assert res.shape_test().pvalue > 0.01


def test_sparse_curves_give_the_true_curves_sd(tmp_path):
    seen = np.random.default_rng(1).random(VALUES.shape).argsort(axis=1) < 4
    res = cox("fpc(W, r=2)", DATA.assign(W=fs.Curves(np.where(seen, VALUES, np.nan), GRID)))
    assert res.window_effects("W", [(0, 2)], per="sd")["per"].item() == pytest.approx(DATA["total"].std() / 2, rel=0.1)
    res.save(tmp_path / "shared", data=False)
    close(fs.load(tmp_path / "shared").window_effects("W", HALVES, per="sd"), res.window_effects("W", HALVES, per="sd"))
    assert res.shape_test().pvalue > 0.01


@pytest.mark.parametrize("per", [0, np.nan, np.inf, "iqr", None, True, [1, 2]])
def test_bad_per(per):
    with pytest.raises(fs.FuncsurvError, match="per must be"):
        base("cox", "fpc").window_effects("W", [(0, 1)], per=per)


def test_saved_models(tmp_path):
    res = cox("lf(W, k=6)")
    res.save(tmp_path / "whole")
    res.save(tmp_path / "shared", data=False)
    whole, shared = fs.load(tmp_path / "whole"), fs.load(tmp_path / "shared")
    close(whole.window_effects("W", HALVES, per="sd"), res.window_effects("W", HALVES, per="sd"))
    assert whole.shape_test().pvalue == pytest.approx(res.shape_test().pvalue)
    close(shared.window_effects("W", HALVES, per=3), res.window_effects("W", HALVES, per=3))
    with pytest.raises(fs.UndefinedError, match="per as a number"):
        shared.window_effects("W", HALVES, per="sd")
    with pytest.raises(fs.UndefinedError, match="saved without"):
        shared.shape_test()


def test_a_polynomials_shape_test_is_the_score_test_of_its_slope():
    slope = VALUES @ (WEIGHTS * GRID)
    columns = np.column_stack([DATA["total"], slope])[np.argsort(-DATA["time"].to_numpy())]
    risks = np.exp(columns[:, 0] * cox("total").params["total"])
    at_risk = risks.cumsum()
    means = (risks[:, None] * columns).cumsum(axis=0) / at_risk[:, None]
    squares = np.einsum("i,ij,ik->ijk", risks, columns, columns).cumsum(axis=0) / at_risk[:, None, None]
    score, information = (columns - means).sum(axis=0), squares.sum(axis=0) - means.T @ means
    # A test that searches mixes the information with the spread of the Schoenfeld residuals.
    variance = (PARTS * information + (columns - means).T @ (columns - means)) / (PARTS + 1)
    net = np.array([-information[0, 1] / information[0, 0], 1])
    test = cox('lf(W, basis="poly", k=2)').shape_test()
    assert test.df == pytest.approx(1)
    assert test.statistic == pytest.approx((net @ score) ** 2 / (net @ variance @ net), rel=1e-5)


@pytest.mark.parametrize(
    "rhs", ["fpc(W, r=1)", "lf(W)", "lf(W, cyclic=True)", "lf(W, order=1, anchored=True)", "sex + lf(W, k=6):sex"]
)
def test_a_constant_passes_and_a_wave_does_not(rhs):
    constant = cox(rhs)
    assert constant.curve_tests()["pvalue"].item() < 1e-3
    assert constant.shape_test().pvalue > 0.01
    assert cox(rhs, people(1 + 6 * np.sin(np.pi * GRID))).shape_test().pvalue < 1e-3


@pytest.mark.filterwarnings("ignore::funcsurv.exceptions.SpecificationWarning")
def test_the_fits_r_and_a_total_among_the_scalars_play_no_part():
    expected = cox("fpc(W, r=1)").shape_test().statistic
    assert cox("total + fpc(W, r=3)").shape_test().statistic == pytest.approx(expected)


@pytest.mark.parametrize("term", ["fpc(W, r=2)", "lf(W, k=6)"])
@pytest.mark.filterwarnings("ignore::funcsurv.exceptions.AliasedColumnWarning")
def test_curves_with_one_total_are_all_shape(term):
    data = people(6 * np.sin(np.pi * GRID))
    data["W"] = fs.Curves(VALUES - DATA["total"].to_numpy()[:, None] / 2, GRID)
    assert cox(term, data).shape_test().pvalue < 1e-3


def test_few_events_are_resampled():
    assert cox("lf(W)", DATA[:25]).shape_test().is_resampled


@pytest.mark.parametrize("term", ["fpc", "lf"])
@pytest.mark.parametrize("model", [model for model in MODELS if model != "regularized"])
def test_every_model(model, term):
    res = base(model, term)
    assert 0 < res.shape_test().pvalue <= 1
    unit, table = res.window_effects("W", [(0, 0.5)]), res.window_effects("W", [(0, 0.5)], per="sd")
    close(table["upper"], unit["upper"] * table["per"])


def test_causes_are_stacked():
    res = fs.cause_specific("Surv(time, cause) ~ fpc(W, r=2)", DATA.assign(cause=DATA.index % 3)).fit()
    assert list(res.shape_test().index) == [1, 2]
    assert "standard deviation" in res.window_effects("W", HALVES, per="sd").attrs["per"]


@pytest.mark.parametrize(
    ("rhs", "message"),
    [
        ("total", "no curve term"),
        ("s(total)", "is no curve"),
        ("af(W, k=4)", "has a surface"),
        ('lf(W, basis="poly", k=1)', "no shape to test"),
    ],
)
def test_refusals(rhs, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        cox(rhs).shape_test()
