"""Ask patsy how each term is coded, and keep the answer as plain data."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy
import patsy.builtins

from funcsurv._typing import Array
from funcsurv.exceptions import FormulaError
from funcsurv.formula.factors import ScalarFactor


@dataclass(frozen=True)
class Part:
    """One factor's share in a column: a column of a numeric factor, or a contrast over levels."""

    code: str
    label: str
    column: int = 0
    contrast: Array | None = None


@dataclass(frozen=True)
class Column:
    """A product of parts. One with a basis term stands for a block: that product times each basis column."""

    term: str
    parts: tuple[Part, ...]
    basis: str | None = None

    def name(self, suffix: str = "") -> str:
        """Its label, with `suffix` after the basis term's."""
        labels = [part.label + suffix if part.code == self.basis else part.label for part in self.parts]
        return ":".join(labels) or "Intercept"

    def multiply(self, values: Mapping[str, Array], out: Array) -> None:
        """Write the product of the scalar parts to `out`."""
        out[:] = 1
        for part in self.parts:
            if part.contrast is not None:
                out *= np.append(part.contrast, np.nan)[values[part.code]]  # a missing level has the code -1
            elif part.code in values:
                out *= values[part.code][:, part.column]


class _Stub:
    """A factor in patsy's protocol, with just enough data to show its kind."""

    origin = None

    def __init__(self, code: str, label: str, value: Any) -> None:
        self.code = code
        self.label = label
        self.value = value

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: object, environment: object) -> int:
        return 0

    def eval(self, state: object, data: object) -> object:
        return self.value


def _parts(stub: _Stub, coding: patsy.ContrastMatrix | None) -> list[Part]:
    """A factor's columns: its contrasts, or without a `coding` its numeric columns."""
    if coding is not None:
        pairs = zip(coding.column_suffixes, coding.matrix.T, strict=True)
        return [Part(stub.code, stub.label + suffix, contrast=contrast) for suffix, contrast in pairs]
    width = stub.value.shape[1]
    if width == 1:
        return [Part(stub.code, stub.label)]
    return [Part(stub.code, f"{stub.label}[{index}]", index) for index in range(width)]


def _term_columns(term: patsy.Term, info: patsy.DesignInfo, bases: Mapping[str, str]) -> list[Column]:
    name = ":".join(stub.label for stub in term.factors) or "Intercept"
    basis_codes = [stub.code for stub in term.factors if stub.code in bases]
    if len(basis_codes) > 1:
        raise FormulaError(
            f"{name} multiplies two curves, smooths or random effects. Each can interact only with plain scalars."
        )
    basis = basis_codes[0] if basis_codes else None
    columns = []
    for subterm in info.term_codings[term]:
        choices = [_parts(stub, subterm.contrast_matrices.get(stub)) for stub in subterm.factors]
        # In patsy's order the leftmost factor changes fastest.
        for reversed_parts in itertools.product(*reversed(choices)):
            columns.append(Column(name, reversed_parts[::-1], basis))
    return columns


def code_terms(
    terms: list[tuple[str, ...]],
    intercept: bool,
    scalars: Mapping[str, ScalarFactor],
    contrasts: Mapping[str, object],
    bases: Mapping[str, str],
) -> list[Column]:
    """The columns of the terms, in the order written. `bases` maps each factor that has a basis to its label."""
    stubs = {code: _Stub(code, label, np.zeros((1, 1))) for code, label in bases.items()}
    for code, factor in scalars.items():
        value = np.zeros((1, factor.width))
        if factor.levels is not None:
            value = patsy.builtins.C(factor.levels[:1], contrasts[code], levels=factor.levels)
        stubs[code] = _Stub(code, bases.get(code, factor.name), value)
    wanted = [patsy.INTERCEPT] if intercept else []
    for codes in terms:
        wanted.append(patsy.Term([stubs[code] for code in codes]))
    if not wanted:
        return []
    try:
        (info,) = patsy.design_matrix_builders([wanted], lambda: iter([{}]), patsy.EvalEnvironment([{}]))
    except (patsy.PatsyError, ValueError) as error:
        given = " or ".join(code for code, contrast in contrasts.items() if contrast is not None)
        raise FormulaError(f"Cannot code {given or 'the formula'}: {getattr(error, 'message', error)}.") from None
    return [column for term in wanted for column in _term_columns(term, info, bases)]
