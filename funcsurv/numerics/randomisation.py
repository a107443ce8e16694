"""Tests of many ordered directions whose null distribution comes from permuting rows or flipping signs.

Each takes the strongest of the nested sums of squares over 1, 2, 4, ... components and, where it can, the sum that
weights components by their variance. The draws are fixed, and dealt to the rows in an order that their values set,
so a p-value is a function of the data alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from funcsurv._typing import Array

_DRAWS, _MORE_DRAWS = 999, 9999  # the second, where too few of the first are as extreme
_GLANCE, _FAR = 99, 2.0  # a form at this multiple of the largest in so many draws is sure to need the second
_SIDE = 100
_FEWEST_HITS = 5
_MOST_WORK = 2e8  # cells of all draws, beyond which no more are taken
_MOST_ENUMERATED = 13  # units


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
    sizes = np.unique(np.minimum(2 ** np.arange(1 + int(np.ceil(np.log2(components.max())))), components.max()))
    sizes = sizes[sizes >= components.min()]
    return 1.0 * (components <= sizes[:, None]), sizes


def _forms(whitened: Array, components: Array, colouring: Array | None) -> Array:
    forms = whitened**2 @ _nested(components)[0].T
    return forms if colouring is None else np.column_stack([forms, np.sum((whitened @ colouring) ** 2, axis=1)])


def _strongest(forms: Array, components: Array) -> Outcome:
    """The first row of `forms` is the observed one. Ties in the smallest p-value are broken by the product of all."""
    ordered = np.sort(forms, axis=0)
    beyond = len(forms) - np.column_stack(
        [np.searchsorted(a, b * (1 - 1e-9)) for a, b in zip(ordered.T, forms.T, strict=True)]
    )
    least, product = beyond.min(axis=1), np.log(beyond).sum(axis=1)
    hits = np.sum((least < least[0]) | (least == least[0]) & (product <= product[0] + 1e-9))
    (weights, sizes), relative = _nested(components), forms[0] / np.maximum(forms[1:].mean(axis=0), 1e-300)
    best = int(np.lexsort((-relative, beyond[0]))[0])
    df, size = (int(weights[best].sum()), int(sizes[best])) if best < len(sizes) else (len(components), 0)
    return Outcome(float(df * relative[best]), df, size, float(hits / len(forms)), bool(hits == 1))


def _simulated(
    observed: Array,
    draw: Callable[[int, np.random.Generator], Array],
    components: Array,
    work: int,
    in_bulk: Callable[[np.random.Generator], Array] | None = None,
) -> Outcome:
    """`in_bulk` gives all of the larger number of draws at once."""
    rng, step = np.random.default_rng(0), max(2**21 // work, 1)

    def drawn(count: int) -> list[Array]:
        return [draw(min(step, count - start), rng) for start in range(0, count, step)]

    forms, allows_more = np.vstack([observed, *drawn(_GLANCE if in_bulk else _DRAWS)]), work * _MORE_DRAWS <= _MOST_WORK
    if in_bulk and allows_more and (forms[0] > _FAR * forms[1:].max(axis=0)).any():
        return _strongest(np.vstack([observed, in_bulk(rng)]), components)
    outcome = _strongest(forms := np.vstack([forms, *drawn(_DRAWS + 1 - len(forms))]), components)
    if outcome.pvalue * _DRAWS > _FEWEST_HITS or not allows_more:
        return outcome
    return _strongest(
        np.vstack([observed, in_bulk(rng)] if in_bulk else [forms, *drawn(_MORE_DRAWS - _DRAWS)]), components
    )


def _order_key(values: Array) -> Array:
    return values**2 @ np.sqrt(np.arange(2, 2 + values.shape[1]))


def flip_test(totals: Array, components: Array, colouring: Array) -> Outcome:
    """Flip the signs of independent units' whitened scores."""
    totals, size = totals[np.argsort(_order_key(totals))], len(totals)

    def forms(signs: Array) -> Array:
        # The fitted baseline takes one unit's share of the variance from whatever is not a common sign.
        return _forms(signs @ totals, components, colouring) / (1 - signs.var(axis=1, keepdims=True) / size)

    if size <= _MOST_ENUMERATED:
        return _strongest(forms(1 - 2 * (np.arange(2 ** (size - 1))[:, None] >> np.arange(size) & 1)), components)
    return _simulated(
        forms(np.ones((1, size))), lambda count, rng: forms(rng.choice([-1.0, 1.0], (count, size))), components, size
    )


def _shuffles(count: int, blocks: Array, rng: np.random.Generator) -> Array:
    """Permutations that keep each position within its block; `blocks` is sorted."""
    if blocks[0] == blocks[-1]:
        return rng.permuted(np.tile(np.arange(len(blocks)), (count, 1)), axis=1)
    return np.argsort(blocks + rng.random((count, len(blocks))), axis=1)


def permutation_test(
    columns: Array, residuals: Array, blocks: Array, components: Array, colouring: Array, inflation: float
) -> Outcome:
    """Permute the residuals against whitened columns.

    `inflation` restores what fitting took from the permuted forms.
    """
    observed = _forms((residuals @ columns)[None], components, colouring)
    order = np.lexsort((residuals, _order_key(columns), blocks))
    columns, paired, residuals = columns[order], residuals[order], residuals[np.lexsort((residuals, blocks))]
    blocks = np.sort(blocks)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return inflation * _forms(residuals[_shuffles(count, blocks, rng)] @ columns, components, colouring)

    def crossed(rng: np.random.Generator) -> Array:
        # A hundred orders of the residuals against a hundred of the columns, the first of each as observed. Under the
        # null every cell of that table has the same chance of each rank, so the test stays exact.
        ours, theirs = (np.vstack([np.arange(len(blocks)), _shuffles(_SIDE - 1, blocks, rng)]) for _ in range(2))
        permuted = paired[ours]
        sums = np.vstack([permuted @ columns.take(each, axis=0) for each in theirs])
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
        totals = (
            (summing @ columns[shuffles.T].reshape(len(order), -1)).reshape(-1, len(shuffles), size).transpose(1, 0, 2)
        )
        meat = totals.transpose(0, 2, 1) @ totals
        meat += 1e-10 * np.einsum("bii->b", meat)[:, None, None] * np.eye(size)
        whitened = np.linalg.solve(np.linalg.cholesky(meat), totals.sum(axis=1)[:, :, None])[:, :, 0]
        return _forms(whitened, components, None)

    def draw(count: int, rng: np.random.Generator) -> Array:
        return inflation * forms(_shuffles(count, blocks, rng))

    return _simulated(forms(np.arange(len(order))[None]), draw, components, columns.size)
