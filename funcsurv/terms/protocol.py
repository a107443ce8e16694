"""Let a term learn and replay inside the formulas of patsy, formulaic and statsmodels."""

import functools
import inspect
from collections.abc import Callable
from importlib import import_module
from typing import Any, ParamSpec

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvWarning
from funcsurv.formula.table import Table
from funcsurv.terms.calls import blamed_on
from funcsurv.terms.curve import CurveTerm

P = ParamSpec("P")


class Transform:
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


def stateful(transform: type[Transform]) -> Callable[[Callable[P, Array]], Callable[P, Array]]:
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
