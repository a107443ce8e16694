"""Cubic splines of one variable that can be evaluated anywhere: the margins of smooths and of tensor products."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.splines import spline_basis


@dataclass(frozen=True)
class Margin:
    """Functions that are cubic between `knots`, and beyond them straight or, if cyclic, repeated.

    ``pieces[a, j]`` multiplies the power a of the share of interval j. `penalty` weights each coefficient's square.
    """

    knots: Array
    pieces: Array
    penalty: Array
    is_cyclic: bool

    @classmethod
    def p_spline(cls, low: float, high: float, size: int, is_cyclic: bool) -> "Margin":
        """With a penalty on second differences. The first function is constant."""
        count, shares = size if is_cyclic else size - 3, np.linspace(0, 1, 4)
        values, penalty = spline_basis((shares[:, None] + np.arange(count)).ravel() / count, "ps", size, 2, is_cyclic)
        pieces = np.linalg.solve(np.vander(shares, increasing=True), values.reshape(4, -1)).reshape(4, count, size)
        return cls(np.linspace(low, high, count + 1), pieces, penalty, is_cyclic)

    @classmethod
    def natural(cls, knots: Array, is_cyclic: bool = False) -> "Margin":
        """The cardinal splines, whose coefficients are the values at the knots. `smoothest_first` penalises them."""
        from scipy.interpolate import CubicSpline

        size, shares = len(knots) - is_cyclic, (knots - knots[0]) / np.ptp(knots)
        values = np.eye(size)[np.arange(len(knots)) % size]
        falling = CubicSpline(shares, values, bc_type="periodic" if is_cyclic else "natural").c
        pieces = falling[::-1] * (np.diff(shares) ** np.arange(4)[:, None])[:, :, None]
        return cls(knots, pieces, np.zeros(size), is_cyclic)

    def smoothest_first(self, means: Array | None = None) -> tuple["Margin", Array]:
        """A `natural` margin rotated so that its squared second derivative is a diagonal penalty, and the rotation.

        With the functions' `means` over some data, it spans only those whose mean is zero.
        """
        size, steps = len(self.penalty), np.diff(self.knots)[:, None] / np.ptp(self.knots)
        free = np.ones((size, 1)) if self.is_cyclic else np.vander(self.knots - self.knots[0], 2, increasing=True)
        if means is not None:
            free = np.column_stack([means, free[:, 1:] - means @ free[:, 1:]])
        whole = np.linalg.qr(free, mode="complete")[0]
        # A linear second derivative has two orthogonal parts on each interval: its mean and its slope.
        root = np.vstack([2 * self.pieces[2] + 3 * self.pieces[3], np.sqrt(3) * self.pieces[3]]) / np.tile(
            steps**1.5, (2, 1)
        )
        _, values, vectors = np.linalg.svd(root @ whole[:, free.shape[1] :], full_matrices=False)
        rotation = np.hstack(
            [whole[:, int(means is not None) : free.shape[1]], whole[:, free.shape[1] :] @ vectors[::-1].T]
        )
        rotation *= np.sign(np.exp(np.linspace(0, 9, size)) @ rotation + 1e-300)
        penalty = np.pad((values[::-1] / values[-1:]) ** 2, (rotation.shape[1] - len(values), 0))
        return replace(self, pieces=self.pieces @ rotation, penalty=penalty), rotation

    def at(self, points: Array) -> Array:
        """The functions at the points, in a new last axis."""
        knots = self.knots
        points = knots[0] + (points - knots[0]) % np.ptp(knots) if self.is_cyclic else points
        interval = np.clip(np.searchsorted(knots, points) - 1, 0, len(knots) - 2)
        share = ((points - knots[interval]) / np.diff(knots)[interval])[..., None]
        inside, (a, b, c, d) = share.clip(0, 1), self.pieces[:, interval]
        return a + inside * (b + inside * (c + inside * d)) + (share - inside) * (b + inside * (2 * c + 3 * inside * d))

    @property
    def feature_weights(self) -> Array:
        """A function's value is that at the first knot, plus these times the `features`."""
        ends = self.pieces[1, 0], np.arange(4) @ self.pieces[:, -1]
        return np.vstack([self.pieces[1:].transpose(1, 0, 2).reshape(-1, len(self.penalty)), *ends])

    def features(self, points: Array) -> Iterator[Array | None]:
        """Three powers of the share of each interval that lies below a point; then how far it is beyond each end.

        None stands for zeros. Unlike `at`, this needs no axis for the functions.
        """
        steps = np.diff(self.knots)
        for knot, step in zip(self.knots, steps, strict=False):
            share = points - knot
            share *= 1 / step
            yield np.clip(share, 0, 1, out=share)
            power = share * share
            yield power
            yield np.multiply(power, share, out=share)
        yield np.minimum(points - self.knots[0], 0) / steps[0] if points.min() < self.knots[0] else None
        yield np.maximum(points - self.knots[-1], 0) / steps[-1] if points.max() > self.knots[-1] else None


def quantile_knots(values: Array, count: int) -> Array:
    """Evenly through the distinct values, so that ties and repeated rows move none."""
    distinct = np.unique(values)
    count = min(count, len(distinct))
    return np.interp(np.linspace(0, len(distinct) - 1, count), np.arange(len(distinct)), distinct)


@dataclass(frozen=True)
class Tensor:
    """The products of two margins' functions, from the smoothest to the roughest."""

    first: Margin
    second: Margin

    @cached_property
    def order(self) -> Array:
        return np.argsort(np.round(np.add.outer(self.first.penalty, self.second.penalty).ravel(), 6), kind="stable")

    @property
    def roughness(self) -> Array:
        """Each function's, along each margin."""
        return self.flat(np.array(np.meshgrid(self.first.penalty, self.second.penalty, indexing="ij")))

    @property
    def penalty(self) -> Array:
        return self.roughness[self.roughness.any(axis=1)]

    def flat(self, products: Array) -> Array:
        """From last axes for the two margins' functions to one for the tensor's."""
        return products.reshape(*products.shape[:-2], len(self.order))[..., self.order]
