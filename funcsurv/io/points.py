"""Put the curves that were read on their points: those that their names state, or the user's."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, suggestion, warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import Curves
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.parsing.names import bare_names, is_point, stem_of, wide_names
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io.labels import file_axis, labels_of, with_labels

# For each curve that is still on 1, 2, ..., the names along each of its axes.
AxisNames = dict[str, list[list[str] | None]]

_NUMBER = r"\s*[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,3})?\s*"
_AXIS = rf"{_NUMBER}(?::{_NUMBER}){{1,2}}|{_NUMBER}(?:,{_NUMBER})+"
_POINTS = re.compile(rf"(?:{_AXIS})(?:x(?:{_AXIS}))*")
_MOST_POINTS = 10**7
_FORMS = "numbers such as 0,5,15, or start:stop:step such as 0:23.5:0.5"


def is_points(given: str) -> bool:
    """Whether the text states points, and so is not a column's name."""
    return bool(_POINTS.fullmatch(given))


def _axis(given: Any) -> Array:
    if isinstance(given, str) and not re.fullmatch(_AXIS, given):
        raise FuncsurvError(f"Cannot read the grid {given!r}. Give {_FORMS}.")
    if isinstance(given, str) and ":" in given:
        start, stop, step = (Fraction(part.strip()) for part in [*given.split(":"), "1"][:3])
        steps = (stop - start) / step if step else Fraction(0)
        # A step such as 0.3333 may be rounded; the ends are not.
        if not 1 <= round(steps) <= _MOST_POINTS or abs(steps - round(steps)) > min(steps / 1000, Fraction(1, 10)):
            raise FuncsurvError(f"In the grid {given!r}, whole steps do not lead from start to stop. Give {_FORMS}.")
        return np.linspace(float(start), float(stop), round(steps) + 1)
    try:
        points = np.array(given.split(",") if isinstance(given, str) else given, dtype=float)
    except (TypeError, ValueError):
        points = np.array([])
    if points.ndim != 1 or len(points) < 2:
        raise FuncsurvError(f"Cannot read the grid {given!r}. Give a long file's column, or {_FORMS}.")
    return points


def _axes(given: Any) -> tuple[Array, ...]:
    if isinstance(given, str):
        return tuple(map(_axis, given.split("x") if is_points(given) else [given]))
    is_nested = isinstance(given, tuple | list) and all(
        is_points(axis) if isinstance(axis, str) else hasattr(axis, "__len__") for axis in given
    )
    return tuple(map(_axis, given if is_nested and given else [given]))


@dataclass(frozen=True)
class Grids:
    """The `grid` option: a long file's column, and the axes of curves by name (None for the only curve)."""

    column: str | None
    axes: Mapping[str | None, tuple[Array, ...]]

    @classmethod
    def of(cls, given: Any, column: str | None = None) -> "Grids":
        if given is None or (isinstance(given, str) and not is_points(given)):
            return cls(given or column, {})
        named = given if isinstance(given, Mapping) else {None: given}
        return cls(column, {name: _axes(points) for name, points in named.items()})


def _curves(values: Any, axes: tuple[Array, ...], name: str) -> Curves:
    shape = tuple(values.shape[1:])
    if shape != tuple(map(len, axes)):
        found = " by ".join(map(str, shape))
        given = " by ".join(str(len(axis)) for axis in axes)
        raise DataError(f"The curve {name!r} has {found} points, but its grid has {given}. Give one for each.")
    try:
        return Curves(values, axes[0] if len(axes) == 1 else axes)
    except DataError as error:
        raise DataError(f"In the curve {name!r}: {error}") from None


def _stated(labels: list[str] | None, length: int, name: str) -> tuple[Array, Label]:
    """The point of each column in turn, and the label of their axis."""
    default, cause = np.arange(1.0, length + 1), ""
    if labels is None:
        return default, Label()
    try:
        found = bare_names(labels)
    except DataError as error:
        found, cause = None, f" {error}"
    if found is None or found.is_image:
        warn(
            f"The names {listed(map(repr, labels), 3)} of {name!r} give no points, so it is on 1 to {length}.{cause} "
            "To place it, give its grid (grid=, --grid).",
            DataWarning,
        )
        return default, Label()
    for message in found.warnings:
        warn(message, DataWarning)
    return pd.Series(found.points, index=found.columns)[labels].to_numpy(), file_axis(found.unit)


