"""The terms as functions, for patsy, formulaic and statsmodels' formulas."""

import inspect
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from funcsurv._keywords import Default
from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError
from funcsurv.terms.af import AfTerm
from funcsurv.terms.base import Term
from funcsurv.terms.calls import linear_term
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.fpc import FpcTerm
from funcsurv.terms.protocol import Transform, stateful
from funcsurv.terms.scalar_source import Numbers
from funcsurv.terms.smooth import SmoothTerm

T = TypeVar("T", bound=Term[Any])
_DEFAULT_K: int = Default(20)


class _FpcTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        term = FpcTerm("curves", *args, **options)
        if isinstance(term.r, str):
            raise FormulaError(
                f"fpc(r={term.r!r}) needs a funcsurv model to choose r. Here, give a count or a share: fpc(W, r=4)."
            )
        return term


@stateful(_FpcTransform)
def fpc(W: Any, r: Any = "aic", max_r: int | None = None, smooth: Any = "gcv", grid: Any = None) -> Array:
    """A formula term: the principal component scores of a curve.

    funcsurv's formulas know it without an import. Once imported it also works, with a fixed `r`, in
    ``patsy.dmatrix`` and in statsmodels' formulas.

    Parameters
    ----------
    W : curves
        A `Curves` column, a column of arrays or a 2-D array; in funcsurv's formulas, also the stem of
        wide columns ``W_1, W_2, ...``.
    r : int, float, "aic", "bic" or "reml"
        The number of components: a count, a share of variance in (0, 1), or a criterion to minimise.
        "reml" keeps `max_r` of them and shrinks them, the smaller ones more: by default 20, or for sparse
        curves those that explain 99% of variance.
    max_r : int, optional
        The most components. A criterion by default tries up to one for every five events, 30 at most.
    smooth : "gcv", float or False
        The bandwidth of the local linear smoother, in the grid's units; by default chosen from the data.
    grid : array_like, optional
        The points of a plain array (by default even on [0, 1]), or points in place of those that wide columns
        name or that a `Curves` column carries, in their increasing order. New data are corrected likewise.

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, r)
    """
    return _FpcTransform.call(W, r, max_r, smooth, grid)


def _unpenalised(term: T) -> T:
    if not np.isnan(term.sp).all():
        raise FormulaError("Only a funcsurv model applies a penalty. Here, leave out sp and keep k small.")
    return term


class _LfTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        signature = inspect.signature(lf)
        given = signature.bind(None, *args, **options).arguments
        changed = {name: each for name, each in given.items() if each is not signature.parameters[name].default}
        return _unpenalised(linear_term("curves", **{name: each for name, each in changed.items() if name != "W"}))


@stateful(_LfTransform)
def lf(
    W: Any,
    k: Any = _DEFAULT_K,
    basis: str = "ps",
    order: int = 2,
    npc: int | None = None,
    cyclic: Any = False,
    grid: Any = None,
    sp: Any = None,
    smooth: Any = None,
    anchored: bool = False,
    domain: str = "common",
) -> Array:
    """A formula term: the integral of a curve against a penalised spline.

    funcsurv's formulas know it without an import. Once imported it also works, without a penalty, in
    ``patsy.dmatrix`` and in statsmodels' formulas.

    Parameters
    ----------
    W : curves
        As for `fpc`. Gaps and sparse curves are completed from the curves' principal components.
    k : int or pair of int
        The number of basis functions. The penalty, not `k`, sets the smoothness. A 2-D image has `k` along each
        axis, or as many as the axis has points, and a penalty along each.
    basis : {"ps", "tp", "rkhs", "poly"}
        Cubic B-splines with a difference penalty; truncated lines with a ridge penalty; cubic splines with a
        penalty on the squared second derivative; or polynomials with none.
    order : int
        Of the differences, for "ps".
    npc : int, optional
        First replace each curve by its projection on this many principal components.
    cyclic : bool or float
        For "ps". True joins the first grid point to the last; a number is the length of the cycle, such as
        24 for the hours 0 to 23. An image takes one for each axis.
    grid : array_like, optional
        As for `fpc`.
    sp : float or list, optional
        A fixed smoothing parameter, or one for each level of an interaction, with None for those to estimate.
    smooth : "gcv", float or False, optional
        Smooth the curves first, as for `fpc`. By default observed values are integrated as they are, and the
        components that complete gapped or sparse curves are smoothed with a bandwidth chosen from the data.
    anchored : bool
        With ``order=1``, the coefficients' random walk starts from zero, so the function is drawn to zero at the
        grid's start. Use it only if you know that the function starts there; by default its level is free.
    domain : {"common", "variable"}
        "variable" takes each curve on its own length T, from its first point to its last: the term is the mean over
        u in [0, 1] of ``W(uT) beta(u, T)``. It takes only `grid`, `sp` and `k`, which is then the knots along u and
        along T, by default (7, 5).

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, k)
    """
    return _LfTransform.call(W, k, basis, order, npc, cyclic, grid, sp, smooth, anchored, domain)


