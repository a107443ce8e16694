"""The table that is shown in a notebook and saved for a paper."""

from __future__ import annotations

import importlib.util
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from funcsurv.exceptions import FuncsurvError
from funcsurv.io.writing import atomically
from funcsurv.tables import formats
from funcsurv.tables.grid import Grid, grid_of
from funcsurv.tables.latex import as_latex

_TEXT_FORMATS = {".tex": as_latex, ".html": formats.as_page, ".md": formats.as_markdown, ".csv": formats.as_csv}
ENDINGS = (".docx", *_TEXT_FORMATS)


def checked_ending(path: str | Path) -> str:
    """The path's ending in lower case, if a table can be saved under it."""
    if not isinstance(path, str | Path):
        raise FuncsurvError(f'A table is saved under the name of a file, such as "table.docx"; got {path!r}.')
    ending = Path(path).suffix.lower()
    if ending not in ENDINGS:
        raise FuncsurvError(f"A table cannot be saved as {Path(path).name!r}. End the name in {', '.join(ENDINGS)}.")
    if ending == ".docx" and importlib.util.find_spec("docx") is None:
        raise FuncsurvError("Word files need python-docx: pip install 'funcsurv[word]'. Or save the table as .html.")
    return ending


class Table:
    """A table for a paper. It prints as text, shows in a notebook, and saves in five formats.

    Parameters
    ----------
    frame : DataFrame
        The cells, as they are to be printed. An index of (variable, level) indents the levels under their variable,
        and the level "" is the variable's own row. Columns of several levels get headings that span.
    title : str
        The caption.
    notes : sequence of str
        The lines under the table.

    Attributes
    ----------
    frame, title, notes
        As given. Change them to change what is shown and saved.

    Examples
    --------
    >>> import pandas as pd
    >>> import funcsurv as fs
    >>> print(fs.Table(pd.DataFrame({"People": ["158", "154"]}, ["Treated", "Placebo"])))
    ===============
             People
    ---------------
    Treated     158
    Placebo     154
    ===============
    """

    def __init__(self, frame: pd.DataFrame, title: str = "", notes: Sequence[str] = ()) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise FuncsurvError("Table takes a DataFrame. For a table of fitted models, call funcsurv.table.")
        self.frame = frame
        self.title = title
        self.notes = [notes] if isinstance(notes, str) else list(notes)

    def _grid(self) -> Grid:
        return grid_of(self.frame, self.title, [self.notes] if isinstance(self.notes, str) else self.notes)

    def __repr__(self) -> str:
        return formats.as_text(self._grid())

    def _repr_html_(self) -> str:
        return formats.as_html(self._grid())

    def save(self, path: str | Path) -> None:
        """Write the table, in the format that the file's ending names.

        Text stays text in every format. Markup is escaped, control characters are spelt out, and in CSV a cell that
        a spreadsheet would take for a formula gets a leading apostrophe.

        Parameters
        ----------
        path : str or Path
            A name that ends in ``.docx``, ``.tex``, ``.html``, ``.md`` or ``.csv``. Word needs the extra ``word``.
            The LaTeX is a ``table`` environment, to ``\\input`` into a paper.
        """
        ending = checked_ending(path)
        if ending == ".docx":
            from funcsurv.tables.word import as_word

            content = as_word(self._grid())
        else:
            text = _TEXT_FORMATS[ending](self._grid()) + "\n"
            # Without the byte order mark, Excel misreads whatever is not ASCII.
            content = text.encode("utf-8-sig" if ending == ".csv" and not text.isascii() else "utf-8")
        with atomically(path) as file:
            file.write(content)
