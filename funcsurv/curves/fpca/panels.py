"""Products of smoothed curves that are too many to keep, found with a fixed number of smoothings of each."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.storage import LARGE, row_blocks

_SHARE_HELD = 0.7  # of the memory that the user's array takes
_MOST_HELD = 2**28  # cells, since an array on disk may exceed memory


def rows_to_hold(sample: CurveSample, width: int) -> int:
    """How many smoothed curves of `width` points to keep in memory at once."""
    cells = _SHARE_HELD * sample.values.size * sample.values.dtype.itemsize / 8
    return max(int(np.clip(cells, LARGE // 2, _MOST_HELD)) // width, 1)


@dataclass(frozen=True)
class Panels:
    """The rows of a matrix, each a linear `transform` of a raw row, which are held `n_held` or so at a time.

    Each pass of `raw` yields the blocks of raw rows, with the rows that each covers.
    """

    raw: Callable[[], Iterator[tuple[slice, Array]]]
    transform: Callable[[Array], Array]
    shape: tuple[int, int]
    n_held: int

    def gram(self) -> Array:
        """The inner products of the rows, filled in the lower triangle."""
        n_rows, width = self.shape
        gram = np.zeros((n_rows, n_rows))
        panel = np.empty((min(self.n_held, n_rows), width))
        for start in range(0, n_rows, len(panel)):
            stop = min(start + len(panel), n_rows)
            held = panel[: stop - start]
            for rows, block in self.raw():
                if rows.stop <= start:
                    continue
                first = max(rows.start, start)
                transformed = self.transform(block[first - rows.start :])
                n_inside = np.clip(stop - first, 0, len(transformed))
                held[first - start : first - start + n_inside] = transformed[:n_inside]
                gram[first + n_inside : rows.stop, start:stop] = transformed[n_inside:] @ held.T
            gram[start:stop, start:stop] = held @ held.T
        return gram

    def combinations(self, loadings: Array) -> Array:
        """A weighted sum of the rows for each column of `loadings`, as a column. Only the sums are transformed."""
        sums = np.zeros((loadings.shape[1], self.shape[1]))
        runs = row_blocks(*sums.shape)
        for rows, block in self.raw():
            for chosen in runs:
                sums[chosen] += loadings[rows, chosen].T @ block
        for chosen in runs:
            sums[chosen] = self.transform(sums[chosen])
        return sums.T
