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
from funcsurv.saving.values import Encoder, decoded

# Raise this if a release could misread what the next one writes. A new optional field needs no new format.
FORMAT = 2

F = TypeVar("F")


@dataclass(frozen=True)
class Schema(Generic[F]):
    """How one kind of fit becomes records, and back. `public` must need nothing that a fit without subjects lacks."""

    kind: str
    public: Callable[[F], Record]
    subjects: Callable[[F], Record]
    read: Callable[[Record, Record | None], F]


def save(path: str | Path, public: Record, subjects: Record | None) -> None:
    parts = {"model": {"format": "funcsurv", "version": FORMAT, "written_by": __version__, **public}}
    parts |= {} if subjects is None else {"subjects": subjects}
    encoders = {name: Encoder(name) for name in parts}
    texts = {name: json.dumps(encoders[name].encode(record), allow_nan=False) for name, record in parts.items()}
    arrays = {name: array for encoder in encoders.values() for name, array in encoder.arrays.items()}
    if sum(each.size * each.dtype.itemsize for each in arrays.values()) > UNPACKED_BYTES:
        raise DataError(
            f"With its curves the model is over {UNPACKED_BYTES // 2**30} GiB, the limit. Save it with data=False."
        )
    with atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, text in texts.items():
            archive.writestr(f"{name}.json", text, zipfile.ZIP_DEFLATED)
        for name, array in arrays.items():
            with archive.open(name, "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    with archive.open(name) as member:
        return np.lib.format.read_array(member, allow_pickle=False)


@contextmanager
def opened(path: str | Path) -> Iterator[tuple[Record, Record | None]]:
    """The public records and any subjects' records. A flaw that shows while they are used is blamed on the file."""
    try:
        with zipfile.ZipFile(path) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()), Path(path).stat().st_size)
            document = json.loads(archive.read("model.json"))
            if document["format"] != "funcsurv":
                raise KeyError("format")
            if document["version"] > FORMAT:
                raise DataError(
                    f"{path} is in format {document['version']}, from a newer funcsurv ({document['written_by']}); "
                    f"this one reads up to format {FORMAT}. Upgrade funcsurv."
                )
            array = partial(_array, archive)
            if document["version"] == 1:
                yield format_1.translated(document, array)
            else:
                has_subjects = "subjects.json" in archive.namelist()
                yield (
                    decoded(document, array),
                    decoded(json.loads(archive.read("subjects.json")), array) if has_subjects else None,
                )
    except DataError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        AttributeError,
        RecursionError,
        NotImplementedError,
    ) as error:
        raise DataError(
            f"{path} is not a saved funcsurv model, or is truncated or damaged ({error}). Save or copy it again."
        ) from None
