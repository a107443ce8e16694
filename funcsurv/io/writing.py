"""Write files whole or not at all, and tables that a spreadsheet will not execute."""

import contextlib
import os
import re
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO

import pandas as pd

from funcsurv.exceptions import FuncsurvError

if sys.platform != "win32":
    import fcntl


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


def _remove_if_abandoned(partial: Path) -> None:
    """A writer at work holds a lock, or on Windows has the file open. Either makes this raise an OSError."""
    if sys.platform == "win32":
        partial.unlink()
    else:
        with partial.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            partial.unlink()


def _remove_abandoned_partials(target: Path) -> None:
    """Remove what earlier writers of this path left when they were killed."""
    pattern = re.compile(rf"\.{re.escape(target.name[:50])}\.[0-9a-f]{{8}}\.partial")
    for path in target.parent.glob(".*.partial"):
        with contextlib.suppress(OSError):
            if pattern.fullmatch(path.name) and path.is_file():
                _remove_if_abandoned(path)


def _new_partial(target: Path, mode: int, cleanup: contextlib.ExitStack) -> tuple[Path, IO[bytes]]:
    """Open a hidden file beside the target. It stays locked until `cleanup`, which removes it if it is still there."""
    while True:
        partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
        cleanup.callback(partial.unlink, missing_ok=True)
        file = open(partial, "xb", opener=lambda name, flags: os.open(name, flags, mode))  # noqa: SIM115
        cleanup.enter_context(file)
        if sys.platform != "win32":
            lock = os.dup(file.fileno())
            cleanup.callback(os.close, lock)
            with contextlib.suppress(OSError):  # some file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
        if partial.exists():  # another writer may have removed it just before it was locked
            return partial, file


@contextlib.contextmanager
def atomically(path: str | Path) -> Iterator[IO[bytes]]:
    """Write beside the target, and rename only on success. A link is followed, and a file keeps its mode."""
    path = Path(path).expanduser()
    _check_target(path)
    if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
        with path.open("wb") as stream:
            yield stream
        return
    target = Path(os.path.realpath(path))
    old = target.stat() if target.exists() else None
    _remove_abandoned_partials(target)
    with contextlib.ExitStack() as cleanup:
        # Private from the start, so that a private file's content is never open to others.
        partial, file = _new_partial(target, 0o600 if old else 0o666, cleanup)
        with file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        if old:
            with contextlib.suppress(PermissionError, AttributeError):  # only a member may set the group
                os.chown(partial, -1, old.st_gid)
            partial.chmod(stat.S_IMODE(old.st_mode))
        partial.replace(target)


def _inert(cell: object) -> object:
    is_live = (
        isinstance(cell, str) and re.match(r" *[=+@\t\r-]", cell) and not re.fullmatch(r"-[\d.]+(e[-+]\d+)?", cell)
    )
    return f"'{cell}" if is_live else cell


def csv_text(frame: pd.DataFrame) -> str:
    """The frame's columns as CSV. Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    inert = frame.apply(lambda column: column.astype(object).map(_inert) if column.dtype.kind == "O" else column)
    return inert.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
