"""A table's column of paths to image files."""

import os
from pathlib import Path

import pandas as pd

from funcsurv._messages import counted, listed, warn
from funcsurv.curves.parsing.image_files import names_image
from funcsurv.exceptions import DataWarning

_BETWEEN_PARTS = ";"


def _paths(cell: object) -> list[Path]:
    if not isinstance(cell, str):
        return []
    return [Path(part.strip()).expanduser() for part in cell.split(_BETWEEN_PARTS) if part.strip()]


def image_paths(column: pd.Series, table_folder: Path) -> pd.Series | None:
    """Each row's files, if the column names images. They are sought beside the table, then in the working folder."""
    if column.dtype == "curves" or column.dtype.kind not in "OU":
        return None
    first = next(filter(None, map(_paths, column)), None)
    if first is None:
        return None
    # Unlike Path.is_file, os.path.isfile takes any text, however long.
    is_only_here = not os.path.isfile(table_folder / first[0]) and os.path.isfile(first[0])
    folder = Path() if is_only_here else table_folder
    if not names_image(folder / first[0]):
        return None
    return pd.Series([[folder / path for path in _paths(cell)] for cell in column], column.index)


def warn_of_shared_files(paths: pd.Series, people: pd.Series, name: str) -> None:
    """Warn of a file that is given for several people. One person's rows may well repeat theirs."""
    rows = pd.DataFrame({"file": paths.to_numpy(), "person": people.to_numpy()}).explode("file").dropna()
    rows["file"] = rows["file"].map(os.path.abspath)
    owners = rows.drop_duplicates()
    shared = owners[owners.duplicated("file", keep=False)]
    if shared.empty:
        return
    first = shared["file"].iloc[0]
    sharers = shared["person"][shared["file"] == first]
    message = f"In {name!r}, {Path(first).name} is given for more than one {people.name}: {listed(sharers)}."
    n_others = shared["file"].nunique() - 1
    if n_others:
        message += f" Likewise for {counted(n_others, 'more file')}."
    warn(f"{message} Check the paths.", DataWarning)
