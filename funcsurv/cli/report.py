"""One self-contained HTML page of a fit's tables, diagnostics and plots."""

import base64
import html
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import matplotlib
import pandas as pd

import funcsurv as fs
from funcsurv.io.writing import atomically
from funcsurv.models.recurrent.base_results import RateResults
from funcsurv.results.base import Results, fit_of, title_of
from funcsurv.results.partial import partial_names
from funcsurv.results.summary import cells, html_table

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc } footer { margin: 3rem 0; color: #666 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; border-block: 1px solid #888 }
caption { text-align: left; padding-bottom: .5rem } img { max-width: 100%; vertical-align: top }
th, td { padding: .15rem .7rem; text-align: right } th:first-child { text-align: left }
tr:nth-child(even) { background: #f5f5f5 }
"""
_MOST_PANELS = 12
_RESAMPLED = "The statistic is the score process's largest excursion, not a chi-square; p comes from resampling."

_Section = tuple[str, Sequence[Callable[[], Any]]]


def _regions(res: Results[Any], name: str) -> pd.DataFrame | str:
    if caveat := res.coef_function(name).attrs["caveat"]:
        return f"No regions are listed. {caveat}"
    return res.significant_regions(name, simultaneous=True)


def _curve_sections(res: Results[Any]) -> Iterator[_Section]:
    design = fit_of(res).design
    for name in partial_names(design):
        yield f"The effect of {name}", [partial(res.plot_partial_effect, name)]
    for block in design.random_blocks:
        yield f"The groups of {block.label}", [partial(res.plot_group_effects, block.label)]
    for name in dict.fromkeys(each.basis.name for each in design.blocks if each.basis.kind in ("fpc", "lf")):
        parts = [partial(res.plot_coef_function, name), partial(res.plot_curves, name)]
        parts += [partial(res.plot_eigenfunctions, name)] * (name in res.n_components)
        parts += [partial(res.plot_selection, name)] * (
            fit_of(res).design.find(name)[0].code in fit_of(res).problem.selection
        )
        yield f"The curve {name}", parts
        yield (
            f"Where the 95% simultaneous band of {name} excludes zero",
            [partial(_regions, res, name), partial(res.plot_coef_function, name, simultaneous=True)],
        )


def _sections(res: Results[Any]) -> Iterator[_Section]:
    yield from _curve_sections(res)
    n_terms = len(fit_of(res).design.terms)
    if isinstance(res, RateResults):
        yield "Coefficients by event", [res.plot_coefficients]
        if isinstance(res, fs.RegularizedRateResults):
            yield "Change points", [res.change_points]
            yield "The penalty", [res.plot_path, res.plot_cv]
        elif isinstance(res, fs.EventSpecificRateResults) and res.estimator == "unconstrained":
            yield "Are the effects constant over events?", [res.constancy_tests]
    if isinstance(res, fs.CoxAalenResults):
        yield "Additive effects", [res.additive_tests, partial(res.plot_cumulative, simultaneous=True, centered=True)]
        yield "Goodness of fit", [res.goodness_of_fit, res.plot_goodness_of_fit]
    if isinstance(res, fs.PFRBayesResults):
        yield "Chains", [res.diagnostics, res.plot_trace]
    if isinstance(res, fs.PFRResults | fs.PFRBayesResults):
        yield "Residuals", [res.plot_residuals]
    elif (
        isinstance(res, fs.CoxPHResults | fs.CoxAalenResults | RateResults)
        and getattr(res.model, "form", None) != "additive"
    ):
        note = [lambda: _RESAMPLED] * isinstance(res, fs.CoxAalenResults)
        yield ("Proportional hazards", [res.zph, *note, *[res.plot_zph] * (n_terms <= _MOST_PANELS)])
    if hasattr(res, "plot_survival"):
        yield "Survival at the covariates' means", [res.plot_survival]


def _render(part: Callable[[], Any], heading: str) -> str:
    """The part, and under it any warning that it gave."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", fs.FuncsurvWarning)
        try:
            result = part()
        except fs.UndefinedError as reason:
            result = reason
    messages = dict.fromkeys(str(each.message) for each in caught if issubclass(each.category, fs.FuncsurvWarning))
    return _as_html(result, heading) + "".join(f"<p><b>Warning.</b> {html.escape(each)}</p>" for each in messages)


def _as_html(result: Any, heading: str) -> str:
    import matplotlib.pyplot as plt

    if isinstance(result, pd.DataFrame):
        table = result.drop(columns="method", errors="ignore").rename(columns={"pvalue": "p"})
        table = table.set_axis([""] * len(table)) if isinstance(table.index, pd.RangeIndex) else table
        return html_table(cells(table)) if len(table) else "<p>None.</p>"
    if not hasattr(result, "savefig"):
        return f"<p>{html.escape(str(result))}</p>"
    result.savefig(image := io.BytesIO(), format="png", dpi=130)
    plt.close(result)
    source, width = base64.b64encode(image.getvalue()).decode(), round(73 * result.get_figwidth())
    return f'<img alt="{html.escape(heading)}" width="{width}" src="data:image/png;base64,{source}">'


def write_report(res: Results[Any], path: str) -> None:
    matplotlib.use("Agg")
    title = html.escape(title_of(res))
    page = ['<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">']
    page += [f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>", res.summary().as_html()]
    # A name from the data may hold a dollar sign.
    with matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}):
        for heading, parts in _sections(res):
            page += [f"<h2>{html.escape(heading)}</h2>", *(_render(part, heading) for part in parts)]
    with atomically(path) as file:
        file.write("\n".join([*page, f"<footer>funcsurv {fs.__version__}</footer></html>"]).encode())
