"""Complex samples, against R's survey, whose values tests/reference/survey.R wrote."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import REFERENCE, close, cohort, reference
from scipy import stats

import funcsurv as fs

DATA = pd.read_csv(REFERENCE / "survey_data.csv")
NESTED = {"psu": "psu", "strata": "stratum", "weights": "w"}
DESIGNS = {
    "nested": NESTED,
    "finite": {**NESTED, "fpc": "population"},
    "weights": {"weights": "w"},
    "rows": {"strata": "stratum", "fpc": "rows"},
}
OUTCOMES = {
    "gaussian": ("y", "gaussian"),
    "binomial": ("binary", "binomial"),
    "probit": ("binary", sm.families.Binomial(sm.families.links.Probit())),
    "poisson": ("count", "poisson"),
    "gamma": ("size", "gamma"),
}
SURVEY = fs.Survey(**NESTED, lonely="adjust")


def cox(rhs="x + g", data=DATA, survey=SURVEY, **options):
    return fs.coxph(f"Surv(time, event) ~ {rhs}", data, survey=survey, **options).fit()


@pytest.mark.parametrize("model", ["cox", *OUTCOMES])
@pytest.mark.parametrize("case", reference("survey"), ids=lambda case: f"{case['name']}-{case['lonely']}")
def test_against_r(case, model):
    options = {"survey": fs.Survey(**DESIGNS[case["name"]], lonely=case["lonely"])}
    options["subset"] = "kept" if case["subset"] else None
    if model == "cox":
        res = cox(case["rhs"], **options)
    else:
        res = fs.pfr(f"{OUTCOMES[model][0]} ~ {case['rhs']}", DATA, family=OUTCOMES[model][1], **options).fit()
    close(res.params, case["fits"][model]["coef"])
    close(res.cov_params(), case["fits"][model]["cov"])
    # R's count is of the design before rows with missing values go, which here empty one unit.
    assert res.df_design == case["df"] - ("z" in case["rhs"])


def test_tests_use_t_and_f_and_respect_the_rank():
    res = cox()
    df, test = res.df_design, res.wald_test("g")
    close(res.pvalues, 2 * stats.t.sf(abs(res.tvalues), df))
    close(res.conf_int()[1], res.params + stats.t.ppf(0.975, df) * res.bse)
    coef, covariance = res.params.to_numpy()[1:], res.cov_params().to_numpy()[1:, 1:]
    ratio = coef @ np.linalg.solve(covariance, coef) * (df - 1) / (2 * df)
    close([test.statistic, test.df, test.df_denom, test.pvalue], [ratio, 2, df - 1, stats.f.sf(ratio, 2, df - 1)])
    wide = cox("bs(x, df=12)")
    with pytest.raises(fs.UndefinedError, match="12 restrictions.*10 degrees"):
        wide.wald_test()
    assert "too few clusters" in str(wide.summary())
    assert "P>|t|" in str(res.summary())


def test_survival_and_concordance_errors_against_differentiating_each_units_weight():
    data = DATA[DATA["stratum"] < 7]
    survey = fs.Survey(**NESTED)

    def figures(unit, step):
        chosen = (data["stratum"] == unit[0]) & (data["psu"] == unit[1])
        res = cox(data=data.assign(w=data["w"] * (1 + step * chosen)), survey=survey)
        ranked = fs.concordance_index(data[["time", "event"]], base.predict(), weights=res.model.weights)
        return np.append(-np.log(res.predict_survival(data[:2], [0.3, 1])), ranked)

    base, units = cox(data=data, survey=survey), pd.MultiIndex.from_frame(data[["stratum", "psu"]]).unique()
    slopes = pd.DataFrame([(figures(unit, 1e-4) - figures(unit, -1e-4)) / 2e-4 for unit in units], units)
    by_stratum = slopes.groupby("stratum")
    expected = np.sqrt(by_stratum.var().mul(by_stratum.size(), axis=0).sum())
    close(np.append(base.get_prediction(data[:2], [0.3, 1]).cumhazard_se, base.concordance_se()), expected, 1e-5)


@pytest.mark.parametrize("fpc", [None, "population"])
def test_the_rao_wu_bootstrap_gives_the_designs_variance(fpc):
    frame = cohort(600).assign(stratum=lambda rows: rows["id"] % 20, psu=lambda rows: rows["id"] // 300, population=4)
    frame = frame.assign(w=1 + frame["site"], y=frame["x"] + frame["psu"] * frame["W"].array.values[:, 3])
    res = fs.pfr(
        "y ~ lf(W, k=2, basis='poly')", frame, survey=fs.Survey(**NESTED, fpc=fpc), subset=frame["x"] < 1
    ).fit()
    close(res.coef_function(method="bootstrap", n_boot=400)["se"], res.coef_function()["se"], 0.1)


def test_a_saved_survey_fit_keeps_its_design(tmp_path):
    res = cox(subset="kept")
    for data in (False, True):
        res.save(tmp_path / "fit", data=data)
        back = fs.load(tmp_path / "fit")
        assert (str(back.summary()), back.df_design, back.aic) == (str(res.summary()), res.df_design, res.aic)
    close(back.zph(), res.zph())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cox(survey=fs.Survey(**NESTED)), "stratum 7 has one unit.*subset=.*lonely"),
        (lambda: cox(weights="w"), r"Survey\(weights="),
        (lambda: cox(cluster="psu"), r"Survey\(psu="),
        (lambda: cox(survey="w"), "funcsurv.Survey"),
        (lambda: cox(survey=fs.Survey(psu="z")), "psu is missing in"),
        (lambda: cox(survey=fs.Survey(weights="x")), "negative"),
        (lambda: cox(survey=fs.Survey(strata="stratum", fpc="w")), "varies within"),
        (lambda: cox(survey=fs.Survey(strata="stratum", fpc="population")), "sampled units"),
        (lambda: cox(subset="stratum"), "True or False"),
        (lambda: cox(subset=DATA["psu"] == 1), "no degrees of freedom"),
        (lambda: cox(subject="g"), "several clusters"),
        (lambda: cox().model.fit("nonrobust"), "Leave out cov_type"),
        (lambda: fs.pfr("y ~ x", DATA, survey=SURVEY, groups="psu"), "Leave out groups"),
        (lambda: fs.pfr("y ~ x", DATA, survey=SURVEY).fit_bayes(), "Use fit"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        call()


def test_nhanes(external):
    frame, survey = pd.read_csv(external / "nhanes_activity_144.csv"), fs.Survey("psu", "stratum", "mec_weight")
    res = cox("age + female", frame, survey)
    close([*res.params, *res.bse], [0.1056051526, -0.3096787267, 0.0063248019, 0.1251095923])
    assert res.df_design == 15
    assert res.aic < 10_000
    assert cox("age + female + fpc(act, r=2)", frame, survey).curve_tests()["pvalue"].item() < 0.01
