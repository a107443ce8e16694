"""How the voxels of an image file relate to a column's axes, which rise and have more than one point."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array

MILLIMETRES = {"mm": 1.0, "meter": 1000.0, "micron": 0.001, "unknown": 1.0}  # in each of NIfTI's units
_SAME_PLACE = 1e-3  # of the smallest voxel's side; headers hold single precision
_SAME_DIRECTION = 1e-6


@dataclass(frozen=True, eq=False)
class VoxelLayout:
    """A file's three lengths, its `affine` from voxels to millimetres, its NIfTI `space` code, and its `unit`."""

    shape: tuple[int, ...]
    affine: Array
    space: int
    unit: float

    @property
    def long_axes(self) -> list[int]:
        return [axis for axis, length in enumerate(self.shape) if length > 1]

    @property
    def column_shape(self) -> tuple[int, ...]:
        return tuple(self.shape[axis] for axis in self.long_axes)

    @property
    def spacing(self) -> Array:
        return np.linalg.norm(self.affine[:3, self.long_axes], axis=0)

    @property
    def directions(self) -> Array:
        """A unit vector in space for each long axis, as a row."""
        return (self.affine[:3, self.long_axes] / self.spacing).T

    @property
    def is_oblique(self) -> bool:
        return bool(((np.abs(self.directions) > _SAME_DIRECTION).sum(axis=1) > 1).any())

    @property
    def squareness(self) -> float:
        """A voxel's size over the product of its sides: 1 unless it is sheared."""
        return float(np.sqrt(max(np.linalg.det(self.directions @ self.directions.T), 0)))

    @property
    def _falling(self) -> tuple[int, ...]:
        """The column's axes that the files store in the opposite order."""
        if self.is_oblique:
            return ()
        return tuple(np.flatnonzero(self.directions.sum(axis=1) < 0).tolist())

    @property
    def _world_axes(self) -> Array:
        return np.abs(self.directions).argmax(axis=1)

    @property
    def titles(self) -> tuple[str, ...]:
        if self.is_oblique:
            return tuple(f"{'ijk'[axis]} (mm)" for axis in self.long_axes)
        return tuple(f"{'xyz'[axis]} (mm)" for axis in self._world_axes)

    @property
    def column_affine(self) -> Array:
        """From the column's indices to millimetres. A slice's third index is 0."""
        short_axes = [axis for axis in range(3) if axis not in self.long_axes]
        affine = self.affine[:, [*self.long_axes, *short_axes, 3]]
        for axis in self._falling:
            affine[:, 3] += affine[:, axis] * (self.column_shape[axis] - 1)
            affine[:, axis] *= -1
        return affine

    @property
    def axes(self) -> tuple[Array, ...]:
        """Coordinates in space; or, if the axes are oblique, distances along them from the first voxel."""
        starts = np.zeros(len(self.long_axes)) if self.is_oblique else self.column_affine[self._world_axes, 3]
        steps = zip(starts, self.spacing, self.column_shape, strict=True)
        return tuple(start + step * np.arange(length) for start, step, length in steps)

    def to_column(self, images: Array) -> Array:
        """Images on the first axis, from the files' layout to the column's."""
        return np.flip(images.reshape(-1, *self.column_shape), tuple(axis + 1 for axis in self._falling))

    def has_places_of(self, other: "VoxelLayout") -> bool:
        """Whether another layout of this shape puts every voxel in the same place."""
        last_voxel = [*(length - 1 for length in self.shape), 1]
        shift = np.abs(self.affine - other.affine) @ last_voxel
        return bool(shift.max() <= _SAME_PLACE * self.spacing.min())
