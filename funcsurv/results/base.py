"""The base of every results class: its notes, its report and its saved file."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from funcsurv._keywords import with_keyword_advice
from funcsurv._notes import Note
from funcsurv._typing import Record
from funcsurv.results.report import Section, check_report_name, write_report
from funcsurv.saving import archive

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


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
        with_keyword_advice(cls)

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> "Summary":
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

    def _warn_of_withheld(self) -> None:  # noqa: B027
        """Warn of anything that prediction needs, and that a file without the subjects lacks."""

    def _summary_title(self, formula: str | None) -> str:
        if not formula:
            return self._title
        return f"{self._title}\n{' '.join(formula.split())}"

    def report(self, path: str | Path) -> None:
        """Write the summary, diagnostics and plots to one HTML page that needs no other file.

        Any warning appears on the page, under the part that gave it.

        Parameters
        ----------
        path : str or Path
            The file to write. An ending of another format, such as ``.pdf`` or ``.docx``, is refused.
        """
        check_report_name(path)
        write_report(path, self._title, self.summary(), self._sections())

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write the results to one file, which `funcsurv.load` opens. It holds JSON and arrays, and no pickle.

        Parameters
        ----------
        path : str or Path
            The file to write.
        data : bool
            False leaves out the subjects' own rows, for sharing. A model then still summarises and predicts, and
            keeps the event times of its baseline.
        """
        public, subjects = self._records(data)
        archive.save(path, public, subjects)
        if subjects is None:
            self._warn_of_withheld()


def variables_of(results: Results) -> list[str]:
    return results._variables()  # noqa: SLF001


def sections_of(results: Results) -> Iterator[Section]:
    return results._sections()  # noqa: SLF001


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
