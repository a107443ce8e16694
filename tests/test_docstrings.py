"""The examples in the package's docstrings print what they show, and its signatures can be read in help()."""

import doctest
import importlib
import inspect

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


def test_public_signatures_name_their_types_and_do_not_spell_them_out():
    functions = []
    for public in [*(getattr(fs, name) for name in fs.__all__), fs.s, fs.af, fs.re, fs.tv, fs.current, fs.lag]:
        if inspect.isroutine(public):
            functions.append(public)
        elif inspect.isclass(public):
            members = inspect.getmembers(public, inspect.isroutine)
            functions += [member for name, member in members if name == "__init__" or not name.startswith("_")]
    ours = [function for function in functions if str(getattr(function, "__module__", "")).startswith("funcsurv")]
    assert fs.coxph in ours
    # The remedy is to postpone the module's annotations.
    assert {function.__module__ for function in ours if "numpy." in str(inspect.signature(function))} == set()
