"""The files that a folder, a pattern or a zip archive stands for."""

import contextlib
import glob
import os
import tempfile
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from funcsurv._messages import counted, listed, warn
from funcsurv.exceptions import DataError, DataWarning
from funcsurv.io.packing import check_size

_SYSTEM_NAMES = {"__macosx", "__pycache__", "thumbs.db", "desktop.ini", "icon\r", "$recycle.bin"}
_DOCUMENT_ENDINGS = {".md", ".pdf", ".doc", ".docx", ".html", ".png", ".jpg", ".svg", ".py", ".r", ".ipynb", ".fsm"}
_DOCUMENT_STEMS = {"readme", "license", "licence", "sha256sums"}


def _is_hidden(relative: Path) -> bool:
    """Excel's lock files start with a tilde and a dollar sign."""
    return any(part.startswith((".", "~$")) or part.lower() in _SYSTEM_NAMES for part in relative.parts)


def _is_document(path: Path) -> bool:
    return path.suffix.lower() in _DOCUMENT_ENDINGS or path.stem.lower() in _DOCUMENT_STEMS


def _is_pattern(path: Path) -> bool:
    return any(mark in str(path) for mark in "*?[") and not os.path.exists(path)


def _members(archive: zipfile.ZipFile) -> list[str]:
    return [name for name in archive.namelist() if not name.endswith("/") and not _is_hidden(Path(name))]


def _is_archive(path: Path) -> bool:
    """Whether it is a zip archive of several files. A workbook is a zip archive too, and is not meant."""
    if path.suffix.lower() in (".xlsx", ".xlsm", ".npz") or not zipfile.is_zipfile(path):
        return False
    try:
        with zipfile.ZipFile(path) as archive:
            names = _members(archive)
    except zipfile.BadZipFile:
        return False
    return len(names) > 1 and not {"[Content_Types].xml", "mimetype"} & set(names)


def is_file_set(source: str | Path) -> bool:
    """Whether it is a folder, a pattern, or a zip archive of several files."""
    path = Path(source).expanduser()
    return _is_pattern(path) or path.is_dir() or _is_archive(path)


def _found(path: Path) -> list[Path]:
    """The visible files in a folder and below it, or those that fit a pattern; or else the path itself."""
    if _is_pattern(path):
        matches = [Path(match) for match in sorted(glob.glob(str(path), recursive=True))]
        return [match for match in matches if match.is_file() and not _is_hidden(Path(match.name))]
    if path.is_dir():
        return [file for file in sorted(path.rglob("*")) if file.is_file() and not _is_hidden(file.relative_to(path))]
    return [path]


def data_files(source: str | Path) -> list[str]:
    """The files that would be read, which an output must not overwrite."""
    if not is_file_set(source):
        return [str(source)]
    return [str(path) for path in _found(Path(source).expanduser()) if not _is_document(path)]


def _extract(path: Path, folder: Path) -> None:
    try:
        check_size(path)
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder, _members(archive))
    except DataError:
        raise
    except Exception as error:
        raise DataError(f"Cannot unpack {path.name} ({error}). Unpack it yourself, and give the folder.") from error


@contextlib.contextmanager
def opened_files(
    sources: Sequence[str | Path], subjects_file: Path | None, keeps_documents: bool
) -> Iterator[dict[str, Path]]:
    """The files, by their names below the folder that they share. An archive is unpacked for the time being."""
    with contextlib.ExitStack() as stack:
        paths: list[Path] = []
        for source in sources:
            path = Path(source).expanduser()
            if not _is_pattern(path) and not path.exists():
                raise DataError(f"There is no file {str(source)!r}. Check the path.")
            if len(sources) == 1 and _is_archive(path):
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
                _extract(path, folder)
                path = folder
            paths += [Path(os.path.abspath(file)) for file in _found(path) if not _is_hidden(Path(file.name))]
        if subjects_file is not None:
            paths = [path for path in paths if not path.samefile(subjects_file)]
        documents = [path.name for path in paths if _is_document(path)]
        if documents and not keeps_documents:
            warn(f"Left out, as not data: {counted(len(documents), 'file')} ({listed(documents)}).", DataWarning)
            paths = [path for path in paths if not _is_document(path)]
        if not paths:
            given = listed(repr(str(source)) for source in sources) or "An empty list"
            raise DataError(f"{given} gives no files of data. Check the path.")
        root = os.path.commonpath([path.parent for path in paths])
        yield {path.relative_to(root).as_posix(): path for path in paths}
