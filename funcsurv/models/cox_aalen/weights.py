"""The conditional-likelihood weights: smoothed rates, held constant over blocks of time."""

from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState, Pieces
from funcsurv.models.cox_aalen.estimator import Root, finite_state, solve
from funcsurv.numerics.risksets import RiskSets

FLOOR = 0.25  # of the risk set's mean hazard
_BLOCKS, _FEWEST_BLOCKS = 24, 6
_MOST_PIECES = 4_000_000
_MOST_REWEIGHTINGS = 300


def default_bandwidth(times: Array, weights: Array, unit: float) -> float:
    """Twice the normal-reference rule for the event times, since several rates share the events."""
    spread = np.sqrt(np.cov(times, aweights=weights, ddof=0)) if len(times) > 1 else 0.0
    return float(2 * 2.34 * spread * (weights.sum() / unit) ** -0.2) or 1.0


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
    """Blocks of about equally many events, and follow-up cut at their edges. `middles` are slots."""

    risk: RiskSets
    rows: Array
    blocks: Array
    middles: Array
    slot_weights: Array

    @classmethod
    def of(cls, risk: RiskSets, slot_weights: Array) -> "TimeBlocks":
        count = int(np.clip(2 * _MOST_PIECES // risk.n_rows, _FEWEST_BLOCKS, _BLOCKS))
        before = np.cumsum(slot_weights) - slot_weights
        of_slot = np.unique(
            np.floor(count * before / slot_weights.sum() + 1e-9).clip(max=count - 1), return_inverse=True
        )[1]
        edges = np.searchsorted(of_slot, np.arange(of_slot[-1] + 2))
        first, last = of_slot[np.minimum(risk.enter, risk.n_slots - 1)], of_slot[np.maximum(risk.leave - 1, 0)]
        counts = np.where(risk.ever_at_risk, last - first + 1, 1)
        rows, ends = np.repeat(np.arange(risk.n_rows), counts), np.cumsum(counts)
        blocks = first[rows] + np.arange(len(rows)) - (ends - counts)[rows]
        event = np.zeros(len(rows), dtype=bool)
        event[ends[risk.event_rows] - 1] = True
        # On this clock slot k is at time k + 1, so the pieces have the same slots as the rows.
        start, stop = np.maximum(risk.enter[rows], edges[blocks]), np.minimum(risk.leave[rows], edges[blocks + 1])
        return cls(RiskSets(start, stop, event), rows, blocks, (edges[:-1] + edges[1:] - 1) // 2, slot_weights)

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
    state, rows = ols.state, ols.state.equations
    blocks = TimeBlocks.of(rows.risk, rows.risk.event_sum(rows.weights[rows.risk.event_rows]))
    hazards, pace, last_change = np.ones(len(blocks.rows)), 1.0, np.inf
    equations = AalenEquations(
        Pieces(blocks.risk, blocks.rows, hazards), rows.exog, rows.additive, rows.weights, rows.usable
    )
    for _ in range(_MOST_REWEIGHTINGS):
        relative = blocks.relative_hazards(state, equations.additive, times, span, bandwidth)
        target = np.maximum(relative, FLOOR)
        # The OLS information is near enough to steer the coefficients until the weights settle.
        step = ols.bread @ (state.gradient - precision * state.coef) * (maxiter > 0)
        change = max(np.abs(target / hazards - 1).max(), np.max(np.abs(step) * rows.spreads, initial=0))
        if settled := change < 1e-7:
            break
        # Shorter steps stop the floor from switching on and off for ever.
        pace, last_change = min(1.25 * pace, 1) if change < last_change else max(pace / 2, 0.1), change
        hazards = hazards + pace * (target - hazards)
        state = finite_state(equations.with_precision(1 / hazards), state.coef + pace * step)
    floored = float(np.average(relative < FLOOR, weights=equations.weights))
    return solve(state.equations, state, precision, maxiter), bool(settled), floored
