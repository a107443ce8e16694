"""A landmark model's formula: the curves that it reads, and the formula of its rows."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from funcsurv.exceptions import FormulaError
from funcsurv.formula.rewriting import program_of
from funcsurv.formula.spelling import has_dot, without_backticks
from funcsurv.formula.syntax import Formula, called_name, check_text, parse_code, parse_formula
from funcsurv.formula.table import Table
from funcsurv.models.landmark.plan import START, STATUS, STOP
from funcsurv.terms.calls import has_random_effects, needs_common_domain, with_by_as_interactions
from funcsurv.terms.computed_source import is_curve


def _names(code: str) -> list[str]:
    return [name for name, role in program_of(code).names if role != "function"]


@dataclass(frozen=True)
class Terms:
    parsed: Formula

    @classmethod
    def of(cls, formula: str, namespace: Mapping[str, Any]) -> "Terms":
        check_text(formula)
        if has_dot(text := without_backticks(formula)):
            raise FormulaError("A dot could take in what was measured after the landmark. List the terms.")
        return cls(with_by_as_interactions(parse_formula(text), namespace))

    @property
    def codes(self) -> list[str]:
        return list(dict.fromkeys(code for term in self.parsed.terms for code in term))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(name for code in self.codes for name in _names(code)))

    def curves(self, table: Table, namespace: Mapping[str, Any], baseline: list[str]) -> list[str]:
        """Those to cut."""
        found = [name for name in self.names if is_curve(name, table, namespace, None)]
        if unknown := [name for name in baseline if name not in found]:
            raise FormulaError(f"baseline names {unknown[0]!r}, which is no curve of the formula. Remove it.")
        cut = [name for name in found if name not in baseline]
        for name in cut:
            if not is_curve(name, table, {}, None):
                raise FormulaError(f"{name} must be in the data, to be cut at each landmark. Add it as a column.")
        for code in self.codes:
            if set(_names(code)) & set(cut) and any(
                each.arg == "grid" for each in getattr(parse_code(code), "keywords", [])
            ):
                raise FormulaError(f"In {code}, grid= would move the curve after it is cut. Give the column its grid.")
        return cut

    def to_rescale(self, curves: list[str]) -> list[str]:
        """In a stacked model, the curves that have one coefficient function for histories of every length."""
        found = []
        for code in self.codes:
            if needs_common_domain(code):
                found += [name for name in _names(code) if name in curves]
        for code in self.codes:
            calls = {called_name(each) for each in ast.walk(parse_code(code))}
            if set(_names(code)) & set(found) and calls & {"integral", "window", "resample"}:
                raise FormulaError(
                    f"A stacked model puts that curve on [0, 1], which would change {code}. Use a copy of the "
                    "column there."
                )
        return list(dict.fromkeys(found))

    def of_rows(self, first: float, degree: int) -> str:
        """With each term but a random effect also multiplied by powers of the time since the `first` landmark."""
        since = START if first == 0 else f"{START} - {first:.10g}"
        powers = [f"I({since})" if first else since, *(f"I(({since})**{power})" for power in range(2, degree + 1))][
            :degree
        ]
        terms = [":".join(term) for term in self.parsed.terms]
        fixed = [
            text
            for text, term in zip(terms, self.parsed.terms, strict=True)
            if not any(has_random_effects(code) for code in term)
        ]
        varying = [*powers, *(f"{term}:{power}" for term in fixed for power in powers)]
        return f"Surv({START}, {STOP}, {STATUS}) ~ {' + '.join([*terms, *varying]) or 1}"
