"""Processes of the form ``sum_k sum_i (x_i - P_k W_i / h_i) dM_ik``, and each subject's influence on them.

The cumulative coefficients, the score and the residuals summed within groups all have this form, so one
piece of code gives their robust variances and their resampling.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._progress import progress
from funcsurv._tuning import FEW_CLUSTERS
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox_aalen.equations import AalenState
from funcsurv.models.cox_aalen.units import BATCH, Contrasts, Multipliers
from funcsurv.numerics.linalg import group_sums
from funcsurv.sampling.rows import Sampling

_CELLS = 2**22  # of influence held at once
_KEPT_CELLS = 2**25  # of the integrals of the projection, which grow with the cube of the additive columns


def from_zero(increments: Array) -> Array:
    """Running sums over slots, such that index ``k`` holds the sum of the first ``k``."""
    return np.concatenate([np.zeros((1, *increments.shape[1:])), np.cumsum(increments, axis=0)])


@dataclass(frozen=True)
class Process:
    """A process at one state. `values` is x, a row for each piece, or None for zero; `projection` is P."""

    state: AalenState
    values: Array | None
    projection: Array

    @classmethod
    def of_residuals(cls, state: AalenState, values: Array) -> "Process":
        return cls(state, values, state.projection(values))

    @cached_property
    def event_jumps(self) -> Array:
        state = self.state
        equations = state.equations
        if self.values is not None:
            return state.event_residuals(self.values, self.projection)
        return -np.einsum("emb,eb->em", self.projection[equations.risk.event_slots], equations.event_additive)

    @cached_property
    def path(self) -> Array:
        equations = self.state.equations
        return from_zero(equations.risk.event_sum(self.event_jumps * equations.event_weights[:, None]))

    def slopes(self, ends: Array) -> Array:
        """The derivative of the path in the coefficients, after `ends` slots."""
        state = self.state
        equations = state.equations
        slopes = np.empty((len(ends), self.projection.shape[1], len(state.coef)))
        for index in range(slopes.shape[1]):
            increments = np.einsum("ka,kap->kp", self.projection[:, index], state.hazard_moments)
            if self.values is not None:
                for column, jumps in zip(equations.additive.T, state.jumps.T, strict=True):
                    increments -= state.risk_sum(equations.exog, self.values[:, index] * column) * jumps[:, None]
            slopes[:, index] = from_zero(increments)[ends]
        return slopes

    @cached_property
    def _hazard(self) -> Array:
        return from_zero(self.state.jumps)

    @cached_property
    def _projected_hazards(self) -> Array:
        return from_zero(self.projection[:, :, :, None] * self.state.jumps[:, None, None])

    def _projected_hazard(self, a: int, b: int) -> Array:
        """The integral of column `a` of the projection over the jumps of column `b`. Few are kept; many are not."""
        jumps = self.state.jumps
        if self.projection.size * jumps.shape[1] <= _KEPT_CELLS:
            return self._projected_hazards[:, :, a, b]
        return from_zero(self.projection[:, :, a] * jumps[:, b, None])

    def direct_part(self, pieces: Array, ends: Array, compensated: bool, gains: Array | None = None) -> Array:
        """What each of some pieces adds after `ends` slots, at fixed coefficients: pieces by ends by columns.

        `gains` multiply the events' jumps.
        """
        risk = self.state.equations.risk
        found = np.minimum(np.searchsorted(risk.event_rows, pieces), len(risk.event_rows) - 1)
        happened = (risk.event_rows[found] == pieces)[:, None] & (risk.leave[pieces, None] <= ends)
        part = happened[:, :, None] * self.event_jumps[found, None]
        if gains is not None:
            part *= gains[found, None, None]
        if compensated:
            self._subtract_compensator(part, pieces, ends)
        return part

    def _subtract_compensator(self, part: Array, pieces: Array, ends: Array) -> None:
        """Take the pieces' expected jumps from `part`, in place."""
        equations = self.state.equations
        enter = equations.risk.enter[pieces]
        reached = np.clip(ends, enter[:, None], equations.risk.leave[pieces, None])
        additive = equations.additive[pieces]
        weighted = additive * self.state.relative_risk[pieces, None]
        for a, b in np.ndindex(additive.shape[1], additive.shape[1]):
            projected = self._projected_hazard(a, b)
            factor = weighted[:, a] * additive[:, b] * equations.pieces.precision[pieces]
            part += factor[:, None, None] * (projected[reached] - projected[enter, None])
        if self.values is not None:
            hazard = self._hazard
            expected = np.einsum("ija,ia->ij", hazard[reached] - hazard[enter, None], weighted)
            part -= expected[:, :, None] * self.values[pieces, None]


def _score_process(state: AalenState) -> tuple[Process, Array]:
    """The score as a process, and the end at which it is complete."""
    equations = state.equations
    return Process(state, equations.exog, state.exog_projection), np.array([equations.risk.n_slots])


def score_contributions(state: AalenState) -> Array:
    """Each piece's part in the score, before its weight."""
    process, end = _score_process(state)
    n_pieces, n_columns = state.equations.exog.shape
    pieces = np.arange(n_pieces)
    blocks = []
    for block in row_blocks(n_pieces, n_columns):
        blocks.append(process.direct_part(pieces[block], end, compensated=True)[:, 0])
    return np.concatenate(blocks)


