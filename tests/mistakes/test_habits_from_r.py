"""What a user of R writes first is refused with a remedy that works."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import funcsurv as fs

PEOPLE = fs.datasets.load_pbcseq()
COLUMNS = [f"act_{number}" for number in range(1, 13)]
WIDE = PEOPLE.join(pd.DataFrame(np.random.default_rng(0).normal(size=(len(PEOPLE), 12)), PEOPLE.index, COLUMNS))


@pytest.mark.parametrize(
    ("term", "remedy"),
    [
        ("relevel(cause, ref='death')", r"C\(x, Treatment\('level'\)\)"),
        ("lag(bili, lags=c(1, 2))", "square brackets"),
        ("lag(bili, 1:7)", r"range\(1, 8\)"),
        ("lag(bili, lags=2:3)", r"range\(2, 4\)"),
    ],
)
def test_terms_in_the_syntax_of_r(term, remedy):
    with pytest.raises(fs.FormulaError, match=remedy):
        fs.coxph(f"Surv(time, status == 2) ~ {term}", PEOPLE)


@pytest.mark.parametrize(("keyword", "remedy"), [("ids", "psu="), ("id", "psu="), ("nest", "always nested")])
def test_keywords_of_svydesign(keyword, remedy):
    with pytest.raises(TypeError, match=remedy):
        fs.Survey(**{keyword: "id"})


def test_one_entry_time_for_everyone():
    with pytest.raises(fs.FormulaError, match=r"or write Surv") as raised:
        fs.coxph("Surv(2, time, status == 2) ~ age", PEOPLE, subset="time > 2")
    response = str(raised.value).partition("or write ")[2].removesuffix(".")
    advised = fs.coxph(f"{response} ~ age", PEOPLE, subset="time > 2").fit()
    by_column = fs.coxph("Surv(entry, time, status == 2) ~ age", PEOPLE.assign(entry=2), subset="time > 2").fit()
    close(advised.params, by_column.params)


def test_numbered_columns_of_a_cycle():
    with pytest.raises(fs.FormulaError, match="add grid=") as raised:
        fs.coxph("Surv(time, status == 2) ~ lf(act, k=5, cyclic=6)", WIDE)
    grid = str(raised.value).partition("add ")[2].removesuffix(" to the term.")
    res = fs.coxph(f"Surv(time, status == 2) ~ lf(act, k=5, cyclic=6, {grid})", WIDE).fit()
    close(res.coef_function().index, np.arange(0, 6, 0.5))


def test_wide_columns_outside_a_formula():
    with pytest.raises(fs.FormulaError, match="gather them into one column"):
        fs.describe(WIDE, ["act"])
