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
from funcsurv.saving.arrays import description, read_array
from funcsurv.saving.kept_times import has_coarse_baseline
from funcsurv.saving.notes import note_codes, restore_notes
from funcsurv.saving.values import Encoder, decoded, nothing_imported

# Raise this if a release could misread what the next one writes. A new optional field needs no new format.
FORMAT = 3
# Format 3 adds only the baseline at kept times. Other files are written in format 2, which more releases read.
_USUAL_FORMAT = 2

F = TypeVar("F")

# What reading a damaged file can raise.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ArithmeticError,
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
    coarse: Callable[[F, Array], F] | None = None  # keeps the baseline, if there is one, at some times only


def save(path: str | Path, public: Record, subjects: Record | None) -> None:
    version = FORMAT if has_coarse_baseline(public) else _USUAL_FORMAT
    header = {"format": "funcsurv", "version": version, "written_by": __version__}
    parts = {"model": {**header, **public, "note codes": note_codes(public)}}
    if subjects is not None:
        parts["subjects"] = subjects
    texts = {}
    arrays = {}
    for name, record in parts.items():
        encoder = Encoder(name)
        document = {key: encoder.encode(value) for key, value in record.items()}
        document["arrays"] = {key: description(array.shape, array.dtype) for key, array in encoder.arrays.items()}
        texts[f"{name}.json"] = json.dumps(document, allow_nan=False)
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


def _decoded(archive: zipfile.ZipFile, document: Record) -> Record:
    listed = document.pop("arrays", {})
    record: Record = decoded(document, partial(read_array, archive, listed))
    return record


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
    if document["version"] == 1:
        return format_1.translated(document, partial(read_array, archive, {}))
    subjects = None
    if "subjects.json" in archive.namelist():
        subjects = _decoded(archive, json.loads(archive.read("subjects.json")))
    return _decoded(archive, document), subjects


@contextmanager
def opened(path: str | Path) -> Iterator[tuple[Record, Record | None]]:
    """The public records and any subjects' records. A flaw that shows while they are used is blamed on the file."""
    try:
        with nothing_imported():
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
