"""Checks of a learnt design: random effects that the data cannot tell apart, and doubtful smooths."""

import itertools

import numpy as np

from funcsurv._notes import Note, Severity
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
    groups = design.all_groups
    labels = [block.label for block in design.random_blocks]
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


def smooth_interaction_notes(design: Design) -> list[Note]:
    """Notes on two ways in which a smooth's interaction is seldom what was meant."""
    columns = design.layout.columns
    scalar_terms = set()
    for column in columns:
        if column.basis is None:
            scalar_terms.add(frozenset(part.code for part in column.parts))
    notes = []
    for block in design.blocks:
        others = [part for part in columns[block.position].parts if part.code != block.code]
        if not block.basis.is_centred_smooth or not others:
            continue
        codes = ":".join(part.code for part in others)
        if frozenset(part.code for part in others) not in scalar_terms:
            text = f"{block.term} is centred, so the model has no mean effect of {codes}. Add {codes} as a term."
            notes.append(Note("no-mean-effect", text, Severity.CAUTION))
        values = np.unique(design.products[:, block.position])
        looks_like_levels = len(values) <= 5 and (values % 1 == 0).all()
        if len(others) == 1 and others[0].contrast is None and looks_like_levels:
            text = (
                f"{block.term} multiplies one smooth by the number {codes}. For a smooth at each level, write "
                f"C({codes})."
            )
            notes.append(Note("shared-smooth", text, Severity.CAUTION))
    return list(dict.fromkeys(notes))
