"""A table as LaTeX, to ``\\input`` into a paper."""

import re
import unicodedata

from funcsurv._markup import latex_text
from funcsurv.tables.grid import Grid, Heading, Row

_ROWS_ON_A_PAGE = 42
_CHARACTERS_IN_A_LINE = 72
# The table compiles without any package, and looks better with these two.
_PREAMBLE = [
    r"% Load the packages booktabs, for the rules, and graphicx, which shrinks a wide table to fit.",
    r"\begingroup",
    r"\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}",
    r"\providecommand{\resizebox}[3]{#3}",
]
# pdfLaTeX stops at these characters, and at Greek letters.
_MATHEMATICS = {"≤": r"\leq", "≥": r"\geq", "≠": r"\neq", "≈": r"\approx", "∞": r"\infty", "\N{MINUS SIGN}": "-"}
_LIKE_LATIN = dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True))  # noqa: RUF001
_PUNCTUATION = {"*": "{*}", "`": r"\textasciigrave{}", '"': r"\texttt{\char34}"}


def _character(character: str) -> str:
    if character in _MATHEMATICS:
        return rf"\ensuremath{{{_MATHEMATICS[character]}}}"
    if character in _LIKE_LATIN:
        return _LIKE_LATIN[character]
    name = unicodedata.name(character, "")
    if re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER \w+", name) and "\u0391" <= character <= "\u03c9":
        letter = name.split()[-1].lower().replace("lamda", "lambda")
        return rf"\ensuremath{{\{letter.title() if character.isupper() else letter}}}"
    if re.fullmatch(r"SU(B|PER)SCRIPT (ZERO|ONE|TWO|THREE|FOUR|FIVE|SIX|SEVEN|EIGHT|NINE)", name):
        return rf"\text{name.split()[0].lower()}{{{unicodedata.digit(character)}}}"
    return _PUNCTUATION.get(character) or latex_text(character)


def _text(text: str) -> str:
    escaped = "".join(map(_character, text))
    escaped = re.sub(r"-(?=-)", "-{}", escaped)  # two hyphens would become a dash
    return re.sub(r"(?<![^\s(])-(?=\.?\d)", "$-$", escaped)


def _header_lines(headings: list[Heading], is_last: bool) -> list[str]:
    cells = []
    rules = ""
    start = 1
    for heading in headings:
        if heading.span == 1:
            cells.append(_text(heading.text))
        else:
            cells.append(rf"\multicolumn{{{heading.span}}}{{c}}{{{_text(heading.text)}}}")
        if heading.text:
            columns = f"{{{start}-{start + heading.span - 1}}}"
            rules += rf"\cmidrule(lr){columns}"
        start += heading.span
    return [" & ".join(cells) + r" \\", r"\midrule" if is_last else rules]


def _tabular(grid: Grid, rows: list[Row]) -> list[str]:
    widths = grid.widths()
    lines = [rf"\begin{{tabular}}{{l*{{{len(widths) - 1}}}{{c}}}}", r"\toprule"]
    for level, headings in enumerate(grid.headers, 1):
        lines += _header_lines(headings, level == len(grid.headers))
    for row in rows:
        indent = r"\quad " if row.is_indented else ""
        lines.append(indent + " & ".join(map(_text, row.cells)) + r" \\")
    lines += [r"\bottomrule", r"\end{tabular}"]
    if sum(widths) + 2 * len(widths) > _CHARACTERS_IN_A_LINE:
        return [r"\resizebox{\linewidth}{!}{%", *lines, "}"]
    return lines


def as_latex(grid: Grid) -> str:
    """A float cannot break across pages, so a long table becomes several."""
    lines = [*_PREAMBLE, r"\ifdefined\cmidrule\else\def\cmidrule(#1){\cline}\fi"]
    starts = range(0, max(len(grid.rows), 1), _ROWS_ON_A_PAGE)
    for start in starts:
        lines += [r"\begin{table}[htbp]", r"\centering\small"]
        if start:
            lines.append(r"(continued)\par\smallskip")
        elif grid.title:
            lines.append(rf"\caption{{{_text(grid.title)}}}\smallskip")
        lines += _tabular(grid, grid.rows[start : start + _ROWS_ON_A_PAGE])
        if start == starts[-1] and grid.notes:
            lines.append(r"\par\smallskip\raggedright\footnotesize")
            lines += [_text(note) + r"\par" for note in grid.notes]
        lines.append(r"\end{table}")
    return "\n".join([*lines, r"\endgroup"])
