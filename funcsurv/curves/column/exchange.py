"""Curves as Arrow structs and as text. Each row describes itself, so other tools can filter and stack the rows."""

import json
import re
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import rows_named
from funcsurv._typing import Array
from funcsurv.curves.labels import Label, Labels
from funcsurv.curves.parsing.validation import numeric_values, on_grid
from funcsurv.curves.sample import CurveSample
from funcsurv.exceptions import DataError

Lists = tuple[Array, Array]  # the length of each row's list, and the lists end to end
_LAYOUTS = [{"grid", "values"}, {"shape", "grid", "mask", "values"}, {"areas", "mask", "values"}]
_LABELS = b"funcsurv.labels"  # in the metadata of the field of values, which other tools may drop
_TEXT = re.compile(r"\s*(?:curve|image)\(((?:grid|shape|areas)=.*)\)\s*", re.DOTALL)


def _fields(sample: CurveSample) -> dict[str, Lists]:
    """An image's grid is its axes, end to end."""
    values, surface = np.asarray(sample.values), sample.surface
    if not sample.shares_grid:
        placed = ~np.isnan(sample.grid)
        return {"grid": (placed.sum(axis=1), sample.grid[placed]), "values": (placed.sum(axis=1), values[placed])}
    if surface is None:
        shared = {"grid": sample.grid}
    elif surface.areas is None:
        shared = {"shape": np.array(surface.shape), "grid": np.concatenate(surface.axes), "mask": surface.mask}
    else:
        shared = {"areas": surface.areas, "mask": surface.mask}
    fields = {key: (np.full(len(values), len(items)), np.tile(items, len(values))) for key, items in shared.items()}
    return fields | {"values": (np.full(len(values), values.shape[1]), values.ravel())}


def _shared(lists: Lists) -> Array | None:
    """The list that every row has, if there is one."""
    lengths, flat = lists
    if (lengths != lengths[0]).any():
        return None
    rows = flat.reshape(len(lengths), lengths[0])
    return rows[0].copy() if (rows == rows[0]).all() else None


def _ragged(grid: Lists, values: Array, name: str) -> CurveSample:
    lengths, points = grid
    rows = np.repeat(np.arange(len(lengths)), lengths)
    values = values.astype(float)
    if not np.isfinite(points).all() or np.isinf(values).any() or (np.diff(points)[np.diff(rows) == 0] <= 0).any():
        raise DataError(f"{name}: each curve needs finite values on an increasing grid. Write the column again.")
    seen = ~np.isnan(values)
    return CurveSample.from_long(len(lengths), rows[seen], points[seen], values[seen])


def _sample(fields: dict[str, Lists], name: str) -> CurveSample:
    """Invert `_fields`, for one or more rows, none of them missing."""
    lengths, values = fields["values"]
    shared = {key: _shared(lists) for key, lists in fields.items() if key != "values"}
    damaged = DataError(f"{name}: a curve has more or fewer values than points. Write the column again.")
    if "mask" not in fields:
        if not np.array_equal(lengths, fields["grid"][0]):
            raise damaged
        if shared["grid"] is None:
            return _ragged(fields["grid"], values, name)
        return on_grid(numeric_values(values.reshape(len(lengths), lengths[0]), name), shared["grid"], name)
    known = {key: items for key, items in shared.items() if items is not None}
    if len(known) < len(shared):
        raise DataError(f"{name} holds images with different grids or masks. Give each kind its own column.")
    mask = known["mask"]
    shape = known.get("shape", np.array([len(mask)]))
    if (lengths != len(mask)).any() or shape.prod() != len(mask) or not np.isin(shape, range(1, len(mask) + 1)).all():
        raise damaged
    shape = shape.astype(int)
    axes = np.split(known["grid"], np.cumsum(shape)[:-1]) if "grid" in known else None
    array = numeric_values(values.reshape(len(lengths), *shape), name)
    return on_grid(array, axes, name, mask.reshape(shape), known.get("areas"))


def _with_missing(fields: dict[str, Lists], present: Array, name: str) -> CurveSample:
    if not present.any():
        return CurveSample.missing(len(present))
    sample = _sample(fields, name)
    return sample if present.all() else sample.take_or_missing(np.where(present, np.cumsum(present) - 1, -1))


def _label_metadata(sample: CurveSample) -> dict[bytes, str] | None:
    titles = () if sample.surface is None else sample.surface.titles
    space = {} if sample.surface is None else sample.surface.space_record()
    if sample.labels == Labels() and not titles and not space:
        return None
    record = asdict(sample.labels) | {"titles": titles}
    if space:
        # A mesh is kept once, since in every row it would take ten times the room of the values.
        record["space"] = {key: array.tolist() for key, array in space.items()}
    return {_LABELS: json.dumps(record)}


def _read_label(record: dict[str, Any]) -> Label:
    """A later release may write more about a label than this one knows, and the rest is passed over."""
    known = asdict(Label())
    return Label(**{key: value for key, value in record.items() if key in known})


