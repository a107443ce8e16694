"""Run patsy's stateful transforms, keeping what they learn as plain state."""

import inspect
import math
from typing import Any

import numpy as np
import pandas as pd
from patsy.mgcv_cubic_splines import TE
from patsy.splines import BS

from funcsurv._limits import check_width
from funcsurv._messages import counted, is_count, warn
from funcsurv.exceptions import ExtrapolationWarning
from funcsurv.formula.table import is_missing


def _check_size(transform: Any, code: str, args: tuple[Any, ...], options: dict[str, Any]) -> None:
    if isinstance(transform, TE):
        return check_width(math.prod(np.shape(each)[1] for each in args if np.ndim(each) == 2), code)
    given = inspect.signature(transform.memorize_chunk).bind(*args, **options).arguments
    sizes = [int(given[name]) for name in ("df", "degree") if is_count(given.get(name))]
    check_width(max([*sizes, int(np.size(given.get("knots", 0)))]), code)


def _extrapolated(transform: BS, code: str, x: Any, *args: Any, **options: Any) -> Any:
    """patsy refuses a value beyond the outer knots. As in R, the end polynomials go on."""
    values, state = np.asarray(x, dtype=float).ravel(), vars(transform)
    knots, degree = state["_all_knots"], state["_degree"]
    if not (outside := (values < knots[0]) | (values > knots[-1])).any():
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


def apply_stateful(transform: Any, learnt: dict[str, Any], code: str, x: Any, *args: Any, **options: Any) -> Any:
    """An empty `learnt` is filled in. Missing values teach nothing, and stay missing."""
    if isinstance(x, pd.Series) and (missing := is_missing(x)).any():
        known = np.asarray(apply_stateful(transform, learnt, code, x[~missing], *args, **options))
        whole = np.full((len(x), *known.shape[1:]), np.nan)
        whole[~missing] = known
        return pd.Series(whole, x.index) if whole.ndim == 1 else whole
    if not learnt:
        _check_size(transform, code, (x, *args), options)
        transform.memorize_chunk(x, *args, **options)
        transform.memorize_finish()
        learnt.update(vars(transform))
    vars(transform).update(learnt)
    if isinstance(transform, BS):
        return _extrapolated(transform, code, x, *args, **options)
    return transform.transform(x, *args, **options)
