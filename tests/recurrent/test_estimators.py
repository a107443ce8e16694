"""The eight estimators against R, the paper's formulas, their optimality conditions and another solver."""

import numpy as np
import pytest
from helpers import close, reference
from scipy.optimize import minimize

import funcsurv as fs

BLADDER = fs.datasets.load_bladder().query("stop > start")
FORMULA = "Surv(start, stop, status == 1) ~ size + number"
forms = pytest.mark.parametrize("form", ["multiplicative", "additive"])


def model(data=BLADDER, **options):
    return fs.recurrent(FORMULA, data, subject="id", max_events=5, **options)


@pytest.mark.parametrize("case", reference("recurrent"))
def test_against_r(case):
    res = model(**{key: case[key] for key in ("timescale", "baseline", "ties")}).fit(case["constant"])
    close(res.params, case["coef"])
    close(res.bse, case["se"])
    close(res.llf, case["loglik"])
    # R's test takes no account of clusters, so it is that of the same columns with model-based errors.
    strata = BLADDER["enum"][res.residuals().index] if case["baseline"] == "event" else None
    plain = fs.CoxPH(
        res.model.endog, res.model.exog, ties=case["ties"], strata=None if strata is None else list(strata)
    )
    close(plain.fit().zph().loc["GLOBAL"], case["zph"])
    close(res.residuals()[:30], case["martingale"])
    close(res.baseline_hazard()["cumhazard"].iloc[-1], case["last_baseline"])


def test_additive_fit_against_a_literal_integration():
    rows = BLADDER.query("enum <= 5").drop(index=BLADDER.query("status == 0 and enum > 1").index[::4], errors="ignore")
    rows = rows.assign(start=rows["start"] + 0.5 * (rows["id"] % 3 == 0))
    x, res, constant = (
        rows[["size", "number"]].to_numpy(),
        model(rows, form="additive").fit(),
        model(rows, form="additive").fit(True),
    )
    totals = np.zeros((2, 2)), np.zeros(2)
    for event in range(1, 6):
        steps = []
        for time in np.arange(0.5, 65, 0.5):
            at_risk = ((rows["enum"] == event) & (rows["start"] < time) & (time <= rows["stop"])).to_numpy()
            if at_risk.any():
                jumps = at_risk * ((rows["stop"] == time) & (rows["status"] == 1)).to_numpy()
                steps.append((time, at_risk, jumps, (x - x[at_risk].mean(axis=0)) * at_risk[:, None]))
        H, h = (
            sum(0.5 * centred.T @ centred for *_, centred in steps),
            sum(jumps @ centred for *_, jumps, centred in steps),
        )
        beta, totals = np.linalg.solve(H, h), (totals[0] + H, totals[1] + h)
        baseline = {
            time: jumps.sum() / at_risk.sum() - 0.5 * x[at_risk].mean(axis=0) @ beta
            for time, at_risk, jumps, _ in steps
        }
        scores = sum(centred * (jumps - baseline[time] - 0.5 * x @ beta)[:, None] for time, _, jumps, centred in steps)
        close(res.coef_table.loc[event], beta, 1e-9)
        close(res.se_table.loc[event], np.linalg.norm(np.linalg.solve(H, scores.T), axis=1), 1e-9)
        expected = sum(step + 0.5 * x[0] @ beta for time, step in baseline.items() if time <= 20.5)
        close(res.predict_cumulative_rate(rows[:1], [20.5]).iloc[0, event - 1], expected, 1e-9)
    close(constant.params, np.linalg.solve(*totals), 1e-9)


def in_differences(rates, table):
    """The gradient of n times the paper's criterion, in each coefficient's difference from the event before's."""
    gradient = -rates.score(table.T.ravel()).reshape(-1, 5).T * (2 if rates.form == "additive" else 1)
    return np.cumsum(gradient[::-1], axis=0)[::-1]


@forms
@pytest.mark.parametrize("two_step", [False, True])
@pytest.mark.parametrize("share", [0.3, 0.02])
def test_optimality_conditions(form, two_step, share):
    rates = model(form=form)
    alpha = share * rates.fit_regularized(1, standardize=False).path().index[0]
    table = rates.fit_regularized(alpha, standardize=False).coef_table.to_numpy()
    weights = np.full((4, 2), alpha)
    if two_step:
        sizes = np.abs(np.diff(table, axis=0))
        weights = weights * sizes.max() / (sizes + sizes[sizes > 0].min())
        table = rates.fit_regularized((alpha, alpha * sizes.max()), True, standardize=False).coef_table.to_numpy()
    gradient, signs = in_differences(rates, table), np.sign(np.diff(table, axis=0))
    assert 0 < np.count_nonzero(signs) < 8
    assert np.abs(gradient[0]).max() < 1e-8
    assert np.abs((gradient[1:] + weights * signs)[signs != 0]).max() < 1e-8
    assert (np.abs(gradient[1:]) <= weights + 1e-8).all()


