"""The share of subjects whose curve is at or below a value, at each point."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array


@dataclass(frozen=True)
class PointwiseRanks:
    """`ordered` has a row of sorted values for each point. `shares` follows it if the subjects' counts differ."""

    ordered: Array
    shares: Array | None

    @classmethod
    def of(cls, values: Array, counts: Array | None) -> "PointwiseRanks":
        ordered = np.array(values.T, order="C")
        if counts is None:
            ordered.sort(axis=1)
            return cls(ordered, None)
        order = np.argsort(ordered, axis=1)
        shares = np.pad(np.cumsum(counts[order], axis=1) / counts.sum(), ((0, 0), (1, 0)))
        return cls(np.take_along_axis(ordered, order, 1), shares)

    def __call__(self, values: Array) -> Array:
        # A curve that was smoothed in another batch can differ from its fitted self by round-off.
        raised = np.add(values.T, 1e-12 * np.abs(self.ordered[:, [0, -1]]).max(), order="C")
        below = np.array([known.searchsorted(new, "right") for known, new in zip(self.ordered, raised, strict=True)])
        return (below / self.ordered.shape[1] if self.shares is None else np.take_along_axis(self.shares, below, 1)).T
