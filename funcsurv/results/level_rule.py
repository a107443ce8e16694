"""Whether the chi-squared distribution of a score test can be trusted. The rule looks at no association."""

from typing import NamedTuple

import numpy as np

from funcsurv._messages import counted
from funcsurv._tuning import CHI_SQUARE_UNITS_PER_DF
from funcsurv._typing import Array
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.linalg import group_sums, weighted_gram, whitening
from funcsurv.numerics.periods import periods
from funcsurv.sampling.people import chains
from funcsurv.sampling.rows import Sampling, distinct_rows

_HEAVY_TAILS = 1.5  # the relative kurtosis from which a reason mentions the tails


class Objection(NamedTuple):
    """Why a test would not hold its level: in `brief` for its method, and as a `clause` that can follow "because"."""

    brief: str
    clause: str


def _row_keys(columns: Array) -> Array:
    """A number for each row, equal for equal rows."""
    return np.sum(columns * np.sqrt(np.arange(2, 2 + columns.shape[1])), axis=1)


def carriers(problem: Problem, tested: Array, copies: Array) -> Array:
    """Codes that join the rows of a unit that share their curve and their tested columns."""
    sampling = problem.sampling
    if not sampling.is_grouped and sampling.intervals is None:
        return np.arange(sampling.n_rows)
    owners = [sampling.units] if sampling.is_grouped else []
    codes = distinct_rows([copies, _row_keys(tested), *owners])[1]
    # Without ids, people who merely have the same value, such as a score, must not be taken for one.
    return (
        codes if sampling.is_grouped else chains(sampling, codes, _row_keys(problem.at_entry(problem.design.exog) ** 2))
    )


def _without_drift(problem: Problem, tested: Array) -> Array:
    """The columns less their means in each period of split rows. What a risk set shares does not enter a score."""
    risk = problem.plain_risk_sets
    codes = None if risk is None else periods(risk, np.arange(len(tested)))
    if codes is None:
        return tested
    sizes = problem.sampling.observations
    means = group_sums(tested, codes, codes.max() + 1, sizes) / np.bincount(codes, sizes).clip(1e-300)[:, None]
    return tested - means[codes]


def _tails(tested: Array, sizes: Array) -> float:
    """Mardia's kurtosis, over its value for normal scores; at least 1."""
    centred = tested - np.average(tested, 0, sizes)
    whitened = centred @ whitening(weighted_gram(centred, sizes) / sizes.sum())
    rank = max(whitened.shape[1], 1)
    kurtosis = float(np.average(np.sum(whitened**2, axis=1) ** 2, weights=sizes))
    return max(kurtosis / (rank * (rank + 2)), 1.0)


def _shortage_of_units(sampling: Sampling, noun: str, needed: float) -> str:
    """What a sandwich lacks: units outright, or units among which the rows or events, as `noun` says, are spread."""
    if sampling.survey is not None and sampling.df + 1 < needed:
        return f"the survey's {counted(sampling.n_units, 'sampling unit')} are too few"
    if sampling.is_grouped and sampling.n_units < needed:
        return f"{counted(sampling.n_units, 'subject' if sampling.clusters is None else 'cluster')} are too few"
    return f"the {noun}s come from too few independent units"


def _objection(lacking: str, shortage: str, df: int, tails: float) -> Objection:
    brief = f"too few {lacking} for {df} df"
    if tails > _HEAVY_TAILS:
        brief += " with heavy tails"
    return Objection(brief, f"{shortage} for the chi-squared approximation")


def chi_square_objection(problem: Problem, tested: Array, df: int, share: float = 1.0) -> Objection | None:
    """Why a chi-squared test of these columns, on about `df` degrees of freedom, would not hold its level.

    It is None if the test can be trusted. With a `share` below 1, only that much of the needed sample is asked for.
    """
    sampling = problem.sampling
    rows = problem.informative
    tails = _tails(_without_drift(problem, problem.at_entry(tested)), sampling.observations)
    noun = "row" if rows.all() else "event"
    if sampling.robust:
        units = min(sampling.effective_units(rows), sampling.df + 1)
        needed = share * CHI_SQUARE_UNITS_PER_DF * df * tails
        if units < needed:
            return _objection("independent units", _shortage_of_units(sampling, noun, needed), df, tails)
    if problem.n_informative < share * problem.events_per_df * df * tails:
        return _objection(f"{noun}s", f"the {noun}s are too few", df, tails)
    return None
