"""The PFR model's problem: its outcome, its subjects, and the rows to predict."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import listed, warn
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import MIXED_EVENTS_PER_DF
from funcsurv._typing import Array, Data, Variable
from funcsurv.design.arguments import codes_among
from funcsurv.design.checks import is_same_grouping, refuse_random_effects
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, with_design
from funcsurv.exceptions import (
    DataError,
    DataWarning,
    FormulaError,
    FuncsurvError,
    InferenceWarning,
    SpecificationWarning,
)
from funcsurv.fitting.problem import Call, Problem, Rows, refuse_without_newdata
from funcsurv.formula.table import Table
from funcsurv.models.outcome_use import response_notes
from funcsurv.models.pfr.estimator import mixed_null_fit
from funcsurv.models.pfr.families import Binomial, Family, Gaussian, Poisson
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.outcome import Observations, read_observations
from funcsurv.models.pfr.random_effects import RandomEffects
from funcsurv.numerics.linalg import independent_columns
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.scores import NullFit
from funcsurv.sampling.resampling import Draw
from funcsurv.sampling.rows import Sampling


def effective_counts(sampling: Sampling) -> Array:
    """In a survey the likelihood is that of as many independent rows as the sample is worth."""
    return sampling.mass / sampling.unit


@dataclass(frozen=True)
class RowsToPredict:
    """`re_columns` has none without groups. `subjects` is -1 for one that the fit did not see."""

    index: pd.Index
    table: Table | None
    exog: Array
    offset: Array
    re_columns: Array
    subjects: Array


@dataclass(frozen=True, kw_only=True)
class MixedProblem(Problem):
    """`re_design` is None without groups. `has_random` is False too if their effects are not identified."""

    family: Family
    known_data: Observations | None
    re_design: Design | None
    has_random: bool

    @property
    def data(self) -> Observations:
        return required(self.known_data)

    @property
    def designs(self) -> Mapping[str, Design]:
        if self.re_design is None:
            return {"main": self.design}
        return {"main": self.design, "random": self.re_design}

    @property
    def re_names(self) -> list[str]:
        return [] if self.re_design is None else self.re_design.names

    @property
    def subject_levels(self) -> list[Hashable]:
        """Without its data, a model knows no subject."""
        groups = None if self.known_rows is None else self.sampling.clusters
        return [] if groups is None else groups.levels

    @cached_property
    def random(self) -> RandomEffects | None:
        return RandomEffects(self.sampling.units, self.designs["random"].matrix) if self.has_random else None

    @cached_property
    def likelihood(self) -> MixedLikelihood:
        return MixedLikelihood(self.data, self.design.matrix, self.random, self.design.groups)

    def resampled(self, draw: Draw) -> Self:
        other = super().resampled(draw)
        data = replace(self.data.take(draw.rows), counts=effective_counts(other.sampling))
        re_design = None if self.re_design is None else self.re_design.resampled(draw)
        return replace(other, known_data=data, re_design=re_design)

    def with_sampling(self, sampling: Sampling) -> Self:
        data = replace(self.data, counts=effective_counts(sampling))
        return replace(super().with_sampling(sampling), known_data=data)

    @property
    def informative(self) -> Array:
        """Mark the rows that play the part of events: the rarer binary outcome, positive counts, or else all."""
        data = self.data
        if isinstance(self.family, Binomial) and data.weights.max() <= 1:
            return data.y == (np.average(data.y, weights=self.sampling.observations) < 0.5)
        if isinstance(self.family, Poisson):
            return data.y > 0
        return np.ones(self.nobs, dtype=bool)

    @property
    def events_per_df(self) -> int:
        """Fewer for Gaussian and binomial outcomes, whose score test errs on the safe side in small samples."""
        is_safe = isinstance(self.family, Gaussian | Binomial) and not self.sampling.robust
        return MIXED_EVENTS_PER_DF if is_safe else super().events_per_df

    def null_fit(self, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
        """Fit the `kept` columns alone. In a survey the result is on the weights' scale, as in other models."""
        likelihood = MixedLikelihood(self.data, np.hstack([kept, tested]), self.random, self.design.groups)
        unit = self.sampling.unit
        null = mixed_null_fit(likelihood, penalties, tested.shape[1], self.sampling.robust)
        information = unit * null.information
        return replace(
            null,
            gradient=unit * null.gradient,
            information=information,
            bread=null.bread / unit,
            precision=unit * null.precision,
            variance=lambda _: information,
        )

    def rows_to_predict(
        self, newdata: Data | None, groups: Variable | None, offset: Variable | None, random_effects: bool
    ) -> RowsToPredict:
        """The columns, offsets and subjects of new rows, or of the fitted rows if `newdata` is None."""
        if newdata is None:
            refuse_without_newdata(groups=groups, offset=offset)
            columns = np.zeros((self.nobs, 0)) if self.re_design is None else self.re_design.matrix
            return RowsToPredict(
                self.rows.index, None, self.design.matrix, self.data.offset, columns, self.sampling.units
            )
        table = self.design.layout.table(newdata)
        exog = self.design.replay(table)
        offsets = np.zeros(len(table)) + self.call.new_offset(offset, table)
        columns = np.zeros((len(table), 0)) if self.re_design is None else self.re_design.replay(table)
        subjects = self._subjects_of(table, groups, random_effects)
        return RowsToPredict(table.index, table, exog, offsets, columns, subjects)

    def _subjects_of(self, table: Table, groups: Variable | None, random_effects: bool) -> Array:
        """Each new row's position among the fitted subjects, or -1."""
        named = self.call.arguments.get("groups")
        has_column = named is not None and all(name in table for name in np.atleast_1d(named))
        ids = None
        if groups is not None or has_column:
            ids = self.call.new_argument("groups", groups, table)
        if ids is not None:
            levels = self.subject_levels
            subjects = codes_among(levels, ids, None)
            if (subjects < 0).all() and set(map(str, pd.unique(ids))) & set(map(str, levels)):
                raise DataError(
                    "The subjects' ids are numbers in one data set and text in the other. Convert them alike."
                )
            return subjects
        if self.re_design is not None and named is None and random_effects:
            warn(
                "The fit took groups as an array, so these rows are taken as new subjects. Pass their groups=, "
                "or random_effects=False.",
                DataWarning,
            )
        return np.full(len(table), -1)


