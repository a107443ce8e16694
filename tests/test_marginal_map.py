"""The marginal map, against loops of R's fits and of our own."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import funcsurv as fs
from funcsurv.exceptions import UndefinedError

REFERENCE = Path(__file__).parent / "reference"
SURVEY = fs.Survey("psu", "stratum", "w")
CURVE = "fpc(W, r=2)"
LATE = "Surv(entry, time, event) ~ x + {}"


@pytest.fixture(scope="module")
def data():
    frame = pd.read_csv(REFERENCE / "marginal_data.csv")
    rows = np.arange(len(frame))
    return frame.assign(cause=frame["event"] * (1 + (rows % 3 == 0)), copies=1 + rows % 3, person=rows // 2)


IN_R = {
    "efron": lambda d: fs.coxph(f"Surv(time, event) ~ x + {CURVE}", d).fit(),
    "breslow": lambda d: fs.coxph(f"Surv(time, event) ~ {CURVE}", d, ties="breslow").fit(),
    "entry": lambda d: fs.coxph(LATE.format(CURVE), d, strata="g", weights="w").fit(cov_type="nonrobust"),
    "clusters": lambda d: fs.coxph(LATE.format(CURVE), d, strata="g", weights="w", cluster="psu").fit(),
    "survey": lambda d: fs.coxph(f"Surv(time, event) ~ x + {CURVE}", d, survey=SURVEY).fit(),
    "gaussian": lambda d: fs.pfr("y ~ x + lf(W, k=5)", d, weights="w").fit(),
    "binomial": lambda d: fs.pfr(f"binary ~ x + {CURVE}", d, family="binomial").fit(),
    "poisson": lambda d: fs.pfr(f"count ~ x + {CURVE}", d, family="poisson").fit(),
    "survey_binomial": lambda d: fs.pfr(f"binary ~ x + {CURVE}", d, family="binomial", survey=SURVEY).fit(),
}


@pytest.mark.parametrize("case", IN_R)
def test_equals_a_loop_in_r(data, case):
    expected = json.loads((REFERENCE / "marginal.json").read_text())[case]
    assert_allclose(IN_R[case](data).marginal_map()[["estimate", "se"]], expected, rtol=1e-5)


OURS = {
    "counts": lambda term, d: fs.coxph(f"Surv(time, event) ~ x + {term}", d, freq_weights="copies"),
    "offset": lambda term, d: fs.coxph(f"Surv(time, event) ~ {term}", d, offset="x"),
    "smooth": lambda term, d: fs.coxph(f"Surv(time, event) ~ s(x, sp=3) + {term}", d),
    "interaction": lambda term, d: fs.coxph(f"Surv(time, event) ~ x + g * {term}", d),
    "frailty": lambda term, d: fs.coxph(f"Surv(time, event) ~ re(psu) + {term}", d),
    "fine-gray": lambda term, d: fs.fine_gray(f"Surv(time, cause) ~ x + {term}", d, cause=1),
    "cox-aalen": lambda term, d: fs.cox_aalen(f"Surv(time, event) ~ x + {term}", d, additive="g"),
    "groups": lambda term, d: fs.pfr(f"y ~ x + {term}", d, groups="person"),
    "gamma": lambda term, d: fs.pfr(f"time ~ x + {term}", d, family="gamma"),
}


@pytest.mark.filterwarnings("ignore::funcsurv.exceptions.InferenceWarning")
@pytest.mark.parametrize("case", OURS)
def test_equals_our_own_fits(data, case):
    table = OURS[case](CURVE, data).fit().marginal_map("W")
    # With a gap, Fine and Gray's weights and the Cox-Aalen bandwidth still come from all rows.
    for point in [3] if case in ("fine-gray", "cox-aalen") else [2, 3]:
        single = OURS[case]("z", data.assign(z=data[f"W_{point}"]).dropna(subset="z")).fit()
        names = single.params.filter(like="z").index
        assert_allclose(table.loc[[point], "estimate"], single.params[names], rtol=2e-5)
        assert_allclose(table.loc[[point], "se"], single.bse[names], rtol=2e-5)


def test_points_without_an_estimate_are_nan_and_counted(data):
    frame = data.assign(W_1=0.3, W_4=2 * data["x"], W_6=1.0 - data["event"])
    table = fs.coxph(f"Surv(time, event) ~ x + {CURVE}", frame).fit().marginal_map()
    assert table.isna().all(axis=1).tolist() == [True, False, False, True, False, True]
    assert [note.code for note in table.attrs["notes"]] == [
        "marginal-map",
        "marginal-map-missing",
        "marginal-map-undefined",
    ]


def test_a_point_seen_in_one_group_does_not_pass_for_the_other(data):
    frame = data.assign(W_3=data["W_3"].where(data["g"] == 1))
    table = fs.coxph(f"Surv(time, event) ~ g * {CURVE}", frame).fit().marginal_map()
    assert table.loc[3, "estimate"].isna().all()
    assert table.drop(3)["estimate"].notna().all()


@pytest.mark.parametrize("n_distinct", [2, 40])
def test_the_band_counts_copies_of_a_point_once(n_distinct):
    rng = np.random.default_rng(0)
    curves = fs.Curves(np.repeat(rng.normal(size=(600, n_distinct)), 5, axis=1))
    frame = pd.DataFrame({"y": rng.normal(size=600), "W": curves})
    table = fs.pfr("y ~ fpc(W, r=1)", frame).fit().marginal_map()
    sidak = stats.t.isf((1 - 0.95 ** (1 / n_distinct)) / 2, 598)
    assert_allclose((table["upper"] - table["estimate"]) / table["se"], sidak, atol=0.07)


def test_an_image_keeps_its_layout_and_its_figure_says_what_it_is():
    rng = np.random.default_rng(1)
    images = rng.normal(size=(80, 6, 5))
    images[:, 0, 0] = np.nan
    frame = pd.DataFrame({"y": 2 * images[:, 2, 3] + rng.normal(size=80), "W": fs.Curves(images)})
    res = fs.pfr(f"y ~ {CURVE}", frame).fit()
    table = res.marginal_map()
    assert table.index.equals(res.coef_function().index)
    assert np.flatnonzero(table["lower"] > 0).tolist() == [13]
    assert "Marginal map" in res.plot_marginal_map().axes[0].get_title()


def test_causes_are_stacked_and_drawn(data):
    res = fs.cause_specific(f"Surv(time, cause) ~ x + {CURVE}", data).fit()
    assert len(res.marginal_map()) == 12
    for figure in res.plot_marginal_map(ratio=True).values():
        assert "not adjusted" in figure.axes[0].get_title()


def test_a_saved_model_needs_its_data(data, tmp_path):
    res = IN_R["clusters"](data)
    res.save(tmp_path / "whole.fsm", data=True)
    assert_allclose(fs.load(tmp_path / "whole.fsm").marginal_map(), res.marginal_map())
    res.save(tmp_path / "bare.fsm", data=False)
    with pytest.raises(UndefinedError):
        fs.load(tmp_path / "bare.fsm").marginal_map()
