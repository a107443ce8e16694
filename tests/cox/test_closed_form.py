"""Answers worked by hand on six unsorted rows."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs

# Events: at 1 (x = 1; all at risk), at 6 twice (x = 1 and 0; four at risk, one with x = 1), and at 9 (alone).
DATA = pd.DataFrame({"time": [9, 1, 6, 1, 8, 6], "event": [1, 1, 1, 0, 0, 1], "x": [0, 1, 1, 1, 0, 0]})


def loglike(b, ties):
    r = np.exp(b)
    second = r + 3 if ties == "breslow" else (r + 5) / 2
    return 2 * b - np.log(3 * r + 3) - np.log(r + 3) - np.log(second)


def information(b, ties):
    r = np.exp(b)
    return sum(r * c / (r + c) ** 2 for c in (1, 3, 3 if ties == "breslow" else 5))


@pytest.mark.parametrize("ties", ["breslow", "efron"])
@pytest.mark.parametrize("b", [0.0, 0.7])
def test_evaluation_at_a_point(ties, b):
    res = fs.coxph("Surv(time, event) ~ x", DATA, ties=ties).fit(start_params=[b], maxiter=0)
    assert res.params["x"] == b
    close(res.llf, loglike(b, ties), 1e-12)
    close(res.bse, [information(b, ties) ** -0.5], 1e-12)


def test_breslow_optimum():
    res = fs.coxph("Surv(time, event) ~ x", DATA, ties="breslow").fit()
    r = (3 + np.sqrt(33)) / 2
    close(res.params, [np.log(r)], 1e-8)
    close(res.baseline_hazard()["hazard"], [1 / (3 * r + 3), 2 / (r + 3), 1], 1e-7)


def test_efron_optimum():
    r = np.roots([1, 0, -23, -30]).max()
    close(fs.coxph("Surv(time, event) ~ x", DATA).fit().params, [np.log(r)], 1e-8)


def test_null_model():
    res = fs.coxph("Surv(time, event) ~ 1", DATA, ties="breslow").fit()
    close(res.llf, loglike(0, "breslow"))
    close(res.baseline_hazard()["cumhazard"], [1 / 6, 2 / 3, 5 / 3])
    close(res.residuals(), [-2 / 3, 5 / 6, 1 / 3, -1 / 6, -2 / 3, 1 / 3])
    close(res.get_prediction(times=[6]).summary_frame()["cumhazard_se"], [np.sqrt(1 / 36 + 2 / 16)])
    assert res.params.empty
    assert res.concordance() == 0.5
    assert "Events" in str(res.summary())


def test_concordance_counts_pairs():
    # The first event beats 3 and ties 2; at time 6, one event beats 2 and the other ties 2.
    assert fs.coxph("Surv(time, event) ~ x", DATA).fit().concordance() == pytest.approx((5 + 4 / 2) / 9)
