"""A column of images, or of values on a surface, from their files."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from funcsurv._messages import counted, warn
from funcsurv._progress import progress_bar
from funcsurv._typing import Array
from funcsurv.curves.parsing.image_files import ImageFile, open_images, read_label, read_structure, read_surface
from funcsurv.curves.parsing.meshes import checked_mesh
from funcsurv.curves.parsing.validation import on_grid
from funcsurv.curves.parsing.voxels import VoxelLayout
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import row_blocks
from funcsurv.exceptions import DataError, DataWarning

File: TypeAlias = str | os.PathLike[str]
Row: TypeAlias = list[Path]  # a file for each part; none if the row is missing

_NAME = "from_images"
_LEAST_SQUARENESS = 0.999


def _is_file(given: object) -> bool:
    return isinstance(given, str | os.PathLike)


def _is_missing(cell: Any) -> bool:
    if isinstance(cell, str):
        return not cell.strip()
    return pd.api.types.is_scalar(cell) and pd.isna(cell)


@dataclass(frozen=True)
class _Volume:
    """The voxels that every file must have, which are those of the `first`."""

    first: Path
    layout: VoxelLayout

    @classmethod
    def of(cls, file: ImageFile) -> "_Volume":
        layout = file.layout
        if layout is None or len(layout.long_axes) < 2:
            raise DataError(f"{file.path} holds values at vertices. Give their surface's file as mesh= (--mesh).")
        if not np.isfinite(layout.affine).all() or not layout.spacing.all() or layout.squareness == 0:
            raise DataError(f"The affine of {file.path} gives its voxels no size. Correct its header.")
        if layout.squareness < _LEAST_SQUARENESS:
            warn(
                f"The voxels of {file.path} are sheared, but integrals and distances take them to be square, which "
                f"overstates their size by {1 / layout.squareness - 1:.1%}. Resample the images to square voxels.",
                DataWarning,
            )
        return cls(file.path, layout)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.layout.column_shape

    def check(self, file: ImageFile) -> None:
        if file.layout is None or file.shape != self.layout.shape:
            difference = f"shape {file.shape}, but {self.first} has {self.layout.shape}"
        elif not self.layout.has_places_of(file.layout):
            found, wanted = (layout.affine[:3].round(4).tolist() for layout in (file.layout, self.layout))
            difference = f"the affine {found}, but {self.first} has {wanted}"
        else:
            return
        raise DataError(f"{file.path} has {difference}. Resample all the images to one template.")

    def arranged(self, images: Array) -> Array:
        return self.layout.to_column(images)


@dataclass(frozen=True)
class _Part:
    """The vertices of one part of a surface."""

    name: str
    size: int
    structure: str

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.size,)

    def check(self, file: ImageFile) -> None:
        size = int(np.prod(file.shape))
        if size != self.size:
            raise DataError(
                f"{file.path} has {size:,} values, but {self.name} has {self.size:,} vertices. "
                "Resample every file to that surface."
            )

    def arranged(self, images: Array) -> Array:
        # FreeSurfer folds a long list of vertices into a volume, with the first axis fastest.
        return images.reshape(len(images), self.size, order="F")


_Space: TypeAlias = _Volume | _Part


def _path(given: Any) -> Path:
    if not _is_file(given):
        raise DataError(f"{_NAME} takes the paths of files, and got {given!r:.60}. For arrays, call Curves itself.")
    return Path(given).expanduser()


def _row(label: object, cell: Any, n_parts: int) -> Row:
    cells = list(cell) if pd.api.types.is_list_like(cell) else [cell]
    files = [_path(given) for given in cells if not _is_missing(given)]
    if files and not len(files) == len(cells) == n_parts:
        raise DataError(
            f"Row {label!r} has {counted(len(files), 'file')}, and needs {n_parts}. Give a mesh for each part of a "
            "surface, and in each row a file for every part or for none. "
            "If a cell has ; between its paths, give paths.str.split(';')."
        )
    return files


def _rows(paths: Any, n_parts: int) -> list[Row]:
    if isinstance(paths, set | frozenset | dict) or not pd.api.types.is_list_like(paths):
        raise DataError(f"{_NAME} takes a file, or a list or a column with a file for each row, in the rows' order.")
    labels = paths.index if isinstance(paths, pd.Series | pd.DataFrame) else None
    cells = paths.to_numpy().tolist() if isinstance(paths, pd.DataFrame) else list(paths)
    labels = range(len(cells)) if labels is None else labels
    rows = [_row(label, cell, n_parts) for label, cell in zip(labels, cells, strict=True)]
    if not any(rows):
        raise DataError(f"{_NAME} got no files. Give the path of at least one.")
    return rows


def _files_of_many(paths: Any, n_parts: int) -> Row | None:
    """The file for each part, if those hold all the rows."""
    if _is_file(paths):
        return _row(0, paths, n_parts) or None
    if n_parts > 1 and isinstance(paths, list | tuple) and len(paths) == n_parts and all(map(_is_file, paths)):
        return list(map(_path, paths))
    return None


class _Values:
    """The column's array as it is filled: single precision, until a file needs more."""

    def __init__(self, n_rows: int, spaces: Sequence[_Space]) -> None:
        self.spaces = spaces
        self.edges = np.cumsum([0, *(space.shape[0] for space in spaces)])
        self.array: Array = np.empty((n_rows, self.edges[-1], *spaces[0].shape[1:]), np.float32)
        self.is_started = False

    def fill(self, first_row: int, part: int, file: ImageFile, advance: Callable[[int], object]) -> None:
        space = self.spaces[part]
        space.check(file)
        if file.dtype.itemsize > self.array.itemsize:
            self.array = self.array.astype(float) if self.is_started else np.empty(self.array.shape)
        self.is_started = True
        target = self.array[first_row:, self.edges[part] : self.edges[part + 1]]
        for block in row_blocks(file.n_images, int(np.prod(space.shape)), cells=2**20):
            target[block] = space.arranged(file.read(block))
            advance(block.stop - block.start)


