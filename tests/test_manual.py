"""The manual's examples run, and say what the library does."""

import re
import shlex

import pytest
from manual import COMMANDS_PAGE, PAGES, ROOT, blocks, examples

import funcsurv as fs
from funcsurv.cli import main


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_examples_print_and_draw_what_is_shown(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shown = []
    for example in examples(page):
        assert example.printed == (example.match["text"] or ""), "run python tests/manual.py"
        assert len(example.images) == len(example.figures), example.match["code"]
        assert all((page.parent / image).exists() for image in example.images)
        shown += filter(None, [example.match["text"]])
    assert shown == blocks(page, "text")


def test_commands_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (commands,) = blocks(COMMANDS_PAGE, "sh")
    for command in commands.splitlines():
        assert main(shlex.split(command)[1:]) == 0, command


def test_the_reference_lists_every_public_name():
    listed = re.findall(r"^::: funcsurv\.(?!curves\.)(\w+)", (ROOT / "docs/api.md").read_text(), re.MULTILINE)
    assert set(listed) == set(fs.__all__) - {"__version__"} | {"s", "af", "re", "tv", "current", "lag", "sklearn"}
