"""The parts of a report that every regression has: one for each term that is more than a coefficient."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv.design.design import Block, Design
from funcsurv.fitting.problem import Fit
from funcsurv.results.curve_tests import constancy_test
from funcsurv.results.findings import Finding
from funcsurv.results.inference import describe_pvalue
from funcsurv.results.over_time import changing
from funcsurv.results.partial import partial_names
from funcsurv.results.report import Section
from funcsurv.results.statements import OutcomeWords, block_statements, places, scanned_blocks

_MOST_MAPPED_VALUES = 5_000_000  # rows times points; a larger marginal map takes more than a few seconds
_OPTIMISTIC = (
    "Each effect is that of raising the {curve} throughout the {window} by one standard deviation of the {curve}s' "
    "mean there, which is in the column per. The data chose these {window}s, so their effects and 95% intervals are "
    "optimistic. For intervals to publish, give window_effects {window}s that were chosen beforehand. An interval "
    "can include no effect although the scan found one, since the scan claims a sign only somewhere in the {window}."
)


def _noun(block: Block) -> str:
    return "curve" if block.basis.surface is None else "image"


def _windows(block: Block, found: pd.DataFrame) -> dict[str, Any]:
    """The findings' windows, as `window_effects` takes them, by their descriptions."""
    if "mask" in found:
        # Two regions can have the same description.
        names = [f"{number}: {place}" for number, place in enumerate(places(block, found), 1)]
        return dict(zip(names, found["mask"], strict=True))
    return dict(zip(places(block, found), zip(found["start"], found["end"], strict=True), strict=True))


def _scan_table(block: Block, found: pd.DataFrame) -> pd.DataFrame:
    signs = ["positive" if sign > 0 else "negative" for sign in found["sign"]]
    index = pd.Index(list(_windows(block, found)), name="somewhere")
    return pd.DataFrame({"sign": signs, "pvalue": found["pvalue"].to_numpy()}, index)


def _effects_table(res: Any, block: Block, found: pd.DataFrame) -> pd.DataFrame:
    effects: pd.DataFrame = res.window_effects(block.label, _windows(block, found), per="sd")
    if "term" in effects:  # a main effect's label also names its interactions
        effects = effects[effects["term"] == block.label].drop(columns="term")
    # These p-values would not allow for the search, as the scan's do.
    return effects.drop(columns="pvalue")


def _shape_sentence(res: Any, term: str, noun: str) -> str:
    test = res.shape_test(term)
    question = f"Does the shape of the {noun} in {term} matter, beyond its total?"
    if np.isnan(test.pvalue):
        return f"{question} There is {test.method}."
    return f"{question} The test of a constant function gives {describe_pvalue(test.pvalue, test.is_floor)}."


def _where_section(
    res: Any, design: Design, name: str, findings: Mapping[str, Finding], outcome: OutcomeWords
) -> Section:
    blocks = [block for block in scanned_blocks(design, findings) if block.basis.name == name]
    parts: list[str | Callable[[], object]] = []
    for block in blocks:
        parts += block_statements(design, block, findings[block.label], outcome)
        found = findings[block.label].frame
        if found is not None and len(found):
            caution = _OPTIMISTIC.format(curve=_noun(block), window="region" if "mask" in found else "window")
            parts += [partial(_scan_table, block, found), caution, partial(_effects_table, res, block, found)]
    nouns = {block.term: _noun(block) for block in blocks}
    parts += [partial(_shape_sentence, res, term, noun) for term, noun in nouns.items()]
    return Section(f"Where {name} matters", parts, "findings")


def _map_if_quick(res: Any, fit: Fit[Any], block: Block) -> object:
    name = block.basis.name
    fit.design.refuse_varying("A marginal map")
    is_small = fit.problem.nobs * len(block.curve.grid) <= _MOST_MAPPED_VALUES
    if is_small and fit.point_likelihood(fit.design.matrix[:, fit.design.is_scalar]) is not None:
        return res.plot_marginal_map(name)
    return f"The map is left out, because it would be slow for this model. plot_marginal_map({name!r}) draws it."


def _map_section(res: Any, fit: Fit[Any], block: Block) -> Section:
    meaning = (
        f"Each point has its own model, which is not adjusted for the rest of the {_noun(block)}. A point can show an "
        "association only because it is correlated with others, so this is not the coefficient function."
    )
    parts: list[str | Callable[[], object]] = [meaning, partial(_map_if_quick, res, fit, block)]
    return Section(f"The marginal map of {block.basis.name}", parts, "marginal-map")


def _constancy_sentence(fit: Fit[Any], term: str) -> str:
    test = constancy_test(fit.problem, fit.design.term_blocks[term])
    pvalue = describe_pvalue(test.pvalue, test.is_floor)
    return f"Does the effect in {term} change over follow-up? The test of a constant effect gives {pvalue}."


def _over_time_section(res: Any, fit: Fit[Any], block: Block) -> Section:
    parts: list[str | Callable[[], object]] = [partial(res.plot_effect_over_time, block.term)]
    if block.basis.reads_curves:
        parts += [partial(res.plot_coef_function, block.term), partial(res.plot_curves, block.term)]
    parts.append(partial(_constancy_sentence, fit, block.term))
    return Section(f"{block.term} over follow-up", parts, "effect-over-time")


def term_sections(res: Any, fit: Fit[Any], findings: Mapping[str, Finding], outcome: OutcomeWords) -> Iterator[Section]:
    problem = fit.problem
    design = problem.design
    for name in partial_names(design):
        yield Section(f"The effect of {name}", [partial(res.plot_partial_effect, name)], "partial-effect")
    for block in changing([blocks[0] for blocks in design.term_blocks.values()]):
        yield _over_time_section(res, fit, block)
    for block in design.random_blocks:
        yield Section(f"The groups of {block.label}", [partial(res.plot_group_effects, block.label)], "group-effects")
    for term in dict.fromkeys(block.term for block in design.blocks if block.basis.sums_lags):
        yield Section(f"The effect of {term}, by lag", [partial(res.plot_coef_function, term)], "lag")
    for name in dict.fromkeys(block.basis.name for block in design.blocks if block.basis.is_linear):
        parts = [partial(res.plot_coef_function, name), partial(res.plot_curves, name)]
        if name in res.n_components:
            parts.append(partial(res.plot_eigenfunctions, name))
        if design.find(name)[0].code in problem.selection:
            parts.append(partial(res.plot_selection, name))
        block = design.find(name)[0]
        yield Section(f"The {_noun(block)} {name}", parts, "curve")
        where = _where_section(res, design, name, findings, outcome)
        if where.parts:
            yield where
        has_points = block.basis.reads_curves and not block.basis.learns_surface and not block.curve.is_sparse
        if has_points and problem.known_rows is not None:
            yield _map_section(res, fit, block)
