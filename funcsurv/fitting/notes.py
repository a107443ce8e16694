"""What a fit has to tell: notes for the summary, with warnings of any trouble."""

from collections.abc import Collection
from typing import Protocol

import numpy as np

from funcsurv._messages import listed, warn
from funcsurv._notes import Note, Severity, warned
from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import AliasedColumnWarning, ConvergenceWarning
from funcsurv.fitting.collinearity import collinearity_notes
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.penalties import Smoothing

_REMEDY = "Merge rare levels, or remove the term."


class Iterations(Protocol):
    """How a search for the maximum ended. `diverging` marks the coefficients that were running off."""

    @property
    def iterations(self) -> int: ...
    @property
    def converged(self) -> bool: ...
    @property
    def diverging(self) -> Array: ...


def smoothing_notes(smoothing: Smoothing, random: Collection[str] = ()) -> list[Note]:
    """Note infinite smoothing, except in the `random` effects, and warn if the search failed."""
    notes = []
    is_chosen = np.isnan(smoothing.penalties.fixed)
    for label in np.array(smoothing.penalties.labels)[smoothing.is_infinite & is_chosen]:
        if label not in random:
            text = "the smoothing parameter is infinite, which leaves only the part that is not penalised."
            notes.append(Note("smoothing-infinite", text, subject=str(label)))
    if not smoothing.converged:
        text = "The search for variances and smoothing parameters did not converge. Simplify the model, or fix sp."
        notes.append(warned("smoothing-not-converged", text, ConvergenceWarning))
    return notes


def aliasing_notes(design: Design, active: Array) -> list[Note]:
    """Warn of the columns that were left out of the fit, and return the note."""
    if active.all():
        return []
    text = f"Left out as constant, or aliased with earlier columns: {listed(np.array(design.names)[~active], 8)}."
    incomplete = [block.label for block in design.blocks if not active[block.columns].all()]
    if incomplete:
        text += f" That part of the function of {listed(incomplete)} is not identified, and is shown as zero."
    warn(f"{text} Remove the term, or the ones that determine it.", AliasedColumnWarning)
    return [Note("columns-aliased", text, Severity.WARNING)]


def convergence_notes(names: Array, end: Iterations, cause: str, remedy: str) -> list[Note]:
    """Warn, and return the note, if a fit did not reach a maximum. `cause` says why a coefficient is infinite."""
    if end.converged:
        return []
    diverging = end.diverging
    if not diverging.any():
        text = (
            f"The fit did not converge in {end.iterations} iterations, so the estimates are not reliable. "
            "Raise maxiter, or look for extreme values and nearly collinear columns."
        )
        return [warned("not-converged", text, ConvergenceWarning)]
    if diverging.sum() > 1:
        # Columns are centred, so the intercept follows any other coefficient that runs off.
        diverging = diverging & (names != "Intercept")
    text = (
        f"{cause}: the coefficient of {listed(names[diverging], 8)} may be infinite, and its error and "
        f"p-value mean nothing. {remedy}"
    )
    return [warned("coefficient-infinite", text, ConvergenceWarning)]


def fit_notes(
    problem: Problem,
    active: Array,
    end: Iterations,
    smoothing: Smoothing,
    maxiter: int,
    cause: str,
    remedy: str = _REMEDY,
) -> list[Note]:
    """The problem's notes, and those of its fit.

    `cause` names what makes a coefficient infinite in this family, and `remedy` says what to do then.
    """
    random = [block.label for block in problem.design.random_blocks]
    notes = [*problem.notes, *aliasing_notes(problem.design, active), *smoothing_notes(smoothing, random)]
    notes += collinearity_notes(problem, active)
    if maxiter == 0:
        return [*notes, Note("not-iterated", "Evaluated at the starting values, without iterating.", Severity.CAUTION)]
    return notes + convergence_notes(np.array(problem.design.names)[active], end, cause, remedy)