def _labelled(sample: CurveSample, metadata: dict[bytes, bytes] | None) -> CurveSample:
    """Invert `_label_metadata`."""
    if not metadata or _LABELS not in metadata:
        return sample
    record = json.loads(metadata[_LABELS])
    labels = Labels(_read_label(record["axis"]), _read_label(record["value"]))
    surface = sample.surface and replace(sample.surface, titles=tuple(record["titles"]))
    if surface is not None and "space" in record:
        surface = surface.in_space({key: np.array(items) for key, items in record["space"].items()})
    return replace(sample, surface=surface, labels=labels)


def to_arrow(sample: CurveSample) -> Any:
    """A struct of lists for each curve; null for a missing one."""
    import pyarrow as pa

    missing = sample.is_missing
    fields = _fields(sample.take(~missing) if missing.any() else sample)
    counts = np.zeros(len(sample), dtype=np.int64)
    lists = []
    described = []
    for key, (lengths, flat) in fields.items():
        counts[~missing] = lengths
        column = pa.LargeListArray.from_arrays(np.append(0, np.cumsum(counts)), flat)
        lists.append(column)
        described.append(pa.field(key, column.type, metadata=_label_metadata(sample) if key == "values" else None))
    return pa.StructArray.from_arrays(lists, fields=described, mask=pa.array(missing))


def from_arrow(array: Any, name: str) -> CurveSample:
    """Invert `to_arrow`."""
    import pyarrow as pa

    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    present = array.is_valid().to_numpy(zero_copy_only=False)
    if not present.any():
        return CurveSample.missing(len(array))
    if not pa.types.is_struct(array.type) or {field.name for field in array.type} not in _LAYOUTS:
        raise DataError(f"{name} was not written from a Curves column. Read it as it is, and pass it to Curves().")
    fields = {}
    for field, column in zip(array.type, array.drop_null().flatten(), strict=True):
        lengths = column.value_lengths().fill_null(0).to_numpy()
        fields[field.name] = lengths, column.flatten().to_numpy(zero_copy_only=False)
    return _labelled(_with_missing(fields, present, name), array.type.field("values").metadata)


def is_record(cell: Any) -> bool:
    """Whether a cell is a curve's struct, as it comes back through a library that does not know curves."""
    return isinstance(cell, dict) and set(cell) in _LAYOUTS


def _from_records(records: list[dict[str, Any]], present: Array, name: str) -> CurveSample:
    if any(set(record) != set(records[0]) for record in records):
        raise DataError(f"{name} mixes curves, images and meshes. Give each kind its own column.")
    fields = {}
    for key in records[0] if records else ():
        lists = [record[key] for record in records]
        try:
            fields[key] = np.array(list(map(len, lists))), np.concatenate(lists).astype(float).ravel()
        except (TypeError, ValueError):
            raise DataError(f"{name}: each curve's {key} must be a list of numbers. Write the column again.") from None
        if fields[key][0].sum() != len(fields[key][1]):
            raise DataError(f"{name}: each curve's {key} must be one flat list. Write images to Parquet or CSV.")
    return _with_missing(fields, present, name)


def from_records(cells: pd.Series, name: str) -> CurveSample:
    """From cells for which `is_record` holds, and missing ones."""
    present = cells.notna().to_numpy()
    records = cells[present].tolist()
    if not all(map(is_record, records)):
        raise DataError(f"{name} mixes curves with other values. Replace those with missing values.")
    return _from_records(records, present, name)


def _numbers_text(numbers: Array) -> str:
    """Numbers in full precision, without the ``.0`` of the whole ones."""
    text = " ".join(map(repr, numbers.astype(float).tolist()))
    return f"{text} ".replace(".0 ", " ").rstrip()


def to_text(row: CurveSample) -> str:
    """One curve in full precision, with no comma or quote for a CSV file to escape."""
    body = "; ".join(f"{key}={_numbers_text(flat)}" for key, (_, flat) in _fields(row).items())
    kind = "curve" if row.surface is None else "image"
    return f"{kind}({body})"


def is_text(cell: Any) -> bool:
    """Whether a cell starts as `to_text` writes it."""
    return isinstance(cell, str) and cell.lstrip().startswith(("curve(grid=", "image(shape=", "image(areas="))


def _parsed(text: Any) -> dict[str, Array] | None:
    found = _TEXT.fullmatch(text) if isinstance(text, str) else None
    if found is None:
        return None
    parts = (part.partition("=") for part in found[1].split(";"))
    try:
        record = {key.strip(): np.array(numbers.split(), dtype=float) for key, _, numbers in parts}
    except ValueError:
        return None
    return record if is_record(record) else None


def from_text(cells: pd.Series, name: str) -> CurveSample:
    """Invert `to_text`; an empty cell is a missing curve."""
    cells = cells.astype(object)
    present = (cells.notna() & ~cells.isin(["", "NA", "NaN", "nan"])).to_numpy()
    records = []
    for label, text in cells[present].items():
        record = _parsed(text)
        if record is None:
            raise DataError(
                f"{name} holds {str(text)[:40]!r} in {rows_named([label])}, which is not a whole curve as to_csv "
                "writes it. Write the file again from the Curves column; a spreadsheet cuts long cells short."
            )
        records.append(record)
    return _from_records(records, present, name)