def _is_identified(frame: ModelFrame, data: Observations, groups: Array, design: Design) -> bool:
    """Whether random effects can be fitted; an error if they make no sense."""
    columns = design.matrix
    independent = independent_columns(columns.T @ columns)
    if not len(independent):
        raise FormulaError("re_formula cannot be fitted: it has no columns. Change it.")
    if not independent.all():
        repeats = listed(np.array(design.names)[~independent])
        raise FormulaError(f"re_formula cannot be fitted: {repeats} repeats its other columns. Change it.")
    if groups.max() == 0:
        raise DataError("All rows are in one group, so no variance between groups can be estimated. Check groups=.")
    if not _needs_repeats(data):
        return True
    most_visits = np.bincount(groups, data.counts).max()
    if most_visits <= 1:
        text = "Every subject has one visit, so the random effects are not identified. They are set to zero."
        frame.notes.append(warned("random-effects-unidentified", text, SpecificationWarning))
        return False
    if most_visits <= columns.shape[1]:
        text = "No subject has more visits than random effects, so their variances are poorly identified."
        frame.notes.append(warned("random-effects-few-visits", text, InferenceWarning))
    return True


def _needs_repeats(data: Observations) -> bool:
    """A Poisson or many-trial outcome has a variance of its null, against which one row shows an effect."""
    return data.family.has_scale or (isinstance(data.family, Binomial) and data.weights.max() <= 1)


def _check_varies_within(frame: ModelFrame, data: Observations, groups: Array, label: str) -> None:
    """Refuse random intercepts that would fit the outcome exactly, since the likelihood then has no maximum."""
    _, first_rows, codes = np.unique(groups, return_index=True, return_inverse=True)
    if len(first_rows) == len(groups) or np.abs(data.y - data.y[first_rows][codes]).max() > 1e-9 * np.ptp(data.y):
        return
    finding = f"{frame.response_name} never varies within a group of {label}"
    remedy = f"Keep one row for each group, such as its first or the mean of its rows, and leave out {label}."
    is_all_or_none = isinstance(data.family, Binomial) and np.isin(data.y, (0, 1)).all()
    if data.family.has_scale or is_all_or_none:
        raise DataError(f"{finding}, so the groups' effects would explain all of it and no fit exists. {remedy}")
    text = f"{finding}. If it was measured once and copied to the group's rows, the errors are wrong. {remedy}"
    frame.notes.append(warned("outcome-constant-in-groups", text, SpecificationWarning))


