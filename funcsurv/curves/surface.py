"""Domains other than an interval: images and meshes."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.curves.mesh import Mesh
from funcsurv.curves.quadrature import trapezoid_weights


@dataclass(frozen=True, eq=False)
class Surface:
    """An image's `axes`, or a mesh's vertex `areas` on one axis of vertex numbers. `mask` is flat; True is inside."""

    axes: tuple[Array, ...]
    mask: Array
    areas: Array | None = None
    titles: tuple[str, ...] = ()  # of the axes, if the user named them
    mesh: Mesh | None = None  # None for an image, and for a mesh that was given by its areas alone
    affine: Array | None = None  # 4 by 4, from the indices along `axes` to millimetres in the space of an image's files
    file_affine: Array | None = None  # the files' own, which differs from `affine` where an axis was turned or cut
    file_header: Array | None = None  # the files' three lengths, NIfTI's code of their space, and their unit in mm

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def axis_titles(self) -> tuple[str, ...]:
        return self.titles or tuple(f"s{axis + 1}" for axis in range(len(self.axes)))

    @property
    def is_mesh(self) -> bool:
        return self.areas is not None

    @cached_property
    def weights(self) -> Array:
        """For integrals, at the points inside."""
        whole = reduce(np.multiply.outer, map(trapezoid_weights, self.axes)) if self.areas is None else self.areas
        return whole.ravel()[self.mask]

    @property
    def index(self) -> pd.Index:
        """Every point's label, inside the mask or not."""
        if self.is_mesh:
            return pd.RangeIndex(len(self.mask), name="vertex")
        return pd.MultiIndex.from_product(self.axes, names=[title.partition(" (")[0] for title in self.axis_titles])

    def has_points_of(self, other: "Surface | None") -> bool:
        return (
            other is not None
            and (self.shape, self.is_mesh) == (other.shape, other.is_mesh)
            and all(
                np.allclose(a, b, rtol=0, atol=1e-9 * np.ptp(a)) for a, b in zip(self.axes, other.axes, strict=True)
            )
            and self._has_mesh_of(other)
            and self._has_place_of(other)
        )

    def _has_mesh_of(self, other: "Surface") -> bool:
        """Where only one of two meshes has its triangles, their areas must tell whether they are the same."""
        if self.mesh is not None and other.mesh is not None:
            return self.mesh.is_same(other.mesh)
        if self.mesh is None and other.mesh is None:
            return True
        mine, theirs = required(self.areas), required(other.areas)
        return np.allclose(mine, theirs, rtol=1e-3, atol=1e-3 * mine.mean())

    def _has_place_of(self, other: "Surface") -> bool:
        """Oblique images can have the same axes and yet lie elsewhere."""
        return self.affine is None or other.affine is None or np.allclose(self.affine, other.affine, atol=1e-4)

    def has_weights_of(self, other: "Surface | None") -> bool:
        """Whether a surface with these points has this mask, and these areas."""
        if other is None or not np.array_equal(self.mask, other.mask):
            return False
        return not self.is_mesh or np.allclose(self.weights, other.weights, rtol=1e-9, atol=0)

    def within(self, mask: Array) -> "Surface":
        return replace(self, mask=self.mask & mask)

    def space_record(self) -> Record:
        """What places the points in space, as arrays by name; empty if nothing does."""
        record = {"affine": self.affine, "file affine": self.file_affine, "file header": self.file_header}
        if self.mesh is not None:
            record["vertices"] = self.mesh.vertices
            record["triangles"] = self.mesh.triangles
            record["part sizes"] = np.array(self.mesh.sizes, dtype=int)
            record["dropped triangles"] = np.array([self.mesh.n_dropped])
        return {key: array for key, array in record.items() if array is not None}

    def in_space(self, record: Record) -> "Surface":
        """Invert `space_record`."""
        mesh = None
        if "vertices" in record:
            sizes = tuple(record["part sizes"].tolist())
            mesh = Mesh(record["vertices"], record["triangles"], sizes, int(record["dropped triangles"][0]))
        placed = replace(self, mesh=mesh, affine=record.get("affine"))
        return replace(placed, file_affine=record.get("file affine"), file_header=record.get("file header"))

    def on_axes(self, axes: list[Array], mask: Array) -> "Surface":
        """The image cut or resampled to other axes. It keeps its place in space if their points are evenly spaced."""
        moved = replace(self, axes=tuple(axes), mask=mask.ravel(), affine=None, file_affine=None)
        if self.affine is None:
            return moved
        to_old = np.eye(4)
        for axis, (old, new) in enumerate(zip(self.axes, axes, strict=True)):
            indices = (new - old[0]) / (old[1] - old[0])
            if not np.allclose(np.diff(indices, 2), 0, atol=1e-6):
                return moved
            to_old[axis, axis] = indices[1] - indices[0]
            to_old[axis, 3] = indices[0]
        return replace(moved, affine=self.affine @ to_old, file_affine=self.file_affine)

    def select(self, values: Array) -> Array:
        return values if self.mask.all() else values.take(np.flatnonzero(self.mask), axis=1, mode="clip")

    def embed(self, values: Array, outside: float) -> Array:
        """Invert `select`."""
        if self.mask.all():
            return values
        whole = np.full((len(values), len(self.mask)), outside)
        whole[:, self.mask] = values
        return whole

    def __str__(self) -> str:
        if self.is_mesh:
            return f"a mesh of {self.mask.sum():,} vertices"
        masked = "" if self.mask.all() else f" ({self.mask.sum():,} points inside the mask)"
        return f"a {' by '.join(map(str, self.shape))} grid{masked}"
