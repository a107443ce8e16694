"""The fit behind the window scan, in which each curve's integrals over cells stand in place of its basis."""

from dataclasses import dataclass

import numpy as np

from funcsurv._tuning import (
    SCAN_CELLS,
    SCAN_EVENTS_FOR_MORE_CELLS,
    SCAN_EVENTS_FOR_MORE_PATCHES,
    SCAN_FAINTEST_DIRECTION,
    SCAN_FEWEST_DF,
    SCAN_FEWEST_DIRECTIONS,
    SCAN_MORE_CELLS,
)
from funcsurv._typing import Array
from funcsurv.design.design import Block
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.linalg import group_sums, inverse, weighted_gram
from funcsurv.numerics.scan import CellScore, cautious_ridge
from funcsurv.numerics.scores import NullFit
from funcsurv.results.level_rule import carriers
from funcsurv.results.null_models import fit_null_model
from funcsurv.results.tilings import Tiling, has_patches, tiling_of

INSTEAD = "You can still test the whole curve (curve_tests), and use window_effects for windows chosen beforehand."


@dataclass(frozen=True)
class Cells:
    """One function's cells.

    Attributes
    ----------
    columns : ndarray
        Each fitted row's integrals over the cells, times any scalar that the curve interacts with.
    carriers : ndarray
        Codes that join the rows of a unit that share their curve.
    n_events : float
        The events that bear on the function, or the independent curves if those are fewer.
    """

    block: Block
    tiling: Tiling
    columns: Array
    carriers: Array
    n_events: float


def _copies_of_carriers(problem: Problem, codes: Array) -> Array:
    """How many independent ones each carrier stands for."""
    sampling = problem.sampling
    copies = np.ones(codes.max() + 1)
    copies[codes] = sampling.unit_counts[sampling.units]
    return copies


def _n_directions(columns: Array) -> int:
    centred = columns - columns.mean(axis=0)
    variances = np.linalg.eigvalsh(centred.T @ centred)
    return int(np.sum(variances > SCAN_FAINTEST_DIRECTION * variances[-1]))


def _n_sharing(problem: Problem, rows: Array) -> float:
    """The mean number of curves' functions that bear on these rows, and so share their events."""
    design = problem.design
    positions = np.array([block.position for block in design.blocks if block.basis.reads_curves])
    return max(np.count_nonzero(design.products[np.ix_(rows, positions)]) / max(rows.sum(), 1), 1)


def cells_of(problem: Problem, block: Block) -> Cells:
    """Integrate a block's curves over cells, or say why they cannot be scanned."""
    term = block.curve
    if term.has_effect_over_time:
        raise UndefinedError(
            f"{term.label} has a function for each follow-up time, and none to scan. Use window_effects with at=."
        )
    if not term.is_linear or term.learns_surface:
        raise UndefinedError(f"{term.label} has no single coefficient function to scan. Use partial_effect.")
    if term.is_sparse:
        raise UndefinedError(f"The curves of {term.name} are too sparse to say where they matter. {INSTEAD}")
    data = problem.design.term_data[block.code]
    scalar = problem.design.products[:, [block.position]]
    is_reached = scalar[:, 0] != 0
    codes = carriers(problem, scalar, data.copies)
    n_curves = _copies_of_carriers(problem, codes)[np.unique(codes[is_reached])].sum()
    n_events = float(min(problem.sampling.observations[problem.informative & is_reached].sum(), n_curves))

    budget = n_events / _n_sharing(problem, is_reached)
    enough = SCAN_EVENTS_FOR_MORE_PATCHES if has_patches(term) else SCAN_EVENTS_FOR_MORE_CELLS
    tiling = tiling_of(term, SCAN_MORE_CELLS if budget >= enough else SCAN_CELLS)
    integrals = np.zeros((len(data.values), tiling.n_cells))
    for rows, curves in term.whole_curves(data.curves):
        integrals[rows] = tiling.integrals(curves)
    n_directions = _n_directions(integrals[data.copies[is_reached]]) if is_reached.any() else 0
    if n_directions < SCAN_FEWEST_DIRECTIONS:
        raise UndefinedError(
            f"The curves of {block.label} vary in too few directions to say where they matter: {n_directions}, "
            f"where {SCAN_FEWEST_DIRECTIONS} are needed. {INSTEAD}"
        )
    needed = tiling.n_cells + int(problem.design.is_scalar.sum()) + SCAN_FEWEST_DF
    if n_events < needed:
        noun = "independent curves" if n_events == n_curves else "events"
        raise UndefinedError(
            f"There are too few {noun} to say where {block.label} matters: {n_events:.0f}, where {needed} are "
            f"needed. {INSTEAD}"
        )
    return Cells(block, tiling, scalar * integrals[data.copies], codes, n_events)


