"""The arguments that say which rows are fitted and what they stand for. Every model takes the same ones.

A public constructor names them, gathers them in one `RowArguments`, and passes that on whole. `select_rows` then
settles the frame's rows, and `with_design` completes the `Sampling` of those that remain.
"""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import pandas as pd

from funcsurv._keywords import KeywordError
from funcsurv._messages import rows_named
from funcsurv._typing import Array, Variable
from funcsurv.design.frame import ModelFrame
from funcsurv.design.survey_design import WholeSample, read_survey
from funcsurv.exceptions import DataError
from funcsurv.sampling.rows import Sampling, distinct_rows
from funcsurv.sampling.survey import Survey

Documented = TypeVar("Documented")

_DESCRIPTIONS = {
    "strata": """strata : str, list of str or array_like, optional
    Each stratum has its own baseline hazard.""",
    "cluster": """cluster : str or array_like, optional
    Rows that may be correlated, such as one subject's. Errors are then robust by default.""",
    "weights": """weights : str or array_like, optional
    Case weights. They are sampling weights under robust errors, and otherwise count rows.""",
    "offset": """offset : str or array_like, optional
    Added to the linear predictor.""",
    "subject": """subject : str or array_like, optional
    Rows of one person. Their curve counts once in the components, and they stay together in a sandwich and in
    the bootstrap.""",
    "freq_weights": """freq_weights : str or array_like, optional
    Counts of identical rows: everything is as if they were repeated.""",
    "survey": """survey : Survey, optional
    The design of a complex sample, in place of `cluster` and `weights`.""",
    "subset": """subset : str or array_like of bool, optional
    The rows to fit: flags, their column, or a condition as for ``DataFrame.query``, such as ``"age >= 65 & female"``.
    In a survey the others stay in the design.""",
    "missing": """missing : {"drop", "raise"}
    What to do with incomplete rows. The summary counts those dropped.""",
}


def describes_row_arguments(documented: Documented) -> Documented:
    """Describe in full each argument of a docstring's entry whose text begins with "Row arguments:"."""

    def descriptions(line: re.Match[str]) -> str:
        text = "\n".join(_DESCRIPTIONS[name] for name in line["names"].split(", "))
        return textwrap.indent(text, line["indent"])

    if documented.__doc__:  # python -OO leaves none
        placeholder = r"^(?P<indent> *)(?P<names>[a-z_, ]+)\n +Row arguments:.*$"
        documented.__doc__ = re.sub(placeholder, descriptions, documented.__doc__, flags=re.MULTILINE)
    return documented


@dataclass(frozen=True, kw_only=True, eq=False)
class RowArguments:
    """A model's row arguments, as the user gave them. None has a default, so that no constructor can forget one."""

    strata: Variable | None
    cluster: Variable | None
    weights: Variable | None
    offset: Variable | None
    subject: Variable | None
    freq_weights: Variable | None
    survey: Survey | None
    subset: Variable | None
    missing: str

    @property
    def by_row(self) -> dict[str, Variable | None]:
        """The arguments that give each fitted row a value, by keyword."""
        return {
            "strata": self.strata,
            "cluster": self.cluster,
            "weights": self.weights,
            "offset": self.offset,
            "subject": self.subject,
            "freq_weights": self.freq_weights,
        }

    @property
    def survey_variables(self) -> list[Variable | None]:
        if not isinstance(self.survey, Survey):
            return []
        return [self.survey.psu, self.survey.strata, self.survey.weights, self.survey.fpc]

    @property
    def variables(self) -> list[Variable | None]:
        """Every argument that can name a column. A dot in the formula leaves those columns out."""
        return [*self.by_row.values(), self.subset, *self.survey_variables]

    def refuse(self, model: str, reasons: Mapping[str, str]) -> None:
        """Raise if an argument was given that this model cannot honour. `reasons` says why, by keyword."""
        for keyword, reason in reasons.items():
            if getattr(self, keyword) is not None:
                raise KeywordError(f"{model} takes no {keyword}=. {reason}")

    def select_rows(self, frame: ModelFrame, **model_variables: Variable | None) -> WholeSample | None:
        """Register the arguments with the frame, and drop the rows that are outside the subset or incomplete.

        `model_variables` are arguments of one model alone, such as ``groups``. A survey's design is read first, from
        all rows, and is returned.
        """
        whole = None
        if self.survey is not None:
            whole = read_survey(frame, self.survey, self.subject, self.freq_weights)
        frame.add_arguments(**model_variables, **self.by_row)
        frame.keep_subset(self.subset)
        frame.drop_missing()
        return whole


def whole_counts(frame: ModelFrame) -> Array | None:
    """The frame's ``freq_weights``, which must be whole numbers."""
    counts = frame.numbers("freq_weights")
    if counts is None:
        return None
    is_fraction = counts % 1 != 0
    if is_fraction.any():
        raise DataError(
            f"freq_weights counts rows, but is not a whole number in {rows_named(frame.index[is_fraction])}. "
            "For sampling weights use survey=."
        )
    return counts


def _check_subjects_are_nested(frame: ModelFrame, subjects: Array, units: Array) -> None:
    first_rows = distinct_rows([subjects, units])[0]
    in_second_unit = first_rows[pd.Index(subjects[first_rows]).duplicated()]
    if len(in_second_unit):
        raise DataError(
            f"The subject of {rows_named(frame.index[in_second_unit[:1]])} has rows in several clusters, groups or "
            "survey units. If ids repeat between them, give subject= both columns."
        )


def with_design(frame: ModelFrame, sampling: Sampling, whole: WholeSample | None) -> Sampling:
    """Add the subjects and any survey to a sampling, and mark the rows that repeat others of their cluster."""
    sampling = replace(sampling, subjects=frame.codes("subject"))
    if whole is not None:
        sampling = whole.onto(sampling, frame.rows, frame.numbers("survey_weights"))
    if sampling.subjects is not None and sampling.clusters is not None:
        _check_subjects_are_nested(frame, sampling.subjects, sampling.units)
    if sampling.is_grouped:
        sampling = replace(sampling, twins=frame.twins(sampling.units))
    return sampling
