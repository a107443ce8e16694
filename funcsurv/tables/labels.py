"""Readable names for variables, levels and a design's columns, under the user's ``labels=``."""

import ast
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from funcsurv._messages import suggestion
from funcsurv.design.design import Design
from funcsurv.design.layout import Layout
from funcsurv.exceptions import FuncsurvError
from funcsurv.formula.coding import Column, Part

_TIMES = " \N{MULTIPLICATION SIGN} "


class Labeller:
    """The user's labels. It remembers the names that it was asked for, so that `check` can refuse any other.

    A label's key is a variable (``"race"``), a level (``"race[black]"``), a term or a coefficient's name.
    """

    def __init__(self, labels: Mapping[str, str] | None = None) -> None:
        if labels is not None and not isinstance(labels, Mapping):
            raise FuncsurvError('labels must be a dict from names to text, such as {"age": "Age, years"}.')
        self._labels = dict(labels or {})
        self._known: dict[str, None] = {}
        for name, label in self._labels.items():
            if not isinstance(label, str) or not label.strip():
                raise FuncsurvError(
                    f'The label of {name!r} must be some text; got {label!r}. A level is labelled as in {{"sex[f]": '
                    '"Women"}.'
                )

    def given(self, *names: str) -> str | None:
        """The label of the first of these names that has one."""
        self._known.update(dict.fromkeys(names))
        return next((self._labels[name] for name in names if name in self._labels), None)

    def variable(self, name: str) -> str:
        return self.given(name) or str(name)

    def level(self, variable: str, level: object) -> str:
        text = str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)
        return self.given(f"{variable}[{text}]", f"{variable}[{level}]") or text

    def check(self) -> None:
        """Refuse a label for a name that nothing asked for."""
        for name in self._labels:
            if name not in self._known:
                # A spline's many coefficients, such as lf(W)[1], would crowd the variables out of the list.
                offered = [str(known) for known in self._known if not re.search(r"\)\[\d+\]$", str(known))]
                advice = suggestion(str(name), offered)
                raise FuncsurvError(f"labels has {name!r}, which names no variable, level or term here. {advice}")


@dataclass(frozen=True)
class ColumnLabel:
    """`level` is "" for a number. `reference` is the level that it is compared with, if there is one.

    `levels` lists all of a plain factor's levels in their order, with the reference.
    """

    variable: str
    level: str = ""
    reference: str | None = None
    levels: tuple[str, ...] = ()

    @property
    def comparison(self) -> str:
        """The level with any reference, such as "black vs white"."""
        return self.level if self.reference is None else f"{self.level} vs {self.reference}"

    @property
    def text(self) -> str:
        """The label on one line, such as "Race: black vs white"."""
        return f"{self.variable}: {self.comparison}" if self.level else self.variable


class _Readable(ast.NodeTransformer):
    """Takes off what only tells the formula how to read a variable, and keeps whatever changes its values."""

    def __init__(self, labeller: Labeller) -> None:
        self.labeller = labeller

    def visit_Name(self, node: ast.Name) -> ast.expr:
        return ast.Name(self.labeller.variable(node.id))

    def visit_Call(self, node: ast.Call) -> ast.expr:
        function = ast.unparse(node.func)
        if function == "Q" and node.args and isinstance(node.args[0], ast.Constant):
            return ast.Name(self.labeller.variable(str(node.args[0].value)))
        if function in ("C", "I") and node.args:
            return self.visit(node.args[0])
        if isinstance(node.func, ast.Name) or function.startswith(("np.", "numpy.")):
            callee = ast.Name(function.rpartition(".")[2])
        else:
            callee = self.visit(node.func)
        return ast.Call(callee, [self.visit(argument) for argument in node.args], node.keywords)


def readable(code: str, labeller: Labeller) -> str:
    """The code of a factor as a reader wants it: ``C(race, Sum)`` is "race", and ``np.log(bili)`` "log(bili)"."""
    try:
        text = ast.unparse(_Readable(labeller).visit(ast.parse(code, mode="eval")))
    except (SyntaxError, ValueError):  # the name of a column that is no code
        text = code
    return labeller.given(code) or text


def _indicated(contrast: np.ndarray) -> int | None:
    """The position of the level that a contrast marks, if it is an indicator."""
    marked = np.flatnonzero(contrast)
    return int(marked[0]) if len(marked) == 1 and contrast[marked[0]] == 1 else None


