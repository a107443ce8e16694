"""What a hurried user writes for an effect or an exposure that changes, and where the answers point."""

import numpy as np  # noqa: F401 (the formulas use it)
import pytest
from helpers import close

import funcsurv as fs

PBC = fs.datasets.load_pbcseq()
DEATH = "Surv(time, status == 2)"


def test_a_failed_zph_points_to_tv_without_a_warning(tmp_path):
    res = fs.coxph(f"{DEATH} ~ age + protime0", PBC).fit()
    (note,) = res.zph().attrs["notes"]
    assert "effect of protime0 seems" in note
    assert "tv(x)" in note
    res.report(tmp_path / "report.html")
    assert "tv(x)" in (tmp_path / "report.html").read_text()
    assert fs.coxph(f"{DEATH} ~ age", PBC).fit().zph().attrs["notes"] == []


def test_zph_names_the_cause_and_gives_a_landmark_another_remedy():
    notes = fs.cause_specific("Surv(time, cause) ~ protime0", PBC).fit().zph().attrs["notes"]
    assert any("death" in note.fit and "tv(x)" in note for note in notes)
    (note,) = fs.landmark(f"{DEATH} ~ protime0", PBC, at=0.01).fit().zph().attrs["notes"]
    assert "horizon=" in note
    assert "tv(" not in note


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("protime0 + protime0:time", r"write tv\(x\)"),
        ("protime0 + tt(protime0)", r"write tv\(protime0, f="),
        ("tv(time)", "would predict itself"),
        ("tv(protime0, time)", "reads the time from the response"),
        ("tv(bili)", "lf|fpc"),
        ("current(bili0)", "[Cc]urve"),
        ("np.log(current(bili))", "put the function inside"),
        ("current(bili / last(bili))", "uses the future"),
        ("lag(bili)", "give the lags"),
        ("lag(bili, lags=[0, 1])", "must be positive"),
        ("lag(bili, lags=[1, 2])", "entry time"),
    ],
)
def test_refusals(terms, message):
    with pytest.raises(fs.FuncsurvError, match=message):
        fs.coxph(f"{DEATH} ~ {terms}", PBC).fit()


def test_a_changing_effect_of_a_later_value_still_warns():
    with pytest.warns(fs.LookAheadWarning):
        fs.coxph(f"{DEATH} ~ tv(last(bili), cuts=[3])", PBC)


@pytest.mark.parametrize("options", ["", ", cuts=[2, 5]", ", f=np.log1p"])
@pytest.mark.parametrize("origin", [200, 10_000, 100_000])
def test_a_changing_effect_far_from_zero_is_right_or_refused(options, origin):
    def survival(variable):
        data = PBC.assign(far=PBC["protime0"] + origin)
        res = fs.coxph(f"{DEATH} ~ tv({variable}{options})", data).fit()
        return res.get_prediction(data.head(3), [1, 4, 8]).summary_frame()[["survival", "se"]]

    expected = survival("protime0")
    close(survival(f"I(far - {origin})"), expected, 1e-6)
    if origin < 1_000:
        close(survival("far"), expected, 1e-5)
    else:
        with pytest.raises(fs.DataError, match=r"tv\(far.*Subtract a typical value"):
            survival("far")
