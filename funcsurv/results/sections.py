"""The parts of a report that every regression has: one for each term that is more than a coefficient."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from funcsurv.fitting.problem import Problem
from funcsurv.results.partial import partial_names
from funcsurv.results.report import Section


def _regions(res: Any, name: str) -> pd.DataFrame | str:
    caveat = res.coef_function(name).attrs["caveat"]
    if caveat:
        return f"No regions are listed. {caveat}"
    return res.significant_regions(name, simultaneous=True)


def term_sections(res: Any, problem: Problem) -> Iterator[Section]:
    design = problem.design
    for name in partial_names(design):
        yield Section(f"The effect of {name}", [partial(res.plot_partial_effect, name)], "partial-effect")
    for block in design.random_blocks:
        yield Section(f"The groups of {block.label}", [partial(res.plot_group_effects, block.label)], "group-effects")
    for name in dict.fromkeys(block.basis.name for block in design.blocks if block.basis.is_linear):
        parts = [partial(res.plot_coef_function, name), partial(res.plot_curves, name)]
        if name in res.n_components:
            parts.append(partial(res.plot_eigenfunctions, name))
        if design.find(name)[0].code in problem.selection:
            parts.append(partial(res.plot_selection, name))
        yield Section(f"The curve {name}", parts, "curve")
        yield Section(
            f"Where the 95% simultaneous band of {name} excludes zero",
            [partial(_regions, res, name), partial(res.plot_coef_function, name, simultaneous=True)],
            "regions",
        )
