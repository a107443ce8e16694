"""What a summary and a report say of product-limit curves."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.models.nonparametric.tables import quantiles
from funcsurv.results.fit_methods import follow_up_sentences
from funcsurv.results.inference import HypothesisTest, tests_frame
from funcsurv.results.methods import Sentence, Work, joined
from funcsurv.results.survival import cause_title
from funcsurv.tables.labels import Labeller, readable

if TYPE_CHECKING:
    from funcsurv.results.summary import Grid

_PLAIN_TESTS = ("Log-rank test", "Gray's test")  # the table's own labels say as much


def errors_text(described: Described) -> str:
    if described.errors != "model-based":
        return described.errors
    return "jackknife" if described.causes else "Greenwood"


def summary_grids(
    described: Described, steps: Steps, means: Array, tests: Mapping[str, HypothesisTest], alpha: float
) -> list["Grid"]:
    from funcsurv.results.summary import cells

    event_names = list(map(cause_title, described.causes.labels)) if described.causes else ["events"]
    counts = pd.DataFrame(steps.totals, described.labels, ["rows", *event_names]).map("{:,.10g}".format)
    medians = quantiles(described, steps, 0, 0.5, alpha, "log-log")
    medians.columns = ["median", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    table = pd.concat([counts, medians, pd.DataFrame(means, described.labels, ["mean", "std err"])], axis=1)
    grids = [cells(table.set_axis(described.names), described.title)]
    if tests:
        grids.append(cells(tests_frame(tests, "test").drop(columns="method").rename(columns={"pvalue": "p"})))
    return grids


def summary_notes(described: Described, steps: Steps, origin: float, tests: Mapping[str, HypothesisTest]) -> list[Note]:
    """`origin` is when the means start."""
    end = steps.common_end(None)
    means = f"The mean is restricted to the times {origin:g} to {end:g}"
    if origin > described.origin:
        means += ", among those free of any event when the last group enters"
        if end <= origin:
            means = "There are no means, since the groups are never all followed at once"
    what = "free of any event" if described.causes else "to the event"
    layout = (
        f"The median and the mean are of the time {what}. The median's interval is from the log-log band, and NA is "
        f"not reached. {means}."
    )
    notes = [Note("table-layout", layout)]
    for name, test in tests.items():
        if np.isnan(test.pvalue):
            notes.append(Note("groups-untested", f"{test.method}.", Severity.CAUTION, name))
        elif test.method not in _PLAIN_TESTS:
            notes.append(Note("group-test", f"{test.method}."))
    return notes


def readable_names(described: Described, labeller: Labeller) -> dict[str, str]:
    """What a report prints in place of the groups' names and their title."""
    source = described.source
    variables = [readable(factor.name, Labeller()) for factor in source.factors]
    if not variables:
        return {}
    names = {described.title: ", ".join(map(labeller.variable, variables))}
    for group, level in zip(described.labels.tolist(), source.levels, strict=True):
        levels = level if isinstance(level, tuple) else (level,)
        names[str(group)] = ", ".join(map(labeller.level, variables, levels))
    return names


def _errors_sentence(described: Described) -> Sentence:
    if described.errors != "model-based":
        return Sentence(f"Standard errors are from the infinitesimal jackknife ({described.errors})")
    method = "the infinitesimal jackknife" if described.causes else "Greenwood's formula"
    return Sentence(f"Standard errors are from {method}")


def _test_name(method: str) -> str:
    """A test's method, as it reads inside a sentence."""
    name, _, variant = method.partition(", ")
    if not name.startswith("Gray"):
        name = f"the {name[0].lower()}{name[1:]}"
    return f"{name} ({variant})" if variant else name


def sentences(
    described: Described, cohort: Cohort | None, tests: Mapping[str, HypothesisTest], nobs: int
) -> Iterator[Sentence]:
    """The Methods paragraph."""
    if described.causes:
        yield Sentence("Cumulative incidence was estimated by the Aalen-Johansen method", [Work.AALEN_JOHANSEN])
    else:
        yield Sentence("Survival was estimated by the Kaplan-Meier method", [Work.KAPLAN_MEIER])
    yield Sentence(f"The formula was {described.formula}, and the curves start at time {described.origin:.4g}")
    follow_up = None if cohort is None else replace(cohort.outcome.follow_up(None), owners=cohort.people)
    yield from follow_up_sentences(follow_up, described.response)
    yield _errors_sentence(described)
    yield Sentence("Intervals for medians come from pointwise intervals on the log-log scale")
    methods = dict.fromkeys(test.method for test in tests.values() if not np.isnan(test.pvalue))
    if methods:
        names = map(_test_name, reversed(methods))  # Gray's tests come last, beside their citation
        yield Sentence(f"The groups were compared by {joined(names)}", [Work.GRAY] if described.causes else [])
    text = f"The curves are based on {nobs:,} observations"
    if any(note.code == "rows-dropped" for note in described.notes):
        text += "; others were left out, for the reasons in the notes"
    yield Sentence(text)
