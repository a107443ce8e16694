"""The two records between which every estimator works: a problem, and its fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Generic, Self, TypeVar

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._notes import Note
from funcsurv._tuning import EVENTS_PER_DF
from funcsurv._typing import Array, Variable
from funcsurv.design.arguments import read_argument
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.design.kept_data import KeptData
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.fitting.estimate import Estimate
from funcsurv.formula.expressions import Expression
from funcsurv.formula.table import Table, as_numbers, by_position, is_missing, take_rows
from funcsurv.numerics.groups import GroupEffects, Profile
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.pointwise import PointLikelihood
from funcsurv.numerics.risksets import RiskSets
from funcsurv.numerics.scores import NullFit
from funcsurv.sampling.follow_up import FollowUp
from funcsurv.sampling.resampling import Draw, subsample
from funcsurv.sampling.rows import Sampling


@dataclass(frozen=True)
class Call:
    """How the model was asked for. `arguments` holds the column that each keyword named, or None for an array."""

    formula: str | None
    response_name: str
    response: list[Expression]
    arguments: Mapping[str, str | list[str] | None]
    variables: list[str]

    @classmethod
    def of(cls, frame: ModelFrame) -> "Call":
        return cls(frame.formula, frame.response_name, frame.response, frame.argument_columns, frame.names)

    @property
    def is_landmark(self) -> bool:
        """Whether the rows are those that a landmark model made."""
        return len(self.response) > 1 and self.response[-2].code == "landmark_stop"

    @property
    def time_name(self) -> str:
        """The title of a time axis: the response's name for its time, unless that only says that a row ends."""
        name = self.response[-2].code if len(self.response) > 1 else "time"
        return "time" if name in ("stop", "end", "exit", "landmark_stop") else name

    def new_argument(self, keyword: str, given: Variable | None, table: Table) -> pd.Series | None:
        """An argument such as the offset for new rows: as given, or from the column that the fit named."""
        if keyword not in self.arguments:
            if given is not None:
                raise FuncsurvError(f"The model was fitted without {keyword}. Leave out {keyword}=.")
            return None
        source = self.arguments[keyword] if given is None else given
        if source is None:
            raise DataError(f"The fit took {keyword} as an array, so new data need their own. Pass {keyword}=.")
        return read_argument(table, keyword, source)

    def new_offset(self, given: Variable | None, table: Table) -> Array | float:
        """The offset of new rows, with NaN where it is missing; 0 if the model has none."""
        offset = self.new_argument("offset", given, table)
        if offset is None:
            return 0.0
        values = np.full(len(table), np.nan)
        known = np.flatnonzero(~is_missing(offset))
        values[known] = as_numbers(take_rows(offset, known), "offset", table.index[known])
        return values


@dataclass(frozen=True)
class Rows:
    """The fitted rows: their labels, their `positions` among the `n_given` of the data, and what they stand for."""

    index: pd.Index
    positions: Array
    n_given: int
    sampling: Sampling
    offset: Array | None
    kept: KeptData | None = None  # a loaded model and a resample have none

    @classmethod
    def of(cls, frame: ModelFrame, sampling: Sampling) -> "Rows":
        return cls(frame.index, frame.rows, len(frame.table), sampling, frame.numbers("offset"), frame.kept_data())

    def resampled(self, draw: Draw) -> "Rows":
        offset = None if self.offset is None else self.offset[draw.rows]
        index = pd.RangeIndex(len(draw.rows))
        return Rows(index, self.positions[draw.rows], self.n_given, draw.sampling, offset)

    def holds(self, fitted_values: Array, labels: pd.Index, values: Array) -> Array:
        """Mark the new rows that were fitted: they match a fitted row in their label and in one variable's value."""
        fitted = pd.MultiIndex.from_arrays([self.index.to_flat_index(), fitted_values])
        new = pd.MultiIndex.from_arrays([labels.to_flat_index(), values])
        return new.isin(fitted)

    def aligned(self, values: Variable, what: str) -> pd.Series:
        """A variable that was given for the fitted rows, or for all rows of the data."""
        values = by_position(values)
        if len(values) == self.n_given:
            if not isinstance(values, pd.Series):
                values = np.asarray(values)[self.positions]
            elif values.index[self.positions].equals(self.index):
                values = values.iloc[self.positions]
        return Table(pd.DataFrame(index=self.index)).aligned(values, what)


