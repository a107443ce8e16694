"""The conditional-likelihood weights: smoothed rates, held constant over blocks of time."""

from dataclasses import dataclass

import numpy as np

from funcsurv._progress import progress
from funcsurv._tuning import AALEN_BANDWIDTH_FACTOR, AALEN_HAZARD_FLOOR, AALEN_WEIGHT_BLOCKS
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState, Pieces
from funcsurv.models.cox_aalen.estimator import Root, finite_state, solve
from funcsurv.numerics.risksets import RiskSets

_FEWEST_BLOCKS = 6
_MOST_PIECES = 4_000_000
_MOST_REWEIGHTINGS = 300


def default_bandwidth(times: Array, weights: Array, unit: float) -> float:
    """A multiple of the Epanechnikov kernel's normal-reference rule, for event times of these weights."""
    spread = np.sqrt(np.cov(times, aweights=weights, ddof=0)) if len(times) > 1 else 0.0
    n_events = weights.sum() / unit
    return float(AALEN_BANDWIDTH_FACTOR * 2.34 * spread * n_events**-0.2) or 1.0


def smoothed_rates(times: Array, jumps: Array, span: tuple[float, float], at: Array, bandwidth: float) -> Array:
    """The Epanechnikov smooth of jumps at `times`, scaled up by the part of the kernel that lies outside `span`."""
    rates = np.empty((len(at), jumps.shape[1]))
    for rows in row_blocks(len(at), len(times)):
        rates[rows] = 0.75 * np.maximum(1 - ((times - at[rows, None]) / bandwidth) ** 2, 0) @ jumps
    low, high = np.clip((np.array(span)[:, None] - at) / bandwidth, -1, 1)
    inside = 0.75 * (high - low) - (high**3 - low**3) / 4
    return rates / (bandwidth * np.where(inside > 0, inside, np.nan))[:, None]


@dataclass(frozen=True)
class TimeBlocks:
    """Blocks of about equally many events, and follow-up cut into pieces at their edges.

    `risk` has the pieces' risk sets, and `rows` and `blocks` each piece's row and block. `middles` are the blocks'
    middle slots.
    """

    risk: RiskSets
    rows: Array
    blocks: Array
    middles: Array
    slot_weights: Array

    @classmethod
    def of(cls, risk: RiskSets, slot_weights: Array) -> "TimeBlocks":
        n_blocks = int(np.clip(2 * _MOST_PIECES // risk.n_rows, _FEWEST_BLOCKS, AALEN_WEIGHT_BLOCKS))
        before = np.cumsum(slot_weights) - slot_weights
        quantiles = np.floor(n_blocks * before / slot_weights.sum() + 1e-9).clip(max=n_blocks - 1)
        _, block_of_slot = np.unique(quantiles, return_inverse=True)  # heavy ties leave some blocks empty
        edges = np.searchsorted(block_of_slot, np.arange(block_of_slot[-1] + 2))
        middles = (edges[:-1] + edges[1:] - 1) // 2

        # A row has a piece in each block in which it is at risk, and any event is in its last piece.
        first_block = block_of_slot[np.minimum(risk.enter, risk.n_slots - 1)]
        last_block = block_of_slot[np.maximum(risk.leave - 1, 0)]
        n_pieces = np.where(risk.ever_at_risk, last_block - first_block + 1, 1)
        rows = np.repeat(np.arange(risk.n_rows), n_pieces)
        ends = np.cumsum(n_pieces)
        blocks = first_block[rows] + np.arange(len(rows)) - (ends - n_pieces)[rows]
        event = np.zeros(len(rows), dtype=bool)
        event[ends[risk.event_rows] - 1] = True

        # On this clock slot k is at time k + 1, so the pieces have the same slots as the rows.
        start = np.maximum(risk.enter[rows], edges[blocks])
        stop = np.minimum(risk.leave[rows], edges[blocks + 1])
        return cls(RiskSets(start, stop, event), rows, blocks, middles, slot_weights)

    def relative_hazards(
        self, state: AalenState, additive: Array, times: Array, span: tuple[float, float], bandwidth: float
    ) -> Array:
        """Each piece's smoothed hazard in mid-block, over the risk set's mean: the smoothed Breslow rate."""
        jumps = np.column_stack([state.jumps, self.slot_weights / state.totals])
        rates = smoothed_rates(times, jumps, span, times[self.middles], bandwidth)
        return np.einsum("ij,ij->i", additive, (rates[:, :-1] / rates[:, -1:]).take(self.blocks, axis=0))


def reweighted(
    ols: Root, times: Array, span: tuple[float, float], bandwidth: float, precision: Array, maxiter: int
) -> tuple[Root, bool, float]:
    """Alternate the weights and the fit. Returns the fit, whether they settled, and the share of floored hazards."""
    state = ols.state
    unweighted = state.equations
    risk = unweighted.risk
    blocks = TimeBlocks.of(risk, risk.event_sum(unweighted.weights[risk.event_rows]))
    hazards = np.ones(len(blocks.rows))
    pieces = Pieces(blocks.risk, blocks.rows, hazards)
    equations = AalenEquations(pieces, unweighted.exog, unweighted.additive, unweighted.weights, unweighted.usable)
    pace = 1.0
    last_change = np.inf
    for _ in progress(iter(range(_MOST_REWEIGHTINGS)), "Reweighting"):
        relative = blocks.relative_hazards(state, equations.additive, times, span, bandwidth)
        target = np.maximum(relative, AALEN_HAZARD_FLOOR)
        step = np.zeros(len(state.coef))
        if maxiter > 0:
            # The OLS information is near enough to steer the coefficients until the weights settle.
            step = ols.bread @ (state.gradient - precision * state.coef)
        change = max(np.abs(target / hazards - 1).max(), np.max(np.abs(step) * unweighted.spreads, initial=0))
        settled = change < 1e-7
        if settled:
            break
        # Shorter steps stop the floor from switching on and off for ever.
        pace = min(1.25 * pace, 1) if change < last_change else max(pace / 2, 0.1)
        last_change = change
        hazards = hazards + pace * (target - hazards)
        state = finite_state(equations.with_precision(1 / hazards), state.coef + pace * step)
    floored = float(np.average(relative < AALEN_HAZARD_FLOOR, weights=equations.weights))
    return solve(state.equations, state, precision, maxiter), bool(settled), floored
