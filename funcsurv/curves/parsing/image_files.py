"""Single NIfTI, MGH, GIFTI and FreeSurfer files, through nibabel."""

import gzip
import os
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from io import BufferedIOBase
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.parsing.voxels import MILLIMETRES, VoxelLayout
from funcsurv.exceptions import DataError, FuncsurvError

_ENDINGS = {"NIfTI": (".nii", ".nii.gz", ".hdr", ".img"), "MGH": (".mgh", ".mgz"), "GIFTI": (".gii", ".gii.gz")}
# FreeSurfer's own files have no fixed ending, but start with these bytes.
_FREESURFER_VALUES = b"\xff\xff\xff"
_FREESURFER_SURFACE = b"\xff\xff\xfe"
_FREESURFER_NAME = re.compile(r"[lr]h\.\w")
_SCANNER_SPACE = 1  # NIfTI's code
_READ_SIZE = 2**20
STRUCTURE_KEY = "AnatomicalStructurePrimary"  # in GIFTI's metadata; viewers match a map to its surface by it


def import_nibabel() -> ModuleType:
    try:
        import nibabel
    except ImportError:
        raise DataError('Image files need nibabel. Install it: pip install "funcsurv[images]"') from None
    return nibabel


def image_format(path: Path) -> str | None:
    """The name of the file's format, if it is one for images or surfaces."""
    for name, endings in _ENDINGS.items():
        if path.name.lower().endswith(endings):
            return name
    if os.path.isfile(path):
        with path.open("rb") as file:
            if file.read(3) in (_FREESURFER_VALUES, _FREESURFER_SURFACE):
                return "FreeSurfer"
    return None


