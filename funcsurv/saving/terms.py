"""The records of each kind of term that has a basis."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from funcsurv._typing import Array
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FuncsurvError
from funcsurv.formula.computed_source import ComputedSource
from funcsurv.formula.curve_source import CurveSource
from funcsurv.formula.fpc_term import FpcTerm
from funcsurv.formula.lf_term import LfTerm
from funcsurv.formula.terms import Term
from funcsurv.saving import curves
from funcsurv.saving.archive import Record
from funcsurv.saving.expressions import expression_record

T = TypeVar("T", bound=Term[Any])


@dataclass(frozen=True)
class TermSchema(Generic[T]):
    """`read` takes the term's record, and the subjects' values and columns if they were saved."""

    write: Callable[[T], Record]
    read: Callable[[Record, Any, Array | None], T]
    write_values: Callable[[Any], Record]
    read_values: Callable[[Record], Any]


def _source_record(source: CurveSource) -> Record:
    computed: Record = {}
    if isinstance(source, ComputedSource):
        parts = {name: _source_record(part) for name, part in source.parts.items()}
        computed = {"expression": expression_record(source.expression), "parts": parts, "replays": source.is_rowwise}
    return computed | {
        "labels": curves.labels_record(source.labels),
        "grid": source.grid,
        "column numbers": source.column_numbers,
        "image": curves.surface_record(source.surface),
        "grid is default": source.has_default_grid,
        "grid replaces numbers": source.is_regridded,
        "grid replaces the column's": source.regrids_column,
        "wide columns": curves.names_record(source.wide),
    }


def _read_source(name: str, record: Record) -> CurveSource:
    source = (ComputedSource if "parts" in record else CurveSource)(name, record["grid"])
    if isinstance(source, ComputedSource):
        source.parts = {part: _read_source(part, each) for part, each in record["parts"].items()}
        source.is_rowwise = record["replays"]
    source.labels = curves.read_labels(record.get("labels"))
    source.column_numbers, source.surface = record["column numbers"], curves.read_surface(record["image"])
    source.has_default_grid, source.is_regridded = record["grid is default"], record["grid replaces numbers"]
    source.regrids_column = record.get("grid replaces the column's", False)
    source.wide = curves.read_names(record.get("wide columns"))
    return source


def _fpc_record(term: FpcTerm) -> Record:
    return {
        "options": {"r": term.r, "max_r": term.max_r, "smooth": term.smooth},
        "source": _source_record(term.source),
        "components": curves.components_record(term.fpca),
    }


def _read_fpc(record: Record, _: CurveSample | None, columns: Array | None) -> FpcTerm:
    term = FpcTerm(record["name"], **record["options"])
    term.source = _read_source(term.name, record["source"])
    term.fpca = replace(curves.read_components(record["components"]), known_scores=columns)
    term.grid, term.surface = term.fpca.preparation.grid, term.fpca.preparation.surface
    return term


def _lf_record(term: LfTerm) -> Record:
    with suppress(FuncsurvError):
        term.components()  # new curves with gaps will need them, and without the subjects they cannot be learnt
    options = {"k": term.k, "basis": term.basis, "order": term.order, "npc": term.npc, "cyclic": term.cyclic}
    options |= {"smooth": term.smooth} if term.has_smooth else {}
    return {
        "options": options | {"sp": None if term.basis == "poly" else term.sp},
        "source": _source_record(term.source),
        "domain": curves.domain_record(term.preparation),
        "curves": term.n_curves,
        "projection": curves.components_record(term.fpca),
        "components": curves.components_record(term.spare_fpca),
        "functions by axis": term.sizes,
        "functions": term.splines,
        "integrals": term.integrators,
        "penalty": term.roughness,
        "constant columns": term.void,
        "column means": term.levels,
    }


def _read_lf(record: Record, sample: CurveSample | None, _: Array | None) -> LfTerm:
    term = LfTerm(record["name"], **record["options"])
    term.source, term.preparation = _read_source(term.name, record["source"]), curves.read_domain(record["domain"])
    term.grid, term.surface = term.preparation.grid, term.preparation.surface
    term.sample, term.n_curves, term.sizes = sample, record["curves"], record["functions by axis"]
    term.splines, term.integrators, term.roughness = record["functions"], record["integrals"], record["penalty"]
    term.void, term.levels = record["constant columns"], record["column means"]
    if record["projection"]:
        term.fpca = curves.read_components(record["projection"])
    if record["components"]:
        found = curves.read_components(record["components"])
        term.spare_fpca = found if sample is None else replace(found, known_scores=found.score(sample))
    return term


TERM_SCHEMAS: dict[str, TermSchema[Any]] = {
    "fpc": TermSchema(_fpc_record, _read_fpc, curves.sample_record, curves.read_sample),
    "lf": TermSchema(_lf_record, _read_lf, curves.sample_record, curves.read_sample),
}
