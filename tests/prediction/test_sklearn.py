"""The scikit-learn estimators."""

import numpy as np
import pytest
from helpers import GRID, close, cohort
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import funcsurv as fs
from funcsurv.sklearn import FormulaEstimator, FPCATransformer

FRAME = cohort()
X, Y = FRAME[["x", "sex", "W"]], np.rec.fromarrays([FRAME["event"] == 1, FRAME["time"]], names=["died", "years"])


@pytest.mark.filterwarnings("ignore::funcsurv.FuncsurvWarning")
@parametrize_with_checks(
    [FPCATransformer(), FormulaEstimator()],
    expected_failed_checks=lambda _: {
        "check_regressors_no_decision_function": "its y copies a column, which is refused"
    },
)
def test_scikit_learns_checks(estimator, check):
    check(estimator)


def test_a_pipeline_is_the_formula():
    expected = fs.coxph("Surv(time, event) ~ x + fpc(W, r=2)", FRAME[:100]).fit()
    columns = make_column_transformer((FPCATransformer(2), ["W"]), ("passthrough", ["x"]))
    for model in (make_pipeline(columns, FormulaEstimator()), FormulaEstimator("Surv(years, died) ~ x + fpc(W, r=2)")):
        model.fit(X[:100], Y[:100])
        close(model.predict(X[100:]), expected.predict(FRAME[100:]))
        close(model.score(X[100:], Y[100:]), expected.concordance(FRAME[100:]))
    curves = model.predict_survival_function(X[:3])
    close([each([0.01, 0.5, 1]) for each in curves], expected.predict_survival(FRAME[:3], [0.01, 0.5, 1]).T)


def test_a_matrix_is_a_column_of_curves():
    scores = FPCATransformer(3, grid=GRID).set_output(transform="pandas").fit_transform(FRAME["W"].array.values)
    close(scores, FPCATransformer(3).fit_transform(X[["W"]]))
    assert scores.shape == (150, 3)


def test_a_search_finds_the_curve():
    search = GridSearchCV(FormulaEstimator(), {"formula": ["x", "x + fpc(W, r=1)"]}, cv=3).fit(X, Y)
    assert search.best_params_ == {"formula": "x + fpc(W, r=1)"}


def test_scikit_survivals_metrics():
    metrics = pytest.importorskip("sksurv.metrics")
    model, times = FormulaEstimator("x + fpc(W, r=2)"), np.linspace(0.21, 1.51, 14)
    own = model.fit(X, Y).results_.evaluate(times=times)
    close(metrics.as_cumulative_dynamic_auc_scorer(model, times[5]).fit(X, Y).score(X, Y), own["auc"].iloc[5], 0.01)
    area = np.mean(own["brier"].rolling(2).mean())
    close(-metrics.as_integrated_brier_score_scorer(model, times).fit(X, Y).score(X, Y), area, 0.02)
    close(metrics.concordance_index_censored(Y["died"], Y["years"], model.predict(X))[0], model.score(X, Y))
