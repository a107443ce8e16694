"""The studies' tables, in the papers' rows and columns."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import funcsurv as fs
from funcsurv.studies import agreement
from funcsurv.studies.tables import as_text, paper_tables, save_tables

PUBLISHED = Path(agreement.__file__).parent / "published"


def echo(name, **changes):
    """A study's result in which our figures are the published ones, but for `changes`."""
    printed = pd.read_csv(PUBLISHED / f"{name}.csv")
    rows = printed.filter(regex="^(?!published)").assign(ours=printed["published"], mc_se=0.001, failed=0)
    for column, value in changes.items():
        rows.loc[0, column] = value
    figures = agreement.beside_published(name, rows.to_dict("records"), 1000)
    figures.attrs = {"title": name, "notes": []}
    return figures


def words(table, row):
    return " ".join([table.frame.index[row], *table.frame.iloc[row]]).split()


@pytest.mark.parametrize(
    ("name", "table", "row", "printed"),
    [
        ("flcrm-size", 0, 2, "200 0.3 paper 0.0636 0.0620 0.0626 0.0622 0.0664 0.0698 0.1782"),
        ("flcrm-estimation", 0, 20, "AIC paper 0.28 (0.052) 0.26 (0.019) 0.737 (0.0005) 3.68 (0.16)"),
        ("lpfr-univariate", 0, 6, "3 10 50 paper 0.030 0.031 0.009 0.010 0.031 0.036 0.016 0.019"),
        ("lpfr-multivariate", 0, 8, "10 5 5 paper 0.009 0.009 0.005 0.004 0.008 0.008 0.005 0.004"),
        ("cox-aalen-simulation", 1, 2, "0.2 0.25 400 paper -0.001 0.067 0.059 0.93 -0.001 0.067 0.059 0.93 1.00"),
        ("cox-aalen-simulation", 2, 2, "0.2 0.25 0.6 200 paper -0.019 0.208 0.204 0.94 -0.021 0.190 0.181 0.91 1.09"),
        ("recurrent-simulation", 1, 2, "100 paper 534.269 0 1 360.757 1 0 221.454 0.241 1 283.258 0.582 1"),
    ],
)
def test_rows_read_as_in_the_paper_and_every_figure_is_shown(name, table, row, printed):
    figures = echo(name)
    tables = paper_tables(name, figures)
    assert words(tables[table], row) == printed.split()
    assert sum(int(shown.notes[0].split()[0]) for shown in tables) == len(figures)


def test_flcrm_table_2_fits_on_a_screen():
    lines = as_text("flcrm-size", echo("flcrm-size")).splitlines()
    assert len(lines) <= 26
    assert max(map(len, lines)) <= 80


def test_a_miss_and_failures_are_shown():
    (table,) = paper_tables("flcrm-size", echo("flcrm-size", ours=0.2, failed=3))
    assert words(table, 1)[:4] == ["ours", "0.2000", "[3]*", "0.0590"]
    assert table.notes[0].startswith("62 of 63 figures agree")
    assert table.notes[0].endswith("our 0.2 (error 0.001) against 0.06.")


@pytest.mark.parametrize("missing", ["ours", "mc_se"])
def test_what_cannot_be_judged_does_not_agree(missing):
    (table,) = paper_tables("flcrm-size", echo("flcrm-size", **{missing: np.nan}))
    assert table.notes[0].startswith("62 of 63 figures agree")


def test_real_data_report_their_largest_gaps_with_the_reconciled_design_first(tmp_path):
    figures = fs.studies.reproduce("recurrent-bladder")
    assert figures["design"].iloc[0] == "printed"
    first, second, third, _ = paper_tables("recurrent-bladder", figures)
    assert first.title == "Table 3 (design: reconciled)"
    assert first.notes[0] == "Largest gap from print: unconstrained 0.046; constant 0.004."
    assert second.notes[0] == "Largest gap from print: total variation 0.009; two-step 0.004."
    assert third.title == "Table 3 (design: printed)"
    save_tables("recurrent-bladder", figures, tmp_path)
    for ending in ("md", "tex"):
        assert (tmp_path / f"recurrent-bladder.{ending}").read_text().count("Largest gap") == 4
