"""Surveys, counts and clusters in the errors, bands and tests of a Cox-Aalen fit."""

import numpy as np
import pytest
from helpers import close, cohort
from scipy import stats

import funcsurv as fs
from funcsurv.exceptions import InferenceWarning
from funcsurv.models.cox_aalen import processes
from funcsurv.models.cox_aalen.units import Multipliers
from funcsurv.results.single import fit_of

FORMULA, TIMES = "Surv(time, event) ~ x + site", [0.2, 0.6]


def sample():
    """Strata of 2, 3, 4, 5 and 1 units, not in order. Unit 3 has no rows in the subset."""
    frame = cohort(180, 2)
    psu = frame["id"] * 7 % 15
    stratum = np.repeat(np.arange(5), [2, 3, 4, 5, 1])[psu]
    return frame.assign(
        psu=psu,
        stratum=stratum,
        share=0.1 + 0.1 * stratum,
        age=frame["id"] % 23,
        weight=1 + frame["id"] % 4 * 0.7,
        count=1 + frame["id"] // 7 % 3,
        kept=(psu != 3) & (frame["id"] % 11 > 0),
    )


def answers(res):
    """All that is built on the influences."""
    return [
        res.bse,
        res.cumulative_bands(TIMES),
        res.cumulative_bands(TIMES, simultaneous=True, n_sim=99),
        res.additive_tests(n_sim=99),
        res.zph(n_sim=99),
        [(test := res.goodness_of_fit(n_sim=99)).statistic, test.pvalue],
        res.get_prediction(sample()[:2], TIMES).summary_frame(),
    ]


@pytest.mark.parametrize("counts", [None, "count"])
@pytest.mark.parametrize(("psu", "lonely"), [("psu", "adjust"), ("psu", "average"), ("psu", "remove"), (None, "error")])
def test_an_intercept_alone_is_the_surveys_cox_model(psu, lonely, counts):
    frame = sample()
    options = {"survey": fs.Survey(psu, "stratum", "weight", "share", lonely), "subset": "kept", "freq_weights": counts}
    res, cox = fs.cox_aalen(FORMULA, frame, **options).fit(), fs.coxph(FORMULA, frame, ties="breslow", **options).fit()
    close(res.cov_params(), cox.cov_params())
    close(*(each.get_prediction(frame[:3], TIMES).summary_frame() for each in (res, cox)))


@pytest.mark.parametrize("cells", [2**22, 100])
def test_errors_against_the_derivative_in_each_units_weight(cells, monkeypatch):
    monkeypatch.setattr(processes, "_CELLS", cells)
    frame = sample()

    def moved(unit, step):
        weights = frame["weight"] * (1 + step * (frame["psu"] == unit))
        return fs.cox_aalen(FORMULA, frame, additive="age", weights=weights, subset="kept").fit().cumulative(TIMES)

    slopes = np.array([moved(unit, 1e-4) - moved(unit, -1e-4) for unit in range(15)]) / 2e-4
    variance = (1 - 0.5) * slopes[14] ** 2
    for stratum, own in enumerate(np.split(slopes[:14], [2, 5, 9])):
        variance += (0.9 - 0.1 * stratum) * len(own) * own.var(axis=0, ddof=1)
    survey = fs.Survey("psu", "stratum", "weight", "share", "adjust")
    res = fs.cox_aalen(FORMULA, frame, additive="age", survey=survey, subset="kept").fit()
    close(res.cumulative_se(TIMES) ** 2, variance, 1e-5)
    bands = res.cumulative_bands(TIMES)
    close(bands["upper"] - bands["estimate"], stats.t.ppf(0.975, 14 - 5) * bands["se"])


def test_a_surveys_resampled_paths_are_students():
    survey = fs.Survey("psu", "stratum", "weight", lonely="adjust")
    res = fs.cox_aalen(FORMULA, sample(), additive="age", survey=survey).fit()
    own = fit_of(res)
    paths, sd = own.influence.resample(own.influence.on_process(own.process, np.array([5])), 20_000, 0)
    close(own.state_factor(True) * sd, res.cumulative_se(centered=True).iloc[[4]])
    close(np.quantile(np.abs(paths / sd), 0.95), stats.t.ppf(0.975, 15 - 5), 0.02)


