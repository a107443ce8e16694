"""What a summary says about the terms that have a basis."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from funcsurv._messages import listed
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.fitting.problem import Fit, P
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.functions import is_penalised
from funcsurv.results.inference import HypothesisTest, describe_pvalue, tests_frame


def component_counts(design: Design) -> dict[str, int]:
    counts: dict[str, int] = {}
    for block in {block.code: block for block in design.blocks}.values():
        if block.basis.columns_are_scores:
            counts[block.term if block.basis.name in counts else block.basis.name] = len(block.columns)
    return counts


def edf_by_term(fit: Fit[P]) -> pd.Series:
    labels = np.empty(len(fit.edf), dtype=object)
    for label, columns in [*fit.design.terms.items(), *((block.label, block.columns) for block in fit.design.blocks)]:
        labels[columns] = label
    edf = pd.Series(fit.edf, name="edf").groupby(labels, sort=False).sum()
    if fit.groups is None:
        return edf
    return pd.concat([edf, pd.Series(fit.groups.edf, [block.label for block in fit.design.random_blocks], name="edf")])


def _describe_edf(fit: Fit[P], blocks: list[Block]) -> str:
    edf = sum(fit.edf[block.columns].sum() for block in blocks)
    return f"edf {edf:.1f}"


def _describe(fit: Fit[P], blocks: list[Block]) -> str:
    text = blocks[0].basis.describe(len(blocks[0].columns))
    path = fit.problem.selection.get(blocks[0].code)
    if path is not None:
        text = f"{path.columns[0].upper()}: {text}"
    if is_penalised(fit.design, blocks[0]):
        text += f", {_describe_edf(fit, blocks)}"
    return text


def brief_basis(fit: Fit[P], blocks: list[Block]) -> str:
    if is_penalised(fit.design, blocks[0]):
        return _describe_edf(fit, blocks)
    return blocks[0].basis.describe_size(len(blocks[0].columns))


def term_table(fit: Fit[P], tests: Mapping[str, HypothesisTest]) -> pd.DataFrame:
    """The summary's table of terms, with the p-values as text."""
    from funcsurv.results.summary import pvalue

    table = tests_frame(tests, "term").drop(columns=["method", "pvalue"])
    table["p"] = [pvalue(test.pvalue, test.is_floor) for test in tests.values()]
    table.insert(0, "basis", [_describe(fit, blocks) for blocks in fit.design.term_blocks.values()])
    return table


def _interaction_notes(design: Design) -> list[Note]:
    columns = design.layout.columns
    scalars = {part.code for column in columns if column.basis is None for part in column.parts}
    notes = {}
    for block in design.blocks:
        label = block.basis.label
        reference = block.basis.main_effect_reference()
        if reference is not None and any(part.code in scalars for part in columns[block.position].parts):
            text = f"A scalar that interacts with {label} has its own effect shown {reference}."
            notes[label] = Note("main-effect-reference", text)
    return list(notes.values())


def _test_note(term: str, test: HypothesisTest) -> Note:
    if np.isnan(test.pvalue):
        return Note("term-untested", f"{test.method}.", Severity.CAUTION, f"Test of {term}")
    return Note("term-test", f"{test.method}.", subject=f"Test of {term}")


def _resampling_note(terms: list[str]) -> Note:
    lead = "The p-value of {} is" if len(terms) == 1 else "The p-values of {} are"
    text = (
        f"{lead.format(listed(terms))} from resampling, and not from the statistic and df, because the chi-squared "
        "approximation would fail on this sample. curve_tests() gives the method."
    )
    return Note("resampled-test", text)


def term_notes(design: Design, tests: Mapping[str, HypothesisTest]) -> list[Note]:
    """What each term was learnt from, with curves first, and how each was tested."""
    notes = []
    for term in sorted(design.layout.bases.values(), key=lambda term: not term.reads_curves):
        note = term.summary_note()
        if note is not None:
            notes.append(note)
    notes += [_test_note(label, test) for label, test in tests.items()]
    resampled = [label for label, test in tests.items() if test.is_resampled and np.isfinite(test.pvalue)]
    if resampled:
        notes.append(_resampling_note(resampled))
    return notes + _interaction_notes(design)


def linearity_notes(tests: Mapping[str, HypothesisTest]) -> list[Note]:
    notes = []
    for term, test in tests.items():
        text = f"{test.method}."
        if np.isfinite(test.pvalue):
            text = f"{describe_pvalue(test.pvalue, test.is_floor, 2)}, by the {text}"
        notes.append(Note("linearity-test", text, subject=f"Test that lf is enough in place of {term}"))
    return notes


def term_predictions(fit: Fit[P], exog: Array, index: pd.Index) -> pd.DataFrame:
    """Each term's centred part of the linear predictor. As in R, a column of only 0 and 1, or -1, is not centred."""
    design = fit.design
    mass = fit.problem.sampling.mass
    is_indicator = np.isin(design.matrix, (-1, 0, 1)).all(axis=0)
    centred = exog - np.where(is_indicator, 0, mass @ design.matrix / mass.sum())
    estimates = {}
    errors = {}
    for term, columns in design.terms.items():
        if term != "Intercept":
            estimates[term] = centred[:, columns] @ fit.coef[columns]
            errors[term] = np.sqrt(row_variances(centred[:, columns], fit.covariance[np.ix_(columns, columns)]))
    return pd.concat({"estimate": pd.DataFrame(estimates, index), "se": pd.DataFrame(errors, index)}, axis=1)
