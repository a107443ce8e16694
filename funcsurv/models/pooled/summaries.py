"""The notes and tables of a pooled summary, and its report's account of the methods."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv._notes import Note, Severity
from funcsurv.results.base import methods_of
from funcsurv.results.composite import merged_notes
from funcsurv.results.effects import add_interval_columns
from funcsurv.results.fit_methods import scan_sentences
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.results.methods import Sentence, Work
from funcsurv.results.single import FitResults, findings_of, fit_of, tests_of

# The facts of a single fit's summary that no imputation changes.
SHARED_FACTS = ("Observations", "Subjects", "Events", "Competing events", "Ties", "Family", "Errors")


def notes_of_fits(notes_by_heading: Mapping[str, Sequence[Note]]) -> list[Note]:
    """What holds for every imputation; and of the cautions that only some have, the first of each kind."""
    shared = []
    cautions: dict[tuple[str, str | None], Note] = {}
    for note in merged_notes(notes_by_heading):
        if note.fit is None:
            shared.append(note)
        elif note.severity != Severity.INFO:
            cautions.setdefault((note.code, note.subject), note)
    return [*shared, *cautions.values()]


def moving_basis_note(codes: Sequence[str]) -> Note:
    text = (
        f"The basis of {listed(codes)} differs between imputations, so its coefficients are not pooled. "
        "Use contrast for its effects, or fix its knots and bounds."
    )
    return Note("pooled-basis-differs", text, Severity.CAUTION)


def pooling_notes(frame: pd.DataFrame, m: int, tests: Mapping[str, HypothesisTest]) -> list[Note]:
    text = "Rubin's rules, with Barnard and Rubin's df. fmi is the fraction of missing information."
    notes = [Note("pooled", text)]
    if tests:
        notes.append(Note("pooled-tests", "Each term's F pools the imputations' own tests by the D2 rule."))
    for term, test in tests.items():
        if np.isnan(test.pvalue):
            notes.append(Note("term-untested", f"{test.method}.", Severity.CAUTION, f"Test of {term}"))
    lost = frame.index[frame["coef"].isna()]
    if len(lost):
        text = f"No pooled estimate exists for {listed(lost)}, left out as aliased in at least one imputation."
        notes.append(Note("pooled-aliased", text, Severity.CAUTION))
    # The usual rule of thumb asks for an imputation for each percent of missing information.
    largest = frame["fmi"].max()
    if 100 * largest > m:
        text = (
            f"Up to {largest:.0%} of the information is missing. With about {100 * largest:.0f} imputations, "
            f"and not {m}, the results would depend less on the random draws."
        )
        notes.append(Note("few-imputations", text))
    return notes


def coefficient_table(frame: pd.DataFrame, ratio_name: str | None, alpha: float) -> pd.DataFrame:
    table = frame[["coef", "se", "df", "fmi", "pvalue"]].set_axis(["coef", "std err", "df", "fmi", "P>|t|"], axis=1)
    table["df"] = [f"{df:.1f}" for df in frame["df"]]
    table["fmi"] = [f"{fmi:.2f}" for fmi in frame["fmi"]]
    add_interval_columns(table, frame, ratio_name, alpha)
    return table


def term_table(tests: Mapping[str, HypothesisTest]) -> pd.DataFrame:
    from funcsurv.results.summary import pvalue

    table = tests_frame(tests, "term")[["statistic", "df"]]
    return table.assign(p=[pvalue(test.pvalue, test.is_floor) for test in tests.values()])


def pooled_sentences(fits: Sequence[FitResults[Any]]) -> list[Sentence]:
    """How the first imputation was fitted, with a mark on what differs in others, and how all were pooled."""
    first, *others = map(methods_of, fits)
    scans = list(scan_sentences(fit_of(fits[0]).design, findings_of(fits[0]), tests_of(fits[0])))
    sentences = []
    for sentence in first:
        if sentence in scans:  # pooled results report no scan
            continue
        if all(sentence in other for other in others):
            sentences.append(sentence)
        else:
            sentences.append(sentence._replace(text=f"[imputation 1; others differ] {sentence.text}"))
    text = (
        f"The model was fitted to each of {len(fits)} imputed data sets, and the estimates were combined by "
        "Rubin's rules, with small-sample degrees of freedom"
    )
    sentences.append(Sentence(text, (Work.RUBIN, Work.BARNARD_RUBIN)))
    if tests_of(fits[0]):
        text = "Functions were pooled at each point, and each term's tests by the D2 rule"
        sentences.append(Sentence(text, (Work.LI_MENG,)))
    return sentences