class Influence:
    """The independent units of a fit: the `Contrasts` of its clusters if robust; else its events, each for its weight.

    A penalty adds a unit for each penalised coefficient, so that the variances are Bayesian.
    """

    def __init__(self, state: AalenState, bread: Array, precision: Array, sampling: Sampling) -> None:
        self.state = state
        self.bread = bread
        self.sampling = sampling
        self.is_robust = sampling.robust
        equations = state.equations
        self.prior = np.diag(np.sqrt(precision * sampling.prior_unit))[precision > 0]
        self.contrasts = Contrasts.of(sampling) if sampling.robust else None
        if self.contrasts is None:
            self.pieces = equations.risk.event_rows
            self.units = np.arange(len(self.pieces))
            self.weights = np.sqrt(equations.event_weights)
            self.counts = sampling.row_counts[equations.pieces.rows[self.pieces]]
        else:
            units = self.contrasts.places[sampling.units[equations.pieces.rows]]
            self.pieces = np.argsort(units, kind="stable")
            self.units = units[self.pieces]
            self.weights = equations.weights[self.pieces]
            self.counts = self.contrasts.counts

    @cached_property
    def sizes(self) -> Array:
        """For each piece, the weight of one observation: a counted row is several, and a cluster's twins are one."""
        rows = self.state.equations.pieces.rows
        if not self.is_robust:
            return np.ones(len(rows))
        return (self.sampling.mass / self.sampling.observations)[rows]

    def _chunks(self, width: int) -> Iterator[tuple[slice, slice]]:
        """Runs of pieces that hold whole units, and those units."""
        step = max(_CELLS // max(width, 1), 1)
        starts = np.append(np.unique(np.searchsorted(self.units, self.units[::step])), len(self.units))
        for start, stop in progress(itertools.pairwise(starts), "Finding errors and tests", len(starts) - 1):
            yield slice(start, stop), slice(self.units[start], self.units[stop - 1] + 1)

    def _direct_influence(
        self, process: Process, ends: Array, gains: Array | None = None
    ) -> Iterator[tuple[slice, Array]]:
        """Runs of units, each with its influence at fixed coefficients: units by ends by columns."""
        width = process.projection.shape[1]

        def unit_totals() -> Iterator[tuple[slice, Array]]:
            for run, units in self._chunks(len(ends) * max(width, self.state.jumps.shape[1])):
                part = process.direct_part(self.pieces[run], ends, self.is_robust, gains)
                flat = part.reshape(len(part), -1)
                yield (
                    units,
                    group_sums(flat, self.units[run] - units.start, units.stop - units.start, self.weights[run]),
                )

        blocks = unit_totals()
        if self.contrasts is not None:
            blocks = self.contrasts.of_totals(blocks)
        for units, terms in blocks:
            yield units, terms.reshape(len(terms), len(ends), width)

    @cached_property
    def scores(self) -> Array:
        """Each unit's contribution to the score."""
        state = self.state
        if not self.is_robust:
            return state.event_scores * self.weights[:, None]
        process, end = _score_process(state)
        return np.concatenate([part[:, 0] for _, part in self._direct_influence(process, end)])

    def on_process(
        self, process: Process, ends: Array, further_slopes: Array | float = 0.0, gains: Array | None = None
    ) -> Iterator[Array]:
        """Blocks of units' influence, the coefficients' estimation included: units by ends by columns."""
        slopes = (process.slopes(ends) + further_slopes) @ self.bread
        for units, part in self._direct_influence(process, ends, gains):
            yield part + np.tensordot(self.scores[units], slopes, axes=(1, 2))
        if len(self.prior):
            yield np.tensordot(self.prior, slopes, axes=(1, 2))

    def direct_moments(self, process: Process, ends: Array) -> tuple[Array, Array]:
        """At fixed coefficients, the process's covariance at each end, and its covariance with their estimate."""
        width = process.projection.shape[1]
        if not self.is_robust:
            risk = self.state.equations.risk
            jumps = process.event_jumps * self.weights[:, None]
            both = np.hstack([jumps, self.scores @ self.bread.T])
            moments = np.stack([from_zero(risk.event_sum(both * column[:, None]))[ends] for column in jumps.T], axis=1)
            return moments[:, :, :width], moments[:, :, width:]
        covariance = np.zeros((len(ends), width, width))
        cross = np.zeros((len(ends), width, len(self.bread)))
        for units, part in self._direct_influence(process, ends):
            covariance += np.einsum("ija,ijb->jab", part, part)
            cross += np.tensordot(part, self.scores[units] @ self.bread.T, axes=(0, 0))
        return covariance, cross

    def resample(
        self, blocks: Iterator[Array], n_sim: int, seed: int, plain: bool = False, normal: bool = False
    ) -> tuple[Array, Array]:
        """Paths of the sum of the influences under random multipliers, and their standard deviation.

        Signs, unlike `normal` multipliers, keep the effect of a few large jumps in a small sample. With few units the
        variance is itself uncertain, and the paths follow Student's t, unless the caller sees to that (`plain`).
        """
        rng = np.random.default_rng(seed)
        df = None if plain and self.sampling.survey is None else self.sampling.df_errors
        scales = np.ones(n_sim)
        if df and not plain:
            scales = np.sqrt(df / rng.chisquare(df, n_sim))
        has_few_units = df is not None and df < FEW_CLUSTERS
        multipliers = Multipliers(rng, n_sim, self.counts, normal or has_few_units)
        paths = 0.0
        variance = 0.0
        for block in blocks:
            for start in range(0, len(block), BATCH):
                part = block[start : start + BATCH]
                paths = paths + np.tensordot(multipliers.take(len(part)), part, axes=1)
            variance = variance + np.sum(block**2, axis=0)
        return paths * scales[:, None, None], np.sqrt(variance)
