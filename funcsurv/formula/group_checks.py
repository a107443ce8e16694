"""Refuse random effects that the data cannot tell apart."""

import itertools

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError
from funcsurv.formula.design import Design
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
