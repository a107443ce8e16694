"""Agreement with R's survival, whose values tests/reference/cox.R wrote."""

import numpy as np
import pandas as pd
import pytest
from helpers import REFERENCE, close, reference

import funcsurv as fs

DATA = pd.read_csv(REFERENCE / "cox_data.csv")
TIMES = [0.5, 2, 4.5, 9]


def label(case):
    return "-".join([case["response"], case["ties"], *(key for key in ("strata", "weights", "offset") if case[key])])


pytestmark = pytest.mark.parametrize("case", reference("cox"), ids=label)


def model(case, **more):
    named = {key: column for key, column in (("strata", "s"), ("weights", "w"), ("offset", "o")) if case[key]}
    return fs.coxph(f"{case['response']} ~ x + g + z", DATA, ties=case["ties"], **named, **more)


def test_estimates_and_errors(case):
    res = model(case).fit()
    close(res.params, case["coef"])
    close(res.bse, case["se"])
    close([res.llnull, res.llf], case["loglik"], 1e-9)
    close(model(case).fit(cov_type="robust").bse, case["robust_se"])
    close(model(case, cluster="id").fit().bse, case["cluster_se"])


def test_score_and_information_at_zero(case):
    cox, zero = model(case), np.zeros(4)
    close(cox.score(zero) @ np.linalg.solve(-cox.hessian(zero), cox.score(zero)), case["score_test"])


def test_residuals(case):
    res = model(case).fit()
    for kind, expected in case["residuals"].items():
        close(res.residuals(kind.replace("scaledsch", "scaled_schoenfeld")), expected)


def test_zph(case):
    res = model(case).fit()
    for transform, expected in case["zph"].items():
        close(res.zph(transform), expected)
    assert list(res.zph().index) == ["x", "g", "z", "GLOBAL"]
    close(res.zph(terms=False), case["zph_columns"])


def test_baseline(case):
    res = model(case).fit()
    ours = res.baseline_hazard().reset_index()
    if case["baseline"]:
        theirs = pd.DataFrame(case["baseline"]).rename(columns={"hazard": "r", "strata": "stratum"})
        both = ours.merge(theirs.astype({"time": float}), validate="1:1")
        assert len(both) == len(ours)
        close(both["cumhazard"], both["r"])
    row = DATA.iloc[[2]]
    own = ours[ours["stratum"] == row["s"].item()] if case["strata"] else ours
    close(np.exp(-own["cumhazard"] * np.exp(res.predict(row).item())), res.predict_survival(row, own["time"])[2])


def test_survival_curves(case):
    frame = model(case).fit().get_prediction(DATA.iloc[[2, 9, 20]], TIMES).summary_frame()
    for row, expected in zip([2, 9, 20], case["curves"], strict=True):
        close(frame.loc[row, list(expected)].T, list(expected.values()))


def test_robust_survival_errors_against_differentiating_each_clusters_weight(case):
    """R keeps the model-based variance of the baseline here, so only its estimates are compared."""
    clusters, new, weights = DATA["id"] % 6, DATA.iloc[[2, 9, 20]], DATA["w"] if case["weights"] else 1.0

    def hazards(cluster, step):
        res = model({**case, "weights": False}, weights=weights * (1 + step * (clusters == cluster))).fit()
        return -np.log(res.predict_survival(new, TIMES))

    found = model(case, cluster=clusters).fit().get_prediction(new, TIMES)
    close(found.survival.T, [each["survival"] for each in case["cluster_curves"]])
    slopes = [(hazards(each, 1e-4) - hazards(each, -1e-4)) / 2e-4 for each in range(6)]
    close(found.cumhazard_se, np.linalg.norm(slopes, axis=0), 1e-5)


def test_concordance(case):
    res = model(case).fit()
    close([res.concordance(), res.concordance_se()], case["concordance"])
    close([res.concordance(DATA), res.concordance_se(DATA)], case["concordance"])
    close(model(case, cluster="id").fit().concordance_se(), case["cluster_concordance_se"])
