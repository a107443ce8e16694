"""A file with the curves leaves their components until they are needed; one without them cannot."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.terms import whole_curves


@pytest.mark.filterwarnings("ignore::funcsurv.SavingWarning")
@pytest.mark.parametrize("term", ["lf(W)", "lf(W, smooth=0.1)", "af(W)"])
def test_gaps_are_filled_alike_after_saving_with_and_without_the_curves(term, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(150, 30)).cumsum(axis=1)
    frame = pd.DataFrame({"time": rng.exponential(np.exp(values[:, 10] / 4)), "event": True, "W": fs.Curves(values)})
    gapped = values[:3].copy()
    gapped[:, 8:15] = np.nan
    new = pd.DataFrame({"W": fs.Curves(gapped)})
    res = fs.coxph(f"Surv(time, event) ~ {term}", frame).fit()
    with monkeypatch.context() as patch:
        if term.startswith("lf"):
            patch.delattr(whole_curves, "decompose")
        res.save(tmp_path / "whole.fsm")
    fs.load(tmp_path / "whole.fsm").save(tmp_path / "shared.fsm", data=False)
    for name in ("whole.fsm", "shared.fsm"):
        np.testing.assert_allclose(fs.load(tmp_path / name).predict(new), res.predict(new), rtol=1e-10)
