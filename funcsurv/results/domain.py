"""Windows and regions of a curve's domain, and the integrals of its basis over them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.curves.quadrature import interpolate
from funcsurv.curves.surface import Surface
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.terms.base import Term
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.lf import LfTerm


def axes_of(term: Term[Any]) -> list[tuple[Array, float | None]]:
    """Each axis' points, with the length of its cycle if it has one."""
    axes = [term.grid] if term.surface is None else list(term.surface.axes)
    cyclic = term.cyclic if isinstance(term, LfTerm) else False
    cycles = cyclic if isinstance(cyclic, tuple | list) else [cyclic] * len(axes)
    return [
        (axis, float(np.ptp(axis) if cycle is True else cycle) or None)
        for axis, cycle in zip(axes, cycles, strict=True)
    ]


def _integral_to(grid: Array, functions: Array, end: float) -> Array:
    """From the grid's start, of functions that are linear between its points, as the fit's trapezoid rule has them."""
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


def _over_window(block: Block, lo: float, hi: float) -> Array:
    ((grid, period),), functions, named = axes_of(block.basis), block.functions, f"The window ({lo:g}, {hi:g})"
    first, last = grid[0], grid[-1] if period is None else grid[0] + period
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
        grid, functions = np.append(grid, last), np.vstack([functions, functions[0]])
    (lo_turns, lo), (hi_turns, hi) = divmod(lo - first, period), divmod(hi - first, period)
    whole, start, end = (_integral_to(grid, functions, each) for each in (last, first + lo, first + hi))
    return (hi_turns - lo_turns) * whole + end - start


def _over_region(block: Block, surface: Surface, region: Any) -> Array:
    mask, term = np.asarray(region), block.basis
    if mask.dtype != bool or mask.shape != surface.shape:
        raise FuncsurvError(
            f"Each region of {term.name} must be a boolean array of shape {surface.shape}; got {mask.dtype} of shape "
            f"{mask.shape}. Give a list or a dict of such masks."
        )
    if not (inside := mask.ravel()[surface.mask]).any():
        raise FuncsurvError(f"A region holds no point at which {term.name} was fitted. Widen it, or leave it out.")
    if isinstance(term, LfTerm):  # its weights close any cycle
        return inside @ term.integrators
    return (inside * surface.weights) @ block.functions


def window_integrals(block: Block, windows: Any) -> tuple[pd.Index, Array]:
    """The windows' labels, and for each a row with the integral of every basis function."""
    if not isinstance(block.basis, CurveTerm):
        raise UndefinedError(f"{block.basis.label} is no curve, so it has no windows. Use contrast.")
    if not block.basis.is_linear:
        raise UndefinedError(
            f"In {block.basis.label}, the effect of raising a curve depends on that curve. Use contrast."
        )
    names = list(windows) if isinstance(windows, Mapping) else None
    given = list(windows.values() if isinstance(windows, Mapping) else windows if np.iterable(windows) else [])
    if not given:
        raise FuncsurvError("windows must be a list or a dict of (lo, hi) pairs or, for an image, of boolean masks.")
    if (surface := block.basis.surface) is not None:
        rows = [_over_region(block, surface, region) for region in given]
        return pd.Index(names or range(len(rows)), name="region", tupleize_cols=False), np.array(rows)
    ends = [_ends(window) for window in given]
    labels = pd.Index(names or [f"{lo:g} to {hi:g}" for lo, hi in ends], name="window", tupleize_cols=False)
    return labels, np.array([_over_window(block, lo, hi) for lo, hi in ends])
