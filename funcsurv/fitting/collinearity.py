"""The warning for a term that a curve's term all but determines, as it does the curve's own mean or total."""

import numpy as np

from funcsurv._messages import listed
from funcsurv._notes import Note, warned
from funcsurv._tuning import FEWEST_UNITS, NEARLY_ALIASED_INFLATION
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import SpecificationWarning
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.linalg import independent_columns, inverse, weighted_gram


def _inflations(others: Array, curve: Array, sizes: Array) -> Array:
    """The factor by which the `curve`'s columns raise the variance of each other coefficient, beyond chance."""
    columns = np.hstack([others, curve])
    gram = weighted_gram(columns - sizes @ columns / sizes.sum(), sizes)
    varies = np.flatnonzero(np.ptp(columns, axis=0) > 0)
    kept = varies[independent_columns(gram[np.ix_(varies, varies)])]
    kept_others = kept[kept < others.shape[1]]
    inflations = np.ones(others.shape[1])
    df_left = len(columns) - 1 - len(kept)
    if df_left < FEWEST_UNITS:
        return inflations
    with_curve = inverse(gram[np.ix_(kept, kept)]).diagonal()[: len(kept_others)]
    without_curve = inverse(gram[np.ix_(kept_others, kept_others)]).diagonal()
    by_chance = (len(columns) - 1 - len(kept_others)) / df_left
    inflations[kept_others] = with_curve / without_curve / by_chance
    return inflations


def _main_effect(design: Design, blocks: list[Block], is_free: Array) -> Array | None:
    """The unpenalised columns of a curve's own effect. An interaction with a number alone has none."""
    products = design.products[:, [block.position for block in blocks]]
    is_main = np.ptp(products, axis=0) == 0
    if not is_main.any() and np.ptp(products.sum(axis=1)) > 0:  # the levels of a factor sum to one
        return None
    block = blocks[int(is_main.argmax())]
    data = design.term_data[block.code]
    return data.columns[:, np.flatnonzero(is_free[block.columns])][data.copies]


def _design_notes(design: Design, active: Array, sizes: Array) -> list[Note]:
    curves: dict[str, list[Block]] = {}
    for block in design.blocks:
        if block.basis.reads_curves and not block.basis.varies_in_time:
            curves.setdefault(block.code, []).append(block)
    if not curves:
        return []
    is_free = active & ~design.penalties().penalised & ~design.is_varying
    notes = []
    for blocks in curves.values():
        term = blocks[0].curve
        if term.fpca is not None and term.fpca.route == "sparse":  # its scores may be predicted from the scalars
            continue
        is_other = is_free.copy()
        for block in blocks:
            is_other[block.columns] = False
        curve = _main_effect(design, blocks, is_free)
        if curve is None or not is_other.any():
            continue
        inflations = np.ones(len(active))
        inflations[is_other] = _inflations(design.exog_of(is_other), curve, sizes)
        names = [name for name, span in design.terms.items() if inflations[span].max() > NEARLY_ALIASED_INFLATION]
        if names:
            text = (
                f"{term.label} all but determines {listed(names)}, as it does the curve's own mean or total. Their "
                f"effects cannot be told apart, and the errors are up to {np.sqrt(inflations.max()):,.0f} times as "
                f"large. Remove {listed(names)}: the curve's term already holds that effect."
            )
            notes.append(warned("nearly-aliased", text, SpecificationWarning))
    return notes


def collinearity_notes(problem: Problem, active: Array) -> list[Note]:
    """Warn of each curve that nearly repeats other terms. `active` marks the fitted columns of the problem's design."""
    notes = []
    for design in problem.designs.values():
        fitted = active if design is problem.design else np.ones(len(design.names), dtype=bool)
        notes += _design_notes(design, fitted, problem.sampling.mass)
    return notes
