"""The saved records of curves, of their sources and of their principal components."""

from funcsurv._typing import Record
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.fpca.score_prior import ScorePrior
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.margins import Margin
from funcsurv.curves.parsing.names import WideNames
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface
from funcsurv.terms.computed_source import ComputedSource
from funcsurv.terms.curve_source import CurveSource


def surface_record(surface: Surface | None) -> Record | None:
    if surface is None:
        return None
    record = {"axes": list(surface.axes), "mask": surface.mask, "areas": surface.areas, "titles": list(surface.titles)}
    return record | surface.space_record()


def read_surface(record: Record | None) -> Surface | None:
    if record is None:
        return None
    surface = Surface(tuple(record["axes"]), record["mask"], record["areas"], tuple(record.get("titles", ())))
    return surface.in_space(record)


def margin_record(margin: Margin) -> Record:
    return {"knots": margin.knots, "pieces": margin.pieces, "penalty": margin.penalty, "cyclic": margin.is_cyclic}


def read_margin(record: Record) -> Margin:
    return Margin(record["knots"], record["pieces"], record["penalty"], record["cyclic"])


def _label_record(label: Label) -> Record:
    return {"name": label.name, "unit": label.unit, "is a clock": label.is_clock, "is a guess": label.is_guess}


def _read_label(record: Record) -> Label:
    return Label(record["name"], record["unit"], record["is a clock"], record["is a guess"])


def labels_record(labels: Labels) -> Record:
    return {"axis": _label_record(labels.axis), "value": _label_record(labels.value)}


def read_labels(record: Record | None) -> Labels:
    if record is None:
        return Labels()
    return Labels(_read_label(record["axis"]), _read_label(record["value"]))


def names_record(wide: WideNames | None) -> Record | None:
    if wide is None:
        return None
    return {"names": list(wide.columns), "points": wide.points, "unit": wide.unit, "left out": list(wide.left_out)}


def read_names(record: Record | None) -> WideNames | None:
    if record is None:
        return None
    return WideNames(list(record["names"]), record["points"], record["unit"], left_out=tuple(record["left out"]))


def source_record(source: CurveSource) -> Record:
    """How a curve is found in the data. The design saves any expression, whose constants may be private."""
    record = {
        "labels": labels_record(source.labels),
        "grid": source.grid,
        "column numbers": source.column_numbers,
        "image": surface_record(source.surface),
        "grid is default": source.has_default_grid,
        "grid replaces numbers": source.is_regridded,
        "grid replaces the column's": source.regrids_column,
        "wide columns": names_record(source.wide),
    }
    if isinstance(source, ComputedSource):
        record["parts"] = {name: source_record(part) for name, part in source.parts.items()}
        record["replays"] = source.is_rowwise
    return record


def read_source(name: str, record: Record) -> CurveSource:
    source: CurveSource
    if "parts" in record:
        source = ComputedSource(name, record["grid"])
        source.parts = {curve: read_source(curve, part) for curve, part in record["parts"].items()}
        source.is_rowwise = record["replays"]
    else:
        source = CurveSource(name, record["grid"])
    source.labels = read_labels(record.get("labels"))
    source.column_numbers = record["column numbers"]
    source.surface = read_surface(record["image"])
    source.has_default_grid = record["grid is default"]
    source.is_regridded = record["grid replaces numbers"]
    source.regrids_column = record.get("grid replaces the column's", False)
    source.wide = read_names(record.get("wide columns"))
    return source


def sample_record(sample: CurveSample) -> Record:
    return {
        "values": sample.values,
        "grid": sample.grid,
        "image": surface_record(sample.surface),
        "labels": labels_record(sample.labels),
    }


def read_sample(record: Record) -> CurveSample:
    return CurveSample(
        record["values"], record["grid"], read_surface(record["image"]), labels=read_labels(record.get("labels"))
    )


def domain_record(domain: Preparation) -> Record:
    return {
        "grid": domain.grid,
        "image": surface_record(domain.surface),
        "bandwidth": domain.bandwidth,
        "irregular": domain.irregular,
    }


def read_domain(record: Record) -> Preparation:
    return Preparation(record["grid"], read_surface(record["image"]), record["bandwidth"], record["irregular"])


def components_record(fpca: Decomposition | None) -> Record | None:
    if fpca is None:
        return None
    return {
        "route": fpca.route,
        "domain": domain_record(fpca.preparation),
        "mean": fpca.model.mean,
        "gap loadings": fpca.model.loadings,
        "noise": fpca.model.noise_variance,
        "eigenvalues": fpca.spectrum,
        "eigenfunctions": fpca.eigenfunctions,
        "bandwidth": fpca.bandwidth,
        "bandwidth was chosen": fpca.chose_bandwidth,
        "curves": fpca.n_curves,
        "curves with gaps": fpca.n_gapped,
    }


def prior_record(prior: ScorePrior) -> Record:
    return {
        "columns": prior.columns,
        "intercepts": prior.intercepts,
        "slopes": prior.slopes,
        "covariance": prior.covariance,
    }


def read_prior(record: Record | None) -> ScorePrior | None:
    if record is None:
        return None
    return ScorePrior(record["columns"], record["intercepts"], record["slopes"], record["covariance"])


def read_components(record: Record) -> Decomposition:
    domain = read_domain(record["domain"])
    return Decomposition(
        record["route"],
        domain,
        FactorModel(domain.grid, record["mean"], record["gap loadings"], record["noise"]),
        record["eigenvalues"],
        record["eigenfunctions"],
        record["bandwidth"],
        record["bandwidth was chosen"],
        record["curves"],
        record["curves with gaps"],
    )
