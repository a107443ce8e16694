"""A design: a matrix, and for each term its columns and its map back to a function.

A design that `varies_in_time` has no one matrix, so `matrix` and `replay` refuse; `matrix_at` and `replay_at` give
its columns at follow-up times. The design, like its problem's `nobs`, `rows`, `sampling`, `outcome`, `follow_up` and
`risk`, is always of the user's rows. Only the likelihood splits them (numerics/splitting.py). Its state gives
residuals summed by the user's row, and the fit's `Baseline` has the usual meaning: a jump at each slot of
``problem.risk``, for a predictor of zero. A row's cumulative hazard is the sum over slots of that jump times
``exp(matrix_at(row, the slot's time) @ coef)``.
"""

import copy
import itertools
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, cast

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import suggestion
from funcsurv._tuning import TEST_SHARE
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition, extended
from funcsurv.curves.storage import LARGE
from funcsurv.design.layout import Layout
from funcsurv.design.sparse import with_score_priors
from funcsurv.exceptions import FormulaError, FuncsurvError, UndefinedError
from funcsurv.formula.coding import Part
from funcsurv.formula.table import Table, take_rows
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.risksets import RiskSets
from funcsurv.numerics.splitting import RowChanges, Splitting
from funcsurv.numerics.timed_columns import timed
from funcsurv.sampling.people import distinct_values, people_with
from funcsurv.sampling.resampling import Draw
from funcsurv.sampling.rows import Sampling
from funcsurv.terms.base import Term
from funcsurv.terms.calls import blamed_on
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.random import RandomTerm
from funcsurv.terms.values import TermData, Values


@dataclass(frozen=True)
class Block:
    """The columns of one function: a basis term, or one level of its interaction."""

    label: str
    term: str
    code: str
    basis: Term[Any]
    columns: Array
    position: int  # among the layout's columns

    @property
    def functions(self) -> Array:
        return self.basis.functions(len(self.columns))

    @property
    def curve(self) -> CurveTerm:
        if not self.basis.reads_curves:
            raise UndefinedError(self.basis.curve_refusal())
        return cast(CurveTerm, self.basis)

    @property
    def random_term(self) -> RandomTerm:
        """The term of a block that is among the design's `random_blocks`."""
        return cast(RandomTerm, self.basis)


def _n_blocks(layout: Layout, code: str) -> int:
    return max(sum(column.basis == code for column in layout.columns), 1)


def learnt(layout: Layout, code: str, values: Values, copies: Array, sampling: Sampling, budget: int) -> TermData:
    """Let a term learn from distinct values. Its blocks share the `budget`."""
    term = layout.bases[code]
    share = budget // _n_blocks(layout, code)
    people = people_with(sampling, copies)
    with blamed_on(term.label):
        return TermData(values, term.learn(values, share, people), copies, share, people)


@dataclass(frozen=True)
class DesignRows:
    """`products` holds the scalar part of each of the layout's columns, and `variables` the numbers behind them."""

    products: Array
    term_data: Mapping[str, TermData]
    variables: Mapping[str, Array] = field(default_factory=dict)
    sources: Mapping[str, Any] = field(default_factory=dict)  # every scalar's variables, if any has learnt from them


