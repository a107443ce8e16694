"""Several Cox fits in one summary, and in one figure."""

import re
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv.models.cox.results import CoxPHResults
from funcsurv.plotting.axes import panels, share_scale
from funcsurv.results.base import digest_of, fit_of
from funcsurv.results.survival import cause_title
from funcsurv.results.terms import brief_basis

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


_SHARED, _ACROSS = ("Observations", "Strata", "Ties", "Errors"), 3


def _ratios(res: CoxPHResults, alpha: float) -> pd.DataFrame:
    from funcsurv.results.summary import pvalue

    fit, rows = fit_of(res), {}
    for name, row in res.summary_frame(alpha)[fit.design.is_scalar].iterrows():
        form = ".3f" if 0.01 < row["hr_lower"] < row["hr_upper"] < 100 else "#.3g"
        text = f"{row['hr']:{form}} ({row['hr_lower']:{form}}, {row['hr_upper']:{form}})"
        rows[name] = ["aliased" if np.isnan(row["coef"]) else text, pvalue(row["pvalue"])]
    for term, test in digest_of(res).tests.items():
        rows[term] = [brief_basis(fit, fit.design.term_blocks[term]), pvalue(test.pvalue)]
    for term, row in res.variance_components().iterrows() if fit.design.random_blocks else ():
        rows[term] = [f"variance {row['variance']:.3g}", pvalue(row["pvalue"])]
    return pd.DataFrame.from_dict(rows, "index", columns=["effect", "p"])


def summary(
    title: str,
    formula: str,
    results: Mapping[str, CoxPHResults],
    alpha: float,
    notes: Sequence[str] = (),
    omitted: str = "$^",
) -> "Summary":
    """`results` are by their headings. Their notes that match the pattern `omitted` do not apply."""
    from funcsurv.results.summary import Summary

    first, digests = digest_of(next(iter(results.values()))), {name: digest_of(res) for name, res in results.items()}
    facts = [
        fact for fact in first.facts if fact[0] in _SHARED and all(fact in each.facts for each in digests.values())
    ]
    has_one_sample = any(name == "Observations" for name, _ in facts)
    facts += [
        (f"Events, {name}", f"{res.n_events:,}" + f" of {res.nobs:,}" * (not has_one_sample))
        for name, res in results.items()
    ]
    tables, grids = {name: _ratios(res, alpha) for name, res in results.items()}, []
    for start in range(0, len(tables), _ACROSS):
        names = list(tables)[start : start + _ACROSS]
        rows = [list(map(str, row)) for row in pd.concat([tables[name] for name in names], axis=1).itertuples()]
        grids += [[["", *(text for name in names for text in (name, "p"))], *rows]] * bool(rows)
    unwanted = re.compile(f"{omitted}|^Test of (?!.*: none \\()")
    kept = {name: [note for note in each.notes if not unwanted.search(note)] for name, each in digests.items()}
    shared = [note for note in next(iter(kept.values())) if all(note in each for each in kept.values())]
    own = [f"[{name}] {note}" for name, each in kept.items() for note in each if note not in shared]
    lead = f"Each scalar has its hazard ratio and {100 * (1 - alpha):g}% interval."
    lead += " Each fit's own summary says how its curves and smooths were tested." * bool(first.tests)
    return Summary(f"{title}\n{' '.join(formula.split())}", facts, grids, [lead, *notes, *shared, *own])


def plot(results: Mapping[Any, CoxPHResults], count: int, ax: Any, draw: Callable[[CoxPHResults, Any], Any]) -> Any:
    """Each cause draws `count` panels."""
    made = panels(ax, count * len(results))
    for place, (cause, res) in enumerate(results.items()):
        draw(res, own := made[place :: len(results)])
        for panel in own:
            panel.set_title(f"{cause_title(cause)}: {panel.get_title()}")
    for start in range(0, len(made), len(results)):
        share_scale(made[start : start + len(results)])
    return made[0].figure
