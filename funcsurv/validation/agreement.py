"""What the models of a comparison must agree on: their data, their rows' weights, and the units of the folds."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from funcsurv._messages import ignored_warnings
from funcsurv._notes import Note
from funcsurv._typing import Array, Variable
from funcsurv.design.arguments import codes_among, read_argument
from funcsurv.design.design import Design
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning
from funcsurv.fitting.problem import Problem
from funcsurv.formula.table import Table
from funcsurv.models.pfr.families import Binomial
from funcsurv.models.pfr.outcome import read_observations
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.models.recurrent.problem import RateProblem
from funcsurv.models.survival import SurvivalProblem
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling, distinct_rows
from funcsurv.validation.contestants import Contestant, rows_at


def _differ(fitted: Array, found: Array) -> bool:
    """Whether numbers differ by more than round-off, or are missing in other places."""
    if fitted.shape != found.shape:
        return True
    size = np.abs(np.nan_to_num(fitted)).max(initial=0)
    return not np.allclose(found, fitted, rtol=0, atol=1e-6 * size, equal_nan=True)


def _changed_terms(design: Design, table: Table, positions: Array) -> Iterator[str]:
    layout = design.layout
    products, _ = layout.replay(table, ())
    for place, column in enumerate(layout.columns):
        if _differ(design.products[:, place], products[positions, place]):
            yield column.term
    for code, term in layout.bases.items():
        fitted = design.term_data[code]
        found = term.source.replay(table).take(positions)
        if np.array_equal(found.fingerprints(), fitted.values.fingerprints()[fitted.copies]):
            continue
        # The same curves can be stored in another way, so it is their columns that decide.
        if _differ(term.columns(fitted.values.take(fitted.copies)), term.columns(found)):
            yield term.label


def _response_has_changed(problem: Problem, table: Table) -> bool:
    if not all(name in table for expression in problem.call.response for name in expression.variables):
        return False
    frame = ModelFrame(table.data, "drop", {})
    frame.reuse_response(problem.call.response)
    frame.drop(~np.isin(frame.rows, problem.rows.positions), "for not being fitted")
    if isinstance(problem, MixedProblem):
        if isinstance(problem.family, Binomial) and "weights" in problem.call.arguments:
            return False  # a proportion cannot be read without its trials
        return _differ(problem.data.y, read_observations(frame, problem.family).y)
    if isinstance(problem, SurvivalProblem) and not isinstance(problem, RateProblem):
        found = frame.outcome(problem.event_code)
        return _differ(problem.outcome.stop, found.stop) or not np.array_equal(problem.outcome.event, found.event)
    return False


def _changed_values(problem: Problem, table: Table) -> Iterator[str]:
    """The names of what the model holds other values of than the table does."""
    positions = problem.rows.positions
    call = problem.call
    for design in problem.designs.values():
        yield from _changed_terms(design, table, positions)
    if call.arguments.get("offset") and problem.rows.offset is not None:
        offset = np.asarray(call.new_offset(None, table))
        if _differ(problem.rows.offset, offset[positions]):
            yield "the offset"
    if call.arguments.get("strata") and isinstance(problem, SurvivalProblem) and not isinstance(problem, RateProblem):
        strata = read_argument(table, "strata", call.arguments["strata"])
        if not np.array_equal(codes_among(problem.strata_levels or [], strata, None)[positions], problem.risk.strata):
            yield "the strata"
    if call.formula is not None and _response_has_changed(problem, table):
        yield "the response"


def _changed_columns(frame: pd.DataFrame, data: pd.DataFrame, names: Sequence[str]) -> Iterator[str]:
    for name in names:
        if name not in frame or name not in data:
            continue
        held = frame[name]
        if is_numeric_dtype(held) and is_numeric_dtype(data[name]):
            if _differ(held.to_numpy(float, na_value=np.nan), data[name].to_numpy(float, na_value=np.nan)):
                yield name
        elif held.dtype == data[name].dtype and not held.equals(data[name]):
            yield name


def check_data(name: str, contestant: Contestant, data: pd.DataFrame) -> None:
    """Refuse a model that was not made from these data."""
    rows = contestant.problem.rows
    if rows.n_given != len(data) or not rows.index.equals(data.index[rows.positions]):
        raise DataError(f"The model {name!r} was made from other data. Pass the same frame to both.")
    if contestant.frame is None:
        changes = _changed_values(contestant.problem, contestant.problem.design.layout.table(data))
    else:
        changes = _changed_columns(contestant.frame, data, contestant.variables)
    with ignored_warnings(FuncsurvWarning):  # making the model gave them
        changed = next(changes, None)
    if changed is not None:
        raise DataError(
            f"The model {name!r} was made from other values of {changed} than the data have. Pass the same frame to "
            "both; to compare two versions of a variable, give each a column of its own."
        )


def shared_positions(contestants: Mapping[str, Contestant]) -> Array:
    """The positions in the data of the rows that every model uses."""
    positions = reduce(np.intersect1d, (contestant.problem.rows.positions for contestant in contestants.values()))
    if not len(positions):
        raise DataError("The models have no row in common. Give them the same subset.")
    return positions


def weighted_place(weights: Sequence[Array]) -> int | None:
    """The place of a model whose weights all are scored with; None if none has any. Others must lack or share them."""
    places = [place for place, values in enumerate(weights) if (values != 1).any()]
    if not places:
        return None
    first = weights[places[0]]
    if any(_differ(first / first.mean(), weights[place] / weights[place].mean()) for place in places):
        raise FuncsurvError(
            "The models have different weights, so it is unclear which to score them with. "
            "Give them the same, or cross-validate each on its own."
        )
    return min(places, key=lambda place: weights[place].mean())


def shared_people(problems: Sequence[Problem], positions: Array) -> Array | None:
    """Each shared row's person, by the model that joins the most rows; None if every row is one."""
    found = []
    for problem in problems:
        if isinstance(problem, SurvivalProblem) and problem.follow_up.has_several_rows:
            found.append(pd.factorize(problem.follow_up.people[rows_at(problem, positions)])[0])
    return min(found, key=lambda people: (people.max(), people.tobytes()), default=None)


