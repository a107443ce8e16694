"""One self-contained HTML page of a result's tables, diagnostics and plots."""

import base64
import html
import io
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Protocol

import pandas as pd

from funcsurv._messages import collected_warnings
from funcsurv._progress import progress
from funcsurv._version import __version__
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.io.writing import atomically
from funcsurv.plotting.axes import detached_figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
# Endings that promise another format. Any other name, such as "report" or "fit.v2", gets the page.
_OTHER_FORMATS = re.compile(
    r"\.(docx?|odt|rtf|pages|pdf|e?ps|epub|tex|md|markdown|[rq]md|rst|ipynb|pptx?|odp|xls[xm]?|ods|[ct]sv|json|ya?ml"
    r"|png|jpe?g|gif|tiff?|svg|webp|zip|gz|bz2|xz|fsm|pkl|pickle|parquet|rds|rdata|dta|sav)",
    re.IGNORECASE,
)


class Section(NamedTuple):
    """A heading, and its parts: sentences, or calls that each give a table, a figure or a sentence.

    `code` identifies the section to programs, whatever its heading says.
    """

    heading: str
    parts: Sequence[str | Callable[[], object]]
    code: str = ""


class _HasProportionalityTest(Protocol):
    def zph(self) -> pd.DataFrame: ...

    def plot_zph(self) -> "Figure": ...


def proportionality_section(res: _HasProportionalityTest, n_terms: int, *remarks: str) -> Section:
    parts: list[str | Callable[[], object]] = [res.zph, *remarks]
    if n_terms <= _MOST_PANELS:
        parts.append(res.plot_zph)
    return Section("Proportional hazards", parts)


def _table_html(table: pd.DataFrame, names: Mapping[str, str]) -> str:
    from funcsurv.results.summary import cells, html_table, renamed

    if not len(table):
        return "<p>None.</p>"
    table = table.drop(columns="method", errors="ignore").rename(columns={"pvalue": "p"})
    if table.index.nlevels > 1:
        table = table.rename(index=names).reset_index()
    if isinstance(table.index, pd.RangeIndex):
        table = table.set_axis([""] * len(table))
    return html_table(renamed(cells(table, str(table.index.name or "")), names))


def _figure_html(figure: "Figure", description: str) -> str:
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=130)
    source = base64.b64encode(image.getvalue()).decode()
    width = round(73 * figure.get_figwidth())
    return f'<img alt="{html.escape(description)}" width="{width}" src="data:image/png;base64,{source}">'


def _rename_ticks(figure: "Figure", names: Mapping[str, str]) -> None:
    """Rename the rows of a figure that has one for each coefficient."""
    for ax in figure.axes:
        texts = [label.get_text() for label in ax.get_yticklabels()]
        if texts and all(text in names for text in texts):
            ax.set_yticks(ax.get_yticks(), [names[text] for text in texts])


def _part_html(part: str | Callable[[], object], heading: str, names: Mapping[str, str]) -> str:
    """The part, or the reason why the fit lacks it, and under that any warning that it gave."""
    from matplotlib.figure import Figure

    with collected_warnings() as caught:
        try:
            content = part if isinstance(part, str) else part()
        except UndefinedError as reason:
            content = reason
    if isinstance(content, pd.DataFrame):
        text = _table_html(content, names)
        for note in content.attrs.get("notes", ()):
            if note.code == "non-proportional":
                text += f"<p>{html.escape(note)}</p>"
    elif isinstance(content, Figure):
        _rename_ticks(content, names)
        text = _figure_html(content, heading)
    else:
        text = f"<p>{html.escape(str(content))}</p>"
    for message in dict.fromkeys(map(str, caught)):
        text += f"<p><b>Warning.</b> {html.escape(message)}</p>"
    return text


def check_report_name(path: str | Path) -> None:
    """Refuse a name whose ending promises a format other than HTML."""
    path = Path(path)
    if _OTHER_FORMATS.fullmatch(path.suffix):
        raise FuncsurvError(
            f"A report is an HTML page, and cannot be written as {path.suffix}. Name it {path.stem}.html: "
            "a browser can print that as PDF, and Word can open it."
        )


def write_report(
    path: str | Path, title: str, summary: "Summary", sections: Iterable[Section], names: Mapping[str, str]
) -> None:
    import matplotlib

    title = html.escape(title)
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{title}</title><style>{_STYLE}</style><h1>{title}</h1>",
        summary.with_names(names).as_html(),
    ]
    if summary.details:
        sections = [*sections, Section("Details of the fit", summary.details, "details")]
    # A name from the data may hold a dollar sign.
    plain_text = matplotlib.rc_context({"text.parse_math": False, "axes.formatter.use_mathtext": False})
    with plain_text, detached_figures():
        for section in progress(sections, "Writing the report"):
            page.append(f"<h2>{html.escape(section.heading)}</h2>")
            page.extend(_part_html(part, section.heading, names) for part in section.parts)
    page.append(f"<footer>funcsurv {__version__}</footer></html>")
    with atomically(path) as file:
        file.write("\n".join(page).encode())
