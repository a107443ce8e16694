"""What the terms whose function is a tensor product of two splines share: its record, and its slices."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.curves.margins import Tensor
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import FuncsurvError
from funcsurv.terms.curve_records import margin_record, read_margin, read_surface, surface_record
from funcsurv.terms.options import finite_numbers


def tensor_record(tensor: Tensor, shown: Surface) -> Record:
    return {"margins": [margin_record(tensor.first), margin_record(tensor.second)], "shown": surface_record(shown)}


def read_tensor(record: Record) -> tuple[Tensor, Surface]:
    first, second = record["margins"]
    return Tensor(read_margin(first), read_margin(second)), required(read_surface(record["shown"]))


def nearest(points: Array, wanted: Array) -> Array:
    """The position of the point that is nearest to each wanted one."""
    return np.abs(wanted[:, None] - points).argmin(axis=1)


def slice_places(at: ArrayLike, points: Array, title: str) -> Array:
    """The places of the slices that a user asked for, which may lie up to one step outside `points`."""
    places = finite_numbers(at, "at")
    if places.min() < 2 * points[0] - points[1] or places.max() > 2 * points[-1] - points[-2]:
        raise FuncsurvError(f"at must lie in the range of {title}, {points[0]:g} to {points[-1]:g}.")
    return places


def slice_cells(shown: Surface, places: Array) -> tuple[pd.MultiIndex, Array, Array]:
    """The cells of the slices at these places on the first axis, and each cell's two coordinates."""
    cells = pd.MultiIndex.from_product([places, shown.axes[1]], names=shown.index.names)
    return cells, cells.get_level_values(0).to_numpy(), cells.get_level_values(1).to_numpy()
