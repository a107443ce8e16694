"""A file with the curves leaves the window scan until it is needed; one without them cannot."""

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.results import evidence

MODELS = {
    "cox": lambda frame: fs.coxph("Surv(time, event) ~ lf(W)", frame, cluster="site"),
    "components": lambda frame: fs.coxph("Surv(time, event) ~ fpc(W)", frame),
    "gaussian": lambda frame: fs.pfr("np.log(time) ~ lf(W)", frame, groups="site"),
}


@pytest.mark.filterwarnings("ignore::funcsurv.SavingWarning")
@pytest.mark.parametrize("model", MODELS)
def test_a_loaded_model_has_the_findings_whenever_it_was_saved(model, tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(300, 30))
    time = rng.exponential(np.exp(values[:, 10:14].sum(axis=1) / 2))
    frame = pd.DataFrame({"time": time, "event": True, "W": fs.Curves(values), "site": np.arange(300) // 2})
    res = MODELS[model](frame).fit()
    with monkeypatch.context() as patch:
        patch.delattr(evidence, "Locator")
        res.save(tmp_path / "early.fsm")
    assert len(res.locate())
    early = fs.load(tmp_path / "early.fsm")
    pd.testing.assert_frame_equal(early.locate(), res.locate())
    res.save(tmp_path / "late.fsm")
    fs.load(tmp_path / "late.fsm").save(tmp_path / "again.fsm")
    fs.load(tmp_path / "early.fsm").save(tmp_path / "shared.fsm", data=False)

    monkeypatch.delattr(evidence, "Locator")
    for name in ("late.fsm", "again.fsm", "shared.fsm"):
        assert str(fs.load(tmp_path / name).summary()) == str(res.summary())
