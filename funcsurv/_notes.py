"""Notes: sentences for a summary, each with a code and a severity by which programs tell them apart."""

from enum import StrEnum
from typing import Self

from funcsurv._messages import warn


class Severity(StrEnum):
    """How much a note matters to someone who will publish the numbers."""

    INFO = "info"  # says what was done
    CAUTION = "caution"  # limits what the numbers mean
    WARNING = "warning"  # the numbers may be wrong; it was also given as a warning


class Note(str):
    """One of a result's ``notes``. It is a string, with attributes that do not depend on its wording.

    Attributes
    ----------
    code : str
        What kind of note it is, such as ``"rows-dropped"``.
    severity : {"info", "caution", "warning"}
        "info" says what was done, "caution" limits what the numbers mean, and "warning" says that they may be wrong.
    subject : str or None
        The term or column that it is about.
    text : str
        The note without its subject.
    fit : str or None
        Among fits by cause or landmark, the one that it is about, unless it is about all.

    Examples
    --------
    >>> import funcsurv as fs
    >>> res = fs.coxph("Surv(time, event) ~ age + fpc(log_bili)", fs.datasets.load_pbc()).fit()
    >>> [note.subject for note in res.notes if note.code == "r-chosen"]
    ['fpc(log_bili)']
    """

    code: str
    text: str
    severity: Severity
    subject: str | None
    fit: str | None

    def __new__(
        cls,
        code: str,
        text: str,
        severity: Severity = Severity.INFO,
        subject: str | None = None,
        fit: str | None = None,
    ) -> Self:
        line = text
        if subject is not None:
            line = f"{subject}: {line}"
        if fit is not None:
            line = f"[{fit}] {line}"
        note = super().__new__(cls, line)
        note.code = code
        note.text = text
        note.severity = severity
        note.subject = subject
        note.fit = fit
        return note

    def __reduce__(self) -> tuple[type[Self], tuple[object, ...]]:
        return type(self), (self.code, self.text, self.severity, self.subject, self.fit)


def about_fit(note: Note, heading: str) -> Note:
    """The same note, said of one fit among several."""
    return Note(note.code, note.text, note.severity, note.subject, heading)


def warned(code: str, text: str, category: type[Warning], subject: str | None = None) -> Note:
    """Give a warning, and return it as a note for the summary."""
    note = Note(code, text, Severity.WARNING, subject)
    warn(str(note), category)
    return note
