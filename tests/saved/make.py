"""The fits behind the saved files. Run this only to add files for a new format: the old ones must stay as they are."""

import json
from pathlib import Path

import numpy as np

import funcsurv as fs

HERE = Path(__file__).parent


def fits():
    """Each results class, with the data that it was fitted to."""
    pbc, bladder = fs.datasets.load_pbc()[:60], fs.datasets.load_bladder().query("stop > start and id > 70")
    visits = fs.studies.simulate_lpfr(11, 3)
    visits["W"] = fs.Curves(visits["W"].array.values[:, ::20], np.arange(6.0))
    rates = fs.recurrent("Surv(start, stop, status == 1) ~ size + treatment", bladder, subject="id", max_events=2)
    mixed = fs.pfr("y ~ center(visit) + lf(W, k=5)", visits, groups="id")
    return {
        "cox": (
            fs.coxph("Surv(time, event) ~ bs(age, df=3) + fpc(log_bili, max_r=2)", pbc, strata="treated").fit(),
            pbc,
        ),
        "pfr": (mixed.fit(), visits),
        "pfr-bayes": (mixed.fit_bayes(20, 20, 2), visits),
        "cox-aalen": (fs.cox_aalen("Surv(time, event) ~ np.log(albumin)", pbc, additive="age").fit(), pbc),
        "recurrent": (rates.fit(), bladder),
        "recurrent-tv": (rates.fit_regularized(), bladder),
    }


if __name__ == "__main__":
    folder = HERE / "format-1"
    folder.mkdir()
    expected = {}
    for name, (res, data) in fits().items():
        res.save(folder / f"{name}.fsm")
        expected[name] = {"params": res.params.to_dict(), "predicted": res.predict(data).dropna().tolist()}
    (folder / "expected.json").write_text(json.dumps(expected))