@pytest.mark.parametrize("method", ["ols", "wls"])
@pytest.mark.parametrize("design", ["cluster", "survey"])
def test_the_unit_of_weights_and_copies_within_clusters(method, design):
    def fit(frame, **options):
        if design == "survey":
            options["survey"] = fs.Survey("psu", "stratum", "weight", lonely="adjust")
        else:
            options |= {"cluster": "id", "weights": "weight"}
        return answers(fs.cox_aalen(FORMULA, frame, additive="age", **options).fit(method))

    frame = sample()
    expected = fit(frame)
    for others in (
        *(fit(frame.assign(weight=frame["weight"] * scale)) for scale in (1e-15, 1e9)),
        fit(frame.loc[frame.index.repeat(3)]),
        fit(frame.assign(count=3), freq_weights="count"),
    ):
        for one, other in zip(others, expected, strict=True):
            close(one, other, 1e-5)


@pytest.mark.filterwarnings("ignore::funcsurv.LookAheadWarning")  # the column is made from the outcome
def test_the_unit_of_weights_when_a_coefficient_diverges():
    frame, errors = sample().assign(z=lambda rows: 1 - rows["event"]), []
    for scale in (1, 1e6):
        model = fs.cox_aalen(f"{FORMULA} + z", frame, cluster="id", weights=frame["weight"] * scale)
        with pytest.warns(fs.ConvergenceWarning):
            errors.append(model.fit(maxiter=15).bse)
    close(*errors, 1e-4)


@pytest.mark.parametrize("cov_type", ["nonrobust", "robust"])
@pytest.mark.parametrize("method", ["ols", "wls"])
def test_counts_are_repeated_rows(method, cov_type):
    frame = sample()
    counted, repeated = (
        fs.cox_aalen(FORMULA, rows, additive="age", freq_weights=counts).fit(method, cov_type=cov_type)
        for rows, counts in ((frame, "count"), (frame.loc[frame.index.repeat(frame["count"])], None))
    )
    for one, other in zip(answers(counted), answers(repeated), strict=True):
        close(one, other, 1e-5)


def test_large_counts_draw_sums_of_signs():
    draws = Multipliers(np.random.default_rng(0), 20_000, np.array([1.0, 1e6]), False).take(2)
    assert set(draws[:, 0]) == {-1, 1}
    assert stats.kstest(draws[:, 1], "norm").pvalue > 0.01


def test_five_clusters_give_no_test():
    frame = sample()
    res = fs.cox_aalen(FORMULA, frame, additive="age", cluster=frame["psu"] % 5).fit()
    for test, columns in ((res.zph, ["p", "chisq"]), (res.additive_tests, ["zero_pvalue", "constant_pvalue"])):
        with pytest.warns(InferenceWarning, match="with 5 clusters no test"):
            assert test()[columns].isna().all(axis=None)
    assert np.isnan(res.goodness_of_fit().pvalue)
    assert "with 5 clusters" in res.goodness_of_fit().method
    assert "no test" in res.plot_zph().axes[0].get_title()


def test_a_saved_survey_answers_alike(tmp_path):
    survey = fs.Survey("psu", "stratum", "weight", "share", "adjust")
    res = fs.cox_aalen(FORMULA, sample(), additive="age", survey=survey, subset="kept").fit("wls")
    res.save(tmp_path / "fit.fsm")
    for one, other in zip(answers(fs.load(tmp_path / "fit.fsm")), answers(res), strict=True):
        close(one, other)


@pytest.mark.parametrize("method", ["ols", "wls"])
def test_a_sampled_share_shrinks_the_intervals(method):
    frame = sample().assign(share=0.75)
    whole, part = (
        fs.cox_aalen(FORMULA, frame, additive="age", survey=fs.Survey("psu", None, "weight", fpc)).fit(method)
        for fpc in (None, "share")
    )
    for simultaneous in (False, True):
        one, other = (each.cumulative_bands(TIMES, simultaneous=simultaneous) for each in (whole, part))
        close(one["upper"] - one["lower"], 2 * (other["upper"] - other["lower"]))