def _check_groups(frame: ModelFrame, design: Design, data: Observations, subjects: Array | None) -> None:
    """Refuse an ``re`` term whose variance cannot be told from the subjects' or from the residual one."""
    for index, block in enumerate(design.random_blocks):
        codes = design.all_groups.codes[:, index]
        loadings = design.all_groups.loadings[:, index]
        if np.ptp(loadings) or not np.isnan(design.all_groups.fixed[index]):
            continue
        if subjects is not None and is_same_grouping(codes, subjects):
            raise FormulaError(f"{block.label} has the same groups as groups=. Keep one.")
        if _needs_repeats(data) and np.bincount(codes, data.counts).max() <= 1:
            raise DataError(f"{block.label}: every group has one row, so its variance is not identified. Remove it.")
        _check_varies_within(frame, data, codes, block.label)


def _column_budget(data: Observations, sampling: Sampling) -> int:
    """How many columns the data can bear: the rows, or a binomial's cases of the rarer outcome if fewer."""
    sizes = sampling.observations
    budget = round(sizes.sum())
    if not isinstance(data.family, Binomial):
        return budget
    successes = data.y * sizes @ data.weights
    failures = (1 - data.y) * sizes @ data.weights
    return min(budget, int(min(successes, failures) + 1e-9))


def read_problem(
    frame: ModelFrame,
    layout: Layout,
    re_layout: Layout,
    family: Family,
    arguments: RowArguments,
    groups_given: Variable | None,
) -> MixedProblem:
    """Settle the rows, read the outcome, and learn the designs of the fixed and the random effects."""
    if groups_given is None and (re_layout.formula.terms or not re_layout.formula.intercept):
        raise FormulaError("Random effects need subjects. Pass groups=, or leave them out.")
    if re_layout.bases:
        raise FormulaError("re_formula cannot hold a curve term, s() or re(). Put it in the main formula.")
    if arguments.survey is not None and groups_given is not None:
        raise FuncsurvError(
            "Random effects would need a weight at each level of a survey. Leave out groups=: "
            "its errors allow for clustering."
        )
    whole = arguments.select_rows(frame, groups=groups_given)

    data = read_observations(frame, family)
    groups = frame.grouping("groups")
    counts = None if (data.counts == 1).all() else data.counts
    sampling = with_design(frame, Sampling(len(data.y), groups, counts=counts), whole)
    if groups is None and whole is None and sampling.subjects is not None and sampling.n_units < sampling.n_rows:
        text = "The errors take a subject's rows as independent. To allow for their likeness, pass groups=."
        frame.notes.append(Note("rows-independent", text, Severity.CAUTION))

    layout.refuse_varying("pfr has no such time. Use coxph, or an interaction with the visit's time")
    design = frame.design(layout, sampling, absorbed=False, budget=_column_budget(data, sampling))
    frame.notes += response_notes(frame, [layout, re_layout])
    if not design.names:
        raise FormulaError("The model has no fixed effects. Give it at least an intercept.")
    if arguments.survey is not None:
        refuse_random_effects(
            design, "it would need a weight at each level of a survey, whose errors allow for clustering. Remove it"
        )
    subjects_with_intercepts = groups.codes if groups is not None and re_layout.formula.intercept else None
    _check_groups(frame, design, data, subjects_with_intercepts)

    re_design = None
    has_random = False
    if groups is not None:
        re_design = frame.design(re_layout, sampling, absorbed=False, budget=0)
        has_random = _is_identified(frame, data, groups.codes, re_design)
    if has_random and subjects_with_intercepts is not None:
        _check_varies_within(frame, data, subjects_with_intercepts, "groups=")
    return MixedProblem(
        call=Call.of(frame),
        design=design,
        nobs=len(data.y),
        notes=tuple(frame.notes),
        known_rows=Rows.of(frame, sampling),
        family=family,
        known_data=data,
        re_design=re_design,
        has_random=has_random,
    ).with_sampling(sampling)
