"""Write files whole or not at all, and tables that a spreadsheet will not execute."""

import contextlib
import os
import re
import secrets
import stat
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import pandas as pd

from funcsurv.exceptions import FuncsurvError


def _is_same(one: Path, other: Path) -> bool:
    if one.exists() and other.exists():
        return one.samefile(other) and one.is_file()
    return os.path.normcase(os.path.realpath(one)) == os.path.normcase(os.path.realpath(other))


def _check_target(path: Path) -> None:
    target = Path(os.path.realpath(path))
    if path.is_dir():
        raise IsADirectoryError(f"{str(path)!r} is a folder. Name a file in it.")
    if not path.exists() and not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} to write {target.name} in.")


def check_outputs(outputs: Mapping[str, str | None], inputs: Iterable[str]) -> None:
    """Refuse an output, keyed by its option, that is an input or another output under any name."""
    taken = []
    for name in inputs:
        path = Path(name).expanduser()
        if path.exists():
            taken.append((path, f"the input {name}"))
    for option, given in outputs.items():
        if given is None:
            continue
        path = Path(given).expanduser()
        for other, role in taken:
            if _is_same(path, other):
                raise FuncsurvError(f"{option} {given} would overwrite {role}. Name another file.")
        _check_target(path)
        taken.append((path, f"the output of {option}"))


@contextlib.contextmanager
def atomically(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside the target, and rename only on success. A link is followed, and a file keeps its mode."""
    path = Path(path).expanduser()
    _check_target(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(path))
    old = target.stat() if target.exists() else None
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}")
    try:
        # Private from the start, so that a private file's content is never open to others.
        with open(partial, "xb", opener=lambda name, flags: os.open(name, flags, 0o600 if old else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            with contextlib.suppress(PermissionError, AttributeError):  # only a member may set the group
                os.chown(partial, -1, old.st_gid)
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def _inert(cell: object) -> object:
    is_live = (
        isinstance(cell, str) and re.match(r" *[=+@\t\r-]", cell) and not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell)
    )
    return f"'{cell}" if is_live else cell


def csv_text(frame: pd.DataFrame) -> str:
    """The frame's columns as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    inert = frame.apply(lambda column: column.astype(object).map(_inert) if column.dtype.kind == "O" else column)
    return inert.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
