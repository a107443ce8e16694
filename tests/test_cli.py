"""The command line and the example data."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import close, cohort

import funcsurv as fs
from funcsurv.cli import main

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
