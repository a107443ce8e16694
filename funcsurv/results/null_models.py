"""The further fits that a summary's tests and window scan need."""

from dataclasses import replace

from funcsurv._typing import Array
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.penalties import Penalties
from funcsurv.numerics.scores import NullFit

_MANY_TERMS = 3  # with penalties, from which a whole search for each term's test costs far more than the fit


def fit_null_model(problem: Problem, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
    """Fit the `kept` columns alone, with their smoothing chosen afresh: by sweeps, in a model of many smooth terms."""
    design = problem.design
    is_penalised = design.penalties().penalised
    penalised_terms = {block.term for block in design.blocks if is_penalised[block.columns].any()}
    return problem.null_fit(kept, replace(penalties, by_sweeps=len(penalised_terms) >= _MANY_TERMS), tested)
