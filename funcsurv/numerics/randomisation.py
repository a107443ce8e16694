"""Tests of many ordered directions whose null distribution comes from permuting rows or flipping signs.

Each takes the strongest of the nested sums of squares over 1, 2, 4, ... components and, where it can, the sum that
weights components by their variance. The draws are fixed, and dealt to the rows in an order that their values set,
so a p-value is a function of the data alone.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from funcsurv._progress import progress
from funcsurv._tuning import (
    MOST_ENUMERATED_UNITS,
    RANDOMISATION_DRAWS,
    RANDOMISATION_FEWEST_HITS,
    RANDOMISATION_MORE_DRAWS,
    RANDOMISATION_MOST_CELLS,
)
from funcsurv._typing import Array

# A form at `_FAR` times the largest in `_GLANCE` draws is sure to need the larger number, so the rest are skipped.
_GLANCE = 99
_FAR = 2.0


@dataclass(frozen=True)
class Outcome:
    """The strongest form: its value scaled to a null mean of `df`, and its components (0 for the weighted sum)."""

    statistic: float
    df: int
    components: int
    pvalue: float
    is_floor: bool


def _nested(components: Array) -> tuple[Array, Array]:
    """For whitened directions that belong to these components, a row of weights for each nested sum, and its size."""
    most = components.max()
    powers_of_two = 2 ** np.arange(1 + int(np.ceil(np.log2(most))))
    sizes = np.unique(np.minimum(powers_of_two, most))
    sizes = sizes[sizes >= components.min()]
    return 1.0 * (components <= sizes[:, None]), sizes


def _forms(whitened: Array, components: Array, colouring: Array | None) -> Array:
    """For each row, the nested sums of squares; and with a `colouring`, the sum weighted by variance."""
    weights, _ = _nested(components)
    forms = whitened**2 @ weights.T
    if colouring is None:
        return forms
    return np.column_stack([forms, np.sum((whitened @ colouring) ** 2, axis=1)])


def _strongest(forms: Array, components: Array) -> Outcome:
    """The first row of `forms` is the observed one. Ties in the smallest p-value are broken by the product of all."""
    as_extreme = np.empty(forms.shape, dtype=int)
    for column, form in enumerate(forms.T):
        order = np.argsort(form)  # a search is much quicker for keys that are in order
        as_extreme[order, column] = len(form) - np.searchsorted(form[order], form[order] * (1 - 1e-9))
    least = as_extreme.min(axis=1)
    log_product = np.log(as_extreme).sum(axis=1)
    hits = np.sum((least < least[0]) | (least == least[0]) & (log_product <= log_product[0] + 1e-9))

    relative = forms[0] / np.maximum(forms[1:].mean(axis=0), 1e-300)
    best = int(np.lexsort((-relative, as_extreme[0]))[0])
    weights, sizes = _nested(components)
    if best < len(sizes):
        df, size = int(weights[best].sum()), int(sizes[best])
    else:  # the weighted sum
        df, size = len(components), 0
    return Outcome(float(df * relative[best]), df, size, float(hits / len(forms)), bool(hits == 1))


def _simulated(
    observed: Array,
    draw: Callable[[int, np.random.Generator], Array],
    components: Array,
    work: int,
    in_bulk: Callable[[np.random.Generator], Array] | None = None,
) -> Outcome:
    """Refer the observed forms to draws, and to more of them if the p-value is small.

    `work` is the cells in one draw. `in_bulk` gives all of the larger number of draws at once.
    """
    rng = np.random.default_rng(0)
    batch = max(2**21 // work, 1)
    allows_more = work * RANDOMISATION_MORE_DRAWS <= RANDOMISATION_MOST_CELLS

    def drawn(count: int) -> list[Array]:
        return [
            draw(min(batch, count - start), rng) for start in progress(range(0, count, batch), "Resampling for a test")
        ]

    forms = np.vstack([observed, *drawn(_GLANCE if in_bulk else RANDOMISATION_DRAWS)])
    if in_bulk and allows_more and (forms[0] > _FAR * forms[1:].max(axis=0)).any():
        return _strongest(np.vstack([observed, in_bulk(rng)]), components)

    forms = np.vstack([forms, *drawn(RANDOMISATION_DRAWS + 1 - len(forms))])
    outcome = _strongest(forms, components)
    if outcome.pvalue * RANDOMISATION_DRAWS > RANDOMISATION_FEWEST_HITS or not allows_more:
        return outcome

    if in_bulk:
        forms = np.vstack([observed, in_bulk(rng)])
    else:
        forms = np.vstack([forms, *drawn(RANDOMISATION_MORE_DRAWS - RANDOMISATION_DRAWS)])
    return _strongest(forms, components)


def _order_key(values: Array) -> Array:
    return values**2 @ np.sqrt(np.arange(2, 2 + values.shape[1]))


def flip_test(totals: Array, components: Array, colouring: Array) -> Outcome:
    """Flip the signs of independent units' whitened scores."""
    totals = totals[np.argsort(_order_key(totals))]
    size = len(totals)

    def forms(signs: Array) -> Array:
        # The fitted baseline takes one unit's share of the variance from whatever is not a common sign.
        return _forms(signs @ totals, components, colouring) / (1 - signs.var(axis=1, keepdims=True) / size)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return forms(rng.choice([-1.0, 1.0], (count, size)))

    if size <= MOST_ENUMERATED_UNITS:
        # Flipping every sign changes no form, so the last unit keeps its own.
        bits = np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1
        return _strongest(forms(1 - 2 * bits), components)
    return _simulated(forms(np.ones((1, size))), draw, components, size)


