"""Notes in a saved file. Their texts are plain strings, and the record "note codes" says what kind each is."""

import re
from collections.abc import Iterator

from funcsurv._notes import Note, Severity
from funcsurv._typing import Record

# Files of release 0.1 have no codes. These patterns are that release's wording, and must never follow a rewording.
_WORDING_OF_0_1 = (
    (r"Test of .*: none \(", "term-untested", Severity.CAUTION),
    (r"Test of ", "term-test", Severity.INFO),
    (r".*: (AIC|BIC) chose r = ", "r-chosen", Severity.CAUTION),
    (r".*: sparse curves are predicted without the scalars", "sparse-scores", Severity.CAUTION),
    (r".* multiplies one smooth by the number ", "shared-smooth", Severity.WARNING),
)


def _lists_of_notes(record: Record) -> Iterator[list[str]]:
    """Every list of notes in a record, in the records within it, and in those of a composite's fits."""
    for name, value in record.items():
        if isinstance(value, dict) and name in ("call", "summary", "response"):
            yield from _lists_of_notes(value)
        elif name == "fits":
            for fit_record in value:
                yield from _lists_of_notes(fit_record)
        elif name == "notes":
            yield value


def note_codes(public: Record) -> list[list[str | None]]:
    """The code, text, severity and subject of each distinct note."""
    distinct: dict[str, Note] = {}
    for notes in _lists_of_notes(public):
        distinct.update((note, note) for note in notes if isinstance(note, Note))
    return [[note.code, note.text, note.severity.value, note.subject] for note in distinct.values()]


def _note_without_code(line: str) -> Note:
    code, severity = "uncoded", Severity.CAUTION
    for pattern, known_code, known_severity in _WORDING_OF_0_1:
        if re.match(pattern, line):
            code, severity = known_code, known_severity
            break
    subject, colon, text = line.partition(": ")
    if not colon:
        return Note(code, line, severity)
    return Note(code, text, severity, subject)


def restore_notes(public: Record) -> None:
    """Turn the strings of a file's notes into notes, in place."""
    coded: dict[str, Note] = {}
    for code, text, severity, subject in public.get("note codes", []):
        note = Note(code, text, Severity(severity), subject)
        coded[note] = note
    for lines in _lists_of_notes(public):
        lines[:] = [coded[line] if line in coded else _note_without_code(line) for line in lines]