def _is_nested(inner: Array, outer: Array) -> bool:
    return len(distinct_rows([inner, outer])[0]) == len(np.unique(inner))


def _coarseness(sampling: Sampling) -> tuple[int, bool, bool, bool, bool, bytes, bytes]:
    """A key that is least for the largest units, then for the fullest design, and that no order of models affects."""
    strata = b"" if sampling.survey is None else sampling.survey.of_unit.tobytes() + sampling.survey.factors.tobytes()
    lacks = (sampling.survey is None, sampling.clusters is None, sampling.subjects is None, not sampling.robust)
    return (len(np.unique(sampling.units)), *lacks, sampling.units.tobytes(), strata)


def shared_sampling(
    contestants: Mapping[str, Contestant], positions: Array, data: pd.DataFrame, subject: Variable | None
) -> tuple[Sampling, list[Note]]:
    """The sampling for folds and scores, with notes on it: the largest units of any model, and the weights of any."""
    problems = [contestant.problem for contestant in contestants.values()]
    samplings = [subsample(problem.sampling, rows_at(problem, positions)).sampling for problem in problems]
    sampling = min(samplings, key=_coarseness)
    if not all(_is_nested(other.units, sampling.units) for other in samplings):
        raise FuncsurvError(
            "The models' clusters or subjects cut across one another, so no folds can keep them all whole. "
            "Give the models the same."
        )

    notes = []
    place = weighted_place([other.mass for other in samplings])
    if place is not None:
        weighted = samplings[place]
        sampling = replace(sampling, weights=weighted.weights, counts=weighted.counts)
        if any((other.mass == 1).all() for other in samplings):
            text = f"Every model is scored with the weights of {list(contestants)[place]!r}."
            notes.append(Note("scored-with-weights", text))

    if subject is not None and not sampling.is_grouped:
        codes, _ = pd.factorize(read_argument(Table(data), "subject", subject).iloc[positions])
        if codes.min() < 0:
            raise DataError("subject has missing values. Give every row its subject.")
        sampling = replace(sampling, subjects=codes)
    people = shared_people(problems, positions)
    if sampling.subjects is None and people is not None and not _is_nested(people, sampling.units):
        raise FuncsurvError(
            "These start-stop rows continue one another, and a subject's must share a fold. Pass subject=."
        )
    if (sampling.unit_counts != 1).any():
        raise FuncsurvError("A fold would have to split the rows that a weight counts. Repeat those rows instead.")
    return sampling, notes
