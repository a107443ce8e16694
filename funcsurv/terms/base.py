"""What formulas, designs, models and results ask of a term that has a basis."""

import ast
import inspect
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._notes import Note
from funcsurv._typing import Array, Namespace, Record
from funcsurv.curves.display.functions import plot_image
from funcsurv.curves.labels import Label
from funcsurv.curves.surface import Surface
from funcsurv.exceptions import FormulaError
from funcsurv.formula.expressions import Expression
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.table import Table
from funcsurv.numerics.risksets import RiskSets
from funcsurv.terms.values import Source, TermData, Values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

V = TypeVar("V", bound=Values)

# Both are filled as the terms' classes are defined.
KINDS: dict[str, type["Term[Any]"]] = {}  # by the kind in a saved file
TERMS: dict[str | None, type["Term[Any]"]] = {}  # by the name that a formula calls


class LinearPart(NamedTuple):
    """The null model of a test of linearity."""

    columns: Array  # of the simpler term, for each distinct value
    penalty: Array  # of those columns
    is_bent: Array  # marks the full term's columns that the simpler term lacks


class PartialBasis(NamedTuple):
    """A term's basis functions where its partial effect is tabulated."""

    points: pd.Index
    functions: Array  # a row for each point
    inside: Array | bool = True  # marks the points that the data reach


class IntegratedBasis(NamedTuple):
    """A basis that curves are integrated against."""

    sizes: list[int]  # along each axis
    functions: Array  # on the grid, one a column
    integrators: Array  # the functions times the weights of an integral
    frequencies: Array | None = None  # in half-periods, if the functions are themselves the domain's waves


