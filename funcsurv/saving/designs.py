"""The records of a design: its terms as they were learnt, and apart from them its rows."""

from typing import Any

import numpy as np

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.design.design import Design, DesignRows, TermData
from funcsurv.design.layout import Layout
from funcsurv.formula.coding import Column, Part
from funcsurv.formula.factors import ScalarFactor
from funcsurv.formula.syntax import Formula
from funcsurv.saving.expressions import expression_record, read_expression
from funcsurv.terms.base import Term
from funcsurv.terms.computed_source import ComputedSource
from funcsurv.terms.curve import CurveTerm
from funcsurv.terms.records import TERM_SCHEMAS
from funcsurv.terms.scalar_source import ScalarSource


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
    factor.levels, factor.width, factor.is_rowwise = record["levels"], record["width"], record["replays"]
    return factor


def _column_record(column: Column) -> Record:
    parts = [
        {"code": part.code, "label": part.label, "column": part.column, "contrast": part.contrast}
        for part in column.parts
    ]
    return {"term": column.term, "parts": parts, "basis": column.basis}


def _read_column(record: Record) -> Column:
    parts = tuple(Part(each["code"], each["label"], each["column"], each["contrast"]) for each in record["parts"])
    return Column(record["term"], parts, record["basis"])


def _term_record(term: Term[Any]) -> Record:
    record = {"kind": term.kind, "name": term.name, "size": term.size, **TERM_SCHEMAS[term.kind].write(term)}
    if isinstance(term.source, ScalarSource):
        record["factors"] = [factor_record(factor) for factor in term.source.factors]
    return record


def _spline_means(layout: Layout) -> Array | None:
    """Those that centre a spline's partial effect. A covariate's own mean stays with the subjects' records."""
    splines = {code for code, each in layout.scalars.items() if each.levels is None and each.width > 1}
    is_spline = [any(part.code in splines for part in column.parts) for column in layout.columns]
    return None if layout.means is None else np.where(is_spline, layout.means, np.nan)


def design_record(design: Design) -> Record:
    layout = design.layout
    return {
        "response": layout.formula.response,
        "terms": [list(term) for term in layout.formula.terms],
        "intercept": layout.formula.intercept,
        "scalars": {code: factor_record(factor) for code, factor in layout.scalars.items()},
        "bases": {code: _term_record(term) for code, term in layout.bases.items()},
        "ranges": {name: list(each) for name, each in layout.ranges.items()},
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
            "values": TERM_SCHEMAS[design.layout.bases[code].kind].write_values(data.values),
            "columns": data.columns,
            "row's values": data.copies,
            "budget": data.budget,
            "counts": data.counts,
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
    record, rows = public["designs"][role], None if subjects is None else subjects["designs"][role]
    layout = Layout(
        Formula(record["response"], [tuple(term) for term in record["terms"]], record["intercept"]),
        {code: read_factor(each, subjects) for code, each in record["scalars"].items()},
        {},
        [_read_column(each) for each in record["columns"]],
        record["matrix names"],
        {name: tuple(each) for name, each in record.get("ranges", {}).items()},
        (rows or {}).get("column means", record.get("column means")),
    )
    term_data = {}
    for code, each in record["bases"].items():
        schema, values, columns = TERM_SCHEMAS[each["kind"]], None, None
        if rows is not None:
            own = rows["bases"][code]
            values, columns = schema.read_values(own["values"]), own["columns"]
            term_data[code] = TermData(values, columns, own["row's values"], own["budget"], own.get("counts"))
        layout.bases[code] = term = schema.read(each, values, columns)
        term.size = each["size"]
        if isinstance(term.source, ComputedSource):
            term.source.expression = read_expression(each["source"]["expression"], subjects)
        if isinstance(term.source, ScalarSource):
            term.source.factors = [read_factor(factor, subjects) for factor in each["factors"]]
        if isinstance(term, CurveTerm) and rows is not None:
            term.counts = term_data[code].counts
    known = None if rows is None else DesignRows(rows["scalar columns"], term_data, rows.get("variables", {}))
    return Design(
        layout, known, record["sizes in use"], frozenset(record["sizes settled"]), frozenset(record["sizes imposed"])
    )