def _read_rows(rows: list[Row], spaces: Sequence[_Space]) -> Array:
    values = _Values(len(rows), spaces)
    with progress_bar("Reading images", sum(map(len, rows))) as advance, np.errstate(invalid="ignore"):
        for place, row in enumerate(rows):
            for part, path in enumerate(row):
                with open_images(path) as file:
                    if file.n_images != 1:
                        raise DataError(
                            f"{path} holds {file.n_images:,} images, but a row takes one. "
                            "If they are the rows, give this path alone, and not in a list."
                        )
                    values.fill(place, part, file, advance)
    values.array[[not row for row in rows]] = np.nan
    return values.array


def _read_many(files: Row, spaces: Sequence[_Space], n_rows: int) -> Array:
    values = _Values(n_rows, spaces)
    with progress_bar("Reading images", n_rows * len(files)) as advance, np.errstate(invalid="ignore"):
        for part, path in enumerate(files):
            with open_images(path) as file:
                if file.n_images != n_rows:
                    raise DataError(
                        f"{path} holds {counted(file.n_images, 'image')}, but {files[0]} holds {n_rows:,}. "
                        "Give the same rows for every part."
                    )
                values.fill(0, part, file, advance)
    return values.array


def _mask_in_file(path: Path, space: _Space) -> Array:
    if path.suffix == ".label" and isinstance(space, _Part):
        return read_label(path, space.size)
    with open_images(path) as file:
        space.check(file)
        values = np.nan_to_num(space.arranged(file.read(slice(0, 1)))[0])
        if file.n_images != 1 or len(np.unique(values[values != 0])) != 1:
            raise DataError(
                f"The mask {path} must be one image, with 0 outside and one other value inside. "
                "Threshold it, or choose among its labels."
            )
    return values != 0


def _mask(mask: Any, spaces: Sequence[_Space]) -> Any:
    """The mask in the column's layout."""
    if mask is None:
        return None
    masks = [mask] if _is_file(mask) else mask
    if isinstance(masks, list | tuple) and any(map(_is_file, masks)):
        if len(masks) != len(spaces):
            raise DataError(f"Give {counted(len(spaces), 'mask file')}: one for each part; got {len(masks)}.")
        return np.concatenate([_mask_in_file(_path(file), space) for file, space in zip(masks, spaces, strict=True)])
    space = spaces[0]
    if isinstance(space, _Part):
        return np.hstack(mask) if isinstance(mask, list | tuple) else mask
    if np.shape(mask) not in (space.layout.shape, space.shape):
        raise DataError(f"The mask has shape {np.shape(mask)}. Give it the shape of the files, {space.layout.shape}.")
    return space.arranged(np.asarray(mask))[0]


def _meshes(mesh: Any) -> tuple[list[tuple[Array, Array]], list[_Part]]:
    """Each part's vertices and triangles, and what its files must match."""
    is_list = isinstance(mesh, list | tuple) and len(mesh) > 0 and not isinstance(mesh[0], np.ndarray)
    pairs, parts = [], []
    for given in mesh if is_list else [mesh]:
        if _is_file(given):
            pair = read_surface(_path(given))
            part = _Part(f"the mesh {given}", len(pair[0]), read_structure(_path(given)))
        elif isinstance(given, list | tuple) and len(given) == 2 and np.ndim(given[0]) == 2:
            pair = (given[0], given[1])
            part = _Part("its mesh", len(pair[0]), "")
        else:
            raise DataError("mesh takes a surface's file or its arrays (vertices, triangles), or a list of those.")
        pairs.append(pair)
        parts.append(part)
    return pairs, parts


def _check_finite(values: Array, inside: Any, files_by_row: list[Row]) -> None:
    """Refuse an infinite value inside the mask. One outside it becomes NaN."""
    for place, (image, files) in enumerate(zip(values, files_by_row, strict=True)):
        is_infinite = np.isinf(image)
        if not is_infinite.any():
            continue
        if np.shape(inside) != image.shape or np.logical_and(is_infinite, inside).any():
            raise DataError(
                f"Row {place} has infinite values, from {' or '.join(map(str, files))}. "
                "Replace them with NaN, or leave those points out with a mask."
            )
        image[is_infinite] = np.nan


def read_images(paths: Any, mask: Any, mesh: Any) -> CurveSample:
    """The sample that `Curves.from_images` describes."""
    pairs, parts = ([], []) if mesh is None else _meshes(mesh)
    n_parts = max(len(parts), 1)
    of_many = _files_of_many(paths, n_parts)
    rows = [of_many] if of_many else _rows(paths, n_parts)
    with open_images(next(filter(None, rows))[0]) as first:
        spaces: Sequence[_Space] = parts or [_Volume.of(first)]
        n_images = first.n_images
    inside = _mask(mask, spaces)
    values = _read_many(of_many, spaces, n_images) if of_many else _read_rows(rows, spaces)
    _check_finite(values, inside, [of_many for _ in values] if of_many else rows)

    space = spaces[0]
    if isinstance(space, _Part):
        named = replace(checked_mesh(pairs), structures=tuple(part.structure for part in parts))
        return on_grid(values, None, _NAME, inside, mesh=named)
    layout = space.layout
    sample = on_grid(values, layout.axes, _NAME, inside)
    assert sample.surface is not None
    header = np.array([*layout.shape, layout.space, layout.unit])
    surface = replace(
        sample.surface, titles=layout.titles, affine=layout.column_affine, file_affine=layout.affine, file_header=header
    )
    return replace(sample, surface=surface)
