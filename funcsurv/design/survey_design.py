"""Read a survey's design from all rows of the data, and put it on the rows that are fitted."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
from funcsurv._notes import Note
from funcsurv._typing import Array, Variable
from funcsurv.design.arguments import column_names, read_argument
from funcsurv.design.frame import ModelFrame
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.table import as_numbers, by_position, is_missing
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.sampling.survey import Strata, Survey, SurveyPart


@dataclass(frozen=True)
class WholeSample:
    """A survey's design over all rows of the data, before any is dropped."""

    units: Array | None  # by row; None if each row is a unit
    strata: Array  # by row
    sizes: Array  # by stratum: the number of sampled units
    fractions: Array  # by stratum: the share of the population that was sampled, or 0 if that is unknown
    lonely: str

    def onto(self, sampling: Sampling, rows: Array, weights: Array | None) -> Sampling:
        """The sampling of the fitted `rows` under this design, with weights scaled to a mean of 1."""
        strata = self.strata[rows]
        if weights is None:
            weights = 1 / self.fractions[strata] if self.fractions.all() else np.ones(len(rows))
        clusters = None
        if self.units is not None:
            first_rows, codes = distinct_rows([self.units[rows]])
            clusters = Grouping(codes, list(range(len(first_rows))))
            strata = strata[first_rows]
        sampling = replace(
            sampling,
            clusters=clusters,
            weights=weights / np.average(weights, weights=sampling.counts),
            survey=Strata(strata, self.sizes, self.fractions, self.lonely),
            robust=True,
        )
        if sampling.df < 1:
            raise DataError(
                "The fitted rows have one unit in each stratum, which leaves no degrees of freedom. Merge strata."
            )
        return sampling


def _design_variable(frame: ModelFrame, what: str, given: Variable) -> pd.Series:
    values = read_argument(frame.table, what, given)
    missing = is_missing(values)
    if missing.any():
        raise DataError(
            f"The survey's {what} is missing in {rows_named(frame.table.index[missing])}. Fill it in, or remove rows "
            "that were not sampled."
        )
    return values


def _design_numbers(frame: ModelFrame, what: str, given: Variable, title: str) -> Array:
    return as_numbers(_design_variable(frame, what, given), title, frame.table.index)


def _sampled_fractions(frame: ModelFrame, fpc: Variable, strata: Array, sizes: Array, labels: pd.Index) -> Array:
    """Each stratum's sampled share, from `fpc`, which holds either the shares or the population's sizes."""
    values = _design_numbers(frame, "fpc", fpc, "The survey's fpc")
    first_rows = np.unique(strata, return_index=True)[1]
    by_stratum = values[first_rows]
    varying = strata[values != by_stratum[strata]]
    if len(varying):
        raise DataError(f"The survey's fpc varies within the stratum {labels[varying[0]]}. Give one value for each.")
    fractions = by_stratum if (by_stratum <= 1).all() else sizes / np.maximum(by_stratum, 1e-300)
    impossible = np.flatnonzero((fractions <= 0) | (fractions > 1))
    if len(impossible):
        stratum = impossible[0]
        raise DataError(
            f"The survey's fpc is {by_stratum[stratum]:g} in the stratum {labels[stratum]}, which has "
            f"{sizes[stratum]:g} sampled units. Give the number of units in its population, or the share sampled."
        )
    return fractions


def _unit_columns(frame: ModelFrame, strata: Variable | None, psu: Variable) -> list[str] | None:
    """The columns that together identify a unit in new data; None if any was given as an array."""
    columns: list[str] = []
    for variable in (strata, psu):
        if variable is None:
            continue
        names = column_names(frame.table, variable)
        if not names:
            return None
        columns += [names] if isinstance(names, str) else names
    return columns


def _stages(frame: ModelFrame, given: Variable | None) -> list[Variable]:
    """The columns of a design variable, one for each stage of sampling."""
    if given is None:
        return []
    names = column_names(frame.table, given)
    if isinstance(names, list):
        return list(names)
    columns = by_position(given)
    if isinstance(columns, pd.DataFrame):
        return [column for _, column in columns.items()]
    if isinstance(columns, np.ndarray) and columns.ndim == 2:
        return list(columns.T)
    return [given]