def names_image(path: Path) -> bool:
    """Whether this is an image file, or is named like one."""
    return bool(_FREESURFER_NAME.match(path.name)) or image_format(path) is not None


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Name the file in any error. A damaged one makes nibabel and its decompressors raise a dozen classes."""
    if not path.is_file():
        if path.is_dir() or "*" in str(path):
            kind = "folder" if path.is_dir() else "pattern"
            raise DataError(
                f"{path} is a {kind}, not a file. Give each row's own path, in the order of the table of people, as "
                """in [f"images/{id}.nii.gz" for id in people["id"]]."""
            )
        raise DataError(f"There is no file {path}. Correct the path; a row without an image takes a missing value.")
    try:
        yield
    except (FuncsurvError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise DataError(f"{path} is damaged or cannot be read ({reason}). Copy or export it again.") from None


@dataclass(frozen=True)
class ImageFile:
    """An open file. `data` has the images on its last axis, if it has several, and is read when it is indexed."""

    path: Path
    data: Any
    shape: tuple[int, ...]  # of one image
    layout: VoxelLayout | None = None  # None for a format that only holds values at vertices

    @property
    def n_images(self) -> int:
        return int(np.prod(self.data.shape[len(self.shape) :]))

    @property
    def dtype(self) -> np.dtype:
        """The smallest type of float that holds the values."""
        if self.data.dtype.kind not in "biuf":
            raise DataError(f"{self.path} holds colours or complex numbers. Export one real number for each point.")
        return np.result_type(self.data.dtype, np.float32)

    def read(self, rows: slice) -> Array:
        """Some of the images, on the first axis."""
        if self.n_images == 1:
            return np.asarray(self.data).reshape(1, *self.shape)
        return np.moveaxis(self.data[..., rows], -1, 0).reshape(-1, *self.shape)


def _freesurfer_start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(7)


def _refuse_surface(path: Path) -> DataError:
    return DataError(f"{path} holds a surface and no values. Give it as the mesh of files that hold values.")


def _freesurfer_values(path: Path) -> ImageFile:
    start = _freesurfer_start(path)
    if start[:3] == _FREESURFER_SURFACE:
        raise _refuse_surface(path)
    values = import_nibabel().freesurfer.read_morph_data(path)
    if len(values) != int.from_bytes(start[3:], "big"):
        raise EOFError("it ends early")
    return ImageFile(path, values, values.shape)


def _gifti_values(path: Path) -> ImageFile:
    nibabel = import_nibabel()
    geometry = [nibabel.nifti1.intent_codes.code[name] for name in ("pointset", "triangle")]
    arrays = [array for array in nibabel.load(path).darrays if array.intent not in geometry]
    if not arrays:
        raise _refuse_surface(path)
    if any(array.intent == nibabel.nifti1.intent_codes.code["node index"] for array in arrays):
        raise DataError(f"{path} has values for a list of vertices. Export it with a value for every vertex.")
    values = np.column_stack([array.data for array in arrays])
    return ImageFile(path, values, values.shape[:1])


def _voxel_layout(path: Path, image: Any) -> VoxelLayout:
    header = image.header
    space, unit = _SCANNER_SPACE, "mm"
    if hasattr(header, "get_xyzt_units"):
        space = int(header["sform_code"]) or int(header["qform_code"])
        unit = header.get_xyzt_units()[0]
    affine = np.array(image.affine, dtype=float)
    affine[:3] *= MILLIMETRES[unit]
    shape = (*map(int, image.shape), 1, 1)[:3]
    if any(length > 1 for length in image.shape[3:-1]):
        raise DataError(f"{path} has shape {image.shape}. It takes three axes of space, and one more for the rows.")
    return VoxelLayout(shape, affine, space, MILLIMETRES[unit])


@contextmanager
def open_images(path: Path) -> Iterator[ImageFile]:
    """The images in a file, or its sets of values at vertices."""
    nibabel = import_nibabel()
    with reading(path), ExitStack() as cleanup:
        kind = image_format(path)
        if kind is None:
            raise DataError(f"{path} is not a NIfTI, MGH, GIFTI or FreeSurfer file. Convert it to one of those.")
        if kind in ("FreeSurfer", "GIFTI"):
            yield _gifti_values(path) if kind == "GIFTI" else _freesurfer_values(path)
            return
        stream: BufferedIOBase | None
        if path.suffix.lower() in (".gz", ".mgz"):
            stream = cleanup.enter_context(gzip.open(path))
            image_class = nibabel.MGHImage if kind == "MGH" else type(nibabel.load(path))
            image = image_class.from_stream(stream)
        elif kind == "MGH":  # nibabel.load would leave the file open
            stream = cleanup.enter_context(path.open("rb"))
            image = nibabel.MGHImage.from_stream(stream)
        else:
            stream = None
            image = nibabel.load(path, mmap=False)
        if isinstance(image, nibabel.Cifti2Image):
            raise DataError(f"{path} is a CIFTI file. Split it into GIFTI files, with wb_command -cifti-separate.")
        layout = _voxel_layout(path, image)
        yield ImageFile(path, image.dataobj, layout.shape, layout)
        # Only reading to the end compares the checksum, without which damage can pass for other numbers.
        while stream is not None and stream.read(_READ_SIZE):
            pass


def read_surface(path: Path) -> tuple[Array, Array]:
    """The vertices and triangles in a GIFTI or FreeSurfer file."""
    nibabel = import_nibabel()
    with reading(path):
        if _freesurfer_start(path)[:3] == _FREESURFER_SURFACE:
            return nibabel.freesurfer.read_geometry(path)
        if image_format(path) == "GIFTI":
            image = nibabel.load(path)
            vertices, triangles = (image.get_arrays_from_intent(name) for name in ("pointset", "triangle"))
            if len(vertices) == len(triangles) == 1:
                return vertices[0].data, triangles[0].data
    raise DataError(f"{path} does not hold one surface. The mesh is a file such as lh.white or left.surf.gii.")


def read_structure(path: Path) -> str:
    """The anatomical structure that a surface's file names, or "" if it names none."""
    if image_format(path) != "GIFTI":
        return ""
    with reading(path):
        image = import_nibabel().load(path)
    for holder in (*image.get_arrays_from_intent("pointset"), image):
        if holder.meta.get(STRUCTURE_KEY):
            return holder.meta[STRUCTURE_KEY]
    return ""


def read_label(path: Path, n_vertices: int) -> Array:
    """Marks the vertices that a FreeSurfer label lists."""
    with reading(path):
        listed = import_nibabel().freesurfer.read_label(path)
    if np.any((listed < 0) | (listed >= n_vertices)):
        raise DataError(f"{path} lists vertices that a mesh of {n_vertices:,} lacks. Give this mesh's own label.")
    return np.isin(np.arange(n_vertices), listed)
