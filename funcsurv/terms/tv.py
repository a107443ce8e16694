"""The ``tv`` term: an effect that changes over follow-up."""

from __future__ import annotations

import ast
import copy
from abc import abstractmethod
from collections.abc import Callable, Iterator
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._limits import check_width
from funcsurv._messages import check_count
from funcsurv._notes import Note
from funcsurv._typing import Array, Namespace, Record
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.labels import Labels
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FormulaError, FuncsurvError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.rewriting import quoted_name
from funcsurv.formula.table import Table
from funcsurv.terms.base import KINDS, Term, V
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.options import Smoothing, finite_numbers, fixed_smoothing
from funcsurv.terms.scalar_source import Numbers
from funcsurv.terms.time_bases import GivenFunction, Periods, SmoothTime, TimeBasis
from funcsurv.terms.values import TermData

_KNOTS = 10
_KNOTS_OF_A_SURFACE = 5


def _time_basis(cuts: ArrayLike | None, f: object, k: int | None, default_k: int) -> TimeBasis:
    if cuts is not None and f is not None:
        raise FormulaError("give cuts or f, and not both.")
    if cuts is None and f is None:
        if k is not None:
            check_count("k", k, 3)
        return SmoothTime(k=k or default_k)
    if k is not None:
        raise FormulaError("k is for a smooth effect. With cuts or f, leave it out.")
    if f is not None:
        if not callable(f):
            raise FormulaError(f"f must be a function of time, such as np.log1p; got {f!r}.")
        return GivenFunction(f=f)
    try:
        times = finite_numbers(cuts, "cuts")
    except FuncsurvError as error:
        raise FormulaError(f"{error} A function of time goes in f=.") from None
    if (np.diff(times) <= 0).any():
        raise FormulaError(f"cuts must increase; got {cuts!r}.")
    check_width(len(times) + 1, "its basis")
    return Periods(cuts=times)


class ChangingTerm(Term[V]):
    """The products of a constant effect's columns and a basis in time, with the time's functions running fastest."""

    varies_in_time = True
    has_effect_over_time = True
    time: TimeBasis
    given: Record  # the options of tv

    def learn_times(self, event_times: Array) -> None:
        self.time = self.time.learnt(event_times)

    @property
    def change_times(self) -> Array | None:
        return self.time.change_times

    @property
    @abstractmethod
    def constant_size(self) -> int:
        """The number of columns that a constant effect would have."""

    @abstractmethod
    def constant_penalty(self) -> Array:
        """The penalty that a constant effect would have, with a row for each smoothing parameter."""

    @abstractmethod
    def unit_rise(self) -> Array:
        """The change in a constant effect's columns when the variable rises by one unit."""

    def loadings_at(self, rows: Array, times: Array) -> Array:
        """Rows over a constant effect's columns as rows over the term's own, at one time or at a time for each."""
        distinct, positions = np.unique(times, return_inverse=True)
        functions = self.time.at(distinct)[positions]
        return (rows[:, :, None] * functions[:, None, :]).reshape(-1, self.size)

    def columns_at(self, values: V, columns: Array, positions: Array, times: Array) -> Array:
        return self.loadings_at(columns[positions, : self.constant_size], times)

    def penalty(self, size: int, decay: int = 1) -> Array:
        along_curve = np.kron(self.constant_penalty(), self.time.penalty_groups())
        if not self.time.is_smooth:
            return along_curve
        return np.vstack([along_curve, np.tile(self.time.roughness, self.constant_size)])

    def _settle_size(self) -> None:
        self.size = self.constant_size * self.time.size
        check_width(self.size, "its basis")
        if not len(self.penalty(self.size)) and not np.isnan(self.sp).all():
            raise FormulaError("with cuts or f it has no penalty, so it takes no sp.")

    def options(self) -> Record:
        return self.given

    def describe_size(self, size: int) -> str:
        return self.time.describe()


class _NoValues:
    """The source of a term whose variable is one of the layout's scalars. Every row has the same value."""

    def __init__(self) -> None:
        self.labels = Labels()
        self.variables: list[str] = []
        self.curve_names: list[str] = []

    def learn(self, table: Table, namespace: Namespace) -> Numbers:
        return self.replay(table)

    def replay(self, table: Table) -> Numbers:
        return Numbers(np.zeros(len(table)))

    def wide_columns(self, table: Table) -> list[str]:
        return []