class Term(ABC, Generic[V]):
    """A basis for one function.

    A subclass that sets `kind` is known to formulas and to `funcsurv.load` as soon as it is defined. Its
    constructor takes the name of its variable and then its options. Most terms extend `NumberTerm` or
    `WholeCurveTerm`, which leave only `learn`, the columns, `functions`, `penalty` and `describe` to write.

    Attributes
    ----------
    kind : str
        The term's name in saved files. If it is an identifier, formulas call the term by it.
    yields_to_caller : bool
        Whether a function of the caller's that has the same name wins over the term.
    takes_by : bool
        Whether ``term(x, by=g)`` stands for ``g + term(x):g``.
    reads_curves : bool
        Whether the values are curves, so that the term offers what `CurveTerm` adds.
    has_random_effects : bool
        Whether the coefficients are random effects of groups, so that the term offers what `RandomTerm` adds.
    is_linear : bool
        Whether the effect is the integral of a curve against one coefficient function.
    columns_are_scores : bool
        Whether the columns are a curve's leading principal component scores, so that any number of them can stay.
    is_centred_smooth : bool
        Whether the term is a smooth that averages to zero, so that its interaction with g holds no mean effect of g.
    has_partial_effect : bool
        Whether the term implements `partial_basis`.
    reports_linearity : bool
        Whether every summary tests that ``lf`` would be enough in the term's place.
    varies_in_time : bool
        Whether the columns depend on follow-up time, so that the design reads them from `columns_at`.
    reads_history : bool
        Whether `columns_at` reads what was measured during follow-up. Such a term is never given a period's time.
    has_effect_over_time : bool
        Whether the effect itself changes over follow-up, so that the term offers what `ChangingTerm` adds.
    takes_terms : bool
        Whether the variable may be another term, which is then given to `around`.
    scalar_code : str or None
        The code of a scalar that multiplies the term's columns. The layout keeps it under the term's own code, and
        codes it as it would alone. The term then holds that scalar's main effect.
    is_scalar : bool
        Whether the term has one plain coefficient, which is named and shown as a scalar's is, and no function.
    sums_lags : bool
        Whether the effect is a sum over the lags in `grid`, so that the term implements `window_sum`.
    size : int
        Columns in the design before any selection.
    grid : ndarray
        Where `functions` is tabulated.
    surface : Surface or None
        The domain of the values, if they are images.
    mean_image : ndarray or None
        The mean at the points inside the mask, over which a volume's function is drawn.
    criterion : str or None
        "aic" or "bic", if the model is to choose how many leading columns stay.
    decays : tuple of int
        The forms of `penalty` that the fit averages over.
    sp : ndarray
        The smoothing parameters that the user fixed, with NaN for those to estimate.
    is_capped : bool
        Whether the penalty is on every coefficient, so that it must stay finite.
    """

    kind: ClassVar[str]
    yields_to_caller: ClassVar[bool] = True
    takes_by: ClassVar[bool] = False
    reads_curves: ClassVar[bool] = False
    has_random_effects: ClassVar[bool] = False
    is_linear: ClassVar[bool] = False
    columns_are_scores: ClassVar[bool] = False
    is_centred_smooth: ClassVar[bool] = False
    has_partial_effect: ClassVar[bool] = False
    reports_linearity: ClassVar[bool] = False
    varies_in_time: ClassVar[bool] = False
    reads_history: ClassVar[bool] = False
    has_effect_over_time: ClassVar[bool] = False
    takes_terms: ClassVar[bool] = False
    is_scalar: ClassVar[bool] = False
    sums_lags: ClassVar[bool] = False

    scalar_code: str | None = None
    size: int
    grid: Array
    source: Source[V]
    surface: Surface | None = None
    mean_image: Array | None = None
    criterion: str | None = None
    decays: tuple[int, ...] = (1,)
    sp: Array = np.full(1, np.nan)
    is_capped = False

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "kind" not in vars(cls):
            return
        known = KINDS.get(cls.kind, cls)
        if known.__qualname__ != cls.__qualname__:  # the same name means that a module was reloaded
            raise TypeError(f"{known.__qualname__} already has the kind {cls.kind!r}. Choose another.")
        KINDS[cls.kind] = cls
        if cls.kind.isidentifier():
            TERMS[cls.kind] = cls

    def __init__(self, name: str) -> None:
        self.name = name
        self.label = f"{self.kind}({name})"
        self.notes: list[Note] = []

    # The call

    @classmethod
    def variable_arguments(cls, arguments: list[ast.expr]) -> list[ast.expr]:
        """The leading positional arguments that are variables. Any others are options."""
        return arguments[:1]

    @classmethod
    def check_arguments(cls, arguments: list[ast.expr], table: Table) -> None:
        """Refuse positional arguments that are a known mistake."""

    @classmethod
    def needs_common_domain(cls, call: ast.expr) -> bool:
        """Whether the term of this call reads curves that must all lie on one domain."""
        return cls.reads_curves

    @classmethod
    def nesting_remedy(cls) -> str:
        """What to write in place of a call that has the term inside it."""
        return "It must stand alone, or in a:b."

    @classmethod
    def option_names(cls) -> list[str]:
        """The options of the call, in their order."""
        return list(inspect.signature(cls).parameters)[1:]

    @classmethod
    def from_options(cls, name: str, **options: object) -> "Term[V]":
        """The term that a call with these options stands for."""
        return cls(name, **options)

    def bind(self, variables: list[ast.expr], table: Table, namespace: Namespace) -> None:
        """Tell the source the code of the call's variables."""

    def around(self, inner: "Term[Any]", call: ast.Call) -> "Term[Any]":
        """The term that stands for this one when its variable is the `call` of the term `inner`."""
        raise NotImplementedError

    @property
    def factors(self) -> list[ScalarFactor]:
        """The variables that are read, checked and saved as the formula's other scalars are."""
        return []

    @property
    def expression(self) -> Expression | None:
        """The code that computes the term's curve from others, if there is any."""
        return None

    def restore_code(self, factors: list[ScalarFactor], expression: Expression | None) -> None:
        """Take back `factors` and `expression`. The design saves those, since their constants may be private."""

    def check_unpenalised(self) -> None:
        """Refuse ``sp`` in the formulas of other libraries, which would ignore it."""
        if not np.isnan(self.sp).all():
            raise FormulaError("Only a funcsurv model applies a penalty. Here, leave out sp and keep k small.")

    # Learning and replay

    @abstractmethod
    def learn(self, values: V, budget: int, counts: Array | None = None) -> Array:
        """Fit the basis to the subjects' values and return their columns.

        `budget` is the events per block, and `counts` says how many subjects share each value.
        """

    @abstractmethod
    def columns(self, values: V) -> Array:
        """The columns of new values, with NaN for a missing one."""

    @property
    def depends_on_scalars(self) -> bool:
        """Whether new values get their columns from `columns_given`."""
        return False

    def columns_given(self, values: V, scalars: Array) -> Array:
        """The columns of new values, given the same rows' scalar columns."""
        return self.columns(values)

    @abstractmethod
    def functions(self, size: int) -> Array:
        """The first `size` basis functions on the grid, one a column."""

    def penalty(self, size: int, decay: int = 1) -> Array:
        """A row for each smoothing parameter, with its weight on each coefficient's square."""
        return np.zeros((0, size))

    def penalty_names(self, count: int) -> list[str]:
        """What follows a block's label, for each row of `penalty`."""
        if count == 1:
            return [""]
        return [f" axis {axis + 1}" for axis in range(count)]

    def size_for(self, budget: int) -> int:
        """The `size` that the term would have learnt from a smaller budget."""
        return self.size

    def values_for_resampling(self, values: V) -> V:
        """The fitted values, in the form from which many resamples learn fastest."""
        return values

    def spell_out(self) -> None:
        """Give every effect a column, for a model that cannot integrate effects out. It comes before `learn`."""

    def domain_end(self) -> float | None:
        """The last point at which a new curve can be read; None if there is no such limit."""
        return None

    # Follow-up time, for a term that `varies_in_time`

    def learn_times(self, event_times: Array) -> None:
        """Learn from the time of each event, sorted, with ties and counted rows repeated. It comes before `learn`.

        A training set calls it again. A bootstrap sample keeps what the whole sample taught.
        """

    @property
    def change_times(self) -> Array | None:
        """The times at which everyone's columns jump, if they are constant on each ``(a, b]`` between them."""
        return None

    def changes_of(self, values: V) -> tuple[Array, Array] | None:
        """Pairs of a position among the values and a time at which its columns jump; None if they can at any time.

        At the time itself the columns may be the old or the new. It is asked only if `change_times` is None.
        """
        return None

    def known_until(self, values: V) -> Array:
        """For each of the values, the follow-up time after which its history is only carried forward."""
        return np.full(len(values), np.inf)

    def columns_at(self, values: V, columns: Array, positions: Array, times: Array) -> Array:
        """The `size` columns for each pair of a position among the `values` and a follow-up time.

        `columns` is what `learn` or `columns` returned for the values, and may have any width. A fit calls this many
        times, each for a part of its pairs, and only at times when the row is at risk if the term `reads_history`.
        """
        return columns[positions]

    def check_follow_up(self, values: V, copies: Array, risk: RiskSets, index: pd.Index) -> list[Note]:
        """Refuse rows whose values do not serve their time at risk, and return any notes.

        `copies` has the position of each row's value, and `index` has the rows' labels.
        """
        return []

    # The saved record

    def options(self) -> Record:
        """The options that rebuild the term. By default they are the attributes of the same names."""
        return {option: getattr(self, option) for option in self.option_names()}

    def record(self) -> Record:
        """The options and what was learnt. It must hold nothing about single subjects."""
        return {"options": self.options()}

    def restore(self, record: Record, data: TermData | None) -> None:
        """Take back what `record` wrote beyond the options. `data` is None if the subjects were not saved."""

    @classmethod
    def from_record(cls, record: Record, data: TermData | None) -> Self:
        term = cls(record["name"], **record["options"])
        term.size = record["size"]
        term.restore(record, data)
        return term

    @staticmethod
    @abstractmethod
    def values_record(values: V) -> Record:
        """The record of the subjects' values."""

    @staticmethod
    @abstractmethod
    def read_values(record: Record) -> V:
        """The values that `values_record` wrote."""

    # Tests and intervals

    @property
    def has_linearity_test(self) -> bool:
        """Whether the term implements `linear_part`."""
        return False

    def linear_part(self, data: TermData) -> LinearPart:
        """The simpler term that a test of linearity takes for its null model."""
        raise NotImplementedError

    @property
    def integrated_basis(self) -> IntegratedBasis | None:
        """The basis, if the default intervals are to average over the function's smoothness."""
        return None

    def band_caveat(self, label: str, edf: float, smoothing_was_chosen: bool, can_average: bool) -> str | None:
        """Why the Bayesian band of the penalised block `label` is too narrow, or None if it is not."""
        return None

    def bias_remedy(self) -> str:
        """What to use in place of a band that leaves out the penalty's bias."""
        return "Leave out method=."

    def band_condition(self, size: int) -> str:
        """What ends the description of an unpenalised band."""
        return ""

    # The summary

    @abstractmethod
    def describe(self, size: int) -> str:
        """The basis in a few words."""

    @property
    def coefficient_names(self) -> list[str] | None:
        """A name for each column, if the coefficients can be read one by one in the summary's table."""
        return None

    def describe_size(self, size: int) -> str:
        """The number of unpenalised columns, for a narrow table."""
        return f"k = {size}"

    @abstractmethod
    def provenance(self) -> str:
        """What the values are, and what was done to them."""

    def data_sentences(self) -> list[str]:
        """For a Methods paragraph, what the values were and what was done to them, without full stops."""
        return []

    def summary_note(self) -> Note | None:
        return Note("smooth-basis", f"{self.provenance()}.", subject=self.label)

    def main_effect_reference(self) -> str | None:
        """Where a scalar that interacts with the term has its main effect, if the summary should say."""
        return None

    @property
    def heading(self) -> str:
        """The name, with what is known of the values and their axis."""
        caption = self.source.labels.caption(self.name)
        if self.surface is not None and self.surface.titles:
            caption = f"{caption} by {' and '.join(self.surface.titles)}".strip()
        return f"{self.name}, {caption}" if caption else self.name

    # Tables and plots

    @property
    def picture(self) -> Surface | None:
        """Where `functions` is tabulated, if that is not an interval."""
        return self.surface

    @property
    def learns_surface(self) -> bool:
        """Whether the function is a surface whose axes were learnt, and are not the domain of the values."""
        return self.picture is not self.surface

    def axes(self) -> list[tuple[Array, float | None]]:
        """The points of each axis of the domain, with the length of its cycle if it has one."""
        points = [self.grid] if self.surface is None else self.surface.axes
        return [(axis, None) for axis in points]

    @property
    def index(self) -> pd.Index:
        """The labels of the coefficient function's values."""
        if self.picture is None:
            return pd.Index(self.grid, name=self.source.labels.index_name)
        return self.picture.index[self.picture.mask]

    def frame(self, values: Array) -> pd.DataFrame:
        """A function's estimate, error and limits by grid point, with NaN outside a mask."""
        columns = ["estimate", "se", "lower", "upper"]
        if self.picture is None:
            return pd.DataFrame(values.T, self.index, columns)
        return pd.DataFrame(self.picture.embed(values, np.nan).T, self.picture.index, columns)

    @property
    def axis_label(self) -> Label:
        """What the axis of the coefficient function is called."""
        return self.source.labels.axis

    def size_rule(self) -> str | None:
        """For a Methods paragraph, how the number of components was set, unless a criterion chose it."""
        return None

    def curve_refusal(self) -> str:
        """Why the term has no components, map or scan, unless it `reads_curves`, and what to use instead."""
        method = "effect_over_time" if self.varies_in_time else "partial_effect"
        return f"{self.label} is no curve. For its effect use {method}."

    def window_sum(self, lo: float, hi: float) -> Array:
        """The sum of each basis function over the lags from `lo` to `hi`, both included."""
        raise NotImplementedError

    def partial_basis(self, at: ArrayLike | None, reference: float | None) -> PartialBasis:
        """The basis of the partial effect, for the arguments of `partial_effect`."""
        raise NotImplementedError

    def rug(self, data: TermData) -> Array | None:
        """Each fitted row's place on the axis of the partial effect, if a plot should mark it."""
        return None

    def effect_title(self, scale: str) -> str:
        """The units of the function, given the scale of the linear predictor."""
        return scale

    def plot_surface(self, label: str, estimate: Array, scale: str, is_ratio: bool, ax: "Axes") -> None:
        """Draw a heat map of a function on `picture`."""
        assert self.picture is not None
        plot_image(self.picture, estimate, label, scale, ax, is_ratio=is_ratio)

    def slice_titles(self) -> tuple[str, str]:
        """What tells the slices of a surface apart, and what runs along each slice."""
        assert self.picture is not None
        return self.picture.axis_titles[0], self.picture.axis_titles[1]

    def slice_points(self, place: float, points: pd.Index) -> pd.Index:
        """Where the points of the slice at `place` are drawn."""
        return points
