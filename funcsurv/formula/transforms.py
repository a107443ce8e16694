"""The terms as functions, for patsy, formulaic and statsmodels' formulas."""

import functools
import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._keywords import Default
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvWarning
from funcsurv.formula.af_term import AfTerm
from funcsurv.formula.curve_terms import CurveTerm
from funcsurv.formula.fpc_term import FpcTerm
from funcsurv.formula.s_term import SmoothTerm
from funcsurv.formula.scalar_source import Numbers
from funcsurv.formula.table import Table
from funcsurv.formula.term_calls import blamed_on, linear_term
from funcsurv.formula.terms import Term

P = ParamSpec("P")
T = TypeVar("T", bound=Term[Any])
_DEFAULT_K: int = Default(20)


class _Transform:
    """A curve term in patsy's protocol for stateful transforms."""

    def __init__(self) -> None:
        self.chunks: list[CurveSample] = []

    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        raise NotImplementedError

    def memorize_chunk(self, curves: Any, *args: Any, **options: Any) -> None:
        self.term = self.make_term(*args, **options)
        self.chunks.append(self.term.source.learn(Table({"curves": as_pandas(curves)}), {}))

    def memorize_finish(self) -> None:
        sample, self.chunks = CurveSample.concat(self.chunks), []
        sample = sample.take(~sample.is_missing)
        with blamed_on(self.term.kind):
            self.term.learn(sample, len(sample))

    def transform(self, curves: Any, *args: Any, **options: Any) -> Array:
        with blamed_on(self.term.kind):
            columns = self.term.columns(self.term.source.replay(Table({"curves": as_pandas(curves)})))[
                :, : self.term.size
            ]
        return pd.DataFrame(columns, index=curves.index) if isinstance(curves, pd.Series) else np.asarray(columns)

    @classmethod
    def call(cls, curves: Any, *args: Any) -> Array:
        """Learn and transform, as a direct call does.

        patsy takes a dotted call, ``fs.fpc(W)``, for an ordinary function, and would repeat it on new
        data. So the first call leaves what it learnt in the state that patsy keeps for that factor.
        """
        frame, state, site = inspect.currentframe(), {}, None
        while frame is not None and frame.f_globals.get("__name__", "").startswith("funcsurv."):
            frame = frame.f_back
        if frame is not None and frame.f_back is not None and frame.f_back.f_globals.get("__name__") == "patsy.eval":
            site = frame.f_lasti
            while frame is not None and "memorize_state" not in frame.f_locals:
                frame = frame.f_back
            if frame is None:
                raise FormulaError("Import the term (from funcsurv import fpc, lf) and call it without a dot.")
            state = frame.f_locals["memorize_state"].setdefault("funcsurv", {})
        elif _is_inside("formulaic.utils.stateful_transforms"):
            raise FormulaError(
                "formulaic keeps what a term learnt only if the formula itself calls it, once in a factor. "
                "Write fpc(W, r=3) or lf(W) in the formula, and not inside a function of your own."
            )
        elif _is_inside("patsy.eval", "funcsurv.formula.expressions"):
            warn(
                "A curve term inside a function of your own is learnt afresh from any new data, so predictions will "
                "be wrong. Write fpc(W, r=3) or lf(W) in the formula itself.",
                FuncsurvWarning,
            )
        return cls.remembered(state, site, curves, *args)

    @classmethod
    def remembered(cls, state: dict[Any, Any], site: Any, curves: Any, *args: Any) -> Array:
        """Transform, with what `state` holds for this call; the first call learns it."""
        if site not in state:
            transform = cls()
            transform.memorize_chunk(curves, *args)
            transform.memorize_finish()
            state[site] = transform
        return state[site].transform(curves)


def _is_inside(*modules: str) -> bool:
    frame = inspect.currentframe()
    while frame is not None and frame.f_globals.get("__name__") not in modules:
        frame = frame.f_back
    return frame is not None


def _stateful(transform: type[_Transform]) -> Callable[[Callable[P, Array]], Callable[P, Array]]:
    """Mark a function as one that learns, for patsy and for formulaic, which passes its state as keywords."""

    def decorate(function: Callable[P, Array]) -> Callable[P, Array]:
        @functools.wraps(function)
        def term(*args: P.args, **options: P.kwargs) -> Array:
            state: Any = options.pop("_state", None)
            if state is None:
                return function(*args, **options)
            for unused in ("_context", "_metadata", "_spec"):
                options.pop(unused, None)
            # statsmodels predicts without the caller's names, but formulaic always looks here last.
            import_module("formulaic.transforms").TRANSFORMS.setdefault(function.__name__, term)
            call = inspect.signature(function).bind(*args, **options)
            call.apply_defaults()
            return np.asarray(transform.remembered(state, "funcsurv", *call.args))  # formulaic takes no frame

        vars(term).update(
            __patsy_stateful_transform__=transform,
            __is_stateful_transform__=True,
            get_required_variables=lambda *args, **options: (),
        )
        return term

    return decorate


class _FpcTransform(_Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        term = FpcTerm("curves", *args, **options)
        if isinstance(term.r, str):
            raise FormulaError(
                f"fpc(r={term.r!r}) needs a funcsurv model to choose r. Here, give a count or a share: fpc(W, r=4)."
            )
        return term


@_stateful(_FpcTransform)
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


class _LfTransform(_Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        signature = inspect.signature(lf)
        given = signature.bind(None, *args, **options).arguments
        changed = {name: each for name, each in given.items() if each is not signature.parameters[name].default}
        return _unpenalised(linear_term("curves", **{name: each for name, each in changed.items() if name != "W"}))


@_stateful(_LfTransform)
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


class _AfTransform(_Transform):
    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        return _unpenalised(AfTerm("curves", *args, **options))


@_stateful(_AfTransform)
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


class _SmoothTransform(_Transform):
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


@_stateful(_SmoothTransform)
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
