"""Let a term learn and replay inside the formulas of patsy, formulaic and statsmodels."""

import functools
import inspect
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._adapters import formulaic, patsy
from funcsurv._adapters.call_stack import is_called_from
from funcsurv._frames import as_pandas
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, SpecificationWarning
from funcsurv.formula import expressions
from funcsurv.formula.table import Table
from funcsurv.terms.calls import blamed_on
from funcsurv.terms.curve import CurveTerm

P = ParamSpec("P")


def _table_of(curves: ArrayLike) -> Table:
    return Table({"curves": as_pandas(curves)})


class Transform:
    """A curve term in patsy's protocol for stateful transforms."""

    def __init__(self) -> None:
        self.chunks: list[CurveSample] = []

    def make_term(self, *args: Any, **options: Any) -> CurveTerm:
        raise NotImplementedError

    def memorize_chunk(self, curves: ArrayLike, *args: Any, **options: Any) -> None:
        self.term = self.make_term(*args, **options)
        self.chunks.append(self.term.source.learn(_table_of(curves), {}))

    def memorize_finish(self) -> None:
        sample = CurveSample.concat(self.chunks)
        self.chunks = []
        sample = sample.take(~sample.is_missing)
        with blamed_on(self.term.kind):
            self.term.learn(sample, len(sample))

    def transform(self, curves: ArrayLike, *args: Any, **options: Any) -> Array:
        with blamed_on(self.term.kind):
            sample = self.term.source.replay(_table_of(curves))
            columns = self.term.columns(sample)[:, : self.term.size]
        if isinstance(curves, pd.Series):
            return pd.DataFrame(columns, index=curves.index)
        return np.asarray(columns)

    @classmethod
    def call(cls, curves: ArrayLike, *args: Any) -> Array:
        """Learn and transform, as a direct call does.

        patsy takes a dotted call, ``fs.fpc(W)``, for an ordinary function, and would repeat it on new
        data. So the first call leaves what it learnt in the state that patsy keeps for that factor.
        """
        factor = patsy.calling_factor()
        if factor is not None:
            state, site = factor
            return cls.remembered(state, site, curves, *args)
        if formulaic.is_evaluating():
            raise FormulaError(
                "formulaic keeps what a term learnt only if the formula itself calls it, once in a factor. "
                "Write fpc(W, r=3) or lf(W) in the formula, and not inside a function of your own."
            )
        if patsy.is_evaluating() or is_called_from(expressions.__name__):
            warn(
                "A curve term inside a function of your own is learnt afresh from any new data, so predictions will "
                "be wrong. Write fpc(W, r=3) or lf(W) in the formula itself.",
                SpecificationWarning,
            )
        return cls.remembered({}, None, curves, *args)

    @classmethod
    def remembered(cls, state: dict[Hashable, Any], site: Hashable, curves: ArrayLike, *args: Any) -> Array:
        """Transform, with what `state` holds for this call; the first call learns it."""
        if site not in state:
            transform = cls()
            transform.memorize_chunk(curves, *args)
            transform.memorize_finish()
            state[site] = transform
        return state[site].transform(curves)


def stateful(transform: type[Transform]) -> Callable[[Callable[P, Array]], Callable[P, Array]]:
    """Mark a function as one that learns, for patsy and for formulaic, which passes its state as keywords."""

    def decorate(function: Callable[P, Array]) -> Callable[P, Array]:
        @functools.wraps(function)
        def term(*args: P.args, **options: P.kwargs) -> Array:
            state = formulaic.pop_state(options)
            if state is None:
                return function(*args, **options)
            # statsmodels predicts without the caller's names, but formulaic always looks here last.
            formulaic.register(term)
            call = inspect.signature(function).bind(*args, **options)
            call.apply_defaults()
            return np.asarray(transform.remembered(state, "funcsurv", *call.args))  # formulaic takes no frame

        patsy.mark_stateful(term, transform)
        formulaic.mark_stateful(term)
        return term

    return decorate
