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
        return ":".join(part.label + suffix * (part.code == self.basis) for part in self.parts) or "Intercept"

    def multiply(self, values: Mapping[str, Array], out: Array) -> None:
        """Write the product of the scalar parts to `out`."""
        out[:] = 1
        for part in self.parts:
            if part.contrast is not None:
                out *= np.append(part.contrast, np.nan)[values[part.code]]
            elif part.code != self.basis:
                out *= values[part.code][:, part.column]


class _Stub:
    """A factor in patsy's protocol, with just enough data to show its kind."""

    origin = None

    def __init__(self, code: str, label: str, value: Any) -> None:
        self.code, self.label, self.value = code, label, value

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, environment: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        return self.value


def code_terms(
    terms: list[tuple[str, ...]],
    intercept: bool,
    scalars: Mapping[str, ScalarFactor],
    contrasts: Mapping[str, Any],
    bases: Mapping[str, str],
) -> list[Column]:
    """The columns of the terms, in the order written. `bases` maps each factor that has a basis to its label."""
    stubs = {code: _Stub(code, label, np.zeros((1, 1))) for code, label in bases.items()}
    for code, factor in scalars.items():
        value = np.zeros((1, factor.width))
        if factor.levels is not None:
            value = patsy.builtins.C(factor.levels[:1], contrasts[code], levels=factor.levels)
        stubs[code] = _Stub(code, factor.name, value)
    wanted = [patsy.Term([stubs[code] for code in term]) for term in [()] * intercept + terms]
    if not wanted:
        return []
    try:
        (info,) = patsy.design_matrix_builders([wanted], lambda: iter([{}]), patsy.EvalEnvironment([{}]))
    except (patsy.PatsyError, ValueError) as error:
        given = " or ".join(code for code, contrast in contrasts.items() if contrast is not None)
        raise FormulaError(f"Cannot code {given or 'the formula'}: {getattr(error, 'message', error)}.") from None

    def parts(stub: _Stub, coding: Any) -> list[Part]:
        if coding is not None:
            pairs = zip(coding.column_suffixes, coding.matrix.T, strict=True)
            return [Part(stub.code, stub.label + suffix, contrast=contrast) for suffix, contrast in pairs]
        width = stub.value.shape[1]
        return [Part(stub.code, stub.label + f"[{index}]" * (width > 1), index) for index in range(width)]

    columns = []
    for term in wanted:
        name = ":".join(stub.label for stub in term.factors) or "Intercept"
        in_term = [stub.code for stub in term.factors if stub.code in bases]
        if len(in_term) > 1:
            raise FormulaError(
                f"{name} multiplies two curves, smooths or random effects. Each can interact only with plain scalars."
            )
        for subterm in info.term_codings[term]:
            choices = [parts(stub, subterm.contrast_matrices.get(stub)) for stub in subterm.factors]
            # In patsy's order the leftmost factor changes fastest.
            columns += [Column(name, each[::-1], *in_term) for each in itertools.product(*choices[::-1])]
    return columns
