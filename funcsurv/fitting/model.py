"""The base of the model classes, which are the public face of a problem."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Generic, Self, TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._guard import with_guards
from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_count, listed
from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import P, Problem

Params: TypeAlias = ArrayLike | Mapping[str, float]  # coefficients, in the columns' order or by their names


class Unfitted:
    """A model that, when asked for what only its results have, says to call ``fit``."""

    if not TYPE_CHECKING:  # a type checker would take every name for an attribute

        def __getattr__(self, name: str) -> object:
            if name.startswith("_") or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # a property's own error must not be replaced
            raise UndefinedError(
                f"{type(self).__name__} has no attribute {name!r}. It is a model, and the estimates are in its "
                "results. Call fit() to get them, as in res = model.fit(), and then res.summary()."
            )


@with_guards
class Model(Unfitted, Generic[P]):
    """A model ready to fit."""

    _problem: P

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        with_guards(with_keyword_advice(cls))

    @classmethod
    def _of(cls, problem: P) -> Self:
        model = cls.__new__(cls)
        model._problem = problem  # noqa: SLF001
        return model

    @property
    def formula(self) -> str | None:
        """The formula, as it was given; None for a model of arrays."""
        return self._problem.call.formula

    @property
    def endog_names(self) -> str:
        """The response, as written."""
        return self._problem.call.response_name

    @property
    def exog(self) -> Array:
        """The design matrix. Until `fit` has chosen r, it holds every candidate component."""
        return self._problem.design.matrix

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return self._problem.design.names

    def with_components(self, **counts: int) -> Self:
        """A copy with fixed numbers of components, which reuses the smoothing and the FPCA.

        Parameters
        ----------
        **counts : int
            By curve, as in ``model.with_components(W=3)``.

        Returns
        -------
        model
            Of the same class. Call `fit` on it.
        """
        design = self._problem.designs["main"]
        sizes = {}
        for name, count in counts.items():
            check_count(name, count)
            for block in design.find(name):
                if not block.basis.columns_are_scores:
                    raise FuncsurvError(f"{block.basis.label} has no components. with_components is for fpc terms.")
                kept = design.term_data[block.code].columns.shape[1]
                if count > kept:
                    raise FuncsurvError(f"{block.basis.label} holds {kept} components. For more, raise max_r.")
                sizes[block.code] = count
        resized = replace(design.resized(sizes), imposed=design.imposed | set(sizes))
        return self._of(self._problem.with_design(resized))


M = TypeVar("M", bound=Model[Any])


def model_of(kind: type[M], problem: Problem) -> M:
    return kind._of(problem)  # noqa: SLF001


def problem_of(model: Model[P]) -> P:
    return model._problem  # noqa: SLF001


def checked_params(design: Design, params: Params, what: str = "params") -> Array:
    """The user's coefficients as an array in the order of the design's columns. `what` names them in an error."""
    names = design.names
    if isinstance(params, Mapping):
        params = pd.Series(params)
    if isinstance(params, pd.Series) and len(params) == len(names) and not pd.api.types.is_integer_dtype(params.index):
        if set(params.index) != set(names):
            raise FuncsurvError(
                f"{what} is labelled {listed(params.index)}, but the columns are {listed(names)}. "
                "Relabel it, or pass .to_numpy()."
            )
        params = params[names].fillna(0)  # as results mark an aliased column
    values = np.atleast_1d(np.asarray(params, dtype=float))
    if values.shape != (len(names),) or not np.isfinite(values).all():
        raise FuncsurvError(f"{what} must be {len(names)} finite numbers, for {listed(names, 8)}; got {values.size}.")
    return values


def checked_start(design: Design, start_params: Params | None, maxiter: int) -> Array | None:
    """The starting values of a fit as an array, or None for the default."""
    check_count("maxiter", maxiter, 0)
    if design.criteria and (start_params is not None or maxiter == 0):
        raise FuncsurvError("start_params and maxiter=0 need fixed columns. Give r as a count, as in fpc(W, r=3).")
    return None if start_params is None else checked_params(design, start_params, "start_params")
