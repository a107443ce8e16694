"""Choose the numbers of components by AIC or BIC."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv.design.design import Design
from funcsurv.fitting.problem import P
from funcsurv.numerics.selection import search_sizes


def with_chosen_sizes(
    problem: P, loglike: Callable[[dict[str, int]], float], bic_size: float, priced: Design | None = None
) -> P:
    """The problem in which each ``r="aic"`` or ``"bic"`` is at its minimum. `priced` has the columns to count."""
    design, criteria = problem.design, problem.design.criteria
    codes, per_column = list(criteria), {"aic": 2.0, "bic": np.log(bic_size)}
    prices = [
        per_column[criteria[code]] * sum(block.code == code for block in (priced or design).blocks) for code in codes
    ]

    def criterion(sizes: tuple[int, ...]) -> float:
        return float(np.dot(prices, sizes) - 2 * loglike(dict(zip(codes, sizes, strict=True))))

    tried = search_sizes(criterion, [design.sizes[code] for code in codes])
    best, selection, notes = min(tried, key=tried.__getitem__), {}, list(problem.notes)
    for term, code in enumerate(codes):
        curve = next(block.curve for block in design.blocks if block.code == code)
        limit, rule = design.sizes[code], criteria[code]
        sizes = pd.RangeIndex(1, limit + 1, name="r")
        selection[code] = pd.DataFrame({rule: [tried[(*best[:term], r, *best[term + 1 :])] for r in sizes]}, sizes)
        note = f"{rule.upper()} chose r = {best[term]} from 1 to {limit}"
        if best[term] == limit:
            more = limit < curve.components().rank
            note += ", the upper end: " + ("try a larger max_r" if more else "the curves have no more components")
        note += ". Errors, bands, Wald and likelihood-ratio tests are conditional on r."
        notes.append(Note("r-chosen", note, Severity.CAUTION, curve.label))
    chosen = problem.with_design(design.resized(dict(zip(codes, best, strict=True))))
    return replace(chosen, selection=selection, notes=tuple(notes))
