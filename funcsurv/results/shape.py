"""A curve's columns, split into its total and its shape, for the test that its coefficient function is constant."""

from dataclasses import dataclass

import numpy as np

from funcsurv._tuning import EVENTS_PER_NULL_COMPONENT, MOST_SHRUNKEN_COMPONENTS
from funcsurv._typing import Array
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.linalg import weighted_gram
from funcsurv.numerics.penalties import Penalties
from funcsurv.results.component_tests import component_columns
from funcsurv.results.window_units import completed_curves
from funcsurv.terms.curve import usable_components

_ROUND_OFF = 1e-10  # of a variance, relative to the curves' own


@dataclass(frozen=True)
class ShapeColumns:
    """A null model that has the curve's total in place of each block, and the columns to test against it.

    Attributes
    ----------
    kept, penalties
        The null model.
    tested, roughness : ndarray
        The columns of a search over smoothness, and the penalty on each.
    components : ndarray
        The principal components of what the total leaves unexplained, with the blocks in turn for each.
    """

    kept: Array
    penalties: Penalties
    tested: Array
    roughness: Array
    components: Array


def _check_blocks(blocks: list[Block]) -> None:
    if len({block.code for block in blocks}) > 1:
        raise FuncsurvError(f"Name one term of: {', '.join(dict.fromkeys(block.term for block in blocks))}.")
    term = blocks[0].basis
    if term.reads_history:
        raise UndefinedError(term.curve_refusal())
    if not term.reads_curves:
        raise UndefinedError(f"{term.label} is no curve, so it has no total. Use linearity_test.")
    if not term.is_linear:
        raise UndefinedError(
            f"{term.label} has a surface, and no single coefficient function that could be constant. "
            f"Test the shape in a model with lf({term.name}) on a common domain."
        )


def _for_blocks(design: Design, blocks: list[Block], columns: Array) -> Array:
    """Columns of the distinct curves as columns of the fitted rows, with the blocks in turn for each."""
    by_row = columns[design.term_data[blocks[0].code].copies]
    products = design.products[:, [block.position for block in blocks]]
    return (by_row[:, :, None] * products[:, None, :]).reshape(len(by_row), -1)


def _components_beyond(design: Design, block: Block, total: Array, columns: Array) -> Array:
    """The principal component scores of what is left of the columns after their regression on the total."""
    counts = design.term_data[block.code].counts
    if counts is None:
        counts = np.ones(len(total))
    centred = columns - np.average(columns, axis=0, weights=counts)
    whole_variance = np.sum(counts @ centred**2)
    if np.ptp(total) > 0:
        deviations = total - np.average(total, weights=counts)
        slopes = (counts * deviations) @ centred / (counts @ deviations**2)
        centred = centred - np.outer(deviations, slopes)
        columns = columns - np.outer(total, slopes)
    variances, directions = np.linalg.eigh(weighted_gram(centred, counts))
    is_real = variances > _ROUND_OFF * whole_variance
    if not is_real.any():
        raise UndefinedError(
            f"In {block.basis.label} the total determines the curve's effect, so there is no shape to test. "
            "Use curve_tests."
        )
    return columns @ directions[:, is_real][:, ::-1]


def _scores_and_total(design: Design, block: Block, fpca: Decomposition) -> tuple[Array, Array]:
    """The distinct curves' scores, and their integrals, which like the scores are zero at the mean curve."""
    term = block.curve
    data = design.term_data[block.code]
    weights = fpca.preparation.weights
    scores = fpca.scores if data.scalars is None else term.expected_scores(data.curves, data.scalars)
    if term.is_sparse:
        return scores, scores @ (weights @ fpca.eigenfunctions[:, : scores.shape[1]])
    # The leading components hold only part of the total, and the rest of it would pass for shape.
    total = np.concatenate([curves @ weights for curves in completed_curves(term, data.curves)])
    total -= np.average(total, weights=data.counts)
    if total.var() <= _ROUND_OFF**2 * weights.sum() * fpca.spectrum.sum():
        total[:] = 0
    return scores, total


def _of_scores(problem: Problem, blocks: list[Block]) -> ShapeColumns:
    design = problem.design
    count = min(usable_components(blocks[0].curve.components()), MOST_SHRUNKEN_COMPONENTS)
    null = component_columns(design, blocks, count)
    if null.null_depends_on_r:  # the curve's other terms have as many components, which the null model must fit
        count = min(count, max(int(problem.n_informative) // EVENTS_PER_NULL_COMPONENT, 2))
        null = component_columns(design, blocks, count)
    scores, total = _scores_and_total(design, blocks[0], null.fpca)
    components = _for_blocks(design, blocks, _components_beyond(design, blocks[0], total, scores[:, :count]))
    kept = np.hstack([null.kept, _for_blocks(design, blocks, total[:, None])])
    penalties = null.penalties.take(np.arange(null.kept.shape[1]), len(blocks))
    return ShapeColumns(kept, penalties, components, np.ones(components.shape[1]), components)


def _of_splines(design: Design, blocks: list[Block]) -> ShapeColumns:
    first = blocks[0]
    columns = design.term_data[first.code].columns
    functions = first.functions
    # Every basis spans the constant, and in all but an anchored one it is the first function.
    if np.ptp(functions[:, 0]) <= _ROUND_OFF * np.abs(functions[:, 0]).max():
        total = columns[:, 0]
    else:
        total = columns @ np.linalg.lstsq(functions, np.ones(len(functions)), rcond=None)[0]
    components = _for_blocks(design, blocks, _components_beyond(design, first, total, columns[:, 1:]))
    replaced = np.concatenate([block.columns for block in blocks])
    others = np.setdiff1d(np.arange(len(design.names)), replaced)
    kept = np.hstack([design.exog_of(others), _for_blocks(design, blocks, total[:, None])])
    penalties = design.penalties()
    roughness = penalties.weights[:, first.columns[1:]].sum(axis=0).repeat(len(blocks))
    tested = _for_blocks(design, blocks, columns[:, 1:])
    return ShapeColumns(kept, penalties.take(others, len(blocks)), tested, roughness, components)


def shape_columns(problem: Problem, blocks: list[Block]) -> ShapeColumns:
    _check_blocks(blocks)
    if blocks[0].basis.columns_are_scores:
        return _of_scores(problem, blocks)
    return _of_splines(problem.design, blocks)
