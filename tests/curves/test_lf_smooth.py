"""`lf(smooth=)` against curves that were smoothed beforehand."""

import numpy as np
import pandas as pd
import pytest
from helpers import GRID, close, cohort, sparse_curves

import funcsurv as fs
from funcsurv.curves.fpca.smoothing import smooth

FRAME = cohort(80, noise=1.0)


def fit(options, frame=FRAME):
    return fs.coxph(f"Surv(time, event) ~ x + lf(W, k=6, sp=1, {options})", frame).fit()


def with_curves(kind):
    if kind == "gaps":
        gaps = np.random.default_rng(0).random((80, len(GRID))) < 0.1
        return FRAME.assign(W=fs.Curves(np.where(gaps, np.nan, FRAME["W"].array.values), GRID))
    long = sparse_curves(80, 0, (25, 30) if kind == "irregular" else (3, 8))[0]
    return FRAME if kind == "complete" else FRAME.assign(W=fs.Curves.from_long(long, "id", "s", "W"))


@pytest.mark.parametrize("npc", [None, 3])
@pytest.mark.parametrize("given", [0.3, "gcv"])
def test_equals_smoothing_first(given, npc):
    width = fs.FPCA(FRAME["W"], smooth=given).bandwidth
    smoothed = FRAME.assign(W=fs.Curves(smooth(FRAME["W"].array.values, GRID, width), GRID))
    res = fit(f"npc={npc}, smooth={given!r}")
    close(res.coef_function(), fit(f"npc={npc}", smoothed).coef_function())
    assert f"bandwidth {width:.3g}" in " ".join(res.summary().as_text().split())


def test_complete_curves_are_not_smoothed_by_default():
    close(fit("").params, fit("smooth=False").params, 1e-12)


@pytest.mark.parametrize("kind", ["complete", "gaps", "irregular", "sparse"])
def test_is_honoured_saved_and_replayed(kind, tmp_path):
    frame = with_curves(kind)
    res = fit("smooth=0.4", frame)
    assert res.fpca().bandwidth == 0.4
    assert np.abs(res.predict() - fit("smooth=0.2", frame).predict()).max() > 1e-3
    res.save(tmp_path / "fit.fsm", data=False)
    close(fs.load(tmp_path / "fit.fsm").predict(frame[:5]), res.predict()[:5])


@pytest.mark.parametrize(("value", "message"), [("False", "must be smoothed"), ("-1", "positive bandwidth")])
def test_is_refused(value, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fit(f"smooth={value}", with_curves("sparse"))


def test_outside_a_model():
    values = FRAME["W"].array.values
    close(fs.lf(pd.Series(FRAME["W"]), smooth=0.3), fs.lf(smooth(values, GRID, 0.3), grid=GRID))
