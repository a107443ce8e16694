"""The records of each kind of term that has a basis."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, Generic, TypeVar

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.curves.margins import Margin, Tensor
from funcsurv.curves.ranks import PointwiseRanks
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import FuncsurvError
from funcsurv.saving.expressions import expression_record
from funcsurv.terms import curve_records as curves
from funcsurv.terms.af import AfTerm
from funcsurv.terms.base import Term
from funcsurv.terms.computed_source import ComputedSource
from funcsurv.terms.curve_source import CurveSource
from funcsurv.terms.fpc import FpcTerm
from funcsurv.terms.lf import LfTerm
from funcsurv.terms.random import RandomTerm
from funcsurv.terms.scalar_source import Numbers
from funcsurv.terms.smooth import SmoothTerm
from funcsurv.terms.variable_lf import VariableTerm
from funcsurv.terms.whole_curves import WholeCurveTerm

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


def _whole_record(term: WholeCurveTerm, options: Record) -> Record:
    with suppress(FuncsurvError):
        term.components()  # new curves with gaps will need them, and without the subjects they cannot be learnt
    return {
        "options": options | ({"smooth": term.smooth} if term.has_smooth else {}),
        "source": _source_record(term.source),
        "domain": curves.domain_record(term.preparation),
        "curves": term.n_curves,
        "projection": curves.components_record(term.fpca),
        "components": curves.components_record(term.spare_fpca),
    }


def _read_whole(term: WholeCurveTerm, record: Record, sample: CurveSample | None) -> None:
    term.source, term.preparation = _read_source(term.name, record["source"]), curves.read_domain(record["domain"])
    term.grid, term.surface = term.preparation.grid, term.preparation.surface
    term.sample, term.n_curves = sample, record["curves"]
    if record["projection"]:
        term.fpca = curves.read_components(record["projection"])
    if record["components"]:
        found = curves.read_components(record["components"])
        term.spare_fpca = found if sample is None else replace(found, known_scores=found.score(sample))


def _lf_record(term: LfTerm) -> Record:
    options = {"k": term.k, "basis": term.basis, "order": term.order, "npc": term.npc, "cyclic": term.cyclic}
    options |= {"anchored": True} if term.anchored else {}
    return _whole_record(term, options | {"sp": None if term.basis == "poly" else term.sp}) | {
        "functions by axis": term.sizes,
        "functions": term.splines,
        "integrals": term.integrators,
        "penalty": term.roughness,
        "constant columns": term.void,
        "column means": term.levels,
    }


def _read_lf(record: Record, sample: CurveSample | None, _: Array | None) -> LfTerm:
    _read_whole(term := LfTerm(record["name"], **record["options"]), record, sample)
    term.splines, term.integrators, term.roughness = record["functions"], record["integrals"], record["penalty"]
    term.void, term.levels, term.sizes = record["constant columns"], record["column means"], record["functions by axis"]
    return term


def _margin_record(own: Margin) -> Record:
    return {"knots": own.knots, "pieces": own.pieces, "penalty": own.penalty, "cyclic": own.is_cyclic}


def _read_margin(record: Record) -> Margin:
    return Margin(record["knots"], record["pieces"], record["penalty"], record["cyclic"])


def _tensor_record(term: AfTerm | VariableTerm) -> Record:
    margins = [_margin_record(each) for each in (term.tensor.first, term.tensor.second)]
    return {"margins": margins, "shown": curves.surface_record(term.shown)}


def _read_tensor(term: AfTerm | VariableTerm, record: Record) -> None:
    term.tensor = Tensor(*map(_read_margin, record["margins"]))
    term.shown = required(curves.read_surface(record["shown"]))


def _af_record(term: AfTerm) -> Record:
    options = {"k": list(term.k), "transform": term.transform, "cyclic": term.cyclic, "sp": term.sp}
    ranks = term.ranks and {"values": term.ranks.ordered, "shares": term.ranks.shares}
    return _whole_record(term, options) | _tensor_record(term) | {"means": term.means, "ranks": ranks}


def _read_af(record: Record, sample: CurveSample | None, _: Array | None) -> AfTerm:
    _read_whole(term := AfTerm(record["name"], **record["options"]), record, sample)
    _read_tensor(term, record)
    term.means, ranks = record["means"], record["ranks"]
    term.ranks = PointwiseRanks(ranks["values"], ranks["shares"]) if ranks else None
    return term


def _variable_record(term: VariableTerm) -> Record:
    options = {"k": list(term.k), "sp": term.sp}
    return _tensor_record(term) | {"options": options, "source": _source_record(term.source), "curves": term.n_curves}


def _read_variable(record: Record, *_: Any) -> VariableTerm:
    _read_tensor(term := VariableTerm(record["name"], **record["options"]), record)
    term.source, term.n_curves, term.grid = (
        _read_source(term.name, record["source"]),
        record["curves"],
        term.shown.axes[1],
    )
    return term


def _smooth_record(term: SmoothTerm) -> Record:
    options = {"k": term.k, "cyclic": term.cyclic, "sp": term.sp}
    return {"options": options, "range": list(term.span), "margin": _margin_record(term.margin)}


def _read_smooth(record: Record, *_: Any) -> SmoothTerm:
    term = SmoothTerm(record["name"], **record["options"])
    term.span = tuple(record["range"])
    term.use(_read_margin(record["margin"]))
    return term


def _random_record(term: RandomTerm) -> Record:
    return {"options": {"variance": term.variance}, "groups seen": term.seen}


def _read_random(record: Record, values: Numbers | None, _: Array | None) -> RandomTerm:
    term = RandomTerm(record["name"], **record["options"])
    term.seen, term.is_spelt_out = record["groups seen"], record["size"] > 0
    term.source.levels = [] if values is None else values.levels or []
    return term


def _numbers_record(own: Numbers) -> Record:
    return {"values": own.values, "levels": own.levels}


def _read_numbers(record: Record) -> Numbers:
    return Numbers(record["values"], record["levels"])


TERM_SCHEMAS: dict[str, TermSchema[Any]] = {
    "fpc": TermSchema(_fpc_record, _read_fpc, curves.sample_record, curves.read_sample),
    "lf": TermSchema(_lf_record, _read_lf, curves.sample_record, curves.read_sample),
    "af": TermSchema(_af_record, _read_af, curves.sample_record, curves.read_sample),
    "variable lf": TermSchema(_variable_record, _read_variable, curves.sample_record, curves.read_sample),
    "s": TermSchema(_smooth_record, _read_smooth, _numbers_record, _read_numbers),
    "re": TermSchema(_random_record, _read_random, _numbers_record, _read_numbers),
}
