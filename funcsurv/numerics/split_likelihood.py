"""The partial likelihood of columns that change with time: the one engine, summed over batches of split rows.

Whatever goes in or comes out is by the user's rows, events and slots. The pieces are never seen outside.
"""

import copy
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood
from funcsurv.numerics.splitting import Pieces, Splitting
from funcsurv.numerics.subdistribution import SubdistributionRiskSets
from funcsurv.numerics.timed_columns import columns_at

_KEPT_CELLS = 2**25  # up to this many, the batches stay in memory; beyond it they are made again for each pass
_CELLS_BESIDE_COLUMNS = 16  # about how many other numbers a piece and its states hold


def _on_pieces(values: Array, pieces: Pieces) -> Array:
    return columns_at(values, pieces.rows, pieces.times, pieces.period_times)


def _taken(values: Array | None, places: Array | slice) -> Array | None:
    return None if values is None else values[places]


class SplitLikelihood(PartialLikelihood):
    """`exog` may be timed columns. It is not centred, since each batch centres its own."""

    def __init__(
        self,
        splitting: Splitting,
        exog: Array,
        weights: Array | None = None,
        offset: Array | None = None,
        ties: str = "efron",
        count_unit: float = 1.0,
        counts: Array | None = None,
    ) -> None:
        self.splitting = splitting
        self._ties = ties
        self._counts = counts
        super().__init__(splitting.risk, exog, weights, offset, ties, count_unit, counts)

    def set_exog(self, exog: Array) -> None:
        self.exog = exog
        self.centres = np.zeros((self.risk.n_strata, exog.shape[1]))
        self._kept: list[tuple[Pieces, PartialLikelihood]] | None = None
        if not self.is_large:
            self._kept = list(self.batches())
        vars(self).pop("_scales", None)

    @property
    def is_large(self) -> bool:
        """Whether the pieces' columns are too many to keep, so that each evaluation has to make them."""
        return self.splitting.n_pieces * (self.exog.shape[1] + _CELLS_BESIDE_COLUMNS) > _KEPT_CELLS

    def batches(self) -> Iterator[tuple[Pieces, PartialLikelihood]]:
        if self._kept is not None:
            yield from self._kept
            return
        for index in progress(range(self.splitting.n_batches), "Passing over the risk sets"):
            pieces = self.splitting.batch(index)
            rows = pieces.rows
            exog = _on_pieces(self.exog, pieces)
            offset = _taken(self.offset, rows)
            counts = _taken(self._counts, rows)
            part = PartialLikelihood(pieces.risk, exog, self.weights[rows], offset, self._ties, self.count_unit, counts)
            if not np.isfinite(part.spreads).all():
                time = pieces.times[~np.isfinite(exog).all(axis=1)].min(initial=pieces.times.max())
                raise DataError(f"A term has no finite value at the event time {time:g}. Check its function of time.")
            yield pieces, part

    def learn_scales(self, parts: list[tuple[int, Array, Array]]) -> None:
        """Take the columns' spread and level from each batch's number of pieces, spreads and centres."""
        sizes = [size for size, _, _ in parts]
        spreads = np.sqrt(np.average([spreads**2 for _, spreads, _ in parts], axis=0, weights=sizes))
        levels = np.max([np.abs(centres).max(axis=0) for _, _, centres in parts], axis=0)
        self._scales = spreads, levels

    @property
    def scales(self) -> tuple[Array, Array]:
        """Each column's spread within batches, and its largest mean."""
        if "_scales" not in vars(self):
            self.learn_scales([(part.risk.n_rows, part.spreads, part.centres) for _, part in self.batches()])
        return self._scales

    @property
    def spreads(self) -> Array:
        return self.scales[0]

    def restricted(self, columns: Array) -> "SplitLikelihood":
        if np.array_equal(columns, np.arange(self.exog.shape[1])):
            return self
        other = copy.copy(self)
        other.exog = self.exog[:, columns]
        other.centres = self.centres[:, columns]
        vars(other).pop("_scales", None)
        if self._kept is not None:
            other._kept = [(pieces, part.restricted(columns)) for pieces, part in self._kept]  # noqa: SLF001
        return other

    def __call__(self, coef: Array, effects: Array | None = None) -> "SplitState":
        return SplitState(self, coef, effects)


