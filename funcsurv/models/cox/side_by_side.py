"""Several Cox fits in one summary, and in one figure. The fits are given by their headings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._notes import Note, about_fit
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.plotting.axes import Panels, figure_of, panels, share_scale
from funcsurv.results.composite import merged_notes
from funcsurv.results.single import digest_of, fit_of, statements_of
from funcsurv.results.terms import brief_basis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from funcsurv.results.summary import Grid, Summary

_FITS_ACROSS = 3


def _ratio_text(row: pd.Series) -> str:
    if np.isnan(row["coef"]):
        return "aliased"
    form = ".3f" if 0.01 < row["hr_lower"] < row["hr_upper"] < 100 else "#.3g"
    return f"{row['hr']:{form}} ({row['hr_lower']:{form}}, {row['hr_upper']:{form}})"


def _effects(res: CoxPHResults, alpha: float) -> pd.DataFrame:
    """One fit's two columns of text: each term's effect, and its p-value."""
    from funcsurv.results.summary import pvalue

    fit = fit_of(res)
    rows = {}
    for name, row in res.summary_frame(alpha)[fit.design.is_tabulated].iterrows():
        rows[name] = [_ratio_text(row), pvalue(row["pvalue"])]
    for term, test in digest_of(res).tests.items():
        rows[term] = [brief_basis(fit, fit.design.term_blocks[term]), pvalue(test.pvalue, test.is_floor)]
    if any(block.basis.sums_lags for block in fit.design.blocks):
        for label, row in res.sustained_effect(alpha=alpha).rename(columns={"estimate": "coef"}).iterrows():
            rows[f"{label}, sustained"] = [_ratio_text(row), pvalue(row["pvalue"])]
    if fit.design.random_blocks:
        for term, row in res.variance_components().iterrows():
            rows[term] = [f"variance {row['variance']:.3g}", pvalue(row["pvalue"])]
    return pd.DataFrame.from_dict(rows, "index", columns=["effect", "p"])


def _grids(results: Mapping[str, CoxPHResults], alpha: float) -> list["Grid"]:
    headings = list(results)
    grids = []
    for start in range(0, len(headings), _FITS_ACROSS):
        header = [""]
        tables = []
        for heading in headings[start : start + _FITS_ACROSS]:
            header += [heading, "p"]
            tables.append(_effects(results[heading], alpha))
        rows = [list(map(str, row)) for row in pd.concat(tables, axis=1).itertuples()]
        if rows:
            grids.append([header, *rows])
    return grids


def _facts(results: Mapping[str, CoxPHResults]) -> list[tuple[str, str]]:
    """The facts of the sample on which the fits agree, and each fit's events."""
    first, *others = (dict(digest_of(res).facts) for res in results.values())
    shared = {}
    for name in ("Observations", "Strata", "Ties", "Errors"):
        if name in first and all(facts.get(name) == first[name] for facts in others):
            shared[name] = first[name]
    events = {}
    for heading, res in results.items():
        count = f"{res.n_events:,}"
        if "Observations" not in shared:
            count += f" of {res.nobs:,}"
        events[f"Events, {heading}"] = count
    return [*shared.items(), *events.items()]


def _statements(results: Mapping[str, CoxPHResults]) -> list[Note]:
    """Where the curves matter in each fit. A reason for which no fit was scanned is given once."""
    by_heading = {heading: statements_of(res) for heading, res in results.items()}
    notes = []
    for heading, statements in by_heading.items():
        for note in statements:
            is_shared = note.code == "locate-refused" and all(note in others for others in by_heading.values())
            notes.append(note if is_shared else about_fit(note, heading))
    return notes


def summary(
    title: str,
    results: Mapping[str, CoxPHResults],
    alpha: float,
    notes: Sequence[Note] = (),
    omitted_codes: Collection[str] = (),
) -> "Summary":
    """`notes` come before the fits' own, of which those with the `omitted_codes` do not apply."""
    from funcsurv.results.summary import Summary

    layout = f"Each scalar has its hazard ratio and {100 * (1 - alpha):g}% interval."
    kept = {}
    for heading, res in results.items():
        kept[heading] = [note for note in digest_of(res).notes if note.code not in omitted_codes]
    all_notes = [Note("table-layout", layout), *notes, *merged_notes(kept)]
    return Summary(title, _facts(results), _grids(results, alpha), all_notes, _statements(results))


def plot(
    results: Mapping[str, CoxPHResults],
    n_panels: int,
    ax: "Panels | None",
    draw: Callable[[CoxPHResults, "Sequence[Axes]"], object],
    room_below: float = 0,
) -> "Figure":
    """Each fit draws on `n_panels` panels. The panels that show the same thing share a scale."""
    n_fits = len(results)
    made = panels(ax, n_panels * n_fits, room_below)
    for place, (heading, res) in enumerate(results.items()):
        fit_panels = made[place::n_fits]
        draw(res, fit_panels)
        for panel in fit_panels:
            panel.set_title(f"{heading}: {panel.get_title()}")
    for start in range(0, len(made), n_fits):
        share_scale(made[start : start + n_fits])
    return figure_of(made[0])
