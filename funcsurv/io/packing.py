"""Unpack a file that may be compressed, once its unpacked size is known to be within the limit."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path
from typing import IO

from funcsurv._limits import check_unpacked
from funcsurv._messages import listed, suggestion
from funcsurv.exceptions import DataError

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_ZIP = b"PK\x03\x04"


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    opener = next((function for start, function in _OPENERS.items() if magic.startswith(start)), open)
    return opener(path, "rb")  # type: ignore[operator]


def is_zip(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == _ZIP


def unpacked(path: Path, member: str | None) -> bytes:
    """The file's bytes; of a zip archive, those of its one file, or of `member`."""
    if not is_zip(path):
        with _open(path) as file:
            return file.read()
    with zipfile.ZipFile(path) as archive:
        # macOS adds hidden companions.
        names = [name for name in archive.namelist() if not name.endswith("/") and Path(name).name[:1] != "."]
        if {"[Content_Types].xml", "mimetype"} & set(names):
            raise DataError(f"{path.name} is a workbook or a document. Save it as .xlsx or .csv, with that ending.")
        if member is None and len(names) != 1:
            raise DataError(
                f"{path.name} holds {len(names)} files ({listed(names)}). "
                "Name one as the table to read (table=, --table)."
            )
        if member is not None and member not in names:
            raise DataError(f"{path.name} has no file {member!r}. {suggestion(member, names)}")
        return archive.read(member or names[0])


def opening(path: Path, member: str | None, size: int) -> bytes:
    """The first `size` bytes of what `unpacked` gives."""
    if is_zip(path):
        check_size(path)
        return unpacked(path, member)[:size]
    with _open(path) as file:
        return file.read(size)


def check_size(path: Path) -> None:
    """Measure the unpacked size without keeping anything."""
    packed, size = path.stat().st_size, 0
    check_unpacked(path, packed, packed)
    with _open(path) as file:
        if file.read(4) == _ZIP:
            with zipfile.ZipFile(path) as archive:
                check_unpacked(path, sum(member.file_size for member in archive.infolist()), packed)
        elif isinstance(file, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile):
            while block := file.read(2**22):
                size += len(block)
                check_unpacked(path, size, packed)
