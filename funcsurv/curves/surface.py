"""Domains other than an interval: images and meshes."""

from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights


@dataclass(frozen=True, eq=False)
class Surface:
    """An image's `axes`, or a mesh's vertex `areas` on one axis of vertex numbers. `mask` is flat; True is inside."""

    axes: tuple[Array, ...]
    mask: Array
    areas: Array | None = None
    titles: tuple[str, ...] = ()  # of the axes, if the user named them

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
        )

    def has_weights_of(self, other: "Surface | None") -> bool:
        """Whether a surface with these points has this mask, and these areas."""
        if other is None or not np.array_equal(self.mask, other.mask):
            return False
        return not self.is_mesh or np.allclose(self.weights, other.weights, rtol=1e-9, atol=0)

    def within(self, mask: Array) -> "Surface":
        return replace(self, mask=self.mask & mask)

    def select(self, values: Array) -> Array:
        return values if self.mask.all() else values.compress(self.mask, axis=1)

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
