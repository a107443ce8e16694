"""The examples in the package's docstrings print what they show."""

import doctest
import importlib

import numpy as np
import pandas as pd
import pytest
from manual import ROOT

import funcsurv as fs


def modules_with_examples():
    names = []
    for path in sorted((ROOT / "funcsurv").rglob("*.py")):
        if ">>> " in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts)
            names.append(name.removesuffix(".__init__"))
    return names


@pytest.mark.parametrize("name", modules_with_examples())
def test_examples_print_what_is_shown(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # an example may save a file
    # pandas pads a table's lines with spaces, which the formatter strips from a docstring.
    flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
    module = importlib.import_module(name)
    with pd.option_context("display.width", 120, "display.max_columns", 20):
        outcome = doctest.testmod(module, extraglobs={"np": np, "pd": pd, "fs": fs}, optionflags=flags, verbose=False)
    assert outcome.attempted
    assert not outcome.failed
