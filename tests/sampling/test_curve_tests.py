"""The summary's test of a curve: when it switches, and that it then holds its level and has power."""

import itertools

import numpy as np
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.numerics.randomisation import flip_test, permutation_test
from funcsurv.studies.calibration.designs import Cell, simulate


def row(frame, term="fpc(W, r=1, smooth=False)", **options):
    return fs.coxph(f"Surv(time, event) ~ x + {term}", frame, **options).fit().curve_tests().iloc[0]


def test_the_papers_test_is_kept_on_the_papers_design():
    res = fs.coxph("Surv(time, event) ~ z1 + fpc(W, r=1)", fs.studies.simulate_flcrm(200, 0.5)).fit()
    assert res.curve_tests()["pvalue"].item() == res.score_test().pvalue


@pytest.mark.parametrize(
    ("cell", "name"),
    [
        (Cell("cox", "masks", 50), "permutation test"),
        (Cell("cox", "skewed", 60, "clusters", 12), "studentised permutation test"),
        (Cell("cox", "normal", 250, "clusters", 10), "sign-flip test"),
    ],
    ids=["masks", "small clusters", "large clusters"],
)
def test_level_power_and_row_order(cell, name):
    def test(effect, seed, order=slice(None)):
        frame, options, _, _ = simulate(cell, effect, np.random.default_rng(seed))
        return row(frame[order], **options)

    assert np.mean([test(0, seed)["pvalue"] < 0.1 for seed in range(80)]) < 0.1 + 3 * np.sqrt(0.09 / 80)
    found = test(1.5, 0)
    assert found["method"].startswith(name)
    assert found["pvalue"] < 0.05
    assert test(0, 1)["pvalue"] == test(0, 1, slice(None, None, -1))["pvalue"]


@pytest.mark.parametrize("term", ["fpc(W, r=1)", "lf(W, k=6)"])
def test_four_clusters_give_no_p_value(term):
    res = fs.coxph(f"Surv(time, event) ~ {term}", cohort(), cluster=np.arange(150) % 4).fit()
    assert res.curve_tests()["pvalue"].isna().all()
    assert "no test can have power" in " ".join(str(res.summary()).split())
    with pytest.warns(fs.FuncsurvWarning, match="does not hold its level"):
        res.score_test()


def test_a_permutation_p_value_against_every_permutation():
    rng = np.random.default_rng(0)
    column, residuals = rng.normal(size=7), rng.exponential(size=7) - 1
    exact = np.mean([(column @ each) ** 2 >= (column @ residuals) ** 2 for each in itertools.permutations(residuals)])
    found = permutation_test(column[:, None], residuals, np.zeros(7, dtype=int), np.ones(1, dtype=int), np.eye(1), 1)
    assert found.pvalue == pytest.approx(exact, abs=3 * np.sqrt(exact * (1 - exact) / 999))


def test_units_that_all_agree_have_the_smallest_p_value():
    close(flip_test(np.arange(1.0, 9)[:, None], np.ones(1, dtype=int), np.eye(1)).pvalue, 2 / 2**8)
