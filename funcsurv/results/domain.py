"""Windows and regions of a curve's domain, and the integrals of its basis over them."""

import numbers
import os
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.curves.quadrature import interpolate
from funcsurv.curves.surface import Surface
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.results.regions import as_masks

Windows: TypeAlias = Sequence[ArrayLike] | Mapping[str, ArrayLike] | Array | pd.DataFrame  # ends, masks or labels


def _integral_to(grid: Array, functions: Array, end: float) -> Array:
    """The integrals from the grid's start to `end`, by the trapezoid rule that the fit uses."""
    points = np.append(grid[grid < end], end)
    values = interpolate(grid, functions, points)
    return np.diff(points) @ (values[1:] + values[:-1]) / 2


def _ends(window: Any) -> tuple[float, float]:
    try:
        ends = np.asarray(window, dtype=float)
    except (TypeError, ValueError):
        ends = np.zeros(0)
    if ends.shape != (2,) or not np.isfinite(ends).all():
        raise FuncsurvError(f"Each window must be two numbers, as in [(0, 6), (6, 12)]; got {window!r}.")
    return float(ends[0]), float(ends[1])


def _over_window(block: Block, lo: float, hi: float, functions: Array) -> Array:
    grid, period = block.basis.axes()[0]
    named = f"The window ({lo:g}, {hi:g})"
    first = grid[0]
    last = grid[-1] if period is None else first + period
    slack = 1e-9 * (last - first)
    if min(lo, hi) < first - (grid[1] - first) - slack or max(lo, hi) > last + (grid[-1] - grid[-2]) + slack:
        raise FuncsurvError(
            f"{named} leaves the domain of {block.basis.name}, {first:g} to {last:g}. Give it in the grid's units."
        )
    if period is None:
        if lo > hi:
            raise FuncsurvError(f"{named} runs backwards. Only a cyclic term wraps round: use lf with cyclic=.")
        # The model integrates over the grid alone, so what lies past an end adds nothing.
        lo, hi = max(lo, first), min(hi, last)
    elif lo > hi:
        hi += period
    if hi <= lo:
        raise FuncsurvError(f"{named} covers none of the domain, {first:g} to {last:g}. Widen it.")
    if period is None:
        return _integral_to(grid, functions, hi) - _integral_to(grid, functions, lo)
    if hi - lo > period + slack:
        raise FuncsurvError(f"{named} is longer than the cycle, {period:g}. Shorten it.")
    if last > grid[-1] + slack:
        grid = np.append(grid, last)
        functions = np.vstack([functions, functions[0]])
    lo_turns, lo = divmod(lo - first, period)
    hi_turns, hi = divmod(hi - first, period)
    whole = _integral_to(grid, functions, last)
    start = _integral_to(grid, functions, first + lo)
    end = _integral_to(grid, functions, first + hi)
    return (hi_turns - lo_turns) * whole + end - start


def _over_region(block: Block, surface: Surface, region: Any) -> Array:
    mask = np.asarray(region)
    term = block.curve
    if mask.dtype != bool or mask.shape != surface.shape:
        raise FuncsurvError(
            f"Each region of {term.name} must be a boolean array of shape {surface.shape}; got {mask.dtype} of shape "
            f"{mask.shape}. Give a list or a dict of such masks, or one array of labels of that shape."
        )
    inside = mask.ravel()[surface.mask]
    if not inside.any():
        raise FuncsurvError(f"A region holds no point at which {term.name} was fitted. Widen it, or leave it out.")
    return term.region_integrals(inside, len(block.columns))


def plain_windows(block: Block, windows: Any) -> tuple[Any, list[Note]]:
    """The findings of `locate`, an atlas or a lone mask as a list or a dict of windows, with notes on doing so."""
    if isinstance(windows, pd.DataFrame) and "sign" in windows:
        if windows.empty:
            raise FuncsurvError("The table of findings is empty, so it has no windows. Give windows chosen beforehand.")
        if "mask" in windows:
            return list(windows["mask"]), []
        if "start" in windows:
            return windows[["start", "end"]].to_numpy(), []
    if block.basis.surface is None:
        return windows, []
    if isinstance(windows, str | os.PathLike):
        raise FuncsurvError(
            f"Give the atlas's labels, not a name such as {os.fspath(windows)!r}. For a GIFTI file, they are "
            "nibabel.load(path).agg_data()."
        )
    return as_masks(windows, block.basis.surface)


def window_integrals(block: Block, windows: Any) -> tuple[pd.Index, Array]:
    """The windows' labels, and for each a row with the integral of every basis function."""
    sums_lags = block.basis.sums_lags
    if not (block.basis.reads_curves or sums_lags):
        raise UndefinedError(f"{block.basis.label} is no curve, so it has no windows. Use contrast.")
    if not (block.basis.is_linear or sums_lags):
        raise UndefinedError(
            f"In {block.basis.label}, the effect of raising a curve depends on that curve. Use contrast."
        )
    names = None
    if isinstance(windows, Mapping):
        names = list(windows)
        windows = windows.values()
    given = list(windows) if np.iterable(windows) else []
    if not given:
        raise FuncsurvError("windows must be a list or a dict of (lo, hi) pairs or, for an image, of boolean masks.")
    surface = block.basis.surface
    if surface is not None:
        rows = [_over_region(block, surface, region) for region in given]
        return pd.Index(names or range(len(rows)), name="region", tupleize_cols=False), np.array(rows)
    if names is None and len(given) == 2 and all(isinstance(end, numbers.Real) for end in given):
        lo, hi = given
        raise FuncsurvError(f"windows is a list, with two numbers for each window. For one, write [({lo}, {hi})].")
    ends = [_ends(window) for window in given]
    labels = pd.Index(names or [f"{lo:g} to {hi:g}" for lo, hi in ends], name="window", tupleize_cols=False)
    if sums_lags:
        return labels, np.array([block.basis.window_sum(lo, hi) for lo, hi in ends])
    return labels, np.array([_over_window(block, lo, hi, block.functions) for lo, hi in ends])


def window_means(block: Block, windows: Any, curves: Array) -> Array:
    """For each window that `window_integrals` accepts, a row with the mean there of each column of `curves`."""
    surface = block.basis.surface
    given = windows.values() if isinstance(windows, Mapping) else windows
    rows = []
    for window in given:
        if surface is None:
            lo, hi = _ends(window)
            length = _over_window(block, lo, hi, np.ones((len(curves), 1)))
            rows.append(_over_window(block, lo, hi, curves) / length)
        else:
            weights = np.asarray(window).ravel()[surface.mask] * surface.weights
            rows.append(weights @ curves / weights.sum())
    return np.array(rows)
