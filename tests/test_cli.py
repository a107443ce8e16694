"""The command line and the example data."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.cli import _parser, main
from funcsurv.cli.data import read

FRAME = cohort()
WIDE = FRAME.drop(columns="W").join(pd.DataFrame(FRAME["W"].array.values).add_prefix("W_"))


def test_fit_prints_pythons_summary(tmp_path, capsys):
    WIDE.to_csv(tmp_path / "data.csv", index=False)
    formula = 'Surv(time, event) ~ x + fpc(W, r="aic")'
    assert main(["fit", str(tmp_path / "data.csv"), formula, "--strata", "site", "--robust"]) == 0
    assert capsys.readouterr().out.strip() == str(fs.coxph(formula, WIDE, strata="site").fit("robust").summary())


def test_example_data(capsys):
    assert main(["fit", "pbc", "Surv(time, event) ~ age + fpc(log_bili)"]) == 0
    assert "sparse" in capsys.readouterr().out
    pbc = fs.datasets.load_pbc()
    assert (len(pbc), pbc["event"].sum(), len(fs.datasets.load_heart()), len(fs.datasets.load_bladder())) == (
        245,
        81,
        103,
        294,
    )


@pytest.mark.parametrize(("data", "cause"), [("pbc", "Did you mean 'age'"), ("absent.csv", "no file")])
def test_a_mistake_is_one_line(data, cause, capsys):
    assert main(["fit", data, "Surv(time, event) ~ agee"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line


FITS = {
    "cox": ["pbc", "Surv(time, event) ~ age + fpc(log_bili)", "--strata", "treated"],
    "pfr": ["pbc", "albumin ~ age + lf(log_bili, k=5)", "--groups", "stage"],
    "bayes": ["pbc", "albumin ~ age", "--bayes", "--draws", "200", "--burn", "20", "--chains", "2"],
    "cox-aalen": ["heart", "Surv(wait_time, futime, fustat) ~ mscore", "--additive", "age", "--method", "wls"],
    "recurrent": [
        "bladder",
        "Surv(start, stop, status == 1) ~ size",
        "--subject",
        "id",
        "--max-events",
        "3",
        "--alpha",
        "cv",
    ],
    "additive": [
        "bladder",
        "Surv(start, stop, status == 1) ~ size",
        "--subject",
        "id",
        "--max-events",
        "3",
        "--form",
        "additive",
    ],
}


@pytest.mark.parametrize("name", FITS)
def test_fit_report_save_and_predict(name, tmp_path):
    model, report, out = (str(tmp_path / each) for each in ("model", "report.html", "out.csv"))
    assert main(["fit", *FITS[name], "--save", model, "--report", report]) == 0
    page = Path(report).read_text(encoding="utf-8")
    assert page.count("<img") == page.count('src="data:image/png') == page.count("src=") > 0
    times = [] if name in ("pfr", "bayes") else ["--times", "5"]
    assert main(["predict", model, FITS[name][0], "--keep", "id", "--out", out, *times]) == 0
    data, res = getattr(fs.datasets, f"load_{FITS[name][0]}")(), fs.load(model)
    close(pd.read_csv(out).iloc[:, 1], res.predict(data, *[1] * isinstance(res, fs.EventSpecificRateResults)))


def test_names_from_the_data_stay_text(tmp_path, capsys):
    data, model, report = (str(tmp_path / each) for each in ("data.csv", "model", "report.html"))
    WIDE.assign(sex=WIDE["sex"].replace("m", "m<script>$^$"), note="=1+1", **{"exit()": 1}).to_csv(data, index=False)
    assert (
        main(["fit", data, "Surv(time, event) ~ sex", "--weights", "exit()", "--save", model, "--report", report]) == 0
    )
    assert "<script>" not in Path(report).read_text(encoding="utf-8")
    capsys.readouterr()
    main(["predict", model, data, "--keep", "note"])
    assert capsys.readouterr().out.splitlines()[1].startswith("'=1+1,")


def test_only_the_columns_in_use_must_be_sound_and_case_is_forgiven(tmp_path, capsys):
    WIDE.assign(site=["odd", *WIDE["site"][1:]]).rename(columns=str.upper).to_csv(tmp_path / "data.csv", index=False)
    assert main(["fit", str(tmp_path / "data.csv"), "Surv(time, event) ~ x + fpc(w, r=2)"]) == 0
    assert main(["fit", str(tmp_path / "data.csv"), "Surv(time, event) ~ site"]) == 1
    assert "line 2: column 'SITE'" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("option", "cause"), [(["--family", "poisson"], "is for pfr"), (["--subject", "id"], "--max-events")]
)
def test_options_are_honoured_or_refused(option, cause, capsys):
    assert main(["fit", *FITS["cox"][:2], *option]) == 1
    assert cause in capsys.readouterr().err


def test_repeated_options(tmp_path, capsys):
    WIDE.to_csv(tmp_path / "data.csv", index=False)
    command = ["fit", str(tmp_path / "data.csv"), "Surv(time, event) ~ x"]
    assert main([*command, "--strata", "site", "--strata", "sex"]) == 0
    assert capsys.readouterr().out.strip() == str(fs.coxph(command[2], WIDE, strata=["site", "sex"]).fit().summary())
    with pytest.raises(SystemExit):
        main([*command, "--additive", "site", "--additive", "sex"])
    assert "--additive is given twice" in capsys.readouterr().err


def test_a_closed_pipe_still_gives_the_files(tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    command = [
        sys.executable,
        "-u",
        "-m",
        "funcsurv",
        "fit",
        "pbc",
        "Surv(time, event) ~ age",
        "--save",
        tmp_path / "m",
    ]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (done.stderr, fs.load(tmp_path / "m").nobs) == (b"", 245)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    WIDE.to_csv("data.csv", index=False)
    return tmp_path


FIT = ["fit", "data.csv", "Surv(time, event) ~ x"]


@pytest.mark.parametrize("spelling", ["data.csv", "./sub/../data.csv", "link.csv", "hard.csv", "{}/data.csv"])
def test_an_output_never_overwrites_an_input(spelling, folder, capsys):
    Path("sub").mkdir()
    Path("link.csv").symlink_to("data.csv")
    Path("hard.csv").hardlink_to("data.csv")
    assert main([*FIT, "--save", "model"]) == 0
    before, target = {name: Path(name).read_bytes() for name in ("data.csv", "model")}, spelling.format(folder)
    for command in (
        [*FIT, "--save", target],
        [*FIT, "--report", target],
        ["fit", "pbc", "Surv(time, event) ~ age", "--curves", "W=data.csv", "--save", target],
        [*FIT, "--save", "new", "--report", "sub/../new"],
        ["predict", "model", "data.csv", "--out", target],
        ["predict", "model", "data.csv", "--out", "./model"],
    ):
        assert main(command) == 1
        assert "would overwrite" in capsys.readouterr().err
    assert {name: Path(name).read_bytes() for name in before} == before
    assert not Path("new").exists()


@pytest.mark.parametrize("mode", [0o600, 0o664])
def test_a_replaced_file_keeps_its_mode_and_its_links(mode, folder):
    Path("model").touch()
    Path("model").chmod(mode)
    Path("latest").symlink_to("model")
    assert main([*FIT, "--save", "latest"]) == 0
    assert Path("latest").is_symlink()
    assert (Path("model").stat().st_mode & 0o777, fs.load("model").nobs) == (mode, len(WIDE))


def test_advice_for_a_repeated_option_works(folder, capsys):
    def advice(*command):
        with pytest.raises(SystemExit):
            main(command)
        return capsys.readouterr().err.split("; ")[1]

    assert "keep one" in advice(*FIT, "--cluster", "site", "--cluster", "sex")
    assert main([*FIT, "--cluster", "site", "--save", "model"]) == 0
    for command, repeated, sign in [
        (FIT, ["--additive", "site", "--additive", "sex"], "sex[T.m]"),
        (["predict", "model", "data.csv"], ["--times", "1", "--times", "0.5"], "survival_0.5,survival_1"),
    ]:
        assert main([*command, *shlex.split(advice(*command, *repeated))[1:]]) == 0
        assert sign in capsys.readouterr().out


def test_grid_corrects_a_wide_curve(folder, capsys):
    points = np.arange(FRAME["W"].array.values.shape[1]) / 4
    formula = "Surv(time, event) ~ x + fpc(W, r=2)"
    assert main(["fit", "data.csv", formula, "--grid", f"W=0:{points[-1]}:0.25", "--save", "model"]) == 0
    expected = fs.coxph(formula, FRAME.assign(W=fs.Curves(FRAME["W"].array.values, points))).fit()
    close(fs.load("model").coef_function("W"), expected.coef_function("W"))


@pytest.mark.parametrize(
    ("formula", "is_needed"),
    [("y ~ `odd name`", True), ("y ~ .", True), ("y ~ . - x", True), ("y ~ I(x * .5 + 1. * x) + np.log(x)", False)],
)
def test_backticks_and_the_dot_need_sound_columns(formula, is_needed, folder):
    Path("data.csv").write_text("y,x,odd name\n1,1,1.5\n2,2,lost\n3,3,2.5\n4,4,3\n")
    args = _parser().parse_args(["fit", "data.csv", formula])
    if is_needed:
        with pytest.raises(fs.DataError, match="line 3: column 'odd name'.*--na-values"):
            read(args, [formula])
        args = _parser().parse_args(["fit", "data.csv", formula, "--na-values", "lost"])
    assert read(args, [formula])["odd name"][0] == (1.5 if is_needed else "1.5")


def test_kept_columns_stay_as_typed_and_dates_take_their_order(folder, capsys):
    assert main([*FIT, "--save", "model"]) == 0
    Path("new.csv").write_text("tag,seen,x\n007,01/02/2020,1\n1.10,01/03/2020,2\n")
    capsys.readouterr()
    assert main(["predict", "model", "new.csv", "--keep", "tag", "--keep", "seen", "--date-order", "dmy"]) == 0
    assert [line[:15] for line in capsys.readouterr().out.splitlines()[1:]] == ["007,2020-02-01,", "1.10,2020-03-01"]


def test_validate_prints_pythons_summary(tmp_path, capsys):
    WIDE.to_csv(path := tmp_path / "data.csv", index=False)
    formulas = {"model 1": "Surv(time, event == 1) ~ x", "curve": "Surv(time, event) ~ x + fpc(W, r=2)"}
    words = [formulas["model 1"], f"curve={formulas['curve']}", "--times", "1", "--folds", "3", "--strata", "site"]
    assert main(["validate", str(path), *words, "--report", str(tmp_path / "page.html")]) == 0
    assert capsys.readouterr().out.strip() == str(fs.cross_validate(formulas, WIDE, [1], 3, strata="site"))
    assert "Calibration" in (tmp_path / "page.html").read_text()


def test_a_landmark_model_is_saved_and_predicts(tmp_path):
    formula, saved, out = (
        "Surv(time, cause) ~ age + np.log(last(bili))",
        str(tmp_path / "fit"),
        str(tmp_path / "out.csv"),
    )
    assert main(["fit", "pbcseq", formula, "--landmark", "1", "2", "--save", saved]) == 0
    assert main(["predict", saved, "pbcseq", "--at", "2", "--times", "5", "--out", out]) == 0
    pbc = fs.datasets.load_pbcseq()
    with pytest.warns(fs.FollowUpWarning, match="came by the landmark"):
        expected = fs.landmark(formula, pbc, 2).fit().predict_incidence(pbc, [5], cause="death")
    close(pd.read_csv(out)["incidence_cause_death_5"], expected.iloc[0])


def test_every_option_has_help():
    (commands,) = _parser()._subparsers._group_actions
    for command in commands.choices.values():
        assert [each.dest for each in command._actions if not each.help or each.help.startswith("(")] == []


def test_predict_remembers_the_grid_and_a_subset_may_be_a_condition(tmp_path):
    data, saved, out = (str(tmp_path / name) for name in ("data.csv", "fit", "out.csv"))
    WIDE.to_csv(data, index=False)
    words = ["Surv(time, event) ~ fpc(W, r=2)", "--grid", "W=0:300:10", "--subset", "x > -1", "--save", saved]
    assert main(["fit", data, *words]) == main(["predict", saved, data, "--out", out]) == 0
    close(pd.read_csv(out)["linear"], fs.coxph(words[0], WIDE[WIDE["x"] > -1]).fit().predict(WIDE))
