"""Write files whole or not at all, and tables that a spreadsheet will not execute."""

import contextlib
import os
import re
import secrets
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import pandas as pd


@contextlib.contextmanager
def atomically(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside the target, and rename only on success."""
    target = Path(path)
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to write {target.name} in.")
    partial = target.with_name(f".{target.name}.{secrets.token_hex(4)}")
    try:
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _inert(cell: Any) -> Any:
    is_live = (
        isinstance(cell, str) and re.match(r" *[=+@\t\r-]", cell) and not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell)
    )
    return f"'{cell}" if is_live else cell


def csv_text(frame: pd.DataFrame) -> str:
    """The frame's columns as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    inert = frame.apply(lambda column: column.astype(object).map(_inert) if column.dtype.kind == "O" else column)
    return inert.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
