"""Several causes' results in one summary, and in one figure."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._plotting import panels, share_scale
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.results.base import digest_of, fit_of
from funcsurv.results.survival import cause_title
from funcsurv.results.terms import brief_basis

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


def _ratios(res: CoxPHResults, alpha: float) -> pd.DataFrame:
    from funcsurv.results.summary import pvalue

    fit, rows = fit_of(res), {}
    for name, row in res.summary_frame(alpha)[fit.design.is_scalar].iterrows():
        text = "{hr:#.4g} ({hr_lower:#.3g}, {hr_upper:#.3g})".format(**row)
        rows[name] = ["aliased" if np.isnan(row["coef"]) else text, pvalue(row["pvalue"])]
    for term, test in digest_of(res).tests.items():
        rows[term] = [brief_basis(fit, fit.design.term_blocks[term]), pvalue(test.pvalue)]
    for term, row in res.variance_components().iterrows() if fit.design.random_blocks else ():
        rows[term] = [f"variance {row['variance']:.3g}", pvalue(row["pvalue"])]
    return pd.DataFrame.from_dict(rows, "index", columns=["effect", "p"])


def summary(title: str, results: Mapping[Any, CoxPHResults], alpha: float) -> "Summary":
    from funcsurv.results.summary import Summary

    first, digests = next(iter(results.values())), {cause: digest_of(res) for cause, res in results.items()}
    common = dict(digest_of(first).facts)
    facts: list[tuple[str, str]] = [
        (name, common[name]) for name in ("Observations", "Strata", "Ties", "Errors") if name in common
    ]
    facts += [(f"Events, {cause_title(cause)}", f"{res.n_events:,}") for cause, res in results.items()]
    table = pd.concat([_ratios(res, alpha) for res in results.values()], axis=1)
    header = ["", *(text for cause in results for text in (cause_title(cause), "p"))]
    shared = [note for note in digest_of(first).notes if all(note in each.notes for each in digests.values())]
    own = [
        f"For {cause_title(cause)}: {note}"
        for cause, each in digests.items()
        for note in each.notes
        if note not in shared
    ]
    lead = f"Each scalar has its hazard ratio and {100 * (1 - alpha):g}% interval."
    grids = [[header, *(list(map(str, row)) for row in table.itertuples())]] * bool(len(table))
    return Summary(f"{title}\n{' '.join(str(first.model.formula).split())}", facts, grids, [lead, *shared, *own])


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