class _AfTransform(Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        return _unpenalised(AfTerm("curves", *args, **options))


@stateful(_AfTransform)
def af(
    W: Any,
    k: Any = (5, 5),
    transform: str | None = None,
    cyclic: Any = False,
    grid: Any = None,
    sp: Any = None,
    smooth: Any = None,
) -> Array:
    """A formula term: the integral of ``F(s, W(s))``, where F is a penalised surface.

    At each s, F averages to zero over the fitted subjects. Imported by name, it also works without a penalty in
    ``patsy.dmatrix``.

    Parameters
    ----------
    W : curves
        As for `lf`; not an image.
    k : int or pair of int
        The knots of the natural cubic splines along s and along the values. Each axis has its own penalty.
    transform : {None, "quantile"}
        "quantile" replaces each value by the share of fitted subjects at or below it, at that s.
    cyclic, grid, smooth
        As for `lf`.
    sp : float or list, optional
        Fixed smoothing parameters, along s and then along the values.

    Returns
    -------
    ndarray or DataFrame
    """
    return _AfTransform.call(W, k, transform, cyclic, grid, sp, smooth)


class _SmoothTransform(Transform):
    def __init__(self) -> None:
        self.numbers: list[Array] = []

    def memorize_chunk(self, curves: Any, *args: Any, **options: Any) -> None:
        self.smooth = _unpenalised(SmoothTerm("x", *args, **options))
        self.numbers.append(np.asarray(curves, dtype=float))

    def memorize_finish(self) -> None:
        values, self.numbers = np.concatenate(self.numbers), []
        self.smooth.learn(Numbers(values[~np.isnan(values)]), 0)

    def transform(self, curves: Any, *args: Any, **options: Any) -> Array:
        columns = self.smooth.columns(Numbers(np.asarray(curves, dtype=float)))
        return pd.DataFrame(columns, index=curves.index) if isinstance(curves, pd.Series) else columns


@stateful(_SmoothTransform)
def s(x: Any, k: int = 10, cyclic: Any = False, sp: Any = None) -> Array:
    """A formula term: a penalised cubic P-spline of a scalar, centred over the rows.

    Beyond the fitted range it goes on as a straight line, with a warning. ``s(x, by=C(g))`` is ``C(g) + s(x):C(g)``,
    which gives each level its own. Imported by name, it also works without a penalty in ``patsy.dmatrix``.

    Parameters
    ----------
    x : array_like
    k : int
        The number of B-splines. Centring leaves ``k - 1`` columns.
    cyclic : bool or float
        True joins the smallest value to the largest; a number is the length of the cycle.
    sp : float or list, optional
        As for `lf`.

    Returns
    -------
    ndarray or DataFrame, shape (n_rows, k - 1)
    """
    return _SmoothTransform.call(x, k, cyclic, sp)


def re(*groups: Any, variance: float | None = None) -> Array:
    """A formula term: a normal random effect for each group, which in a survival model is a frailty.

    Several terms may be nested or crossed, and ``x:re(g)`` is an independent random slope. It works only in
    funcsurv's formulas.

    Parameters
    ----------
    *groups : array_like
        Each combination is a group, so ``re(site) + re(site, ward)`` nests wards whose labels repeat.
    variance : float, optional
        A fixed variance. By default it is estimated.
    """
    raise FormulaError("Only a funcsurv model fits random effects. Write re(g) in its formula.")
