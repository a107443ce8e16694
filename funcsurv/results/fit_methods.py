"""The sentences of a Methods paragraph that regressions share. They read a fit's records, and never a note's text."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from funcsurv._messages import counted
from funcsurv.design.design import Block, Design
from funcsurv.fitting.problem import Call, Fit, Problem
from funcsurv.formula.expressions import Expression
from funcsurv.results.findings import SUMMARY_ALPHA, Finding
from funcsurv.results.inference import HypothesisTest
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.sampling.follow_up import FollowUp

_ROLES = {
    "af": "as the integral of a smooth function of the curve's value and position",
    "current": "as a time-dependent covariate: at each time, its latest value observed strictly before it",
    "fpc": "by its functional principal component scores",
    "lag": "as a weighted sum of its earlier values",
    "lf": "by its integral against a coefficient function",
    "s": "as a smooth function",
    "tv": "with an effect that changes over follow-up",
    "tv of a curve": "with a coefficient function that changes over follow-up",
    "variable lf": "by its integral against a coefficient function that depends on the curve's length",
}
_ARGUMENTS = {
    "strata": "The baseline was stratified",
    "weights": "Rows were weighted",
    "freq_weights": "Rows were counted with frequency weights",
    "censoring": "The censoring distribution was estimated within groups",
}


def ties_sentence(ties: str) -> Sentence:
    work = {"efron": Work.EFRON, "breslow": Work.BRESLOW}[ties]
    return Sentence(f"Tied times were handled by {ties.capitalize()}'s method", [work])


def _named(columns: str | list[str]) -> str:
    return columns if isinstance(columns, str) else joined(columns)


def errors_sentence(problem: Problem, is_robust: bool) -> Sentence:
    if problem.df_design is not None:
        text = (
            f"Standard errors follow the survey's design, by linearisation, on {problem.df_design:,} degrees of freedom"
        )
        return Sentence(text, [Work.BINDER])
    if not is_robust:
        return Sentence("Standard errors are model-based")
    text = "Standard errors are robust (sandwich) estimates"
    # A landmark model's clusters are a column of its own making.
    columns = None if problem.call.is_landmark else problem.call.arguments.get("cluster")
    if columns:
        text += f", clustered by {_named(columns)}"
    if problem.known_rows is not None and problem.sampling.is_grouped:
        text += f", with {counted(problem.sampling.n_units, 'independent cluster' if columns else 'independent unit')}"
    return Sentence(text)


def formula_sentence(call: Call, formula: str) -> Sentence:
    formula = " ".join(formula.split())
    if call.is_landmark:  # the response is of columns that the model made
        return Sentence(f"The formula's terms were {formula.partition('~')[2].strip()}")
    return Sentence(f"The formula was {formula}")


def follow_up_sentences(follow_up: FollowUp | None, response: Sequence[Expression]) -> Iterator[Sentence]:
    """How start-stop rows and delayed entry were treated. A file without its subjects has only the `response`."""
    if follow_up is None:
        if len(response) == 3:
            yield Sentence("Each row was at risk only from its start to its stop, which allows for any delayed entry")
        return
    if follow_up.start is None:
        return
    if follow_up.has_several_rows:
        text = "Follow-up was in start-stop (counting-process) form, with each row at risk only over its own interval"
        yield Sentence(text)
    entries = follow_up.entries
    if entries.max() > entries.min():
        yield Sentence("To allow for delayed entry (left truncation), subjects were at risk only from their entry")
    elif entries.min() != 0:
        yield Sentence(f"Follow-up began at time {entries.min():g} for all subjects")


def argument_sentences(problem: Problem) -> Iterator[Sentence]:
    arguments = problem.call.arguments
    for keyword, text in _ARGUMENTS.items():
        if keyword in arguments:
            columns = arguments[keyword]
            yield Sentence(f"{text} by {_named(columns)}" if columns else text)
    if "survey_weights" in arguments:
        yield Sentence("Rows had the survey's sampling weights")
    if "offset" in arguments:
        yield Sentence("The linear predictor had an offset")


def rows_sentence(problem: Problem) -> Sentence:
    if problem.known_rows is None:
        text = f"The fit used {counted(problem.nobs, 'row')}"
        if any(note.code == "rows-dropped" for note in problem.notes):
            text += "; others were left out, for the reasons in the notes"
        return Sentence(text)
    n_given = problem.rows.n_given
    n_used = len(np.unique(problem.rows.positions))
    if n_used == n_given:
        return Sentence(f"The fit used all {counted(n_given, 'row')}")
    return Sentence(
        f"The fit used {n_used:,} of {n_given:,} rows, and left out {n_given - n_used:,} for the reasons in the notes"
    )


def _size_choice(problem: Problem, block: Block) -> str | None:
    """How the number of principal components came about; None for a term without them."""
    if block.code in problem.selection:
        path = problem.selection[block.code]
        criterion = str(path.columns[0]).upper()
        choice = f"the number of components was chosen by {criterion} from 1 to {len(path)}"
        return f"{choice}, and intervals are conditional on it"
    return block.basis.size_rule()


def _smoothing_choice(design: Design, blocks: list[Block], chosen_by: str) -> str | None:
    """How the weight of the term's penalty came about; None for a term without one."""
    penalties = design.penalties()
    columns = np.concatenate([block.columns for block in blocks])
    fixed = penalties.fixed[penalties.weights[:, columns].any(axis=1)]
    is_chosen = np.isnan(fixed)
    if is_chosen.all() and len(fixed):
        return f"its smoothing parameter was {chosen_by}"
    if is_chosen.any():
        return f"its smoothing parameters were partly fixed, and partly {chosen_by}"
    if fixed.any():
        return f"its smoothing parameter was fixed at {joined(f'{weight:g}' for weight in np.unique(fixed))}"
    return None