def _first_stage(frame: ModelFrame, survey: Survey) -> Survey:
    """The design of the first stage, whose units carry the variance of all later stages, as in R's survey."""
    if len(_stages(frame, survey.fpc)) > 1:
        raise DataError(
            "The survey's fpc has several stages, which is not supported. Leave it out, to be conservative."
        )
    units = _stages(frame, survey.psu)
    if len(units) < 2:
        return survey
    strata = _stages(frame, survey.strata)
    if strata and _is_one_per_stratum(frame, units[0], survey.strata):
        # In psu=[stratum, unit], the first column only makes the units' labels distinct.
        return replace(survey, psu=units[1])
    if survey.fpc is not None:
        raise DataError(
            "With fpc, the later stages in psu add a variance of their own, which is not supported. Leave out fpc, "
            "to be conservative; or give the first stage alone, if its units were observed in full."
        )
    text = "its columns are stages of sampling, so the first gives the independent units"
    if len(strata) > 1:
        text += ", and the first column of strata gives their strata"
    frame.notes.append(Note("survey-stages", f"{text}.", subject="psu"))
    return replace(survey, psu=units[0], strata=strata[0] if strata else None)


def _is_one_per_stratum(frame: ModelFrame, psu: Variable, strata: Variable | None) -> bool:
    """Whether each stratum has a single one of these units."""
    assert strata is not None
    unit_codes = pd.factorize(_design_variable(frame, "psu", psu))[0]
    stratum_codes, labels = pd.factorize(_design_variable(frame, "strata", strata))
    return len(distinct_rows([unit_codes, stratum_codes])[0]) == len(labels)


def read_survey(
    frame: ModelFrame, survey: Survey, subject: Variable | None, freq_weights: Variable | None
) -> WholeSample:
    """Read the design, and register its weights with the frame, so that rows of no weight are dropped."""
    if not isinstance(survey, Survey):
        raise FuncsurvError('survey must be made by funcsurv.Survey(psu="...", strata="...", weights="...").')
    survey = _first_stage(frame, survey)

    if survey.strata is None:
        strata = np.zeros(len(frame.table), dtype=int)
        labels = pd.Index(["(the whole sample)"])
    else:
        strata, labels = pd.factorize(_design_variable(frame, "strata", survey.strata))
        frame.argument_columns["survey_strata"] = column_names(frame.table, survey.strata)

    psu = subject if survey.psu is None else survey.psu
    units = None
    if psu is not None:
        first_rows, units = distinct_rows([_design_variable(frame, "psu", psu).to_numpy(), strata])
        sizes = np.bincount(strata[first_rows]).astype(float)
        frame.argument_columns["cluster"] = _unit_columns(frame, survey.strata, psu)
    elif freq_weights is not None:
        sizes = np.bincount(strata, _design_numbers(frame, "freq_weights", freq_weights, "freq_weights"))
    else:
        sizes = np.bincount(strata).astype(float)
    if isinstance(survey, SurveyPart):
        sizes[strata] = survey.stratum_sizes

    fractions = np.zeros(len(sizes))
    if survey.fpc is not None:
        fractions = _sampled_fractions(frame, survey.fpc, strata, sizes, labels)
    lonely = np.flatnonzero((sizes == 1) & (fractions < 1))
    if survey.lonely == "error" and len(lonely):
        raise DataError(
            f"The survey's stratum {listed(labels[stratum] for stratum in lonely)} has one unit, so its variance is "
            "unknown. If you dropped rows, pass them all with subset=. Otherwise merge strata, or give Survey "
            'lonely="adjust".'
        )
    frame.add_arguments(survey_weights=survey.weights)
    return WholeSample(units, strata, sizes, fractions, survey.lonely)


def within_strata(frame: ModelFrame, sampling: Sampling) -> Sampling:
    """The sampling of new rows, with any survey strata that they bring.

    New rows are part of a sample, so a stratum with a single unit is adjusted for and not refused.
    """
    strata = frame.codes("survey_strata")
    if strata is None:
        return sampling
    if sampling.clusters is None:
        units = None
        sizes = np.bincount(strata, sampling.counts)
    else:
        units = sampling.units
        first_rows = distinct_rows([units])[0]
        sizes = np.bincount(strata[first_rows])
    if sizes.sum() == len(sizes):
        return sampling
    whole = WholeSample(units, strata, sizes.astype(float), np.zeros(len(sizes)), "adjust")
    return whole.onto(sampling, np.arange(len(strata)), sampling.weights)