class SplitState(CoxState):
    """The sums of the batches' states. A row has no one relative risk, so what rests on that is absent."""

    likelihood: SplitLikelihood

    def __init__(self, likelihood: SplitLikelihood, coef: Array, effects: Array | None = None) -> None:
        self.likelihood = likelihood
        self.coef = coef
        self._source = likelihood
        self._effects = effects
        self._kept: list[tuple[Pieces, CoxState]] | None = None
        if likelihood.is_large:
            self._sum_in_one_pass()
        else:
            self._kept = list(self.batches())
            self.value = float(sum(state.value for _, state in self._kept))

    def batches(self) -> Iterator[tuple[Pieces, CoxState]]:
        if self._kept is not None:
            yield from self._kept
            return
        for pieces, part in self._source.batches():
            state = part(self.coef, _taken(self._effects, pieces.rows))
            if self.likelihood is not self._source:
                state = state.with_columns(_on_pieces(self.likelihood.exog, pieces))
            yield pieces, state

    def _sum_in_one_pass(self) -> None:
        """Compute all that a fit asks for, since making the batches is most of the cost."""
        risk = self.likelihood.risk
        width = len(self.coef)
        self.value = 0.0
        gradient = np.zeros(width)
        information = np.zeros((width, width))
        expected = np.zeros(risk.n_rows)
        log_hazards = []
        scales = []
        for pieces, state in self.batches():
            self.value += state.value
            if not np.isfinite(self.value):
                return
            gradient += state.gradient
            information += state.information
            expected += np.bincount(pieces.rows, state.expected, risk.n_rows)
            log_hazards.append(_log_hazard(state))
            scales.append((len(pieces.rows), state.likelihood.spreads, state.likelihood.centres))
        self.likelihood.learn_scales(scales)
        self.gradient = gradient
        self.information = information
        self.expected = expected
        self.log_hazard = np.concatenate(log_hazards)

    def with_columns(self, exog: Array) -> "SplitState":
        other = copy.copy(self)
        other.likelihood = copy.copy(self.likelihood)
        other.likelihood.exog = exog
        for name in ("gradient", "information", "schoenfeld_residuals", "score_residuals", "slot_moments"):
            vars(other).pop(name, None)
        if self._kept is not None:
            kept = [(pieces, state.with_columns(_on_pieces(exog, pieces))) for pieces, state in self._kept]
            other._kept = kept  # noqa: SLF001
        return other

    def _by_row(self, pieces: Pieces, values: Array) -> Array:
        return group_sums(values, pieces.rows, self.likelihood.risk.n_rows)

    def _piece_values(self, values: Array, pieces: Pieces, state: CoxState) -> Array:
        return state.likelihood.exog if values is self.likelihood.exog else _on_pieces(values, pieces)

    # The baseline

    @cached_property
    def log_hazard(self) -> Array:
        """The log of each slot's hazard increment, at a linear predictor of zero."""
        return np.concatenate([_log_hazard(state) for _, state in self.batches()])

    @cached_property
    def shifts(self) -> Array:
        """For each stratum, the linear predictor at which `hazard` applies."""
        risk = self.likelihood.risk
        largest = np.full(risk.n_strata, -np.finfo(float).max)
        np.maximum.at(largest, risk.slot_strata, self.log_hazard)
        return -largest

    @cached_property
    def hazard(self) -> Array:
        return np.exp(self.log_hazard + self.shifts[self.likelihood.risk.slot_strata])

    @cached_property
    def slot_moments(self) -> tuple[Array, Array]:
        """For the log of each slot's hazard increment: minus its derivative in the coefficients, and its variance."""
        means = []
        variances = []
        for pieces, state in self.batches():
            part = state.likelihood
            means.append(state.hazard_slopes(part.exog) / state.hazard[:, None] + part.centres[pieces.risk.slot_strata])
            variances.append(state.hazard_variance / state.hazard**2)
        return np.vstack(means), np.concatenate(variances)

    # Derivatives

    @cached_property
    def gradient(self) -> Array:
        return np.sum([state.gradient for _, state in self.batches()], axis=0)

    def weighted_information(self, slot_factors: Array | None = None) -> Array:
        parts = [state.weighted_information(_taken(slot_factors, pieces.slots)) for pieces, state in self.batches()]
        return np.sum(parts, axis=0)

    def information_slope(self, covariance: Array) -> Array:
        return np.sum([state.information_slope(covariance) for _, state in self.batches()], axis=0)

    @cached_property
    def _magnitudes(self) -> Array:
        spreads, levels = self.likelihood.scales
        return self.likelihood.slot_weights.sum() * (spreads**2 + 1e-15 * levels**2)

    # By row, and by event

    @cached_property
    def expected(self) -> Array:
        totals = np.zeros(self.likelihood.risk.n_rows)
        for pieces, state in self.batches():
            totals += self._by_row(pieces, state.expected)
        return totals

    def expected_by(self, slot_factors: Array) -> Array:
        totals = np.zeros((self.likelihood.risk.n_rows, slot_factors.shape[1]))
        for pieces, state in self.batches():
            totals += self._by_row(pieces, state.expected_by(slot_factors[pieces.slots]))
        return totals

    def expected_slopes(self, values: Array, slot_factors: Array | None = None) -> Array:
        totals = np.zeros(values.shape)
        for pieces, state in self.batches():
            columns = self._piece_values(values, pieces, state)
            totals += self._by_row(pieces, state.expected_slopes(columns, _taken(slot_factors, pieces.slots)))
        return totals

    @cached_property
    def schoenfeld_residuals(self) -> Array:
        event_rows = self.likelihood.risk.event_rows
        residuals = np.empty((len(event_rows), self.likelihood.exog.shape[1]))
        for pieces, state in self.batches():
            residuals[np.searchsorted(event_rows, pieces.rows[pieces.risk.event_rows])] = state.schoenfeld_residuals
        return residuals

    def scores_of(self, values: Array, slot_factors: Array | None = None) -> Array:
        risk = self.likelihood.risk
        factors = np.ones(risk.n_slots) if slot_factors is None else slot_factors
        totals = np.zeros(values.shape)
        for pieces, state in self.batches():
            columns = self._piece_values(values, pieces, state)
            totals += self._by_row(pieces, state.scores_of(columns, _taken(slot_factors, pieces.slots)))
            if isinstance(risk, SubdistributionRiskSets) and pieces.risk.tails:
                slopes = state.hazard_slopes(columns) * factors[pieces.slots, None]
                rates = state.hazard * factors[pieces.slots]
                totals += pieces.risk.reweighting_by(risk.observation, state.mass, slopes, columns, rates)
        return totals


def _log_hazard(state: CoxState) -> Array:
    likelihood = state.likelihood
    predictors = likelihood.centres @ state.coef + state.shifts
    return np.log(state.hazard) - predictors[likelihood.risk.slot_strata]
