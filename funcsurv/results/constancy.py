"""A changing effect's columns, split into a constant effect and the departures from it."""

from typing import NamedTuple

import numpy as np

from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.timed_columns import columns_at, timed
from funcsurv.results.over_time import changing_term


class ConstancyColumns(NamedTuple):
    """A null model that has a constant effect in place of each block, and the columns to test against it."""

    kept: Array
    penalties: Penalties
    tested: Array  # from smooth to rough, with the blocks in turn for each departure
    roughness: Array  # the penalty on each tested column


def _null_model(design: Design, blocks: list[Block]) -> tuple[Array, Penalties]:
    term = changing_term(blocks[0])
    data = design.term_data[blocks[0].code]
    constant = data.columns[data.copies, : term.constant_size]
    others = np.setdiff1d(np.arange(len(design.names)), np.concatenate([block.columns for block in blocks]))
    parts = [design.exog_of(others)]
    penalties = design.penalties().take(others)
    for block in blocks:
        parts.append(design.products[:, [block.position]] * constant)
        penalties = penalties.followed_by(term.constant_penalty(), block.label)
    return np.hstack(parts), penalties


def constancy_columns(design: Design, blocks: list[Block]) -> ConstancyColumns:
    labels = dict.fromkeys(block.term for block in blocks)
    if len({block.code for block in blocks}) > 1:
        raise FuncsurvError(f"Name one term of: {', '.join(labels)}.")
    term = changing_term(blocks[0])
    in_time, roughness_in_time = term.time.departures()
    departures = np.kron(np.eye(term.constant_size), in_time)
    roughness = np.add.outer(term.constant_penalty().sum(axis=0), roughness_in_time).ravel()
    ranks = np.add.outer(np.arange(term.constant_size), np.arange(term.time.size - 1)).ravel()
    order = np.lexsort([ranks, roughness])
    weights = np.kron(departures[:, order], np.eye(len(blocks)))
    columns = design.exog_of(np.column_stack([block.columns for block in blocks]).ravel())
    tested = timed(lambda *pairs: columns_at(columns, *pairs) @ weights, len(columns), weights.shape[1])
    return ConstancyColumns(*_null_model(design, blocks), tested, roughness[order].repeat(len(blocks)))