def _reference(layout: Layout, part: Part, term: str) -> int | None:
    """The position of the one level that has no indicator among a term's columns for this factor."""
    contrasts = []
    for column in layout.columns:
        if column.term == term:
            contrasts += [other.contrast for other in column.parts if other.code == part.code]
    marked = {None if contrast is None else _indicated(contrast) for contrast in contrasts}
    unmarked = set(range(len(layout.scalars[part.code].levels or []))) - marked
    return unmarked.pop() if None not in marked and len(unmarked) == 1 else None


def _part_label(layout: Layout, part: Part, term: str, labeller: Labeller) -> ColumnLabel:
    basis = layout.bases.get(part.code)
    factor = layout.scalars.get(part.code)
    if basis is not None:
        written = basis.label
        code = basis.name
    else:
        written = code = part.code if factor is None else factor.name
    plain = readable(code, Labeller())
    variable = readable(code, labeller)
    if basis is not None and basis.is_scalar:
        variable = labeller.given(written, part.code) or f"{variable} ({basis.describe(1)})"
    else:
        variable = labeller.given(written, part.code, plain) or variable
    suffix = part.label.removeprefix(written).removeprefix("[").removesuffix("]")
    position = None if part.contrast is None else _indicated(part.contrast)
    if factor is None or factor.levels is None or position is None:
        if factor is not None and suffix:
            suffix = f"column {suffix}" if part.contrast is None else f"contrast {suffix.lstrip('.')}"
        if factor is None and basis is None and suffix:  # a copy of the column, such as that for one event
            return ColumnLabel("", f"{variable} {suffix}")
        return ColumnLabel(variable, suffix)
    levels = [labeller.level(plain, level) for level in factor.levels]
    reference = _reference(layout, part, term)
    is_plain_boolean = levels == ["False", "True"] and not code.startswith("C(")
    if is_plain_boolean and reference == 0:  # it reads as a column of 0 and 1 does
        return ColumnLabel(variable)
    return ColumnLabel(variable, levels[position], None if reference is None else levels[reference], tuple(levels))


def _product(variables: list[str]) -> str:
    """A sum or a comparison among several variables needs brackets."""
    if len(variables) == 1:
        return variables[0]
    return _TIMES.join(f"({text})" if re.search(r" [-+<>=!]=? ", text) else text for text in variables)


def block_label(layout: Layout, column: Column, labeller: Labeller) -> ColumnLabel:
    """The label of one of the layout's columns: a scalar, or a function with all its coefficients."""
    parts = [_part_label(layout, part, column.term, labeller) for part in column.parts]
    if not parts:
        return ColumnLabel(labeller.variable("Intercept"))
    if len(parts) == 1:
        label = parts[0]
    else:
        variable = labeller.given(column.term) or _product([part.variable for part in parts if part.variable])
        factors = [part for part in parts if part.level]
        if len(factors) == 1:
            label = ColumnLabel(variable, factors[0].level, factors[0].reference)
        else:
            label = ColumnLabel(variable, ", ".join(part.comparison for part in factors))
    given = labeller.given(column.name())
    if given is None:
        return label
    if not label.level:
        return replace(label, variable=given)
    levels = tuple(given if level == label.level else level for level in label.levels)
    return replace(label, level=given, levels=levels)


def column_labels(design: Design, labeller: Labeller) -> dict[str, ColumnLabel]:
    """A distinct label for each coefficient, by its name in ``params``."""
    labels = {}
    for column, span in zip(design.layout.columns, design.spans, strict=True):
        label = block_label(design.layout, column, labeller)
        basis = None if column.basis is None else design.layout.bases[column.basis]
        if basis is None or basis.is_scalar:
            labels[column.name()] = label
            continue
        for position, suffix in zip(span, basis.coefficient_names or range(1, len(span) + 1), strict=False):
            name = design.names[position]
            level = f"time {suffix}" if basis.has_effect_over_time and basis.change_times is not None else str(suffix)
            if label.level:
                level = f"{level}, {label.level}"
            labels[name] = replace(label, level=labeller.given(name) or level, levels=())
    counts = Counter((label.variable, label.level) for label in labels.values())
    for name, label in labels.items():
        if counts[label.variable, label.level] > 1:
            labels[name] = replace(label, level=f"{label.level} ({name})" if label.level else name, levels=())
    return labels
