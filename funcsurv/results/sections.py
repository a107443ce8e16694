"""The parts of a report that every regression has: one for each term that is more than a coefficient."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import pandas as pd

from funcsurv.fitting.problem import Problem
from funcsurv.results.partial import partial_names
from funcsurv.results.report import Section


def _regions(res: Any, name: str) -> pd.DataFrame | str:
    if caveat := res.coef_function(name).attrs["caveat"]:
        return f"No regions are listed. {caveat}"
    return res.significant_regions(name, simultaneous=True)


def term_sections(res: Any, problem: Problem) -> Iterator[Section]:
    design = problem.design
    for name in partial_names(design):
        yield Section(f"The effect of {name}", [partial(res.plot_partial_effect, name)])
    for block in design.random_blocks:
        yield Section(f"The groups of {block.label}", [partial(res.plot_group_effects, block.label)])
    for name in dict.fromkeys(each.basis.name for each in design.blocks if each.basis.kind in ("fpc", "lf")):
        parts = [partial(res.plot_coef_function, name), partial(res.plot_curves, name)]
        parts += [partial(res.plot_eigenfunctions, name)] * (name in res.n_components)
        parts += [partial(res.plot_selection, name)] * (problem.design.find(name)[0].code in problem.selection)
        yield Section(f"The curve {name}", parts)
        yield Section(
            f"Where the 95% simultaneous band of {name} excludes zero",
            [partial(_regions, res, name), partial(res.plot_coef_function, name, simultaneous=True)],
        )