@dataclass(frozen=True, kw_only=True)
class Problem(ABC):
    """A model with its data. Fields named ``known_...`` are None if it was saved without its subjects.

    `selection` holds, for each term whose size a criterion chose, that criterion at each size.
    """

    call: Call
    design: Design
    nobs: int
    notes: tuple[Note, ...]
    known_rows: Rows | None
    selection: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    df_design: int | None = None  # of a survey: its units less its strata
    df_errors: int | None = None  # of the t distribution for intervals; None for the normal

    @property
    def rows(self) -> Rows:
        return required(self.known_rows)

    @property
    def sampling(self) -> Sampling:
        return self.rows.sampling

    @property
    def survival_follow_up(self) -> FollowUp | None:
        """The rows' times at risk; None for another kind of outcome, or in a model saved without its subjects."""
        return None

    @property
    def designs(self) -> Mapping[str, Design]:
        """Each design that new data pass through, by its role."""
        return {"main": self.design}

    def with_design(self, design: Design) -> Self:
        return replace(self, design=design, selection={})

    def with_sampling(self, sampling: Sampling) -> Self:
        df_design = None if sampling.survey is None else sampling.df
        return replace(
            self, known_rows=replace(self.rows, sampling=sampling), df_design=df_design, df_errors=sampling.df_errors
        )

    def resampled(self, draw: Draw) -> Self:
        """The problem of a bootstrap sample. Each family adds its own variables."""
        design = self._resampled_design(draw)
        return replace(self.with_design(design), nobs=len(draw.rows), known_rows=self.rows.resampled(draw))

    def _resampled_design(self, draw: Draw) -> Design:
        return self.designs["main"].resampled(draw)

    def trained_on(self, rows: Array) -> Self:
        """The problem of some rows, from which everything is learnt afresh."""
        draw = subsample(self.sampling, rows)
        information = self.sampling.observations * self.informative
        share = information[rows].sum() / information.sum()
        budget = round(share * self.designs["main"].budget)
        return self.resampled(replace(draw, budget=budget)).with_sampling(draw.sampling)

    @property
    def informative(self) -> Array:
        """Marks the rows on which the estimates mostly rest: the events, or the rarer outcome."""
        return np.ones(self.nobs, dtype=bool)

    @property
    def n_informative(self) -> float:
        return float(self.sampling.observations[self.informative].sum())

    @property
    def events_per_df(self) -> int:
        """The events for each degree of freedom that a score test needs to hold its level."""
        return EVENTS_PER_DF

    @property
    def baseline_groups(self) -> Array | None:
        """Groups within each of which the residuals sum to zero."""
        return None

    @property
    def plain_risk_sets(self) -> RiskSets | None:
        """The risk sets, in a model whose rows are compared only during their own intervals."""
        return None

    @property
    def baseline_columns(self) -> Array:
        """What is fitted beside the design's columns."""
        return np.ones((self.nobs, 1))

    def at_entry(self, columns: Array) -> Array:
        """Columns as a plain array. Those that change with time are taken when each row is first at risk."""
        return columns

    @abstractmethod
    def null_fit(self, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
        """Fit the `kept` columns alone."""


P = TypeVar("P", bound=Problem)


@dataclass(frozen=True, kw_only=True)
class Fit(ABC, Generic[P]):
    """What an estimator returns. `coef`, `edf` and `covariance` cover every column, with zeros for the aliased."""

    problem: P
    estimate: Estimate
    notes: list[Note]
    groups: GroupEffects | None = None  # of the random effects that have no columns

    @property
    def design(self) -> Design:
        return self.problem.design

    @cached_property
    def coef(self) -> Array:
        return self.estimate.padded(self.estimate.coef)

    @cached_property
    def edf(self) -> Array:
        return self.estimate.padded(self.estimate.edf)

    @cached_property
    def covariance(self) -> Array:
        return self.estimate.padded(self.estimate.covariance)

    @property
    def df(self) -> float:
        """The degrees of freedom of the t distribution that intervals use; inf for the normal."""
        return float(self.problem.df_errors or np.inf)

    @property
    def random_sds(self) -> Array:
        """The standard deviation of each of the design's random blocks."""
        return np.zeros(0) if self.groups is None else self.groups.sds

    def group_offset(self, table: Table | None = None) -> Array | float:
        """What the effects of `groups` add to the predictor of new rows, or of the fitted ones."""
        if self.groups is None:
            return 0.0
        design = self.problem.designs["main"]
        return self.groups.contribution(design.all_groups if table is None else design.groups_in(table))

    def variance_profile(self, block: int) -> Profile:
        """The criterion as a function of one random block's standard deviation."""
        raise UndefinedError("This fit has no likelihood for the variances.")

    def point_likelihood(self, others: Array) -> PointLikelihood | None:
        """The likelihood of these columns and each point of a curve, if the points can all be fitted at once."""
        return None

    def fit_columns(self, problem: P, exog: Array, penalties: Penalties) -> tuple[Estimate, Array]:
        """Fit other columns as this fit's were. The array holds each row's influence, before its weight."""
        raise NotImplementedError

    @abstractmethod
    def refitter(self) -> "Callable[[P], Fit[P]]":
        """A function that fits another problem as this one was fitted."""


def refuse_without_newdata(**given: object) -> None:
    """Refuse the arguments that only make sense beside new data."""
    for keyword, value in given.items():
        if value is not None:
            raise FuncsurvError(f"{keyword}= describes new rows. Pass newdata too.")
