"""A landmark model's formula: the curves that it reads, and the formula of its rows."""

import ast
from dataclasses import dataclass

from funcsurv._typing import Namespace
from funcsurv.exceptions import FormulaError
from funcsurv.formula.rewriting import program_of
from funcsurv.formula.spelling import has_dot, without_backticks
from funcsurv.formula.syntax import Formula, called_name, check_text, parse_code, parse_formula
from funcsurv.formula.table import Table
from funcsurv.models.landmark.plan import START, STATUS, STOP, time_of_day_error
from funcsurv.terms.calls import has_random_effects, needs_common_domain, with_by_as_interactions
from funcsurv.terms.computed_source import is_curve

_DOMAIN_FUNCTIONS = {"integral", "window", "resample", "slope"}  # their values change if the curve's axis is rescaled
_CURVE_FUNCTIONS = {"last", "first", "fpc", "lf", "af", *_DOMAIN_FUNCTIONS}


def _names(code: str) -> list[str]:
    """The variables that a factor's code reads."""
    return [name for name, role in program_of(code).names if role != "function"]


def _reads_any(code: str, names: list[str]) -> bool:
    return any(name in names for name in _names(code))


def _is_cycle(keyword: ast.keyword) -> bool:
    """Whether this is the option ``cyclic``, and is not switched off."""
    is_off = isinstance(keyword.value, ast.Constant) and not keyword.value.value
    return keyword.arg == "cyclic" and not is_off


def _landmark_powers(first: float, degree: int) -> list[str]:
    """The code of each power, up to `degree`, of the time since the `first` landmark."""
    since = START if first == 0 else f"{START} - {first:.10g}"
    powers = []
    if degree >= 1:
        powers.append(START if first == 0 else f"I({since})")
    for power in range(2, degree + 1):
        powers.append(f"I(({since})**{power})")
    return powers


@dataclass(frozen=True)
class Terms:
    """The terms of the formula that the user gave."""

    parsed: Formula
    callers: frozenset[str] = frozenset()  # those of ``first`` and ``slope`` that the caller has defined

    @classmethod
    def of(cls, formula: str, namespace: Namespace) -> "Terms":
        check_text(formula)
        text = without_backticks(formula)
        if has_dot(text):
            raise FormulaError("A dot could take in what was measured after the landmark. List the terms.")
        callers = frozenset(name for name in ("first", "slope") if callable(namespace.get(name)))
        return cls(with_by_as_interactions(parse_formula(text), namespace), callers)

    @property
    def codes(self) -> list[str]:
        """The code of each distinct factor."""
        return list(dict.fromkeys(code for term in self.parsed.terms for code in term))

    @property
    def names(self) -> list[str]:
        """Each distinct variable that the terms read."""
        return list(dict.fromkeys(name for code in self.codes for name in _names(code)))

    def read_as_curves(self, table: Table, namespace: Namespace) -> list[str]:
        """The variables that are curves in the data, or that a function of curves takes."""
        found = [name for name in self.names if is_curve(name, table, namespace, None)]
        for code in self.codes:
            for part in ast.walk(parse_code(code)):
                if isinstance(part, ast.Call) and part.args and called_name(part) in _CURVE_FUNCTIONS - self.callers:
                    read = _names(ast.unparse(part.args[0]))
                    if len(read) == 1:  # among several, some may be scalars
                        found += read
        return found

    def curves(self, table: Table, namespace: Namespace, baseline: list[str]) -> list[str]:
        """The curves to cut at each landmark: all that the terms read, but for those in `baseline`."""
        found = [name for name in self.names if is_curve(name, table, namespace, None)]
        unknown = [name for name in baseline if name not in found]
        if unknown:
            raise FormulaError(f"baseline names {unknown[0]!r}, which is no curve of the formula. Remove it.")
        cut = [name for name in found if name not in baseline]
        for name in cut:
            if not is_curve(name, table, {}, None):
                raise FormulaError(f"{name} must be in the data, to be cut at each landmark. Add it as a column.")
        for code in self.codes:
            keywords = getattr(parse_code(code), "keywords", [])
            if _reads_any(code, cut) and any(keyword.arg == "grid" for keyword in keywords):
                raise FormulaError(f"In {code}, grid= would move the curve after it is cut. Give the column its grid.")
            if _reads_any(code, cut) and any(map(_is_cycle, keywords)):
                raise time_of_day_error(next(name for name in _names(code) if name in cut))
        return cut

    def to_rescale(self, curves: list[str]) -> list[str]:
        """In a stacked model, the curves that have one coefficient function for histories of every length."""
        found = []
        for code in self.codes:
            if needs_common_domain(code):
                found += [name for name in _names(code) if name in curves]
        for code in self.codes:
            calls = {called_name(part) for part in ast.walk(parse_code(code))}
            if _reads_any(code, found) and calls & (_DOMAIN_FUNCTIONS - self.callers):
                raise FormulaError(
                    f"A stacked model puts that curve on [0, 1], which would change {code}. Use a copy of the "
                    "column there."
                )
        return list(dict.fromkeys(found))

    def of_rows(self, first: float, degree: int) -> str:
        """The formula of the landmarks' rows.

        It adds the powers of the time since the `first` landmark, and their products with each fixed effect.
        """
        powers = _landmark_powers(first, degree)
        terms = []
        products = []
        for factors in self.parsed.terms:
            term = ":".join(factors)
            terms.append(term)
            if not any(has_random_effects(code) for code in factors):
                products += [f"{term}:{power}" for power in powers]
        right_side = " + ".join([*terms, *powers, *products]) or "1"
        return f"Surv({START}, {STOP}, {STATUS}) ~ {right_side}"