class TvTerm(ChangingTerm[Numbers]):
    """The changing effect of a scalar. `tv` describes the options.

    The term is only the basis in time. The layout codes its variable as it would code it alone, and each column
    of that coding, such as a factor's contrast, multiplies the basis in a block of its own.
    """

    kind = "tv"
    takes_terms = True

    def __init__(
        self,
        name: str,
        cuts: ArrayLike | None = None,
        f: Callable[[Array], Array] | None = None,
        k: int | None = None,
        sp: Smoothing | None = None,
    ) -> None:
        super().__init__(name)
        self.source = _NoValues()
        self.time = _time_basis(cuts, f, k, _KNOTS)
        self.sp = fixed_smoothing(sp)
        self.given = {"cuts": self.time.change_times, "f": f, "k": k, "sp": self.sp}

    # The call

    @classmethod
    def check_arguments(cls, arguments: list[ast.expr], table: Table) -> None:
        if len(arguments) > 1 and quoted_name(arguments[1]) in table.data:
            raise FormulaError("tv takes one variable, and reads the time from the response. Write a tv for each.")

    def bind(self, variables: list[ast.expr], table: Table, namespace: Namespace) -> None:
        self.scalar_code = ast.unparse(variables[0])

    def around(self, inner: Term[Any], call: ast.Call) -> Term[Any]:
        is_one_function = inner.is_linear and inner.needs_common_domain(call) and not inner.varies_in_time
        if not (inner.reads_curves and is_one_function):
            raise FormulaError("tv takes a number, a factor, or the fpc or lf of curves on a common domain.")
        if inner.criterion is not None or len(inner.decays) > 1:
            raise FormulaError(
                f"r cannot be chosen for a changing effect. Give it, as in tv(fpc({inner.name}, r=2)), or use "
                f"tv(lf({inner.name}))."
            )
        if not np.isnan(inner.sp).all():
            raise FormulaError("give sp to tv, with a value for each of the fit's smoothing_params.")
        if any(keyword.arg == "scalars" for keyword in call.keywords) and cast(CurveTerm, inner).scalars:
            raise FormulaError("under tv, sparse curves are predicted without the scalars. Leave out scalars=.")
        return CurveTvTerm(cast(CurveTerm, inner), self.given)

    # Learning and replay

    def learn(self, values: Numbers, budget: int, counts: Array | None = None) -> Array:
        self._settle_size()
        self.grid = np.array(self.time.span)
        return self.columns(values)

    def columns(self, values: Numbers) -> Array:
        return np.ones((len(values), 1))

    def functions(self, size: int) -> Array:
        return self.time.at(self.grid)

    @property
    def constant_size(self) -> int:
        return 1

    def constant_penalty(self) -> Array:
        return np.zeros((0, 1))

    def unit_rise(self) -> Array:
        return np.ones(1)

    # The saved record

    def record(self) -> Record:
        return super().record() | {"time": self.time.record()}

    def restore(self, record: Record, data: TermData | None) -> None:
        self.time = self.time.restored(record["time"])
        self.grid = np.array(self.time.span)

    @staticmethod
    def values_record(values: Numbers) -> Record:
        return {"count": len(values)}

    @staticmethod
    def read_values(record: Record) -> Numbers:
        return Numbers(np.zeros(record["count"]))

    # Display

    @property
    def coefficient_names(self) -> list[str] | None:
        return None if self.time.is_smooth else self.time.names

    def describe(self, size: int) -> str:
        return self.time.describe()

    def provenance(self) -> str:
        first, last = self.time.span
        return f"its effect can change over the event times, {first:g} to {last:g}"

    def summary_note(self) -> Note:
        return _reading_note(self)


def _reading_note(term: Term[Any]) -> Note:
    text = (
        "the p-value in the table of terms is for no effect at any time. effect_over_time gives the effect, and "
        "constancy_test asks whether it changes."
    )
    return Note("changing-effect", text, subject=term.label)


