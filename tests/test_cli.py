"""The command line and the example data."""

import pandas as pd
import pytest
from helpers import cohort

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