def test_against_a_bound_constrained_solver():
    rates, rows = model(), BLADDER.query("enum <= 5")
    weights = 8 * np.array(
        [[np.std(rows[name] * (rows["enum"] >= event)) for name in ("size", "number")] for event in range(2, 6)]
    )

    def table(point):
        return np.cumsum(np.vstack([point[:2], (point[2:10] - point[10:]).reshape(4, 2)]), axis=0)

    def objective(point):
        gradient = in_differences(rates, table(point))
        slopes = np.concatenate([gradient[0], (weights + gradient[1:]).ravel(), (weights - gradient[1:]).ravel()])
        return np.tile(weights.ravel(), 2) @ point[2:] - rates.loglike(table(point).T.ravel()), slopes

    found = minimize(objective, np.zeros(18), jac=True, bounds=[(None, None)] * 2 + [(0, None)] * 16, tol=1e-14)
    close(rates.fit_regularized(8).coef_table, table(found.x), 1e-4)


@forms
def test_ends_of_the_path(form):
    rates = model(form=form)
    close(rates.fit_regularized(0).params, rates.fit().params)
    largest = rates.fit_regularized(1).path().index[0]
    for alpha in (largest, 1e12):
        close(rates.fit_regularized(alpha).coef_table, rates.fit(True).coef_table)
        assert rates.fit_regularized(alpha).change_points().empty
    assert len(rates.fit_regularized(0.99 * largest).change_points()) == 1


def test_cross_validation_against_refits():
    res = model().fit_regularized(seed=3, standardize=False)
    table, subjects = res.cross_validation(), np.unique(BLADDER["id"])
    folds, total = np.random.default_rng(3).permutation(len(subjects)) % 5, 0
    for fold in range(5):
        training = model(BLADDER[BLADDER["id"].isin(subjects[folds != fold])])
        params = training.fit_regularized(table.index[12] * np.mean(folds != fold), standardize=False).params
        total += 2 * (training.loglike(params) - model().loglike(params))
    close(table["deviance"].iloc[12], total, 1e-5)
    assert (
        res.alpha == table["deviance"].idxmin() <= model().fit_regularized(seed=3, standardize=False, rule="1se").alpha
    )


@forms
def test_stable_where_the_unconstrained_fit_is_not(form):
    for seed in range(6):
        data = fs.studies.simulate_recurrent(50, seed, form=form)
        res = fs.recurrent(
            "Surv(start, stop, event) ~ x1 + x2 + x3 + x4", data, subject="id", max_events=5, form=form
        ).fit_regularized(two_step=True)
        assert res.converged
        assert np.abs(res.params).max() < 5 * np.abs(data.attrs["beta"]).max()


def test_bladder_tables():
    table = fs.studies.reproduce("recurrent-bladder", design="reconciled")
    gaps = (table["ours"] - table["published"]).abs().groupby(table["estimator"]).max()
    assert (gaps[["unconstrained", "constant", "total variation", "two-step"]] <= [0.05, 0.005, 0.01, 0.005]).all()


@forms
def test_simulated_truth_is_recovered(form):
    data = fs.studies.simulate_recurrent(6000, 1, form=form)
    res = fs.recurrent(
        "Surv(start, stop, event) ~ x1 + x2 + x3 + x4", data, subject="id", max_events=5, form=form
    ).fit()
    assert np.abs((res.coef_table - np.array(data.attrs["beta"])) / res.se_table).max(axis=None) < 3.5
    assert np.mean(data.groupby("id")["event"].sum() == 5) == pytest.approx(0.145, abs=0.015)
    assert list(res.constancy_tests()["pvalue"][["x2", "x3", "x4"]] < 0.001) == [False, True, False]


@pytest.mark.parametrize("options", [{}, {"ties": "breslow", "baseline": "common"}, {"form": "additive"}], ids=str)
def test_errors_of_cumulative_rates_against_differentiating_each_subjects_weight(options):
    rows, times = BLADDER.query("id % 2 == 0").assign(w=lambda each: 1 + each["id"] % 5 / 7), [6, 18, 30]

    def fit(weights):
        return fs.recurrent(FORMULA, rows, subject="id", max_events=2, weights=weights, **options).fit()

    def rates(subject, step):
        return fit(rows["w"] * (1 + step * (rows["id"] == subject))).predict_cumulative_rate(rows[:2], times).to_numpy()

    slopes = np.array([(rates(each, 1e-4) - rates(each, -1e-4)) / 2e-4 for each in rows["id"].unique()])
    found = fit(rows["w"]).get_prediction(rows[:2], times)
    close(found.cumhazard, rates(None, 0))
    close(found.cumhazard_se, np.linalg.norm(slopes, axis=0), 1e-5)
