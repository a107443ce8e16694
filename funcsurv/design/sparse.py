"""Which of a design's covariates predict the scores of its sparse curves."""

from collections.abc import Mapping
from dataclasses import replace
from typing import cast

import numpy as np

from funcsurv._absent import required
from funcsurv._messages import listed
from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.curves.fpca.score_prior import ScorePrior
from funcsurv.design.layout import Layout
from funcsurv.sampling.people import people_with
from funcsurv.sampling.rows import Sampling, distinct_rows
from funcsurv.terms.calls import blamed_on
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.values import TermData


def _computed_from(layout: Layout, position: int, term: CurveTerm) -> bool:
    """Whether a column, such as ``last(W)``, is computed from the term's own points, and so shares their noise."""
    column = layout.columns[position]
    factors = [layout.scalars[part.code] for part in column.parts if part.code in layout.scalars]
    if column.basis is not None:
        factors += layout.bases[column.basis].factors
    return any(name in term.source.curve_names for factor in factors for name in factor.expression.variables)


def _varies_within_people(values: Array, data: TermData) -> bool:
    """Whether the rows of some curve have more different values than there are people with that curve."""
    if len(data.values) == len(values):
        return False
    rounded = np.round((values - values.min()) / np.ptp(values), 9)
    first, _ = distinct_rows([data.copies, rounded])
    people = 1 if data.counts is None else np.ceil(data.counts)
    return bool((np.bincount(data.copies[first]) > people).any())


def _learn_prior(term: CurveTerm, data: TermData, scalars: Array, columns: Array, sampling: Sampling) -> TermData:
    """Let the term's scores depend on `scalars`, which have a row for each fitted row."""
    keys = np.round((scalars - scalars.min(axis=0)) / np.ptp(scalars, axis=0), 9)
    first, copies = distinct_rows([data.copies, *keys.T])
    if len(first) > len(data.values):  # people whose curves are equal by chance differ in their scalars
        values = data.curves.take(data.copies[first])
        people = people_with(sampling, copies)
        data = TermData(values, term.learn(values, data.budget, people), copies, data.budget, people)
    by_curve = np.empty((len(data.values), len(columns)))
    by_curve[data.copies] = scalars
    term.prior = ScorePrior.of(required(term.fpca), data.curves.repeated(data.counts), by_curve, columns)
    scores = term.expected_scores(data.curves, by_curve)
    return replace(data, columns=term.learn_from_scores(scores), scalars=by_curve)


def _notes(term: CurveTerm, used: list[str], changing: list[str]) -> list[Note]:
    if used:
        text = (
            f"the sparse curves' scores are predicted from their points and from {listed(dict.fromkeys(used))}. "
            "Otherwise a scalar that is correlated with the curve takes part of its effect."
        )
    else:
        text = (
            "sparse curves are predicted without the scalars, so a scalar that is correlated with the curve "
            "takes part of its effect."
        )
    if changing:
        text += (
            f" The scores ignore what varies among the rows of one curve: {listed(dict.fromkeys(changing))}. "
            "If a subject's level of that is correlated with the curve, add its baseline value to the formula."
        )
    return [Note("sparse-scores", text, Severity.CAUTION, term.label)]


def with_score_priors(
    layout: Layout, products: Array, term_data: Mapping[str, TermData], sampling: Sampling, is_refit: bool = False
) -> tuple[dict[str, TermData], list[Note]]:
    """Predict sparse curves' scores from the covariates too; return every term's data, and notes.

    The layout's terms keep the priors that they learn here, and replay them on new rows. In a refit, only the terms
    that had a prior learn one, so that a model that was saved without one is resampled as it was fitted.
    """
    found = dict(term_data)
    notes = []
    for code, basis in layout.bases.items():
        if not basis.reads_curves:
            continue
        term = cast(CurveTerm, basis)
        if is_refit and term.prior is None:
            continue
        term.prior = None
        if not term.is_sparse:
            continue
        smooths = {smooth: term_data[smooth].columns[term_data[smooth].copies] for smooth in layout.smooths}
        covariates, positions = layout.covariates(products, smooths)
        chosen, used, changing = [], [], []
        for index, position in enumerate(positions):
            values = covariates[:, index]
            is_constant = np.ptp(values) <= 1e-12 * np.abs(values).max()
            if not term.scalars or is_constant or _computed_from(layout, position, term):
                continue
            if _varies_within_people(values, term_data[code]):
                changing.append(layout.columns[position].name())
            else:
                chosen.append(index)
                used.append(layout.columns[position].name())
        if chosen:
            with blamed_on(term.label):
                found[code] = _learn_prior(term, term_data[code], covariates[:, chosen], np.array(chosen), sampling)
        notes += _notes(term, used, changing)
    return found, notes
