"""Against riskRegression's Score, and survival's survfit, predict, concordance and coxph."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, reference

import funcsurv as fs

R = reference("validation")
pytestmark = pytest.mark.filterwarnings("ignore:At time .* the scores rest on")


@pytest.mark.parametrize(
    ("clock", "times", "options"),
    [("time", [0.3, 1, 2], {"strata": "site"}), ("month", [4, 12, 20], {"ties": "breslow"})],
)
def test_scores(clock, times, options, trial):
    table = fs.coxph(f"Surv({clock}, any) ~ x + z", trial[:120], **options).fit().evaluate(trial[120:], times)
    for name, expected in R["scores"][clock].items():
        close(table[name], expected)


def test_scores_of_a_cause(trial):
    """Score's error of this AUC is not that of a bootstrap, so test_scores.py checks ours by derivatives."""
    table = (
        fs.cause_specific("Surv(time, cause) ~ x + z", trial[:120]).fit().evaluate(trial[120:], [0.3, 1, 2], cause=2)
    )
    for name in ("auc", "brier", "brier_se", "gain"):
        close(table[name], R["scores"]["causes"][name])


def test_unos_concordance(trial):
    table = fs.coxph("Surv(time, any) ~ x + z", trial[:120]).fit().evaluate(trial[120:], [1, 2])
    close(table["concordance"], R["scores"]["uno"])


@pytest.fixture
def late(trial):
    return fs.coxph("Surv(entry, month, any) ~ x + z + arm", trial).fit()


def test_survival_along_a_path_and_after_a_time(late, trial):
    path = pd.DataFrame(
        {"id": 1, "entry": [0, 3, 10], "month": [3, 10, 24], "x": [-1, 0.5, 1.5], "z": [0, 0, 1], "arm": "b"}
    )
    times, expected = [2, 6, 12, 20], R["predictions"]
    close(late.predict_survival(path[::-1], times, subject="id")[1], expected["path"])
    simple = fs.coxph("Surv(entry, month, any) ~ x + z", trial, ties="breslow").fit()
    close(simple.get_prediction(path, times, subject="id").summary_frame()["cumhazard_se"], expected["path_errors"])
    given = late.get_prediction(trial.iloc[[1]], times[1:], given=4.5).summary_frame()
    close(given[["survival", "se", "lower", "upper"]].T, list(expected["given"].values()))


def test_expected_events_and_terms(late, trial):
    new, expected = trial.iloc[[1, 4, 8]], R["predictions"]
    close(late.predict(new, "expected"), expected["expected"]["late"])
    plain = fs.coxph("Surv(month, any) ~ x + z", trial).fit()
    close(plain.expected_events(new).T, list(expected["expected"]["plain"].values()))
    close(late.predict(kind="expected"), expected["fitted"])
    terms = late.predict_terms(new)
    close(terms["estimate"][["x", "z", "arm"]], expected["terms"]["fit"])
    close(terms["se"][["x", "z", "arm"]], expected["terms"]["se.fit"])


def test_landmarks_equal_coxph_on_rows_built_by_hand():
    pbc, expected = fs.datasets.load_pbcseq(), R["landmarks"]
    formula, second = "Surv(time, status == 2) ~ age + np.log(last(bili))", pbc[1:2]
    res = fs.landmark(formula, pbc, [1, 2, 3, 4], 3, stacked=True).fit()
    close(np.sort(res[2].params), np.sort(list(expected["coef"].values())))
    close(np.sort(res[2].bse), np.sort(list(expected["se"].values())))
    close(res.predict_survival(second, [3, 5], at=2).iloc[:, 0], expected["stacked_survival"])
    res = fs.landmark(formula, pbc, [1, 2], 3).fit()
    close(res[2].params, expected["single"])
    close(res.predict_survival(second, [3, 5], at=2).iloc[:, 0], expected["survival"])
