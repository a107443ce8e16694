"""The options that several terms take, and their checks."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np

from funcsurv._limits import check_width
from funcsurv._messages import check_count, is_positive
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError, FuncsurvError

Bandwidth: TypeAlias = str | float  # the option smooth: "gcv", a bandwidth, or False
Cycle: TypeAlias = bool | float  # the option cyclic, on one axis
Sizes: TypeAlias = int | Sequence[int]  # the option k, for every axis or for each
Smoothing: TypeAlias = float | Sequence[float | None] | Array  # the option sp


def fixed_smoothing(sp: Smoothing | None) -> Array:
    """The option ``sp`` as numbers, with NaN for each one that is to be estimated."""
    refusal = FormulaError(f"sp must be 0 or more, or a list with one for each level; got {sp!r}.")
    try:
        values = np.atleast_1d(np.array(sp, dtype=float))
    except (TypeError, ValueError):
        raise refusal from None
    if values.ndim != 1 or (values < 0).any():
        raise refusal
    return values


def check_cycle(cyclic: object) -> None:
    if not (isinstance(cyclic, bool) or is_positive(cyclic)):
        raise FormulaError(f"cyclic must be True, False or the length of the cycle; got {cyclic!r}.")


def for_each_axis(option: object, n_axes: int) -> list:
    """An option as a list: as it was given if it is one, and otherwise repeated for each axis."""
    return list(option) if isinstance(option, tuple | list) else [option] * n_axes


def margin_sizes(k: Sizes) -> tuple[int, int]:
    """The option ``k`` of a surface, as a count for each of its two axes."""
    sizes = for_each_axis(k, 2)
    if len(sizes) != 2:
        raise FormulaError(f"k takes one count, or one for each of the two axes; got {k!r}.")
    for size in sizes:
        check_count("k", size, 3)
    check_width(sizes[0] * sizes[1], "its basis")
    return sizes[0], sizes[1]


def finite_numbers(given: object, keyword: str, single: bool = False) -> Array:
    """The argument ``at`` or ``reference`` of a partial effect, as an array."""
    wanted = "one finite number" if single else "finite numbers"
    refusal = FuncsurvError(f"{keyword} must be {wanted}; got {given!r}.")
    try:
        values = np.atleast_1d(np.asarray(given, dtype=float))
    except (TypeError, ValueError):
        raise refusal from None
    if values.ndim != 1 or not len(values) or not np.isfinite(values).all():
        raise refusal
    if single and len(values) > 1:
        raise refusal
    return values
