"""What a table of models needs from one fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from funcsurv.design.design import Design
from funcsurv.fitting.problem import Problem
from funcsurv.results.inference import HypothesisTest
from funcsurv.sampling.follow_up import FollowUp


@dataclass(frozen=True, kw_only=True)
class Estimates:
    """One column of a table of models. Every frame is on the scale of the linear predictor.

    Attributes
    ----------
    effect : str
        What is printed, such as "hazard ratio".
    coefficients : DataFrame
        ``coef`` by name; with ``lower``, ``upper`` and ``pvalue`` where the fit has them.
    tests : mapping
        The test of each term whose function is to be shown.
    window_effects, effect_over_time : callable
        The results' methods of those names.
    counts : mapping
        The people, observations and events, as far as they are known.
    notes, warnings : list of str
        How to read the column, and why its numbers may be wrong.
    """

    design: Design
    effect: str
    is_ratio: bool
    coefficients: pd.DataFrame
    tests: Mapping[str, HypothesisTest]
    window_effects: Callable[..., pd.DataFrame]
    effect_over_time: Callable[..., pd.DataFrame]
    counts: Mapping[str, int]
    interval: str = "CI"
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def _rows_are_people(follow_up: FollowUp) -> bool:
    """Whether no row can continue another."""
    if follow_up.has_several_rows:
        return False
    return follow_up.start is None or not np.isin(follow_up.start, follow_up.stop[~follow_up.any_event]).any()


def survival_counts(problem: Problem, follow_up: FollowUp | None, n_events: int) -> dict[str, int]:
    """People are counted where ``subject=`` names them or each has one row. They are never guessed from the rows."""
    arguments = problem.call.arguments
    # A cluster or a frailty's group may be a person with several rows. A survey's unit is not.
    is_clustered = "cluster" in arguments and problem.df_design is None
    is_grouped = is_clustered or bool(problem.design.random_blocks)
    counts = {"Observations": problem.nobs, "Events": n_events}
    if follow_up is None or problem.known_rows is None:
        has_start = len(problem.call.response) > 2
        if not (has_start or is_grouped) and {"subject", "freq_weights"}.isdisjoint(arguments):
            counts["People"] = problem.nobs
        return counts
    sampling = problem.known_rows.sampling
    counts["Observations"] = sampling.count(np.ones(sampling.n_rows, dtype=bool))
    if follow_up.is_declared or (not is_grouped and _rows_are_people(follow_up)):
        counts["People"] = sampling.count(follow_up.previous < 0)
    return counts
