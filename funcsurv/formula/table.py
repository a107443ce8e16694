"""The user's data, whatever its container, as named variables with one row each."""

import json
import keyword
import unicodedata
from collections import Counter
from collections.abc import Hashable, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from funcsurv._frames import as_pandas
from funcsurv._messages import rows_named, suggestion
from funcsurv._typing import Array
from funcsurv.curves.parsing.names import stem_of
from funcsurv.exceptions import DataError, FormulaError

# By name, each with a value for every row: a Series, or a frame or an array if a row has several values.
Variables: TypeAlias = Mapping[str, Any]

_PLAIN_DTYPES = {"decimal": "float64", "boolean": "boolean", "date": "datetime64[us]", "timedelta": "timedelta64[us]"}


def dtype_kind(value: object) -> str:
    """NumPy's letter for the kind of its dtype; "O" if it has none."""
    return getattr(getattr(value, "dtype", None), "kind", "O")


def is_array(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (hasattr(value, "__len__") and getattr(value, "ndim", 0) > 0)


def by_position(value: object) -> Any:
    """Another library's column has no labels, so the index that pandas would give it must not be used to align it."""
    converted = as_pandas(value)
    if converted is value:
        return value
    return converted.array if isinstance(converted, pd.Series) else converted.to_numpy()


def written(name: str) -> str:
    """A column's name as a formula must have it."""
    is_plain = name.isidentifier() and not keyword.iskeyword(name) and unicodedata.normalize("NFKC", name) == name
    return name if is_plain else f"Q({json.dumps(name, ensure_ascii=False)})"


def _common_index(variables: Variables) -> pd.Index:
    """The rows of a dict: as many as most of its arrays have, labelled as the first Series of that length."""
    arrays = [value for value in variables.values() if is_array(value)]
    if not arrays:
        return pd.RangeIndex(1)
    length, _ = Counter(map(len, arrays)).most_common(1)[0]
    for array in arrays:
        if isinstance(array, pd.Series) and len(array) == length:
            return array.index
    return pd.RangeIndex(length)


class Table:
    """A data frame or a dict of arrays."""

    def __init__(self, data: Any) -> None:
        data = as_pandas(data)
        if isinstance(data, pd.Series):
            data = pd.DataFrame([data.to_list()], columns=data.index, index=[data.name or 0])
        elif isinstance(data, np.ndarray) and data.dtype.names:
            data = {name: data[name] for name in data.dtype.names}
        elif isinstance(data, Mapping):
            data = {name: by_position(value) for name, value in data.items()}
        if isinstance(data, pd.DataFrame):
            self.index = data.index
            if data.attrs:  # pandas copies them deeply at each access to a column
                data = data.copy(deep=False)
                data.attrs = {}
        elif isinstance(data, Mapping):
            self.index = _common_index(data)
        else:
            advice = " Give the formula first; read a file with read_data." if isinstance(data, str) else ""
            raise DataError(f"The data must be a DataFrame or a dict of arrays; got {type(data).__name__}.{advice}")
        self.data = data

    def __len__(self) -> int:
        return len(self.index)

    def __contains__(self, name: str) -> bool:
        return name in self.data

    @property
    def names(self) -> list[Hashable]:
        """Of the variables, in their order."""
        return self.data.columns.tolist() if isinstance(self.data, pd.DataFrame) else list(self.data)

    def unknown(self, name: str) -> FormulaError:
        """The error for a name that is not here. Wide columns are offered once, by their stem."""
        if "(" in str(name):
            return FormulaError(f"There is no column {name!r}. If it is an expression, compute it as a column first.")
        stems = {column: stem_of(column) or column for column in self.data}
        counts = Counter(stems.values())
        known = dict.fromkeys(stem if counts[stem] > 5 else column for column, stem in stems.items())
        if name in known:
            return FormulaError(
                f"{name!r} is a curve, spread over many columns. Write fpc({written(name)}) or lf({written(name)}). "
                "Outside a formula, first gather them into one column with fs.Curves, or with grid= in read_data."
            )
        dotted = [column for column in known if str(column).startswith(f"{name}.")]
        if dotted:
            return FormulaError(f"There is no variable {name!r}. Write a name with a dot as {written(dotted[0])}.")
        return FormulaError(f"There is no variable {name!r} in the data. {suggestion(name, known)}")

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise self.unknown(name)
        value = self.data[name]
        if isinstance(self.data, pd.DataFrame) and isinstance(value, pd.DataFrame):
            raise DataError(f"Several columns are named {name!r}. Rename all but one.")
        return self.aligned(value if is_array(value) else [value] * len(self), repr(name))

    def with_columns(self, columns: Mapping[str, pd.Series]) -> "Table":
        if isinstance(self.data, pd.DataFrame):
            return Table(self.data.assign(**columns))
        return Table({**self.data, **columns})

    def get(self, name: str) -> Any:
        return self[name] if name in self else None  # noqa: SIM401

    def aligned(self, given: object, what: str) -> Any:
        """An array with a value for each row: a Series on this index, or an array of more dimensions."""
        value = by_position(given)
        if not is_array(value) or len(value) != len(self):
            found = f"has {len(value):,} values" if is_array(value) else f"is {value!r}"
            raise DataError(f"{what} {found}, but the data have {len(self):,} rows. Give one value a row.")
        if isinstance(value, pd.Series | pd.DataFrame):
            if value.index.equals(self.index):
                return value
            if value.index.is_unique and self.index.isin(value.index).all():
                return value.reindex(self.index)
            raise DataError(f"The index of {what} differs from the data's. Align them, or pass .to_numpy().")
        return value if getattr(value, "ndim", 1) > 1 else pd.Series(value, index=self.index)


def is_missing(value: object) -> Array:
    """Marks the rows in which any value is missing."""
    missing = np.asarray(pd.isna(value))
    return np.asarray(missing.any(axis=tuple(range(1, missing.ndim))))


def _with_inferred_dtype(column: pd.Series) -> pd.Series:
    """A column of objects, in the dtype of what it holds."""
    held = "decimal" if "decimal" in str(column.dtype) else pd.api.types.infer_dtype(column)
    if held in _PLAIN_DTYPES:
        return column.astype(_PLAIN_DTYPES[held])
    return column.infer_objects() if column.dtype == object else column


def _wide_dtype(kind: str, has_gaps: bool) -> type | str | None:
    """Narrow types would overflow silently: Stata's byte holds an age, but not its square."""
    if kind in ("i", "u"):
        return np.float64 if has_gaps else np.int64
    if kind == "b":
        return "boolean" if has_gaps else np.bool_
    return np.float64 if kind == "f" else None


def plain(value: Any) -> Any:
    """The value in a dtype that NumPy functions accept, and that means the same whichever library held it."""
    is_series = isinstance(value, pd.Series)
    if is_series and value.dtype.kind == "O" and not isinstance(value.dtype, pd.CategoricalDtype):
        value = _with_inferred_dtype(value)
    kind = dtype_kind(value)
    if kind in "mM" and isinstance(value.dtype, pd.ArrowDtype) and "tz" not in str(value.dtype):
        return value.astype("timedelta64[us]" if kind == "m" else "datetime64[us]")
    wide = _wide_dtype(kind, has_gaps=is_series and kind in "iub" and value.hasnans)
    if wide is None or value.dtype == wide:
        return value
    if kind == "u" and value.max() >= 2**63:  # too large for int64
        return value
    return value.astype(wide)


def take_rows(value: Any, rows: Array) -> Any:
    if len(rows) < len(value):
        value = value.iloc[rows] if isinstance(value, pd.Series | pd.DataFrame) else value[rows]
    return plain(value)


def as_numbers(value: Any, what: str, labels: pd.Index) -> Array:
    """Finite floats, or an error that names the first offending row."""
    kind = dtype_kind(value)
    if kind == "M":
        raise DataError(
            f"{what} holds dates. "
            "Subtract a date of origin, as in Surv(exit - entry, event) or I((exit - entry).dt.days)."
        )
    if kind == "m":
        raise DataError(
            f"{what} holds durations, whose unit is not known. "
            "Divide it by pd.Timedelta(days=1), in a formula inside I()."
        )
    if kind not in "iufb" and np.ndim(value) == 1:
        cells = pd.Series(np.asarray(value, dtype=object))
        value = pd.to_numeric(cells, errors="coerce")
        text = np.flatnonzero(value.isna() & cells.notna())
        if len(text):
            raise DataError(
                f"{what} must be numeric but holds {cells[text[0]]!r} in {rows_named(labels[text[:1]])}. "
                "Correct it, or mark it as missing."
            )
    numbers = np.asarray(value, dtype=float)
    if not np.isfinite(numbers).all():
        bad = ~np.isfinite(numbers).reshape(len(numbers), -1).all(axis=1)
        first = numbers[~np.isfinite(numbers)][0]
        raise DataError(f"{what} is {first} in {rows_named(labels[bad])}. Correct those rows, or leave them out.")
    return numbers
