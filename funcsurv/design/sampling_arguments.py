"""From a model's arguments to what its rows stand for."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, rows_named
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame, column_names, read_argument
from funcsurv.exceptions import DataError, FuncsurvError
from funcsurv.formula.table import as_numbers, is_missing
from funcsurv.sampling.rows import Grouping, Sampling, distinct_rows
from funcsurv.sampling.survey import Strata, Survey, SurveyPart


@dataclass(frozen=True)
class WholeSample:
    """A survey's design over all rows of the data, before any is dropped."""

    units: Array | None
    strata: Array
    sizes: Array
    fractions: Array
    lonely: str

    def onto(self, sampling: Sampling, rows: Array, weights: Array | None) -> Sampling:
        """The sampling of the fitted rows. Its weights have a mean of 1."""
        strata, clusters = self.strata[rows], None
        if weights is None:
            weights = 1 / self.fractions[strata] if self.fractions.all() else np.ones(len(rows))
        if self.units is not None:
            first, codes = distinct_rows([self.units[rows]])
            clusters, strata = Grouping(codes, list(range(len(first)))), strata[first]
        weights, design = (
            weights / np.average(weights, weights=sampling.counts),
            Strata(strata, self.sizes, self.fractions, self.lonely),
        )
        sampling = replace(sampling, clusters=clusters, weights=weights, survey=design, robust=True)
        if sampling.df < 1:
            raise DataError(
                "The fitted rows have one unit in each stratum, which leaves no degrees of freedom. Merge strata."
            )
        return sampling


def _design_variable(frame: ModelFrame, what: str, given: Any) -> pd.Series:
    values = read_argument(frame.table, what, given)
    if (missing := is_missing(values)).any():
        raise DataError(
            f"The survey's {what} is missing in {rows_named(frame.table.index[missing])}. Fill it in, or remove rows "
            "that were not sampled."
        )
    return values


def _fractions(frame: ModelFrame, fpc: Any, strata: Array, sizes: Array, labels: Any) -> Array:
    values = as_numbers(_design_variable(frame, "fpc", fpc), "The survey's fpc", frame.table.index)
    by_stratum = values[np.unique(strata, return_index=True)[1]]
    if len(varying := strata[values != by_stratum[strata]]):
        raise DataError(f"The survey's fpc varies within the stratum {labels[varying[0]]}. Give one value for each.")
    fractions = by_stratum if (by_stratum <= 1).all() else sizes / np.maximum(by_stratum, 1e-300)
    if len(wrong := np.flatnonzero((fractions <= 0) | (fractions > 1))):
        raise DataError(
            f"The survey's fpc is {by_stratum[wrong[0]]:g} in the stratum {labels[wrong[0]]}, which has "
            f"{sizes[wrong[0]]:g} sampled units. Give the number of units in its population, or the share sampled."
        )
    return fractions


def add_survey(frame: ModelFrame, survey: Any, subject: Any, freq_weights: Any) -> WholeSample | None:
    """Read the design, and register its weights, so that rows of no weight are dropped."""
    if survey is None:
        return None
    if not isinstance(survey, Survey):
        raise FuncsurvError('survey must be made by funcsurv.Survey(psu="...", strata="...", weights="...").')
    strata, labels, units, counts = np.zeros(len(frame.table), dtype=int), ["(the whole sample)"], None, None
    if survey.strata is not None:
        strata, labels = pd.factorize(_design_variable(frame, "strata", survey.strata))
        frame.argument_columns["survey_strata"] = column_names(frame.table, survey.strata)
    if (psu := subject if survey.psu is None else survey.psu) is not None:
        first, units = distinct_rows([_design_variable(frame, "psu", psu).to_numpy(), strata])
        sizes = 1.0 * np.bincount(strata[first])
        named = [column_names(frame.table, each) for each in (survey.strata, psu) if each is not None]
        frame.argument_columns["cluster"] = np.hstack([each or "" for each in named]).tolist() if all(named) else None
    else:
        if freq_weights is not None:
            counts = as_numbers(
                _design_variable(frame, "freq_weights", freq_weights), "freq_weights", frame.table.index
            )
        sizes = 1.0 * np.bincount(strata, counts)
    if isinstance(survey, SurveyPart):
        sizes[strata] = survey.stratum_sizes
    fractions = np.zeros(len(sizes)) if survey.fpc is None else _fractions(frame, survey.fpc, strata, sizes, labels)
    if survey.lonely == "error" and len(alone := np.flatnonzero((sizes == 1) & (fractions < 1))):
        raise DataError(
            f"The survey's stratum {listed(labels[each] for each in alone)} has one unit, so its variance is unknown. "
            'If you dropped rows, pass them all with subset=. Otherwise merge strata, or give Survey lonely="adjust".'
        )
    frame.add_arguments(survey_weights=survey.weights)
    return WholeSample(units, strata, sizes, fractions, survey.lonely)


def within_strata(frame: ModelFrame, sampling: Sampling) -> Sampling:
    """Of new rows, with any survey strata that they bring. Being part of a sample, they may have lonely units."""
    if (strata := frame.codes("survey_strata")) is None:
        return sampling
    units = None if sampling.clusters is None else sampling.units
    sizes = np.bincount(strata, sampling.counts) if units is None else np.bincount(strata[distinct_rows([units])[0]])
    if sizes.sum() == len(sizes):
        return sampling
    whole = WholeSample(units, strata, 1.0 * sizes, np.zeros(len(sizes)), "adjust")
    return whole.onto(sampling, np.arange(len(strata)), sampling.weights)


def whole_counts(frame: ModelFrame) -> Array | None:
    counts = frame.numbers("freq_weights")
    if counts is not None and (broken := counts % 1 != 0).any():
        raise DataError(
            f"freq_weights counts rows, but is not a whole number in {rows_named(frame.index[broken])}. "
            "For sampling weights use survey=."
        )
    return counts


def with_design(frame: ModelFrame, sampling: Sampling, whole: WholeSample | None) -> Sampling:
    """Add the subjects and any survey, and mark rows that repeat others of their cluster."""
    sampling = replace(sampling, subjects=frame.codes("subject"))
    if whole is not None:
        sampling = whole.onto(sampling, frame.rows, frame.numbers("survey_weights"))
    if (subjects := sampling.subjects) is not None and sampling.clusters is not None:
        first = distinct_rows([subjects, sampling.units])[0]
        if len(spread := first[pd.Index(subjects[first]).duplicated()]):
            raise DataError(
                f"The subject of {rows_named(frame.index[spread[:1]])} has rows in several clusters, groups or "
                "survey units. If ids repeat between them, give subject= both columns."
            )
    return replace(sampling, twins=frame.twins(sampling.units)) if sampling.is_grouped else sampling
