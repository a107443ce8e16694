"""Open a file that may be compressed, once its unpacked size is known to be within the limit."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path
from typing import IO

from funcsurv._limits import check_unpacked

_OPENERS = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def open_bytes(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        magic = file.read(6)
    opener = next((each for start, each in _OPENERS.items() if magic.startswith(start)), open)
    return opener(path, "rb")  # type: ignore[operator]


def check_size(path: Path) -> None:
    """Measure the unpacked size without keeping anything."""
    packed, unpacked = path.stat().st_size, 0
    check_unpacked(path, packed, packed)
    with open_bytes(path) as file:
        if file.read(4) == b"PK\x03\x04":
            with zipfile.ZipFile(path) as archive:
                check_unpacked(path, sum(member.file_size for member in archive.infolist()), packed)
        elif isinstance(file, gzip.GzipFile | bz2.BZ2File | lzma.LZMAFile):
            while block := file.read(2**22):
                unpacked += len(block)
                check_unpacked(path, unpacked, packed)