def term_sentences(fit: Fit[Any], chosen_by: str) -> Iterator[Sentence]:
    """Each term's basis, and how its size or smoothing came about. `chosen_by` is as in "chosen by REML"."""
    design = fit.design
    told = set()  # several terms can share a curve
    for term, blocks in design.term_blocks.items():
        basis = blocks[0].basis
        role = _ROLES.get(basis.kind, "through a basis")
        clauses = [f"In {term}, {basis.name} entered {role} ({basis.describe(len(blocks[0].columns))})"]
        for choice in (_size_choice(fit.problem, blocks[0]), _smoothing_choice(design, blocks, chosen_by)):
            if choice is not None:
                clauses.append(choice)
        yield Sentence("; ".join(clauses))
        for text in basis.data_sentences():
            if text not in told:
                told.add(text)
                yield Sentence(text)
    for basis in design.layout.bases.values():
        if basis.is_scalar and basis.kind in _ROLES:
            yield Sentence(f"In {basis.label}, {basis.name} entered {_ROLES[basis.kind]}")
    for block in design.random_blocks:
        yield Sentence(f"The term {block.label} added {block.basis.provenance()}")


def _described(test: HypothesisTest) -> str:
    if test.description is not None:
        return test.description
    # Files of earlier releases have only the method.
    if test.is_resampled:
        return "a resampling test, because the sample is too small for the chi-squared approximation"
    return f"the {test.method}"


def test_sentences(tests: Mapping[str, HypothesisTest]) -> Iterator[Sentence]:
    terms_by_method = defaultdict(list)
    for term, test in tests.items():
        if np.isnan(test.pvalue):
            yield Sentence(f"No test of {term} could be made")
        else:
            terms_by_method[_described(test)].append(term)
    for method, terms in terms_by_method.items():
        if len(terms) == 1:
            yield Sentence(f"The p-value of {terms[0]} is from {method}")
        else:
            yield Sentence(f"The p-values of {joined(terms)} are each from {method}")


def scan_sentences(
    design: Design, findings: Mapping[str, Finding], tests: Mapping[str, HypothesisTest]
) -> Iterator[Sentence]:
    scanned = []
    for block in design.blocks:
        finding = findings.get(block.label)
        if finding is not None and finding.frame is not None and tests[block.term].pvalue <= SUMMARY_ALPHA:
            scanned.append(block.label)
    if scanned:
        yield Sentence(
            f"After a significant overall test, windows of {joined(scanned)} were scanned to find where the effect is "
            f"positive or negative, at a familywise error rate of {SUMMARY_ALPHA:.0%} for each function"
        )
