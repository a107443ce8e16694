"""Run the manual's examples, and write their output and figures into it: python tests/manual.py [PAGE ...]

A ``text`` block that follows an example holds what it prints, without a summary's notes. The images that follow it
are its figures, in order.
"""

import contextlib
import io
import re
import sys
import tempfile
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pandas as pd

import funcsurv as fs

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
COMMANDS_PAGE = ROOT / "docs/saving.md"
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))^```\n(?:\n```text\n(?P<text>(?s:.*?))^```\n)?(?P<images>(?:\n!\[.*\]\(.*\)\n)*)",
    re.MULTILINE,
)
NOTES = re.compile(r"^Notes\n(?:[- ] .*\n)+", re.MULTILINE)


@dataclass
class Example:
    match: re.Match
    printed: str
    figures: list

    @property
    def images(self):
        return re.findall(r"\]\((.*)\)", self.match["images"])


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def examples(page):
    """Run a page's examples in turn, in the current folder."""
    namespace = {}
    for match in EXAMPLE.finditer(page.read_text(encoding="utf-8")):
        with contextlib.redirect_stdout(io.StringIO()) as printed, warnings.catch_warnings():
            warnings.simplefilter("ignore", fs.DroppedRowsWarning)
            with pd.option_context("display.width", 120, "display.max_columns", 20):
                exec(match["code"], namespace)
        text = re.sub(r" +\n", "\n", NOTES.sub("", printed.getvalue()))
        yield Example(match, text, [plt.figure(number) for number in plt.get_fignums()])
        plt.close("all")


def save(figure, path):
    """With a palette, which makes the file a third of the size."""
    from PIL import Image

    figure.savefig(whole := io.BytesIO(), dpi=110)
    Image.open(whole).convert("RGB").quantize(255, dither=Image.Dither.NONE).save(path, optimize=True)


def regenerate(page):
    text, changes = page.read_text(encoding="utf-8"), []
    for example in examples(page):
        changes += [(example.match.span("text"), example.printed)] * (example.match["text"] is not None)
        for image, figure in zip(example.images, example.figures, strict=False):
            save(figure, page.parent / image)
    for (start, end), printed in reversed(changes):
        text = text[:start] + printed + text[end:]
    page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    chosen = [Path(each).resolve() for each in sys.argv[1:]] or PAGES
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for each in chosen:
            regenerate(each)
