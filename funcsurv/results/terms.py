"""What a summary says about the terms that have a basis."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.design.design import Block, Design
from funcsurv.fitting.problem import Fit, P
from funcsurv.numerics.linalg import row_variances
from funcsurv.results.functions import is_penalised
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.terms.curve import CurveTerm

_RESAMPLED = (
    "A permutation or sign-flip test takes its p from resampling, and not from the statistic and df in the table. "
    "It can give no p below 0.0001."
)


def component_counts(design: Design) -> dict[str, int]:
    counts: dict[str, int] = {}
    for block in {block.code: block for block in design.blocks}.values():
        if block.basis.kind == "fpc":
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


def _describe(fit: Fit[P], blocks: list[Block]) -> str:
    path = fit.problem.selection.get(blocks[0].code)
    chosen = "" if path is None else f"{path.columns[0].upper()}: "
    edf = f", edf {sum(fit.edf[block.columns].sum() for block in blocks):.1f}" * is_penalised(fit.design, blocks[0])
    return chosen + blocks[0].basis.describe(len(blocks[0].columns)) + edf


def brief_basis(fit: Fit[P], blocks: list[Block]) -> str:
    if is_penalised(fit.design, blocks[0]):
        return f"edf {sum(fit.edf[block.columns].sum() for block in blocks):.1f}"
    return f"{'r' if blocks[0].basis.kind == 'fpc' else 'k'} = {len(blocks[0].columns)}"


def term_table(fit: Fit[P], tests: Mapping[str, HypothesisTest]) -> pd.DataFrame:
    table = tests_frame(tests, "term").drop(columns="method").rename(columns={"pvalue": "p"})
    table.insert(0, "basis", [_describe(fit, blocks) for blocks in fit.design.term_blocks.values()])
    return table


def _interaction_notes(design: Design) -> list[str]:
    columns = design.layout.columns
    scalars = {part.code for column in columns if column.basis is None for part in column.parts}
    crossed = {
        block.basis.label: block.basis
        for block in design.blocks
        if isinstance(block.basis, CurveTerm) and any(part.code in scalars for part in columns[block.position].parts)
    }
    return [
        f"A scalar that interacts with {label} has its own effect shown "
        + (
            "at the mean curve."
            if curve.kind == "fpc"
            else "on average over the curves."
            if curve.kind == "af"
            else f"where {curve.name} is zero throughout."
        )
        for label, curve in crossed.items()
    ]


def term_notes(design: Design, tests: Mapping[str, HypothesisTest]) -> list[str]:
    return [
        *(
            f"{term.heading}: {term.provenance()}."
            for term in design.layout.bases.values()
            if isinstance(term, CurveTerm)
        ),
        *(f"{term.label}: {term.provenance()}." for term in design.layout.bases.values() if term.kind == "s"),
        *(f"Test of {term}: {test.method}." for term, test in tests.items()),
        *[_RESAMPLED] * any(re.search("permutation|sign-flip", test.method) for test in tests.values()),
        *_interaction_notes(design),
    ]


def linearity_notes(tests: Mapping[str, HypothesisTest]) -> list[str]:
    return [
        f"Test that lf is enough in place of {term}: p = {test.pvalue:.2g}, by the {test.method}."
        if np.isfinite(test.pvalue)
        else f"Test that lf is enough in place of {term}: {test.method}."
        for term, test in tests.items()
    ]


def term_predictions(fit: Fit[P], exog: Array, index: pd.Index) -> pd.DataFrame:
    """As in R, a column of only 0 and 1, or -1, is not centred."""
    design, mass = fit.design, fit.problem.sampling.mass
    centred = exog - np.where(np.isin(design.matrix, (-1, 0, 1)).all(axis=0), 0, mass @ design.matrix / mass.sum())
    terms = {term: columns for term, columns in design.terms.items() if term != "Intercept"}
    estimates = {term: centred[:, own] @ fit.coef[own] for term, own in terms.items()}
    errors = {
        term: np.sqrt(row_variances(centred[:, own], fit.covariance[np.ix_(own, own)])) for term, own in terms.items()
    }
    return pd.concat({"estimate": pd.DataFrame(estimates, index), "se": pd.DataFrame(errors, index)}, axis=1)