@dataclass(frozen=True)
class Design:
    """`sizes` holds each basis term's width."""

    layout: Layout
    known_rows: DesignRows | None
    sizes: Mapping[str, int]
    settled: frozenset[str] = frozenset()  # terms whose size is no longer the model's to choose
    imposed: frozenset[str] = frozenset()  # those of them that the user fixed

    @property
    def products(self) -> Array:
        return required(self.known_rows).products

    @property
    def term_data(self) -> Mapping[str, TermData]:
        return required(self.known_rows).term_data

    @cached_property
    def spans(self) -> list[Array]:
        """The matrix's columns for each of the layout's."""
        widths = [1 if column.basis is None else self.sizes[column.basis] for column in self.layout.columns]
        return [np.arange(end - width, end) for width, end in zip(widths, np.cumsum(widths), strict=True)]

    @cached_property
    def names(self) -> list[str]:
        names = []
        for column, span in zip(self.layout.columns, self.spans, strict=True):
            term = None if column.basis is None else self.layout.bases[column.basis]
            if term is None or term.is_scalar:
                names.append(column.name())
            else:
                names += [column.name(f"[{suffix}]") for suffix in term.coefficient_names or range(1, len(span) + 1)]
        return names

    @cached_property
    def terms(self) -> dict[str, Array]:
        """Each term's columns, in formula order."""
        spans: dict[str, list[Array]] = {}
        for column, span in zip(self.layout.columns, self.spans, strict=True):
            if len(span):
                spans.setdefault(column.term, []).append(span)
        return {term: np.concatenate(parts) for term, parts in spans.items()}

    @cached_property
    def _all_blocks(self) -> list[Block]:
        return [
            Block(column.name(), column.term, column.basis, self.layout.bases[column.basis], self.spans[index], index)
            for index, column in enumerate(self.layout.columns)
            if column.basis is not None
        ]

    @cached_property
    def blocks(self) -> list[Block]:
        """The blocks of curves and smooths, without those of random effects."""
        return [block for block in self._all_blocks if not (block.basis.has_random_effects or block.basis.is_scalar)]

    @cached_property
    def _scalar_blocks(self) -> list[Block]:
        """The single columns of terms, such as ``current``, that count among the scalars."""
        return [block for block in self._all_blocks if block.basis.is_scalar]

    @cached_property
    def random_blocks(self) -> list[Block]:
        return [block for block in self._all_blocks if block.basis.has_random_effects]

    def _groups(self, products: Array, term_columns: Mapping[str, Array]) -> Groups:
        blocks = self.random_blocks
        codes = np.hstack([term_columns[block.code] for block in blocks])
        loadings = products[:, [block.position for block in blocks]]
        loadings = np.where(np.isnan(codes), np.nan, loadings)
        sizes = np.array([block.random_term.n_groups for block in blocks])
        fixed_sds = np.sqrt([block.random_term.variance or np.nan for block in blocks])
        return Groups(np.nan_to_num(codes, nan=-1).astype(int), loadings, sizes, fixed_sds)

    @cached_property
    def all_groups(self) -> Groups:
        """The groups of the fitted rows, in every random block."""
        term_columns = {}
        for block in self.random_blocks:
            data = self.term_data[block.code]
            term_columns[block.code] = data.columns[data.copies]
        return self._groups(self.products, term_columns)

    @property
    def groups(self) -> Groups | None:
        """The random effects that have no columns, which the model must integrate out."""
        return self.all_groups if any(not len(block.columns) for block in self.random_blocks) else None

    def groups_in(self, table: Table) -> Groups:
        """The groups of new rows."""
        return self._groups(*self.layout.replay(table, {block.code for block in self.random_blocks}))

    @cached_property
    def is_scalar(self) -> Array:
        scalar = np.ones(len(self.names), dtype=bool)
        for block in self._all_blocks:
            scalar[block.columns] = block.basis.is_scalar
        return scalar

    @cached_property
    def is_tabulated(self) -> Array:
        """Marks the coefficients that can be read one by one: the scalars', and those that a term names."""
        tabulated = self.is_scalar.copy()
        for block in self.blocks:
            tabulated[block.columns] = block.basis.coefficient_names is not None
        return tabulated

    @cached_property
    def matrix(self) -> Array:
        self.refuse_varying("This result")
        bases = {code: data.columns[data.copies, : self.sizes[code] or 1] for code, data in self.term_data.items()}
        return self._expand(self.products, bases)

    def _expand(self, products: Array, bases: Mapping[str, Array]) -> Array:
        if not bases:
            return products
        matrix = np.empty((len(products), len(self.names)))
        plain = [position for position, column in enumerate(self.layout.columns) if column.basis is None]
        matrix[:, [self.spans[position][0] for position in plain]] = products[:, plain]
        for block in [*self.blocks, *self._scalar_blocks]:
            span = slice(block.columns[0], block.columns[-1] + 1)
            matrix[:, span] = products[:, [block.position]] * bases[block.code][:, : len(block.columns)]
        for block in self.random_blocks:
            codes = bases[block.code]
            indicators = np.where(np.isnan(codes), np.nan, codes == np.arange(len(block.columns)))
            matrix[:, block.columns] = products[:, [block.position]] * indicators
        return matrix

    def replay(self, table: Table) -> Array:
        """The matrix of new rows, with NaN where it cannot be computed."""
        self.refuse_varying("This result")
        return self._expand(*self.layout.replay(table))

    @property
    def varies_in_time(self) -> bool:
        return any(term.varies_in_time for term in self.layout.bases.values())

    def refuse_varying(self, what: str) -> None:
        """Refuse something that takes each row's columns as constant over follow-up."""
        for term in self.layout.bases.values():
            if term.varies_in_time:
                raise UndefinedError(
                    f"{what} needs a linear predictor that is constant over follow-up, and {term.label} changes with "
                    "time. Use a model without that term, or a landmark model."
                )

    def _matrix_at(
        self, products: Array, term_data: Mapping[str, TermData], rows: Array, times: Array, period_times: Array | None
    ) -> Array:
        bases = {}
        for code, data in term_data.items():
            term = self.layout.bases[code]
            when = times if period_times is None or term.reads_history else period_times
            with blamed_on(term.label):
                bases[code] = term.columns_at(data.values, data.columns, data.copies[rows], when)
        return self._expand(products[rows], bases)

    def matrix_at(self, rows: Array, times: Array, period_times: Array | None = None) -> Array:
        """The columns for each pair of a fitted row's position and a follow-up time.

        Any `period_times` take the place of `times` in the terms that read no history.
        """
        return self._matrix_at(self.products, self.term_data, rows, times, period_times)

    @property
    def exog(self) -> Array:
        """The `matrix`, or if the design varies in time the `TimedColumns` that a likelihood takes in its place."""
        if self.varies_in_time:
            return timed(self.matrix_at, len(self.products), len(self.names))
        return self.matrix

    @cached_property
    def is_varying(self) -> Array:
        """Marks the columns that depend on follow-up time."""
        varying = np.zeros(len(self.names), dtype=bool)
        for block in self._all_blocks:
            varying[block.columns] = block.basis.varies_in_time
        return varying

    def exog_of(self, columns: Array) -> Array:
        """Some of `exog`, by position or by mask. It is a plain array unless one of those columns varies in time."""
        if not self.varies_in_time:
            return self.matrix[:, columns]
        bases = {}
        for block in self._all_blocks:
            data = self.term_data[block.code]
            if block.basis.varies_in_time:
                bases[block.code] = np.zeros((len(data.copies), len(block.columns)))
            else:
                bases[block.code] = data.columns[data.copies]
        if self.is_varying[columns].any():
            return self.exog[:, columns]
        return self._expand(self.products, bases)[:, columns]

    def splitting(self, risk: RiskSets) -> Splitting:
        """Where the fitted rows must be cut for their columns to be constant."""
        change_times = [np.zeros(0)]
        row_changes = []
        any_time = False
        for code, term in self.layout.bases.items():
            if not term.varies_in_time:
                continue
            data = self.term_data[code]
            if term.change_times is not None:
                change_times.append(term.change_times)
                continue
            changes = term.changes_of(data.values)
            if changes is None:
                any_time = True
            else:
                row_changes.append(RowChanges(data.copies, *changes))
        return Splitting(risk, np.concatenate(change_times), row_changes, any_time)

    def replay_at(self, table: Table) -> Callable[..., Array]:
        """The function that is `matrix_at` for new rows, with NaN where it cannot be computed."""
        products, bases, values = self.layout.replay_with_values(table)
        copies = np.arange(len(products))
        term_data = {code: TermData(values[code], columns, copies, 0) for code, columns in bases.items()}
        return lambda rows, times, period_times=None: self._matrix_at(products, term_data, rows, times, period_times)

    @property
    def criteria(self) -> dict[str, str]:
        """The factors whose size the model chooses, each with its criterion."""
        terms = self.layout.bases.items()
        return {code: term.criterion for code, term in terms if term.criterion and code not in self.settled}

    def penalties(self, decays: Mapping[str, int] | None = None) -> Penalties:
        """Each block has its own smoothing parameters. `decays` picks each ``r="reml"`` factor's form of penalty."""
        weights = [np.zeros((0, len(self.names)))]
        fixed = [np.zeros(0)]
        labels: list[str] = []
        capped: list[bool] = []
        for code, term in self.layout.bases.items():
            blocks = [block for block in self._all_blocks if block.code == code]
            rows = term.penalty(self.sizes[code], (decays or {}).get(code, 1))
            count = len(rows) * len(blocks)
            if len(term.sp) not in (1, count):
                raise FormulaError(f"{term.label}: sp has {len(term.sp)} values. Give one, or one for each of {count}.")
            fixed.append(np.broadcast_to(term.sp, count))
            capped.extend(itertools.repeat(term.is_capped, count))
            for block in blocks:
                weights.append(np.zeros((len(rows), len(self.names))))
                weights[-1][:, block.columns] = rows
                labels += [block.label + name for name in term.penalty_names(len(rows))]
        return Penalties(np.vstack(weights), np.concatenate(fixed), tuple(labels), np.array(capped, dtype=bool))

    def penalty_variants(self) -> list[Penalties]:
        """The penalties of the fits to average: one, unless a term has ``r="reml"``."""
        terms = self.layout.bases
        choices = itertools.product(*(term.decays for term in terms.values()))
        return [self.penalties(dict(zip(terms, decays, strict=True))) for decays in choices]

    @cached_property
    def _values_to_resample(self) -> dict[str, Values]:
        bases = self.layout.bases
        return {code: bases[code].values_for_resampling(data.values) for code, data in self.term_data.items()}

    def _relearnt(
        self,
        rows: Array,
        sampling: Sampling,
        budget: int | None,
        is_resample: bool = False,
        event_times: Array | None = None,
    ) -> "Design":
        layout = replace(self.layout, bases={code: copy.copy(term) for code, term in self.layout.bases.items()})
        for term in layout.bases.values():
            term.notes = []
        if event_times is not None:
            layout.learn_times(event_times)
        term_data = {}
        for code in layout.bases:
            data = self.term_data[code]
            first, copies = distinct_values(sampling, data.copies[rows].copy)
            total = data.budget * _n_blocks(layout, code) if budget is None else budget
            values = self._values_to_resample[code] if is_resample else data.values
            term_data[code] = learnt(layout, code, values.take(data.copies[rows][first]), copies, sampling, total)
        sizes = {code: term.size for code, term in layout.bases.items()}
        sizes |= {code: self.sizes[code] for code in self.imposed}
        variables = {name: values[rows] for name, values in required(self.known_rows).variables.items()}
        return Design(layout, DesignRows(self.products[rows], term_data, variables), sizes, self.imposed, self.imposed)

    def resampled(self, draw: Draw, event_times: Array | None = None) -> "Design":
        """The design of some rows, in which the basis terms learn afresh; in a training set, the scalars too."""
        design = self._relearnt(draw.rows, draw.sampling, draw.budget, is_resample=True, event_times=event_times)
        sources = required(self.known_rows).sources
        if draw.budget is not None and sources:
            variables = {name: take_rows(values, draw.rows) for name, values in sources.items()}
            layout, products = design.layout.retaught(variables, len(draw.rows))
            design = replace(design, layout=layout, known_rows=replace(required(design.known_rows), products=products))
        return design.with_priors_learnt(draw.sampling)

    def with_priors_learnt(self, sampling: Sampling) -> "Design":
        """With the scores of its sparse curves predicted from its own covariates."""
        term_data, _ = with_score_priors(self.layout, self.products, self.term_data, sampling, is_refit=True)
        return replace(self, known_rows=replace(required(self.known_rows), term_data=term_data))

    def recounted(self, sampling: Sampling, budget: int) -> "Design":
        """The design learnt afresh, for rows that now stand for something else."""
        if not self.term_data:
            return self
        return self._relearnt(np.arange(sampling.n_rows), sampling, budget).with_priors_learnt(sampling)

    @property
    def budget(self) -> int:
        """The events or observations that the terms had to spend."""
        return max((data.budget * _n_blocks(self.layout, code) for code, data in self.term_data.items()), default=0)

    def with_budget(self, budget: int) -> "Design":
        """The same terms, for an outcome with no more events than they learnt for."""
        term_data = {
            code: replace(data, budget=budget // _n_blocks(self.layout, code)) for code, data in self.term_data.items()
        }
        sizes = {code: term.size_for(term_data[code].budget) for code, term in self.layout.bases.items()}
        sizes |= {code: self.sizes[code] for code in self.imposed}
        rows = replace(required(self.known_rows), term_data=term_data)
        return replace(self, known_rows=rows, sizes=sizes, settled=self.imposed)

    def resized(self, sizes: Mapping[str, int]) -> "Design":
        return replace(self, sizes={**self.sizes, **sizes}, settled=self.settled | set(sizes))

    def crossed(self, name: str, codes: Array | None, levels: Sequence[Any], terms: Collection[str]) -> "Design":
        """A copy of each scalar column, and of each of these terms' blocks, for each level of a factor.

        The result does not replay: its factor is not in the data.
        """
        columns, sources = [], []
        for index, column in enumerate(self.layout.columns):
            if column.basis is None or column.basis in terms:
                columns += [replace(column, parts=(*column.parts, Part(name, f"{name}[{level}]"))) for level in levels]
                sources += [(index, code) for code in range(len(levels))]
            else:
                columns.append(column)
                sources.append((index, -1))
        rows = None
        if self.known_rows is not None:
            products = [self.products[:, index] * (code < 0 or codes == code) for index, code in sources]
            rows = replace(self.known_rows, products=np.column_stack(products))
        means = None if self.layout.means is None else self.layout.means[[index for index, _ in sources]]
        return replace(self, layout=replace(self.layout, columns=columns, means=means), known_rows=rows)

    def crossed_sources(self, n_levels: int, terms: Collection[str]) -> tuple[Array, Array]:
        """For each column of `crossed`, the column here that it copies, and its level from 1, or 0 if it has none."""
        originals: list[int] = []
        levels: list[int] = []
        for column, span in zip(self.layout.columns, self.spans, strict=True):
            is_crossed = column.basis is None or column.basis in terms
            for level in range(1, n_levels + 1) if is_crossed else [0]:
                originals.extend(span)
                levels.extend(itertools.repeat(level, len(span)))
        return np.array(originals), np.array(levels)

    def leading_columns(self, sizes: Mapping[str, int]) -> Array:
        """The columns of this design that remain in ``resized(sizes)``."""
        keep = np.ones(len(self.names), dtype=bool)
        for block in self.blocks:
            keep[block.columns[sizes.get(block.code, len(block.columns)) :]] = False
        return np.flatnonzero(keep)

    def named(self, name: str | None) -> list[Block]:
        """A curve that no term takes as it is stands for the terms that are computed from it."""
        found = [block for block in self.blocks if name in (block.basis.name, block.term, block.label)]
        return found or [block for block in self.blocks if name in block.basis.source.curve_names]

    def find(self, name: str | None) -> list[Block]:
        """The blocks that a curve's name, a term or a block's label stands for; None if there is one curve."""
        for block in self._scalar_blocks:
            names = [block.label, block.basis.name, *block.basis.source.curve_names]
            if (name in names and not self.named(name)) or (name is None and not self.blocks):
                raise UndefinedError(block.basis.curve_refusal())
        blocks = [block for block in self.blocks if block.basis.reads_curves or block.basis.sums_lags] or self.blocks
        curves = list(dict.fromkeys(block.basis.name for block in blocks))
        if not curves:
            raise FuncsurvError("The model has no curve term. Add one, such as fpc(W), to the formula.")
        if name is None and len(curves) > 1:
            raise FuncsurvError(f"The model has several curves. Name one of: {', '.join(curves)}.")
        name = curves[0] if name is None else name
        found = self.named(name)
        if not found:
            known = [*curves, *(block.label for block in self.blocks)]
            raise FuncsurvError(f"The model has no curve {name!r}. {suggestion(str(name), known)}")
        return found

    def principal_components(self, block: Block, r: float) -> tuple[Decomposition, int]:
        """Components of a block's curve that hold `r` (a count or a share), and `r` as a count."""
        curve = block.curve
        with blamed_on(curve.label):
            fpca = curve.components()
            if fpca.count(r) > len(fpca.eigenvalues):
                data = self.term_data[block.code]
                fpca = extended(fpca, data.curves, r, data.counts)
            return fpca, fpca.count(r)

    def whole_components(self, block: Block) -> Decomposition:
        """A curve's components, with their exact rank and as many as the default test takes."""
        with blamed_on(block.curve.label):
            fpca = block.curve.components()
            if self.known_rows is None or (fpca.is_whole and fpca.count(TEST_SHARE) <= len(fpca.eigenvalues)):
                return fpca
            data = self.term_data[block.code]
            if data.curves.values.size > LARGE:  # the fit found all that can be
                return fpca
            return extended(fpca, data.curves, TEST_SHARE, data.counts, whole=True)

    def component_columns(self, block: Block, code: str, fpca: Decomposition, count: int) -> Array:
        """The columns that a block would have as the first `count` scores of the factor `code`."""
        data = self.term_data[code]
        term = cast(CurveTerm, self.layout.bases[code])
        scores = fpca.scores if data.scalars is None else term.expected_scores(data.curves, data.scalars)
        return self.products[:, [block.position]] * scores[data.copies, :count]

    @cached_property
    def term_blocks(self) -> dict[str, list[Block]]:
        """The blocks of each term that has any."""
        terms: dict[str, list[Block]] = {}
        for block in self.blocks:
            terms.setdefault(block.term, []).append(block)
        return terms
