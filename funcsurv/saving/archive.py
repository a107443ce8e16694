"""The file: a zip of ``model.json``, of ``subjects.json`` unless they are left out, and of their arrays."""

import json
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Generic, TypeVar

import numpy as np

from funcsurv._limits import UNPACKED_BYTES, check_unpacked
from funcsurv._typing import Array, Record
from funcsurv._version import __version__
from funcsurv.exceptions import DataError
from funcsurv.io.writing import atomically
from funcsurv.saving import format_1
from funcsurv.saving.notes import note_codes, restore_notes
from funcsurv.saving.values import Encoder, decoded

# Raise this if a release could misread what the next one writes. A new optional field needs no new format.
FORMAT = 2

F = TypeVar("F")

# What reading a damaged file can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    LookupError,
    ValueError,
    TypeError,
    AttributeError,
    RecursionError,
    NotImplementedError,
)


@dataclass(frozen=True)
class Schema(Generic[F]):
    """How one kind of fit becomes records, and back. `public` must need nothing that a fit without subjects lacks."""

    kind: str
    public: Callable[[F], Record]
    subjects: Callable[[F], Record]
    read: Callable[[Record, Record | None], F]


def save(path: str | Path, public: Record, subjects: Record | None) -> None:
    header = {"format": "funcsurv", "version": FORMAT, "written_by": __version__}
    parts = {"model": {**header, **public, "note codes": note_codes(public)}}
    if subjects is not None:
        parts["subjects"] = subjects
    texts = {}
    arrays = {}
    for name, record in parts.items():
        encoder = Encoder(name)
        texts[f"{name}.json"] = json.dumps(encoder.encode(record), allow_nan=False)
        arrays.update(encoder.arrays)
    if sum(array.size * array.dtype.itemsize for array in arrays.values()) > UNPACKED_BYTES:
        raise DataError(
            f"With its curves the model is over {UNPACKED_BYTES // 2**30} GiB, the limit. Save it with data=False."
        )
    with atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, text in texts.items():
            archive.writestr(name, text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _read_array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


def _read_records(archive: zipfile.ZipFile, path: str | Path) -> tuple[Record, Record | None]:
    unpacked_size = sum(member.file_size for member in archive.infolist())
    check_unpacked(path, unpacked_size, Path(path).stat().st_size)
    document = json.loads(archive.read("model.json"))
    if document["format"] != "funcsurv":
        raise KeyError("format")
    if document["version"] > FORMAT:
        raise DataError(
            f"{path} is in format {document['version']}, from a newer funcsurv ({document['written_by']}); "
            f"this one reads up to format {FORMAT}. Upgrade funcsurv."
        )
    read_array = partial(_read_array, archive)
    if document["version"] == 1:
        return format_1.translated(document, read_array)
    subjects = None
    if "subjects.json" in archive.namelist():
        subjects = decoded(json.loads(archive.read("subjects.json")), read_array)
    return decoded(document, read_array), subjects


@contextmanager
def opened(path: str | Path) -> Iterator[tuple[Record, Record | None]]:
    """The public records and any subjects' records. A flaw that shows while they are used is blamed on the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            public, subjects = _read_records(archive, path)
        restore_notes(public)
        yield public, subjects
    except DataError:
        raise
    except _DAMAGE as error:
        raise DataError(
            f"{path} is not a saved funcsurv model, or is truncated or damaged ({error}). Save or copy it again."
        ) from None
