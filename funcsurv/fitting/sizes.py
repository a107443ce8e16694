"""Choose the numbers of components by AIC or BIC."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv._progress import counted_calls
from funcsurv.design.design import Design
from funcsurv.fitting.problem import P
from funcsurv.numerics.selection import search_sizes


def _choice_note(design: Design, code: str, chosen: int) -> Note:
    curve = next(block.curve for block in design.blocks if block.code == code)
    limit = design.sizes[code]
    text = f"{design.criteria[code].upper()} chose r = {chosen} from 1 to {limit}"
    if chosen == limit:
        has_more = limit < curve.components().rank
        text += ", the upper end: " + ("try a larger max_r" if has_more else "the curves have no more components")
    text += ". Errors, bands, Wald and likelihood-ratio tests are conditional on r."
    return Note("r-chosen", text, Severity.CAUTION, curve.label)


def with_chosen_sizes(
    problem: P, loglike: Callable[[dict[str, int]], float], bic_size: float, priced: Design | None = None
) -> P:
    """The problem in which each ``r="aic"`` or ``"bic"`` is at its minimum. `priced` has the columns to count."""
    design = problem.design
    codes = list(design.criteria)
    per_column = {"aic": 2.0, "bic": np.log(bic_size)}
    prices = []
    for code in codes:
        # A component adds a column to each of the term's blocks.
        n_blocks = sum(block.code == code for block in (priced or design).blocks)
        prices.append(per_column[design.criteria[code]] * n_blocks)

    def criterion(sizes: tuple[int, ...]) -> float:
        return float(np.dot(prices, sizes) - 2 * loglike(dict(zip(codes, sizes, strict=True))))

    with counted_calls(criterion, "Choosing r") as counted:
        tried = search_sizes(counted, [design.sizes[code] for code in codes])
    best = min(tried, key=lambda sizes: tried[sizes])
    selection = {}
    notes = list(problem.notes)
    for place, code in enumerate(codes):
        # The criterion along this term's sizes, with the other terms at their best.
        sizes = pd.RangeIndex(1, design.sizes[code] + 1, name="r")
        values = [tried[(*best[:place], r, *best[place + 1 :])] for r in sizes]
        selection[code] = pd.DataFrame({design.criteria[code]: values}, sizes)
        notes.append(_choice_note(design, code, best[place]))
    chosen = problem.with_design(design.resized(dict(zip(codes, best, strict=True))))
    return replace(chosen, selection=selection, notes=tuple(notes))
