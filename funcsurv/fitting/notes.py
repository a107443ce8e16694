"""What a fit has to tell: notes for the summary, with warnings of any trouble."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from funcsurv._messages import listed, warn
from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import AliasedColumnWarning, ConvergenceWarning
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.penalties import Smoothing

_REMEDY = "Merge rare levels, or remove the term."


class Iterations(Protocol):
    @property
    def iterations(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    @property
    def diverging(self) -> Array: ...


def smoothing_notes(smoothing: Smoothing, random: Collection[str] = ()) -> list[str]:
    """Note infinite smoothing; warn if the search failed."""
    chosen = smoothing.is_infinite & np.isnan(smoothing.penalties.fixed)
    notes = [
        f"{label}: the smoothing parameter is infinite, which leaves only the part that is not penalised."
        for label in np.array(smoothing.penalties.labels)[chosen]
        if label not in random
    ]
    if not smoothing.converged:
        notes.append(
            "The search for variances and smoothing parameters did not converge. Simplify the model, or fix sp."
        )
        warn(notes[-1], ConvergenceWarning)
    return notes


def aliasing_notes(design: Design, active: Array) -> list[str]:
    if active.all():
        return []
    note = f"Left out as constant, or aliased with earlier columns: {listed(np.array(design.names)[~active], 8)}."
    if partial := [block.label for block in design.blocks if not active[block.columns].all()]:
        note += f" That part of the function of {listed(partial)} is not identified, and is shown as zero."
    warn(f"{note} Remove the term, or the ones that determine it.", AliasedColumnWarning)
    return [note]


def convergence_notes(names: Array, end: Iterations, cause: str, remedy: str) -> list[str]:
    """Warn, and return the note, if a fit did not reach a maximum. `cause` names an infinite coefficient's."""
    if end.converged:
        return []
    if (diverging := end.diverging).any():
        # Columns are centred, so the intercept follows any other coefficient that runs off.
        diverging = diverging & ((names != "Intercept") | (diverging.sum() == 1))
        note = (
            f"{cause}: the coefficient of {listed(names[diverging], 8)} may be infinite, and its error and "
            f"p-value mean nothing. {remedy}"
        )
    else:
        note = (
            f"The fit did not converge in {end.iterations} iterations, so the estimates are not reliable. "
            "Raise maxiter, or look for extreme values and nearly collinear columns."
        )
    warn(note, ConvergenceWarning)
    return [note]


def fit_notes(
    problem: Problem,
    active: Array,
    end: Iterations,
    smoothing: Smoothing,
    maxiter: int,
    cause: str,
    remedy: str = _REMEDY,
) -> list[str]:
    """`cause` names what makes a coefficient infinite in this family, and `remedy` says what to do then."""
    random = [block.label for block in problem.design.random_blocks]
    notes = [*problem.notes, *aliasing_notes(problem.design, active), *smoothing_notes(smoothing, random)]
    if maxiter == 0:
        return [*notes, "Evaluated at the starting values, without iterating."]
    return notes + convergence_notes(np.array(problem.design.names)[active], end, cause, remedy)
