"""The summary ends with where each curve matters, and the report adds the windows' effects."""

import html
from functools import cache

import numpy as np
import pandas as pd
import pytest
from statsmodels.genmod import families

import funcsurv as fs
from funcsurv._notes import Note, Severity
from funcsurv.cli import main
from funcsurv.results.summary import Summary

HOUR = np.arange(24.0)


@cache
def people():
    """More act from 09:00 to 12:00 lowers the hazard of cause 1, and raises every other outcome."""
    rng = np.random.default_rng(0)
    n = 400
    act = rng.normal(size=(n, 24))
    signal = act[:, 9:12].mean(axis=1)
    first, second = rng.exponential(np.exp(1.5 * signal)), rng.exponential(3, n)
    frame = pd.DataFrame({"time": np.minimum(first, second), "cause": np.where(first < second, 1, 2)})
    frame.loc[::10, "cause"] = 0
    frame["x"] = rng.normal(size=n)
    frame["score"] = signal + 0.5 * rng.normal(size=n)
    frame["well"] = (rng.logistic(size=n) < 3 * signal).astype(int)
    frame["cost"] = rng.gamma(50, 1 / 50 / (3 - signal))
    frame["slope"] = frame["x"] * frame["score"]
    frame["act"] = fs.Curves(act, HOUR, axis_label="time of day")
    frame["night"] = fs.Curves(np.roll(act, 14, axis=1), HOUR, axis_label="time of day")
    frame["nir"] = fs.Curves(act, 900 + 10 * HOUR, axis_label="wavelength (nm)")
    frame["image"] = fs.Curves(act.reshape(n, 4, 6))
    return frame


@cache
def cox():
    return fs.coxph("Surv(time, cause == 1) ~ x + lf(act)", people()).fit()


def ending(res):
    return " ".join(str(res.summary()).partition("Where the curve matters\n")[2].split())


def test_every_form_ends_with_what_locate_finds():
    start, end = cox().locate().loc[0, ["start", "end"]]
    assert start < 12
    assert end > 9
    summary = cox().summary()
    for text in (ending(cox()), summary.as_html(), summary.as_latex(), summary.as_csv()):
        last = text.removesuffix("</ul>").strip().splitlines()[-1]
        assert f"somewhere between {start:02.0f}:00 and {end:02.0f}:00" in last
        assert "goes with a lower hazard, given the rest of the curve." in last


@pytest.mark.parametrize(
    ("formula", "options", "expected"),
    [
        ("score ~ lf(nir)", {}, ["between 985 and 995 nm", "a higher mean score"]),
        ("well ~ lf(act)", {"family": "binomial"}, ["a higher probability of well"]),
        ("score ~ lf(-act)", {}, ["More -act", "a lower mean score"]),
        ("score ~ lf(night, cyclic=24)", {}, ["between 23:00 and 24:00"]),
        ("score ~ fpc(image, r=3)", {}, ["in a region of", "rest of the image"]),
        ("slope ~ x + lf(act) + lf(act):x", {}, [":x is positive somewhere", "It is the interaction"]),
        ("x ~ lf(act)", {}, ["does not reject"]),
    ],
)
def test_the_sentence_has_the_users_words(formula, options, expected):
    text = ending(fs.pfr(formula, people(), **options).fit())
    assert all(words in text for words in expected), text


def test_an_inverse_link_reverses_the_direction():
    res = fs.pfr("cost ~ lf(act)", people(), family=families.Gamma()).fit()
    assert set(res.locate()["sign"]) == {-1}
    assert "a higher mean cost" in ending(res)


def test_causes_are_named():
    assert "[cause 1] More act" in ending(fs.cause_specific("Surv(time, cause) ~ lf(act)", people()).fit())
    res = fs.fine_gray("Surv(time, cause) ~ lf(act)", people(), cause=1).fit()
    assert "a lower cumulative incidence of cause 1" in ending(res)


def test_landmarks_are_named():
    formula = "Surv(time, cause == 1) ~ x + lf(act)"
    apart = fs.landmark(formula, people(), at=[0.05, 0.1], baseline="act").fit()
    assert "[at 0.05] More act" in ending(apart)
    assert "[at 0.1] More act" in ending(apart)
    stacked = fs.landmark(formula, people(), at=[0.05, 0.1], baseline="act", stacked=True).fit()
    assert "a lower hazard" in ending(stacked)


def test_sparse_curves_say_why_there_is_no_finding():
    res = fs.coxph("Surv(time, event) ~ age + fpc(log_bili, r=1)", fs.datasets.load_pbc()).fit()
    assert "too sparse" in ending(res)


@pytest.mark.filterwarnings("ignore::funcsurv.SavingWarning")
def test_a_file_without_data_keeps_the_finding(tmp_path):
    cox().save(tmp_path / "fit.fsm", data=False)
    assert ending(fs.load(tmp_path / "fit.fsm")) == ending(cox())


def test_the_command_line_prints_the_finding(tmp_path, capsys):
    wide = pd.DataFrame([curve.values for curve in people()["act"]]).add_prefix("act_")
    wide.assign(score=people()["score"]).to_csv(tmp_path / "people.csv", index=False)
    main(["fit", str(tmp_path / "people.csv"), "score ~ lf(act)"])
    assert "- More act somewhere between" in capsys.readouterr().out


def test_the_report_has_the_windows_effects_and_the_details(tmp_path):
    cox().report(tmp_path / "fit.html")
    page = html.unescape((tmp_path / "fit.html").read_text(encoding="utf-8"))
    windows = cox().locate()[["start", "end"]].to_numpy()
    for ratio in cox().window_effects("act", windows, per="sd")["hr"]:
        assert f"{ratio:.4f}" in page
    for words in ("optimistic", "beyond its total", '<img alt="The marginal map of act"', "Test of lf(act)"):
        assert words in page
    assert "Test of" not in str(cox().summary())


def test_warnings_come_first():
    notes = [Note("a", "Done."), Note("b", "Beware.", Severity.CAUTION), Note("c", "Wrong.", Severity.WARNING)]
    summary = Summary("Fit", [("Rows", "1")], [], notes)
    assert summary.extra_txt.splitlines() == ["Notes", "- Warning: Wrong.", "- Beware.", "- Done."]