def _shuffles(count: int, blocks: Array, rng: np.random.Generator) -> Array:
    """Permutations that keep each position within its block; `blocks` is sorted."""
    if blocks[0] == blocks[-1]:
        return rng.permuted(np.tile(np.arange(len(blocks)), (count, 1)), axis=1)
    return np.argsort(blocks + rng.random((count, len(blocks))), axis=1)


def permutation_test(
    columns: Array,
    residuals: Array,
    blocks: Array,
    components: Array,
    colouring: Array,
    inflation: float,
    score: Array | None = None,
) -> Outcome:
    """Permute the residuals against whitened columns.

    `inflation` restores what fitting took from the permuted forms. `score` is the observed whitened score, if its
    variance is not that of the permutations.
    """
    if score is None:
        score = residuals @ columns
    observed = _forms(score[None], components, colouring)
    order = np.lexsort((residuals, _order_key(columns), blocks))
    columns = columns[order]
    paired = residuals[order]
    residuals = residuals[np.lexsort((residuals, blocks))]
    blocks = np.sort(blocks)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return inflation * _forms(residuals[_shuffles(count, blocks, rng)] @ columns, components, colouring)

    def crossed(rng: np.random.Generator) -> Array:
        # A hundred orders of the residuals against a hundred of the columns, the first of each as observed. Under the
        # null every cell of that table has the same chance of each rank, so the test stays exact.
        side = math.isqrt(RANDOMISATION_MORE_DRAWS + 1)
        as_observed = np.arange(len(blocks))
        residual_orders = np.vstack([as_observed, _shuffles(side - 1, blocks, rng)])
        column_orders = np.vstack([as_observed, _shuffles(side - 1, blocks, rng)])
        permuted = paired[residual_orders]
        sums = np.vstack([permuted @ columns.take(rows, axis=0) for rows in column_orders])
        return inflation * _forms(sums[1:], components, colouring)

    return _simulated(observed, draw, components, len(residuals), crossed)


def studentised_test(
    columns: Array, residuals: Array, blocks: Array, units: Array, components: Array, inflation: float
) -> Outcome:
    """Permute the columns' rows, and whiten each permutation's score by its own sandwich over the `units`.

    That keeps the level in large samples even where the rows are not exchangeable.
    """
    order = np.lexsort((_order_key(columns), blocks))
    columns, blocks, size = columns[order], blocks[order], columns.shape[1]
    summing = sparse.csr_array((residuals[order], (units[order], np.arange(len(order)))))

    def forms(shuffles: Array) -> Array:
        by_unit = summing @ columns[shuffles.T].reshape(len(order), -1)
        totals = by_unit.reshape(-1, len(shuffles), size).transpose(1, 0, 2)  # shuffles by units by columns
        meat = totals.transpose(0, 2, 1) @ totals
        meat += 1e-10 * np.einsum("bii->b", meat)[:, None, None] * np.eye(size)
        whitened = np.linalg.solve(np.linalg.cholesky(meat), totals.sum(axis=1)[:, :, None])[:, :, 0]
        return _forms(whitened, components, None)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return inflation * forms(_shuffles(count, blocks, rng))

    return _simulated(forms(np.arange(len(order))[None]), draw, components, columns.size)
