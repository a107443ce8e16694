"""A coefficient function as a NIfTI or GIFTI file, for the user's own viewer."""

import gzip
import os
import re
from collections.abc import Sequence
from itertools import zip_longest
from pathlib import Path
from typing import TypeAlias

import numpy as np

from funcsurv._messages import counted, listed
from funcsurv._typing import Array
from funcsurv.curves.parsing.image_files import STRUCTURE_KEY, import_nibabel, read_surface
from funcsurv.curves.parsing.voxels import MILLIMETRES
from funcsurv.curves.surface import Surface
from funcsurv.design.design import Block
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.io.writing import atomically
from funcsurv.results.over_time import constant_block

MapPaths: TypeAlias = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]

_ENDING = re.compile(r"(\.nii(\.gz)?|(\.shape|\.func)?\.gii)$", re.IGNORECASE)
_ALIGNED_SPACE = 2  # NIfTI's code


def checked_paths(given: MapPaths) -> list[Path]:
    paths = []
    for path in given if isinstance(given, list | tuple) else [given]:
        if not isinstance(path, str | os.PathLike) or not _ENDING.search(Path(path).name):
            raise FuncsurvError(
                f"A map's name ends in .nii or .nii.gz for a volume, and in .shape.gii for a surface; got {path!r}."
            )
        paths.append(Path(path).expanduser())
    return paths


def tagged(path: Path, tag: str) -> Path:
    """The path with a tag before its ending, as in ``map.part-1.shape.gii``."""
    safe_tag = re.sub(r"[^\w.+]+", "-", tag).strip("-")
    return path.with_name(_ENDING.sub(rf".{safe_tag}\1", path.name))


def mapped_surface(blocks: list[Block]) -> Surface:
    """Where the one function of these blocks lies."""
    if len(blocks) > 1:
        raise FuncsurvError(f"A map holds one function. Name one of: {listed(block.label for block in blocks)}.")
    surface = constant_block(blocks[0]).basis.surface
    if surface is None or (not surface.is_mesh and surface.affine is None):
        raise UndefinedError(
            f"{blocks[0].label} has no place in an image's space. A map needs values on a mesh, or images from "
            "Curves.from_images on evenly spaced axes. coef_function gives the same numbers as a table."
        )
    return surface


def _in_files_layout(surface: Surface, values: Array) -> Array | None:
    """The values at the files' own voxels, or None if the images were resampled to others."""
    assert surface.affine is not None
    if surface.file_affine is None or surface.file_header is None:
        return None
    to_file = np.linalg.pinv(surface.file_affine) @ surface.affine
    steps = to_file[:3, : values.ndim]
    is_whole = np.allclose(to_file, to_file.round(), atol=1e-4)
    if not is_whole or not np.allclose(np.abs(steps).sum(axis=0), 1):
        return None
    indices = np.indices(values.shape).reshape(values.ndim, -1)
    voxels = (steps @ indices + to_file[:3, 3:]).round().astype(int)
    shape = surface.file_header[:3].astype(int)
    if (voxels < 0).any() or (shape <= voxels.T).any():
        return None
    volume = np.full(shape, np.nan, values.dtype)
    volume[tuple(voxels)] = values.ravel()
    return volume


def _nifti(surface: Surface, values: Array) -> bytes:
    values = values.reshape(surface.shape)
    volume = _in_files_layout(surface, values)
    affine = np.array(surface.affine if volume is None else surface.file_affine)
    space, unit = (_ALIGNED_SPACE, 1.0) if surface.file_header is None else surface.file_header[3:]
    affine[:3] /= unit
    image = import_nibabel().Nifti1Image(np.atleast_3d(values) if volume is None else volume, affine)
    image.header.set_xyzt_units(next(name for name, size in MILLIMETRES.items() if size == unit))
    image.set_sform(affine, int(space) or _ALIGNED_SPACE)
    return image.to_bytes()


def _gifti(values: Array, label: str, structure: str | None) -> bytes:
    gifti = import_nibabel().gifti
    image = gifti.GiftiImage(darrays=[gifti.GiftiDataArray(values, "shape", meta={"Name": label})])
    if structure:
        image.meta[STRUCTURE_KEY] = structure
    return image.to_bytes()


def _holds_mesh(path: Path) -> bool:
    try:
        read_surface(path)
    except DataError:
        return False
    return True


def write_map(given: MapPaths, surface: Surface, values: Array, label: str) -> list[Path]:
    """Write a value for every point of the surface, and return the files."""
    paths = checked_paths(given)
    if any((path.suffix.lower() == ".gii") != surface.is_mesh for path in paths):
        ending = ".shape.gii" if surface.is_mesh else ".nii or .nii.gz"
        raise FuncsurvError(f"{label} is on {surface}. End the map's name in {ending}.")
    values = values.astype(np.float32)
    if surface.is_mesh:
        sizes = surface.mesh.sizes if surface.mesh is not None else ()
        structures = surface.mesh.structures if surface.mesh is not None else ()
        parts = np.split(values, np.cumsum(sizes[:-1], dtype=int))
        contents = [_gifti(part, label, structure) for part, structure in zip_longest(parts, structures)]
    else:
        contents = [_nifti(surface, values)]
    if len(paths) == 1 and len(contents) > 1:
        paths = [tagged(paths[0], f"part {part + 1}") for part in range(len(contents))]
    if not len(set(paths)) == len(paths) == len(contents):
        raise FuncsurvError(f"{label} has {counted(len(contents), 'part')}. Give one path, or another for each part.")
    for path in paths:
        if surface.is_mesh and _holds_mesh(path):
            raise FuncsurvError(f"{path} holds a mesh, which the map would overwrite. Name another file.")
    for path, content in zip(paths, contents, strict=True):
        with atomically(path) as file:
            file.write(gzip.compress(content, mtime=0) if path.suffix.lower() == ".gz" else content)
    return paths
