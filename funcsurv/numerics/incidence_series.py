"""Cumulative incidence under proportional hazards, summed over blocks of event times.

Within a block, a row's survival is a power series in its relative risks, with coefficients that all rows share.
If no cause's cumulative hazard grows by more than a share g within a block, the series up to degree p leaves an error
below about ``g ** (p + 1)`` in any row's incidence. So the number of blocks grows only as the log of the events.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb, factorial, prod

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.linalg import running_sums

LARGEST_RISK = 1e30  # whose powers do not overflow
_ERROR = 1e-9
_HIGHEST_DEGREE = 8
_MOST_TERMS = 260
_FEWEST_STEPS = 3  # in the average block, for the series to save time


def _edges(jumps: Array, ends: Array, growth: float) -> Array:
    """The numbers of steps at which blocks meet. A block is as long as `growth` allows, or else a single step."""
    n_steps = len(jumps)
    starts = np.arange(n_steps)
    stops = np.unique(np.append(ends, n_steps))
    furthest = stops[np.searchsorted(stops, starts, side="right")]
    for reached in np.pad(np.cumsum(jumps, axis=0), ((1, 0), (0, 0))).T:
        furthest = np.minimum(furthest, np.searchsorted(reached, (1 + growth) * reached[:-1], side="right") - 1)
    edges = [0]
    while edges[-1] < n_steps:
        edges.append(max(furthest[edges[-1]], edges[-1] + 1))
    return np.array(edges)


def _products(values: Array, terms: Sequence[tuple[int, ...]]) -> Array:
    """For each term, the product of the rows of `values` that it lists. Terms come in order of degree."""
    places = {term: place for place, term in enumerate(terms)}
    products = np.empty((len(terms), values.shape[1]))
    products[0] = 1
    for place, term in enumerate(terms[1:], start=1):
        np.multiply(products[places[term[:-1]]], values[term[-1]], out=products[place])
    return products


def _coefficients(jumps: Array, edges: Array, terms: Sequence[tuple[int, ...]], cause: int) -> Array:
    """Blocks by terms: the series of survival since the block began, integrated over the cause's baseline hazard."""
    # Each hazard accrues evenly within a step, so these nodes integrate every term exactly.
    nodes, weights = np.polynomial.legendre.leggauss(len(terms[-1]) // 2 + 1)
    before = np.cumsum(jumps, axis=0) - jumps
    before -= np.repeat(before[edges[:-1]], np.diff(edges), axis=0)
    integrals = np.zeros((len(terms), len(edges) - 1))
    for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        products = _products(-(before + node * jumps).T, terms)
        products *= weight * jumps[:, cause]
        integrals += np.add.reduceat(products, edges[:-1], axis=1)
    divisors = [prod(factorial(term.count(factor)) for factor in set(term)) for term in terms]
    return integrals.T / divisors


@dataclass(frozen=True)
class IncidenceSeries:
    """What rows share of one cause's incidence. `jumps` are the baseline hazards, blocks by causes."""

    cause: int
    jumps: Array
    is_single: Array  # marks the blocks of one step, which have a closed form
    terms: list[tuple[int, ...]]
    coefficients: Array
    ends: Array  # the number of blocks up to each time wanted

    @classmethod
    def of(cls, jumps: Array, ends: Array, cause: int) -> "IncidenceSeries | None":
        """The series for baseline `jumps`, steps by causes, read after `ends` steps; None if it would save no time."""
        n_steps, n_causes = jumps.shape
        degree = _HIGHEST_DEGREE
        while comb(n_causes + degree, degree) > _MOST_TERMS:
            degree -= 1
        edges = _edges(jumps, ends, _ERROR ** (1 / (degree + 1)))
        if n_steps < _FEWEST_STEPS * len(edges):
            return None
        terms: list[tuple[int, ...]] = []
        for power in range(degree + 1):
            terms.extend(combinations_with_replacement(range(n_causes), power))
        coefficients = _coefficients(jumps, edges, terms, cause)
        block_jumps = np.add.reduceat(jumps, edges[:-1])
        return cls(cause, block_jumps, np.diff(edges) == 1, terms, coefficients, np.searchsorted(edges, ends))

    @property
    def cells_per_row(self) -> int:
        return len(self.jumps) + len(self.terms) + len(self.ends)

    def incidence(self, risks: Array) -> Array:
        """The incidence, times by rows, of rows with these relative `risks`, causes by rows."""
        gains = self.coefficients @ _products(risks, self.terms)
        single = self.jumps[self.is_single]
        totals = single @ risks
        shares = np.divide(-np.expm1(-totals), totals, out=np.ones(totals.shape), where=totals > 0)
        gains[self.is_single] = shares * single[:, [self.cause]]
        before = np.pad(np.cumsum(self.jumps[:-1], axis=0), ((1, 0), (0, 0)))
        gains *= np.exp(-before @ risks)
        np.maximum(gains, 0, out=gains)  # the series can fall below zero where hardly anyone survives
        incidence = running_sums(gains)[self.ends - 1]
        incidence[self.ends == 0] = 0
        incidence *= risks[self.cause]
        return np.minimum(incidence, 1, out=incidence)
