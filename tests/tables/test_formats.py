"""A table's five formats keep the user's text as text."""

import csv
import html
import shutil
import subprocess

import docx
import pandas as pd
import pytest

import funcsurv as fs

AWKWARD = ["=1+1", "@SUM(A1)", "<b>a</b> & b", r"\input{x} 5% $a_b$ #1", "a|b *c* [d](e)", "[x] ≥ β"]


@pytest.fixture
def table():
    index = pd.MultiIndex.from_tuples([*((text, "") for text in AWKWARD), ("bell\x07", "two\nlines")])
    columns = pd.MultiIndex.from_tuples([("+A", "x"), ("+A", "p")])
    return fs.Table(pd.DataFrame([["1.50", "<0.001"]] * len(index), index, columns), "# Title", ["- a <i>note"])


def saved(table, path):
    table.save(path)
    return path.read_text(encoding="utf-8-sig")


def test_word_holds_the_text_as_it_was_given(table, tmp_path):
    table.save(tmp_path / "t.docx")
    document = docx.Document(tmp_path / "t.docx")
    rows = [[cell.text for cell in row.cells] for row in document.tables[0].rows]
    assert [row[0] for row in rows[2:]] == [*AWKWARD, r"bell\x07", "two lines"]
    assert rows[-1][1:] == ["1.50", "<0.001"]
    assert [paragraph.text for paragraph in document.paragraphs] == ["# Title", "- a <i>note"]


def test_word_does_not_break_a_heading_inside_its_level(tmp_path):
    fs.Table(pd.DataFrame({"Hazard ratio (97.5% CI)": ["1"]})).save(tmp_path / "t.docx")
    heading = docx.Document(tmp_path / "t.docx").tables[0].rows[0].cells[1].text
    assert heading.split(" ") == ["Hazard", "ratio", "(97.5%\N{NO-BREAK SPACE}CI)"]


def test_csv_has_no_formula(table, tmp_path):
    rows = list(csv.reader(saved(table, tmp_path / "t.csv").splitlines()))
    assert rows[0] == ["", "'+A, x", "'+A, p"]
    assert [row[0] for row in rows[1:4]] == ["'=1+1", "'@SUM(A1)", "<b>a</b> & b"]
    assert [r"bell\x07: two lines", "1.50", "<0.001"] in rows


def test_html_and_markdown_escape_markup(table, tmp_path):
    page = saved(table, tmp_path / "t.html")
    assert table._repr_html_() in page
    assert all(html.escape(text) in page for text in AWKWARD)
    markdown = saved(table, tmp_path / "t.MD")
    assert markdown.startswith(r"\# Title")
    assert r"| a\|b \*c\* \[d\](e) |" in markdown
    assert "<" not in markdown


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles_without_packages(table, tmp_path):
    assert r"\textbackslash{}input\{x\} 5\%" in saved(table, tmp_path / "t.tex")
    (tmp_path / "paper.tex").write_text(r"\documentclass{article}\begin{document}\input{t}\end{document}")
    run = subprocess.run(["pdflatex", "-interaction=nonstopmode", "paper"], cwd=tmp_path, capture_output=True)
    assert run.returncode == 0


@pytest.mark.parametrize("name", ["t.pdf", "t.xlsx", "t"])
def test_an_unknown_ending_is_refused(table, tmp_path, name):
    with pytest.raises(fs.FuncsurvError, match=r"\.docx"):
        table.save(tmp_path / name)
    assert not list(tmp_path.iterdir())
