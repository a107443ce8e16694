"""The records of a design: its terms as they were learnt, and apart from them its rows."""

from typing import Any

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.design.design import Design, DesignRows
from funcsurv.design.layout import Layout
from funcsurv.exceptions import FuncsurvError
from funcsurv.formula.coding import Column, Part
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.syntax import Formula
from funcsurv.saving.expressions import expression_record, read_expression
from funcsurv.terms.base import KINDS, Term
from funcsurv.terms.values import TermData


def factor_record(factor: ScalarFactor) -> Record:
    return {
        "expression": expression_record(factor.expression),
        "name": factor.name,
        "levels": factor.levels,
        "width": factor.width,
        "replays": factor.is_rowwise,
    }


def read_factor(record: Record, subjects: Record | None) -> ScalarFactor:
    factor = ScalarFactor(read_expression(record["expression"], subjects), record["name"])
    factor.levels = record["levels"]
    factor.width = record["width"]
    factor.is_rowwise = record["replays"]
    return factor


def _column_record(column: Column) -> Record:
    parts = [
        {"code": part.code, "label": part.label, "column": part.column, "contrast": part.contrast}
        for part in column.parts
    ]
    return {"term": column.term, "parts": parts, "basis": column.basis}


def _read_column(record: Record) -> Column:
    parts = tuple(Part(part["code"], part["label"], part["column"], part["contrast"]) for part in record["parts"])
    return Column(record["term"], parts, record["basis"])


def _term_record(term: Term[Any]) -> Record:
    record = {"kind": term.kind, "name": term.name, "size": term.size, **term.record()}
    if term.factors:
        record["factors"] = [factor_record(factor) for factor in term.factors]
    if term.expression is not None:
        record.setdefault("source", {})["expression"] = expression_record(term.expression)
    return record


def _term_class(record: Record) -> type[Term[Any]]:
    if record["kind"] not in KINDS:
        raise FuncsurvError(
            f"The saved model has a term of the kind {record['kind']!r}, which is not defined here. "
            "Import the module that defines it, or upgrade funcsurv."
        )
    return KINDS[record["kind"]]


def _read_term(record: Record, data: TermData | None, subjects: Record | None) -> Term[Any]:
    term = _term_class(record).from_record(record, data)
    factors = [read_factor(factor, subjects) for factor in record.get("factors", [])]
    expression = record.get("source", {}).get("expression")
    term.restore_code(factors, None if expression is None else read_expression(expression, subjects))
    return term


def _read_term_data(record: Record, term_class: type[Term[Any]]) -> TermData:
    values = term_class.read_values(record["values"])
    return TermData(
        values, record["columns"], record["row's values"], record["budget"], record.get("counts"), record.get("scalars")
    )


def _spline_means(layout: Layout) -> Array | None:
    """The means that centre a spline's partial effect. A covariate's own mean stays with the subjects' records."""
    if layout.means is None:
        return None
    splines = {code for code, factor in layout.scalars.items() if factor.levels is None and factor.width > 1}
    is_spline = [not splines.isdisjoint(part.code for part in column.parts) for column in layout.columns]
    return np.where(is_spline, layout.means, np.nan)


def design_record(design: Design) -> Record:
    layout = design.layout
    return {
        "response": layout.formula.response,
        "terms": [list(term) for term in layout.formula.terms],
        "intercept": layout.formula.intercept,
        "scalars": {code: factor_record(factor) for code, factor in layout.scalars.items()},
        "bases": {code: _term_record(term) for code, term in layout.bases.items()},
        "ranges": {name: list(ends) for name, ends in layout.ranges.items()},
        "column means": _spline_means(layout),
        "columns": [_column_record(column) for column in layout.columns],
        "matrix names": layout.array_names,
        "sizes in use": design.sizes,
        "sizes settled": sorted(design.settled),
        "sizes imposed": sorted(design.imposed),
    }


def design_rows_record(design: Design) -> Record:
    bases = {
        code: {
            "values": design.layout.bases[code].values_record(data.values),
            "columns": data.columns,
            "row's values": data.copies,
            "budget": data.budget,
            "counts": data.counts,
            "scalars": data.scalars,
        }
        for code, data in design.term_data.items()
    }
    return {
        "scalar columns": design.products,
        "bases": bases,
        "variables": required(design.known_rows).variables,
        "column means": design.layout.means,
    }


def read_design(public: Record, subjects: Record | None, role: str) -> Design:
    record = public["designs"][role]
    layout = Layout(
        Formula(record["response"], [tuple(term) for term in record["terms"]], record["intercept"]),
        scalars={code: read_factor(factor, subjects) for code, factor in record["scalars"].items()},
        columns=[_read_column(column) for column in record["columns"]],
        array_names=record["matrix names"],
        ranges={name: tuple(ends) for name, ends in record.get("ranges", {}).items()},
        means=record.get("column means"),
    )
    term_data: dict[str, TermData] = {}
    known_rows = None
    if subjects is not None:
        rows = subjects["designs"][role]
        layout.means = rows.get("column means", layout.means)
        for code, term_record in record["bases"].items():
            term_data[code] = _read_term_data(rows["bases"][code], _term_class(term_record))
        known_rows = DesignRows(rows["scalar columns"], term_data, rows.get("variables", {}))
    for code, term_record in record["bases"].items():
        layout.bases[code] = _read_term(term_record, term_data.get(code), subjects)
    settled = frozenset(record["sizes settled"])
    imposed = frozenset(record["sizes imposed"])
    return Design(layout, known_rows, record["sizes in use"], settled, imposed)
