"""Read a data file as people save them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from funcsurv._messages import check_choice
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.io import formats
from funcsurv.io.cells import interpret
from funcsurv.io.grid import frame_of_rows
from funcsurv.io.joining import join_curves
from funcsurv.io.packing import check_size
from funcsurv.io.text import text_rows

_KINDS = {
    ".xlsx": "Excel",
    ".xlsm": "Excel",
    ".xls": "Excel",
    ".parquet": "Parquet",
    ".pq": "Parquet",
    ".dta": "Stata",
    ".sas7bdat": "SAS",
    ".xpt": "SAS",
    ".rds": "R",
    ".rdata": "R",
    ".rda": "R",
}


@dataclass(frozen=True)
class Reader:
    """How to read a file. A column that is not `needed` may hold anything."""

    table: str | None = None
    encoding: str | None = None
    sep: str | None = None
    decimal: str | None = None
    text: frozenset[str] = frozenset()
    needed: Callable[[str], bool] = lambda _: True

    def _load(self, path: Path, kind: str) -> tuple[pd.DataFrame, list[int] | None, str]:
        if kind in ("text", "Excel"):
            rows, sep = (
                text_rows(path, self.encoding, self.sep)
                if kind == "text"
                else (formats.excel_rows(path, self.table), None)
            )
            return frame_of_rows(rows, path.name, sep, self.decimal, set(self.text))
        readers = {
            "Parquet": lambda: formats.read_parquet(path),
            "Stata": lambda: pd.read_stata(path),
            "SAS": lambda: formats.read_sas(path, self.encoding),
            "R": lambda: formats.read_r(path, self.table, self.encoding),
        }
        return readers[kind](), None, self.decimal or "."

    def read(self, source: Any) -> pd.DataFrame:
        path = Path(source).expanduser()
        if not path.is_file():
            raise DataError(f"There is no file {str(source)!r}. Check the path.")
        kind = _KINDS.get(path.suffix.lower(), "text")
        for option, kinds in {"table": ("Excel", "R"), "sep": ("text",), "encoding": ("text", "SAS", "R")}.items():
            if getattr(self, option) is not None and kind not in kinds:
                raise FuncsurvError(f"{option} does not apply to {path.name}, a {kind} file. Leave it out.")
        try:
            check_size(path)
            frame, lines, decimal = self._load(path, kind)
        except (FuncsurvError, Warning, MemoryError):
            raise
        except Exception as error:
            raise DataError(
                f"Cannot read {path.name} as a {kind} file ({error}). It may be cut short, or have the wrong ending."
            ) from error

        if not frame.columns.is_unique:
            repeated = frame.columns[frame.columns.duplicated()][0]
            raise DataError(f"{path.name} has several columns named {repeated!r}. Rename all but one.")

        def locate(row: int) -> str:
            return (
                f"{path.name}, row {row + 1}"
                if lines is None
                else f"{path.name}, {'line' if kind == 'text' else 'row'} {lines[row]}"
            )

        changed = {}
        for name, dtype in frame.dtypes.items():
            is_text = dtype.kind == "O" and not isinstance(dtype, pd.CategoricalDtype) and name not in self.text
            if is_text and pd.api.types.infer_dtype(frame[name]) in ("string", "boolean"):
                changed[name] = interpret(frame[name], decimal, locate, self.needed(name))
        if not changed:
            return frame
        tidied = pd.concat([frame.drop(columns=list(changed)), pd.DataFrame(changed)], axis=1)
        return tidied[frame.columns]

    def read_with_curves(self, source: Any, curves: Any, id: Any, grid: str | None) -> pd.DataFrame:
        frame = self.read(source) if not isinstance(source, pd.DataFrame) else source
        if curves is None:
            if id is not None or grid is not None:
                raise FuncsurvError("id and grid describe a file of curves. Give that file too.")
            return frame
        files = (
            curves.items()
            if isinstance(curves, Mapping)
            else [(None, each) for each in ([curves] if isinstance(curves, str | Path) else curves)]
        )
        ids = [id or "id"] if id is None or isinstance(id, str) else list(id)
        reader = replace(self, table=None, needed=lambda name: name.lower() not in [each.lower() for each in ids])
        for name, path in files:
            frame = join_curves(
                frame, reader.read(path), ids, name, Path(path).name.split(".")[0], grid, Path(path).name
            )
        return frame


def read_data(
    path: str | Path,
    curves: Any = None,
    *,
    id: str | Sequence[str] | None = None,
    grid: str | None = None,
    table: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    text: str | Sequence[str] = (),
) -> pd.DataFrame:
    """Read a table of subjects, and any further files of their curves.

    The encoding, separator, decimal mark, header row and missing-value codes are detected. Where a file is
    ambiguous, the error says which option settles it.

    Parameters
    ----------
    path : str or Path
        CSV or TSV (also gzipped), ``.xlsx``, ``.xls``, ``.parquet``, ``.dta``, ``.sas7bdat``, ``.xpt``,
        ``.rds`` or ``.RData``. R's matrix columns become curves.
    curves : path, list of paths, or dict of name to path, optional
        A wide file has an id and columns ``W_1, W_2, ...``, or bare numbers, which take the dict's name or the
        file's. A long file has an id, a grid column, and a column of values for each curve.
    id : str or list of str, optional
        The columns to join on; by default "id". Ids without a match are warned of.
    grid : str, optional
        A long file's grid column, unless it has a name such as s, time, minute or day.
    table : str, optional
        The sheet or the R object, if the file holds several.
    encoding, sep, decimal : str, optional
        In place of what is detected.
    text : str or list of str, optional
        Columns to keep as text, such as codes that are mostly digits.

    Returns
    -------
    DataFrame
        Columns of TRUE/FALSE or yes/no are boolean. R's row names are the index.
    """
    check_choice("decimal", decimal, (None, ".", ","))
    if sep is not None and len(sep) != 1:
        raise FuncsurvError(f"sep must be one character; got {sep!r}.")
    names = frozenset([text] if isinstance(text, str) else text)
    return Reader(table, encoding, sep, decimal, names).read_with_curves(path, curves, id, grid)