def _ridge_fit(problem: Problem, functions: list[Cells]) -> tuple[NullFit, list[Array]]:
    """Fit each function's cells under a ridge of its own. Also give each one's places among the fitted columns."""
    design = problem.design
    replaced = np.concatenate([cells.block.columns for cells in functions])
    others = np.setdiff1d(np.arange(len(design.names)), replaced)
    penalties = design.penalties().take(others)
    spans = []
    for cells in functions:
        spans.append(penalties.weights.shape[1] + np.arange(cells.tiling.n_cells))
        penalties = penalties.followed_by(np.ones((1, cells.tiling.n_cells)), cells.block.label)
    columns = np.hstack([design.exog_of(others), *(cells.columns for cells in functions)])
    try:
        fit = fit_null_model(problem, columns, penalties, columns[:, :0])
    except UndefinedError:
        raise UndefinedError(f"The fit that the scan for windows needs does not converge. {INSTEAD}") from None
    return fit, [np.searchsorted(fit.fitted, span) for span in spans]


class _CellFit:
    """The quadratic approximation to the criterion at a ridge fit, over its fitted columns."""

    def __init__(self, problem: Problem, fit: NullFit) -> None:
        self.problem = problem
        self.pairs = np.ix_(fit.fitted, fit.fitted)
        self.information = fit.information[self.pairs]
        self.working_score = fit.gradient[fit.fitted] + self.information @ fit.coef[fit.fitted]
        self.fit = fit

    def variances(self, cells: Cells) -> list[Array]:
        """Estimates of the gradient's variance; none if it is the information."""
        sampling = self.problem.sampling
        if not sampling.robust:
            variance = self.fit.variance(False)[self.pairs]
            return [] if np.array_equal(variance, self.information) else [variance]
        # Few units give a noisy sandwich, whose smallest values the scan would seek out. Independent curves bound it.
        contributions = self.fit.contributions()
        copies = _copies_of_carriers(self.problem, cells.carriers)
        totals = group_sums(contributions, cells.carriers, len(copies), sampling.mass)
        meats = [sampling.meat(contributions), weighted_gram(totals, 1 / copies)]
        return [(meat + self.fit.shared)[self.pairs] for meat in meats]

    def net_score(self, cells: Cells, span: Array, precision: Array) -> CellScore:
        """The score of the columns `span`, net of the others, which have this prior precision."""
        information = self.information
        sampling = self.problem.sampling
        others = np.setdiff1d(np.arange(len(information)), span)
        among_others = information[np.ix_(others, others)]
        bread = inverse(among_others + np.diag(precision[others]))
        contrast = np.eye(len(information))[span]
        contrast[:, others] = -information[np.ix_(span, others)] @ bread
        net = contrast @ information[:, span]

        prior = np.zeros(len(information))
        prior[others] = precision[others] * sampling.prior_unit
        variances = tuple(contrast @ (variance + np.diag(prior)) @ contrast.T for variance in self.variances(cells))
        # The other terms are spread over all the events, so this function's bear only their share of them.
        spent = np.sum(bread * among_others) * cells.n_events / max(self.problem.n_informative, cells.n_events)
        df = max(cells.n_events - len(span) - spent, 1)
        if sampling.robust:
            df = min(df, sampling.df_errors or sampling.df)
        return CellScore((net + net.T) / 2, contrast @ self.working_score, variances, float(df))


def cell_scores(problem: Problem, functions: list[Cells]) -> list[CellScore]:
    """What the data say of each function's cells, net of the model's other terms, from one common fit."""
    ridge_fit, spans = _ridge_fit(problem, functions)
    fit = _CellFit(problem, ridge_fit)
    precision = ridge_fit.precision.copy()
    if len(functions) > 1:
        # What is shrunk out of one function would be credited to another, so each is undersmoothed as in its own scan.
        for cells, span in zip(functions, spans, strict=True):
            score = fit.net_score(cells, span, ridge_fit.precision)
            precision[span] = cautious_ridge(score.deflated()) * score.design_effect
    return [fit.net_score(cells, span, precision) for cells, span in zip(functions, spans, strict=True)]
