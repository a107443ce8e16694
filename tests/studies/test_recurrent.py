"""The recurrent-events paper's designs have the rates that they claim."""

import numpy as np
import pytest

import funcsurv as fs


@pytest.mark.parametrize("form", ["multiplicative", "additive"])
@pytest.mark.parametrize(
    ("baseline", "shape", "fifth"), [("weibull", 1.5, 0.145), ("weibull", 0.5, 0.145), ("gompertz", 0.5, 0.285)]
)
def test_events_match_their_compensator_and_the_share_reaches_the_fifth(form, baseline, shape, fifth):
    rows = fs.studies.simulate_recurrent(10_000, form=form, baseline=baseline, shape=shape, fifth=fifth)
    number = rows.groupby("id").cumcount()
    predictor = np.sum(rows.filter(like="x").to_numpy() * np.array(rows.attrs["beta"])[number], axis=1)
    ends = rows[["start", "stop"]].to_numpy()
    total = np.diff(ends**shape if baseline == "weibull" else np.exp(shape * ends) / shape)[:, 0]
    expected = total * np.exp(predictor) if form == "multiplicative" else total + predictor * np.diff(ends)[:, 0]
    events = rows["event"].groupby(number).sum()
    assert (abs(events - np.bincount(number, expected)) < 3.5 * np.sqrt(events)).all()
    assert events[4] / 10_000 == pytest.approx(fifth, abs=0.015)
