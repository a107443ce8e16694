"""The saved format is its own: it names nothing of the code, and its public records hold no subject's values."""

import ast
import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from compatibility.answers import FORMAT_1
from helpers import close, cohort

import funcsurv as fs

SOURCE = Path(fs.__file__).parent
FILES = sorted(FORMAT_1.parent.glob("format-*/*.fsm"))


def strings_and_numbers(path):
    strings, numbers = set(), []

    def walk(node):
        if isinstance(node, dict | list):
            for each in [*node, *node.values()] if isinstance(node, dict) else node:
                walk(each)
        elif isinstance(node, str):
            strings.add(node)
        elif node is not None:
            numbers.append(node)

    with zipfile.ZipFile(path) as archive:
        for name in archive.namelist():
            if name.endswith(".json"):
                walk(json.loads(archive.read(name)))
            elif (array := np.load(archive.open(name))).dtype.kind == "f":
                numbers.extend(array.ravel())
    return strings, np.array(numbers, dtype=float)


def holds(numbers, value):
    return np.isclose(numbers, value, rtol=1e-12, atol=0).any()


def test_no_private_name_is_written(tmp_path):
    trees = (ast.parse(path.read_text(encoding="utf-8")) for path in SOURCE.rglob("*.py"))
    classes = {node.name for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ClassDef)}
    for path in FORMAT_1.glob("*.fsm"):
        if not path.stem.endswith("-shared"):
            fs.load(path).save(tmp_path / "model")
            strings = strings_and_numbers(tmp_path / "model")[0] - {
                "Baseline",
                "Family",
                "Observations",
                "Strata",
            }  # words of the summary
            assert not [each for each in strings if each in classes or each.startswith(("_", "funcsurv."))], path.stem


def test_files_open_after_a_class_and_its_attribute_are_renamed(tmp_path):
    shutil.copytree(SOURCE, tmp_path / "funcsurv", ignore=shutil.ignore_patterns("__pycache__"))
    for path in (tmp_path / "funcsurv").rglob("*.py"):
        if path.name != "format_1.py":
            text = re.sub(r"\bFactorModel\b", "Renamed", path.read_text(encoding="utf-8"))
            path.write_text(re.sub(r"\bnoise_variance\b", "renamed", text), encoding="utf-8")
    program = """
import json, sys, funcsurv as fs
from funcsurv.curves.imputation import Renamed
print(json.dumps([str(fs.load(path).summary()) for path in sys.argv[1:]]))
"""
    paths = [str(path) for path in FILES if "sparse" in path.stem]
    done = subprocess.run([sys.executable, "-c", program, *paths], cwd=tmp_path, capture_output=True, check=True)
    assert len(paths) > 2
    assert json.loads(done.stdout) == [str(fs.load(path).summary()) for path in paths]


@pytest.mark.parametrize("form", ["cox", "additive"])
def test_a_stratum_of_one_keeps_its_row_to_itself(form, tmp_path):
    frame = cohort().assign(z=lambda rows: np.sin(1 + rows["id"]), start=0.0)
    frame.loc[0, ["site", "event"]] = 9, 0
    if form == "cox":
        res = fs.coxph("Surv(time, event) ~ x + z", frame, strata="site").fit()
    else:
        res = fs.recurrent("Surv(start, time, event) ~ x + z", frame, subject="id", max_events=1, form=form).fit()
    for data in (True, False):
        res.save(tmp_path / "model", data=data)
        numbers = strings_and_numbers(tmp_path / "model")[1]
        assert [holds(numbers, value) for value in frame.loc[0, ["x", "z"]]] == [data] * 2
    assert not any(holds(numbers, value) for value in [*res.predict(), frame["x"].mean()])


def test_a_table_by_subject_is_withheld_until_it_is_given_again(tmp_path):
    frame = cohort()
    doses = dict(zip(frame["id"], frame["x"], strict=True))
    res = fs.coxph("Surv(time, event) ~ id.map(doses)", frame).fit()
    res.save(tmp_path / "whole")
    close(fs.load(tmp_path / "whole").predict(frame), res.predict())
    with pytest.warns(fs.FuncsurvWarning, match="doses.*eval_env"):
        res.save(tmp_path / "model", data=False)
    assert not any(holds(strings_and_numbers(tmp_path / "model")[1], dose) for dose in doses.values())
    with pytest.raises(fs.UndefinedError, match="eval_env"):
        fs.load(tmp_path / "model").predict(frame)
    close(fs.load(tmp_path / "model", eval_env={"doses": doses}).predict(frame), res.predict())


def test_only_what_the_formula_reads_of_a_constant_is_shared(tmp_path):
    frame, settings, levels = cohort(), {"cut": 0.25, "patient": "not for sharing"}, list(range(40))
    formula = "Surv(time, event) ~ I(x > settings['cut']) + C(site, levels=levels)"
    res = fs.coxph(formula, frame, eval_env={"settings": settings, "levels": levels}).fit()
    res.save(tmp_path / "model", data=False)
    assert "not for sharing" not in strings_and_numbers(tmp_path / "model")[0]
    close(fs.load(tmp_path / "model").predict(frame), res.predict())