def _bare_points(frame: pd.DataFrame) -> list[Any]:
    """The headers that are only points, as a spectrum's wavelengths are."""
    return [header for header in frame if re.fullmatch(_NUMBER, str(header)) or is_point(header)]


def _gathered(frame: pd.DataFrame, name: str, axes: tuple[Array, ...]) -> pd.DataFrame:
    """With the wide columns of `name` as one column of curves."""
    if name not in _candidates(frame):
        frame = frame.rename(columns={header: f"{name}_{header}" for header in _bare_points(frame)})
    found = wide_names(name, frame.columns, axes[0] if len(axes) == 1 else axes)
    if found is None:
        raise DataError(f"There is no curve {name!r} for the grid. {suggestion(name, _candidates(frame))}")
    if name in frame and name not in found.columns:
        raise DataError(f"The column {name!r} has the name that its curve needs. Rename it.")
    for message in found.omissions:
        warn(message, DataWarning)
    columns, values = found.columns, frame[found.columns]
    if found.is_image:
        columns = [columns[place] for place in np.lexsort(found.points.T[::-1])]
        values = frame[columns]
        shape = [len(np.unique(axis)) for axis in found.points.T]
        if len(axes) > 1 and np.prod(shape) == len(columns):
            values = _curves(values, (np.arange(len(columns), dtype=float),), name).values.reshape(-1, *shape)
    if columns != list(frame.columns[frame.columns.isin(columns)]):
        warn(
            f"The grid of {name!r} is given to its columns in the order of their names ({listed(columns, 3)}), "
            "which is not their order in the file. List the points in that order.",
            DataWarning,
        )
    place = int(np.argmax(frame.columns.isin(columns)))
    rest = frame.drop(columns=columns)
    curves = pd.Series(_curves(values, axes, name), index=frame.index, name=name)
    return pd.concat([rest.iloc[:, :place], curves, rest.iloc[:, place:]], axis=1)


def _candidates(frame: pd.DataFrame) -> dict[str, int]:
    """Each curve, wide or in one column, with its number of points."""
    sizes = {stem: count for stem, count in Counter(map(stem_of, frame.columns)).items() if stem and count > 1}
    whole = {name: frame[name].array for name in frame.select_dtypes("curves")}
    return sizes | {name: int(np.prod(curves.values.shape[1:])) for name, curves in whole.items()}


def _only_curve(frame: pd.DataFrame, axes: tuple[Array, ...]) -> str:
    sizes = _candidates(frame)
    fitting = [name for name, size in sizes.items() if size == np.prod([*map(len, axes)])] or list(sizes)
    if not fitting and len(_bare_points(frame)) > 1:
        raise DataError("The curve's headers are only points. Give it a name, as in grid={'W': ...} or --grid W=...")
    if not fitting:
        raise DataError("A grid is given, but the data have no curve. Give the file of curves too, or no grid.")
    if len(fitting) > 1:
        raise DataError(
            f"The grid could be that of {listed(map(repr, fitting))}. Name its curve, as in "
            f"grid={{{fitting[0]!r}: ...}} or --grid {fitting[0]}=..."
        )
    return fitting[0]


def placed(frame: pd.DataFrame, names: AxisNames, grids: Grids) -> pd.DataFrame:
    """The frame with every curve on its points."""
    wanted = {name: axes for name, axes in grids.axes.items() if name is not None}
    if None in grids.axes:
        others = [header for header in frame if header not in wanted and stem_of(header) not in wanted]
        wanted[_only_curve(frame[others], grids.axes[None])] = grids.axes[None]
    # Points that the user gives may be in any unit, so only those that the names state have a label.
    stated: dict[str, Label] = {}
    for name in [name for name in names if name not in wanted and any(names[name])]:
        lengths = frame[name].array.values.shape[1:]
        found = [_stated(labels, size, name) for labels, size in zip(names[name], lengths, strict=True)]
        wanted[name] = tuple(points for points, _ in found)
        stated[name] = found[0][1] if len(found) == 1 else Label()
    for name, axes in wanted.items():
        curves = frame[name].array if name in frame else None
        if isinstance(curves, Curves):
            if not isinstance(curves.grid, tuple) and curves.grid.ndim > 1:
                raise DataError(f"Each curve of {name!r} has points of its own. Correct them in the file.")
            frame = frame.copy(deep=False)
            labels = Labels(stated.get(name, Label()), labels_of(curves).value)
            frame[name] = with_labels(_curves(curves.values, axes, name), labels)
        else:
            frame = _gathered(frame, name, axes)
    return frame
