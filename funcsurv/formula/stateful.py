"""Run patsy's stateful transforms, keeping what they learn as plain state."""

import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._adapters import patsy
from funcsurv._adapters.patsy import StatefulTransform
from funcsurv._limits import check_width
from funcsurv._messages import counted, is_count, warn
from funcsurv._typing import Array
from funcsurv.exceptions import ExtrapolationWarning
from funcsurv.formula.table import is_missing


def _check_size(transform: StatefulTransform, code: str, args: tuple[ArrayLike, ...], options: dict[str, Any]) -> None:
    """Refuse a basis that would be too wide, before it is built."""
    if patsy.is_tensor_product(transform):
        widths = [np.shape(basis)[1] for basis in args if np.ndim(basis) == 2]
        check_width(math.prod(widths), code)
        return
    given = inspect.signature(transform.memorize_chunk).bind(*args, **options).arguments
    sizes = [int(given[name]) for name in ("df", "degree") if is_count(given.get(name))]
    n_knots = int(np.size(given.get("knots", 0)))
    check_width(max([*sizes, n_knots]), code)


def _b_spline_basis(transform: StatefulTransform, code: str, x: ArrayLike, *args: Any, **options: Any) -> Array:
    """The columns of ``bs``. patsy refuses a value beyond the outer knots; here, as in R, the end polynomials go on."""
    values = np.asarray(x, dtype=float).ravel()
    knots, degree = patsy.knots_and_degree(transform)
    outside = (values < knots[0]) | (values > knots[-1])
    if not outside.any():
        return transform.transform(x, *args, **options)
    from scipy.interpolate import BSpline

    warn(
        f"{code} is extrapolated for {counted(int(outside.sum()), 'value')} outside its range, {knots[0]:g} to "
        f"{knots[-1]:g}. A polynomial can go far astray there; cr goes on as a straight line.",
        ExtrapolationWarning,
    )
    basis = np.array(transform.transform(values.clip(knots[0], knots[-1]), *args, **options))
    whole = BSpline(knots, np.eye(len(knots) - degree - 1), degree)(values[outside])
    basis[outside] = whole[:, -basis.shape[1] :]
    return basis


def apply_stateful(
    transform: StatefulTransform, learnt: dict[str, Any], code: str, x: ArrayLike, *args: Any, **options: Any
) -> Any:
    """Transform `x` with what was `learnt`, which is first filled in if it is empty.

    Missing values teach nothing, and stay missing.
    """
    if isinstance(x, pd.Series) and is_missing(x).any():
        missing = is_missing(x)
        known = np.asarray(apply_stateful(transform, learnt, code, x[~missing], *args, **options))
        whole = np.full((len(x), *known.shape[1:]), np.nan)
        whole[~missing] = known
        return pd.Series(whole, x.index) if whole.ndim == 1 else whole
    if not learnt:
        _check_size(transform, code, (x, *args), options)
        transform.memorize_chunk(x, *args, **options)
        transform.memorize_finish()
        learnt.update(patsy.learnt_state(transform))
    patsy.restore_state(transform, learnt)
    if patsy.is_b_spline(transform):
        return _b_spline_basis(transform, code, x, *args, **options)
    return transform.transform(x, *args, **options)
