"""One self-contained HTML page of a result's tables, diagnostics and plots."""

import base64
import html
import io
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import collected_warnings
from funcsurv._version import __version__
from funcsurv.exceptions import UndefinedError
from funcsurv.io.writing import atomically
from funcsurv.plotting.axes import detached_figures

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary

_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; max-width: 60rem; margin: 2rem auto; padding: 0 1rem; color: #222 }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ccc } footer { margin: 3rem 0; color: #666 }
table { border-collapse: collapse; margin: 1rem 0; font-variant-numeric: tabular-nums; border-block: 1px solid #888 }
caption { text-align: left; padding-bottom: .5rem } img { max-width: 100%; vertical-align: top }
th, td { padding: .15rem .7rem; text-align: right } th:first-child { text-align: left }
tr:nth-child(even) { background: #f5f5f5 }
"""
_MOST_PANELS = 12


class Section(NamedTuple):
    """A heading, and calls that each give a table, a figure or a sentence. `code` identifies it to programs."""

    heading: str
    parts: Sequence[Callable[[], object]]
    code: str = ""


def proportionality_section(res: Any, n_terms: int, *notes: str) -> Section:
    return Section(
        "Proportional hazards",
        [res.zph, *(note.__str__ for note in notes), *[res.plot_zph] * (n_terms <= _MOST_PANELS)],
    )


def _render(part: Callable[[], Any], heading: str) -> str:
    """The part, and under it any warning that it gave."""
    with collected_warnings() as caught:
        try:
            result = part()
        except UndefinedError as reason:
            result = reason
    messages = dict.fromkeys(map(str, caught))
    return _as_html(result, heading) + "".join(f"<p><b>Warning.</b> {html.escape(each)}</p>" for each in messages)


def _as_html(result: Any, heading: str) -> str:
    from funcsurv.results.summary import cells, html_table

    if isinstance(result, pd.DataFrame):
        table = result.drop(columns="method", errors="ignore").rename(columns={"pvalue": "p"})
        table = table.reset_index() if table.index.nlevels > 1 else table
        table = table.set_axis([""] * len(table)) if isinstance(table.index, pd.RangeIndex) else table
        return html_table(cells(table, str(table.index.name or ""))) if len(table) else "<p>None.</p>"
    if not hasattr(result, "savefig"):
        return f"<p>{html.escape(str(result))}</p>"
    result.savefig(image := io.BytesIO(), format="png", dpi=130)
    source, width = base64.b64encode(image.getvalue()).decode(), round(73 * result.get_figwidth())
    return f'<img alt="{html.escape(heading)}" width="{width}" src="data:image/png;base64,{source}">'


class Reported(ABC):
    """Whatever has a summary and a report."""

    _title: str

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        with_keyword_advice(cls)

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> "Summary": ...

    @abstractmethod
    def _sections(self) -> Iterator[Section]: ...

    @abstractmethod
    def _variables(self) -> list[str]:
        """The columns that new data may need."""

    def report(self, path: str | Path) -> None:
        """Write the summary, diagnostics and plots to one HTML page that needs no other file.

        Any warning appears on the page, under the part that gave it.
        """
        import matplotlib

        title = html.escape(self._title)
        page = [
            '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        ]
        page += [f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>", self.summary().as_html()]
        # A name from the data may hold a dollar sign.
        with (
            matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False}),
            detached_figures(),
        ):
            for heading, parts, _ in self._sections():
                page += [f"<h2>{html.escape(heading)}</h2>", *(_render(part, heading) for part in parts)]
        with atomically(path) as file:
            file.write("\n".join([*page, f"<footer>funcsurv {__version__}</footer></html>"]).encode())


def variables_of(results: Reported) -> list[str]:
    return results._variables()  # noqa: SLF001
