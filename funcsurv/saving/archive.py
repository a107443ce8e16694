"""The file: a zip of ``model.json`` and one ``.npy`` for each array."""

import json
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from funcsurv._limits import UNPACKED_BYTES, check_unpacked
from funcsurv._version import __version__
from funcsurv.exceptions import DataError
from funcsurv.io.writing import atomically
from funcsurv.saving.codec import Decoder, Encoder

# Raise this with any change to what a saved class holds, and migrate older files in `load`.
FORMAT = 1


def save(results: Any, path: str | Path, data: bool) -> None:
    encoder = Encoder(shared=not data)
    document = {"format": "funcsurv", "version": FORMAT, "written_by": __version__, "model": encoder.encode(results)}
    if sum(each.size * each.dtype.itemsize for each in encoder.arrays) > UNPACKED_BYTES:
        raise DataError(
            f"With its curves the model is over {UNPACKED_BYTES // 2**30} GiB, the limit. Save it with data=False."
        )
    with atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr("model.json", json.dumps(document, allow_nan=False), zipfile.ZIP_DEFLATED)
        for index, array in enumerate(encoder.arrays):
            with archive.open(f"{index}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, np.asarray(array), allow_pickle=False)


def load(path: str | Path) -> Any:
    """Open results that their ``save`` method wrote.

    Loading runs nothing. But a formula is Python code, which prediction evaluates: load only files that you trust.

    Parameters
    ----------
    path : str or Path

    Returns
    -------
    results
        Of the class that was saved.
    """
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

            def array(index: int) -> Any:
                with archive.open(f"{index}.npy") as member:
                    return np.lib.format.read_array(member, allow_pickle=False)

            return Decoder(array).decode(document["model"])
    except DataError:
        raise
    except (
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        LookupError,
        ValueError,
        TypeError,
        RecursionError,
        NotImplementedError,
    ) as error:
        raise DataError(
            f"{path} is not a saved funcsurv model, or is truncated or damaged ({error}). Save or copy it again."
        ) from None