class CurveTvTerm(ChangingTerm[CurveSample], CurveTerm):
    """The changing effect of a curve: a surface over its axis and follow-up time. `inner` is its constant term."""

    kind = "tv of a curve"
    is_linear = False
    scalars = False

    def __init__(self, inner: CurveTerm, given: Record) -> None:
        super().__init__(inner.name, None)
        self.inner = inner
        self.label = f"tv({inner.label})"
        self.notes = inner.notes
        self.source = inner.source
        self.max_r = inner.max_r
        self.given = given
        self.time = _time_basis(given["cuts"], given["f"], given["k"], _KNOTS_OF_A_SURFACE)
        self.sp = fixed_smoothing(given["sp"])

    def __copy__(self) -> Self:
        """A resample's copy learns afresh, so it needs an inner term of its own."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), inner=copy.copy(self.inner))
        return twin

    @property
    def expression(self) -> Expression | None:
        return self.inner.expression

    def restore_code(self, factors: list[ScalarFactor], expression: Expression | None) -> None:
        self.inner.restore_code(factors, expression)

    # Learning and replay

    def learn(self, sample: CurveSample, budget: int, counts: Array | None = None) -> Array:
        self.inner.notes = self.notes
        columns = self.inner.learn(sample, budget, counts)
        self._follow_inner()
        return columns

    def _follow_inner(self) -> None:
        self.grid = self.inner.grid
        self.surface = self.inner.surface
        self.mean_image = self.inner.mean_image
        self.fpca = self.inner.fpca
        self.counts = self.inner.counts
        self._settle_size()

    def _columns(self, sample: CurveSample) -> Array:
        return self.inner.columns(sample)

    def columns(self, sample: CurveSample) -> Array:
        return self._columns(sample)  # the inner term checks the domain

    def values_for_resampling(self, values: CurveSample) -> CurveSample:
        return self.inner.values_for_resampling(values)

    def functions(self, size: int) -> Array:
        """The basis at the first event time."""
        return self.loadings_at(self.inner.functions(self.inner.size), np.array(self.time.span[:1]))

    def components(self) -> Decomposition:
        return self.inner.components()

    def curve_preparation(self) -> Preparation:
        return self.inner.curve_preparation()

    def whole_curves(self, sample: CurveSample) -> Iterator[tuple[Array, Array]]:
        return self.inner.whole_curves(sample)

    def axes(self) -> list[tuple[Array, float | None]]:
        return self.inner.axes()

    @property
    def constant_size(self) -> int:
        return self.inner.size

    def constant_penalty(self) -> Array:
        return self.inner.penalty(self.inner.size)

    def unit_rise(self) -> Array:
        return self.inner.integrators_of(self.inner.size).sum(axis=0)

    def penalty_names(self, count: int) -> list[str]:
        n_axes = len(self.constant_penalty())
        axes = self.inner.penalty_names(n_axes) if n_axes else []
        if self.time.is_smooth:
            return [*(axis or " curve" for axis in axes), " time"]
        if len(self.time.penalty_groups()) == 1:
            return axes
        return [f"{axis} {name}" for axis in axes for name in self.time.names]

    # The saved record

    def record(self) -> Record:
        inner = {"kind": self.inner.kind, "name": self.inner.name, "size": self.inner.size, **self.inner.record()}
        return {"options": self.options(), "time": self.time.record(), "inner": inner}

    @classmethod
    def from_record(cls, record: Record, data: TermData | None) -> Self:
        inner = KINDS[record["inner"]["kind"]].from_record(record["inner"], data)
        term = cls(cast(CurveTerm, inner), record["options"])
        term.time = term.time.restored(record["time"])
        term._follow_inner()
        return term

    # Display

    def band_condition(self, size: int) -> str:
        return self.inner.band_condition(self.inner.size)

    def band_caveat(self, label: str, edf: float, smoothing_was_chosen: bool, can_average: bool) -> str | None:
        if not len(self.constant_penalty()):
            return None
        return super().band_caveat(label, edf, smoothing_was_chosen, can_average)

    def size_rule(self) -> str | None:
        return self.inner.size_rule()

    def describe(self, size: int) -> str:
        return f"{self.inner.describe_size(self.inner.size)}; {self.time.describe()}"

    def provenance(self) -> str:
        return self.inner.provenance()

    def data_sentences(self) -> list[str]:
        return self.inner.data_sentences()

    def summary_note(self) -> Note:
        return Note("term-basis", f"{self.provenance()}. In {_reading_note(self)}", subject=self.heading)

    def main_effect_reference(self) -> str:
        return self.inner.main_effect_reference()


def tv(
    x: ArrayLike,
    cuts: ArrayLike | None = None,
    f: Callable[[Array], Array] | None = None,
    k: int | None = None,
    sp: Smoothing | None = None,
) -> Array:
    """A formula term: an effect that changes over follow-up. It includes the main effect.

    By default the effect is a penalised cubic spline of time, with knots at quantiles of the event times. The
    results' `effect_over_time` tabulates it, and `constancy_test` asks whether it changes. The term needs the
    follow-up of a survival model, so it works only inside funcsurv's formulas.

    Parameters
    ----------
    x : number, factor or curve term
        Each contrast of a factor has an effect of its own. A curve's term, as in ``tv(lf(W))`` or
        ``tv(fpc(W, r=2))``, has a surface over the curve's axis and follow-up time.
    cuts : list of float, optional
        Gives an effect for each period between these times. A cut belongs to the period that it ends.
    f : callable, optional
        Gives the effect ``b0 + b1 f(t)``, which is R's ``x + tt(x)``. It takes an array of times. A model can be
        saved only if `f` can be imported, as ``np.log1p`` can.
    k : int, optional
        The knots of the spline: by default 10, or 5 for a curve.
    sp : float or list, optional
        A fixed smoothing parameter, or one for each of `smoothing_params`, with None for those to estimate.

    Returns
    -------
    ndarray
        Never: outside a formula the call raises `FormulaError`.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ tv(age, cuts=[4])", fs.datasets.load_pbc()).fit()
    >>> list(res.params.index)
    ['tv(age)[up to 4]', 'tv(age)[after 4]']
    """
    raise FormulaError("tv is a term of funcsurv's survival formulas. Write it there, as in Surv(time, event) ~ tv(x).")
