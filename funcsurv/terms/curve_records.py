"""The records of curves, and of their principal components."""

from funcsurv._typing import Record
from funcsurv.curves.fpca.decomposition import Decomposition
from funcsurv.curves.fpca.dense import Preparation
from funcsurv.curves.imputation import FactorModel
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.parsing.names import WideNames
from funcsurv.curves.sample import CurveSample
from funcsurv.curves.surface import Surface


def surface_record(surface: Surface | None) -> Record | None:
    if surface is None:
        return None
    return {"axes": list(surface.axes), "mask": surface.mask, "areas": surface.areas, "titles": list(surface.titles)}


def read_surface(record: Record | None) -> Surface | None:
    if record is None:
        return None
    return Surface(tuple(record["axes"]), record["mask"], record["areas"], tuple(record.get("titles", ())))


def labels_record(labels: Labels) -> Record:
    return {
        part: {"name": label.name, "unit": label.unit, "is a clock": label.is_clock, "is a guess": label.is_guess}
        for part, label in (("axis", labels.axis), ("value", labels.value))
    }


def read_labels(record: Record | None) -> Labels:
    parts = [] if record is None else [record["axis"], record["value"]]
    return Labels(*(Label(each["name"], each["unit"], each["is a clock"], each["is a guess"]) for each in parts))


def names_record(wide: WideNames | None) -> Record | None:
    if wide is None:
        return None
    return {"names": list(wide.columns), "points": wide.points, "unit": wide.unit, "left out": list(wide.left_out)}


def read_names(record: Record | None) -> WideNames | None:
    if record is None:
        return None
    return WideNames(list(record["names"]), record["points"], record["unit"], left_out=tuple(record["left out"]))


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


def domain_record(own: Preparation) -> Record:
    return {
        "grid": own.grid,
        "image": surface_record(own.surface),
        "bandwidth": own.bandwidth,
        "irregular": own.irregular,
    }


def read_domain(record: Record) -> Preparation:
    return Preparation(record["grid"], read_surface(record["image"]), record["bandwidth"], record["irregular"])


def components_record(found: Decomposition | None) -> Record | None:
    if found is None:
        return None
    return {
        "route": found.route,
        "domain": domain_record(found.preparation),
        "mean": found.model.mean,
        "gap loadings": found.model.loadings,
        "noise": found.model.noise_variance,
        "eigenvalues": found.spectrum,
        "eigenfunctions": found.eigenfunctions,
        "bandwidth": found.bandwidth,
        "bandwidth was chosen": found.chose_bandwidth,
        "curves": found.n_curves,
        "curves with gaps": found.n_gapped,
    }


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
