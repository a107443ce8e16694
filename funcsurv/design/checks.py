"""Checks of a learnt design: random effects that the data cannot tell apart, and doubtful smooths."""

import itertools

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.sampling.rows import Sampling, distinct_rows


def is_within(inner: Array, outer: Array) -> bool:
    """Whether each inner group lies in one outer group."""
    return len(distinct_rows([inner, outer])[0]) == len(np.unique(inner))


def is_same_grouping(one: Array, other: Array) -> bool:
    return is_within(one, other) and is_within(other, one)


def check_groups(design: Design, sampling: Sampling) -> None:
    if not design.random_blocks:
        return
    groups, labels = design.all_groups, [block.label for block in design.random_blocks]
    for label, codes, loadings in zip(labels, groups.codes.T, groups.loadings.T, strict=True):
        if not loadings.any():
            raise DataError(f"{label} multiplies a column of zeros. Remove it.")
        if sampling.counts_units and (sampling.unit_counts != 1).any() and is_within(codes, sampling.units):
            raise DataError(f"{label}: each counted subject would need an effect of its own. Repeat the rows instead.")
    for a, b in itertools.combinations(range(len(labels)), 2):
        if np.array_equal(groups.loadings[:, a], groups.loadings[:, b]) and is_same_grouping(*groups.codes.T[[a, b]]):
            raise FormulaError(f"{labels[a]} and {labels[b]} have the same groups. Keep one.")


def refuse_random_effects(design: Design, reason: str) -> None:
    if design.random_blocks:
        raise FormulaError(f"{design.random_blocks[0].label}: {reason}.")


def smooth_interaction_notes(design: Design) -> list[str]:
    """Two ways in which a smooth's interaction is seldom what was meant."""
    notes, columns = [], design.layout.columns
    plain = {frozenset(part.code for part in column.parts) for column in columns if column.basis is None}
    for block in design.blocks:
        others = [part for part in columns[block.position].parts if part.code != block.code]
        if block.basis.kind != "s" or not others:
            continue
        codes, values = ":".join(part.code for part in others), np.unique(design.products[:, block.position])
        if frozenset(part.code for part in others) not in plain:
            notes.append(f"{block.term} is centred, so the model has no mean effect of {codes}. Add {codes} as a term.")
        if others[0].contrast is None and len(others) == 1 and len(values) <= 5 and (values % 1 == 0).all():
            notes.append(
                f"{block.term} multiplies one smooth by the number {codes}. For a smooth at each level, write "
                f"C({codes})."
            )
    return list(dict.fromkeys(notes))
