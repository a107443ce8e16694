"""The base of every results class: its notes, its report and its saved file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._guard import with_guards
from funcsurv._keywords import with_keyword_advice
from funcsurv._notes import Note
from funcsurv._typing import Array, Record, Times
from funcsurv.exceptions import DataError, FuncsurvError, UndefinedError
from funcsurv.results.estimates import Estimates
from funcsurv.results.methods import Sentence, paragraph
from funcsurv.results.report import Section, check_report_name, write_report
from funcsurv.results.survival import checked_times
from funcsurv.saving import archive
from funcsurv.saving.kept_times import warn_of_exact_baseline
from funcsurv.tables.labels import Labeller

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


@with_guards
class Results(ABC):
    """What every results object has.

    Attributes
    ----------
    nobs : int
        The rows used.
    notes : list of Note
        What was dropped or chosen, and what to beware of.
    """

    nobs: int
    notes: list[Note]
    _title: str

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        with_guards(with_keyword_advice(cls))

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary:
        """A short report with intervals of level ``1 - alpha``."""

    @abstractmethod
    def summary_frame(self) -> pd.DataFrame:
        """The main estimates, as a table."""

    @abstractmethod
    def _sections(self) -> Iterator[Section]:
        """The parts of the report that follow the summary."""

    @abstractmethod
    def _variables(self) -> list[str]:
        """The columns that new data may need."""

    @abstractmethod
    def _records(self, data: bool) -> tuple[Record, Record | None]:
        """The public records, with their "kind"; and with `data`, the subjects' records if these results have them."""

    def _coarse_record(self, times: Array) -> Record:
        """The public records, with the baseline kept at these increasing times only."""
        raise FuncsurvError(
            f"times= says where to keep a regression's baseline hazard, and {type(self).__name__} has none. "
            "Leave out times=. To share estimates at some times only, write a table of them."
        )

    def _estimates(self, alpha: float) -> dict[str, Estimates]:
        """The columns in a table of models, by heading. A single fit's has an empty one."""
        raise UndefinedError(
            f"{type(self).__name__} has no coefficients for a table of models. Save its own table with "
            "funcsurv.Table(results.summary_frame())."
        )

    def _warn_of_withheld(self) -> None:  # noqa: B027
        """Warn of anything that prediction needs, and that a file without the subjects lacks."""

    def _methods(self) -> Iterator[Sentence]:
        """What was done, for the report's Methods paragraph."""
        return iter(())

    def _readable_names(self, labeller: Labeller) -> dict[str, str]:
        """What the report prints in place of the names of coefficients, terms or groups."""
        return {}

    def _summary_title(self, formula: str | None) -> str:
        if not formula:
            return self._title
        return f"{self._title}\n{' '.join(formula.split())}"

    def report(self, path: str | Path, labels: Mapping[str, str] | None = None) -> None:
        """Write the summary, diagnostics, plots and a Methods paragraph to one HTML page that needs no other file.

        Any warning appears on the page, under the part that gave it.

        Parameters
        ----------
        path : str or Path
            The file to write. An ending of another format, such as ``.pdf`` or ``.docx``, is refused.
        labels : dict, optional
            Text for variables and levels in the tables of coefficients and the forest plot, as in
            ``{"race": "Race", "race[b]": "Black"}``. Without it a level reads as "race: b vs w".
        """
        check_report_name(path)
        labeller = Labeller(labels)
        names = self._readable_names(labeller)
        labeller.check()
        # A forest plot comes with the default labels.
        for name, default in self._readable_names(Labeller()).items():
            names.setdefault(default, names[name])
        sections = list(self._sections())
        sentences = list(self._methods())
        if sentences:
            sections.append(Section("Methods", paragraph(sentences), "methods"))
        write_report(path, self._title, self.summary(), sections, names)

    def save(self, path: str | Path, data: bool = True, times: Times | None = None) -> None:
        """Write the results to one file, which `funcsurv.load` opens. It holds JSON and arrays, and no pickle.

        Parameters
        ----------
        path : str or Path
            The file to write.
        data : bool
            False leaves out the subjects' own rows, for sharing. A model then still summarises and predicts. But its
            exact baseline can reveal the covariates of most subjects who had an event, so give `times` too.
        times : array_like, optional
            With ``data=False``, keep the baseline of a survival or recurrent-event model at these times only. The
            loaded model predicts at them and refuses other times. Choose a few, with many events between them.
        """
        if times is None:
            public, subjects = self._records(data)
        else:
            public = self._coarse_record(_times_to_keep(times, data))
            subjects = None
        archive.save(path, public, subjects)
        if subjects is None:
            self._warn_of_withheld()
        if not data:
            warn_of_exact_baseline(public)


def _times_to_keep(times: Times, data: bool) -> Array:
    if data:
        raise FuncsurvError("times= is for a file without the subjects' rows. Add data=False, or leave out times=.")
    kept = np.unique(checked_times(times, np.zeros(0)))
    if not len(kept) or not np.isfinite(kept).all():
        raise DataError("times must hold at least one time, and only finite ones.")
    return kept


def coarse_record_of(results: Results, times: Array) -> Record:
    return results._coarse_record(times)  # noqa: SLF001


def estimates_of(results: Results, alpha: float) -> dict[str, Estimates]:
    return results._estimates(alpha)  # noqa: SLF001


def variables_of(results: Results) -> list[str]:
    return results._variables()  # noqa: SLF001


def sections_of(results: Results) -> Iterator[Section]:
    return results._sections()  # noqa: SLF001


def readable_names_of(results: Results, labeller: Labeller) -> dict[str, str]:
    return results._readable_names(labeller)  # noqa: SLF001


def methods_of(results: Results) -> list[Sentence]:
    return list(results._methods())  # noqa: SLF001


def records_of(results: Results, data: bool) -> tuple[Record, Record | None]:
    return results._records(data)  # noqa: SLF001


def records_of_fits(fits: Iterable[Results], data: bool) -> tuple[Record, Record | None]:
    """The records of several fits, as lists under the name "fits"."""
    public, subjects = zip(*(records_of(res, data) for res in fits), strict=True)
    if subjects[0] is None:
        return {"fits": list(public)}, None
    return {"fits": list(public)}, {"fits": list(subjects)}


def warn_of_withheld_in(results: Results) -> None:
    results._warn_of_withheld()  # noqa: SLF001
