"""Other libraries' frames and columns, as pandas holds them."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv.exceptions import DataError

MANY_COLUMNS = 100  # beyond which pandas' cost for each column outweighs that of the values


def _with_tensors(value: Any, converted: Any) -> Any:
    """Arrow flattens a column of images for pandas, and they would pass for curves."""
    if isinstance(converted, pd.DataFrame):
        for field in value.schema:
            if hasattr(field.type, "shape"):
                converted[field.name] = _with_tensors(value[field.name], converted[field.name])
    elif len(getattr(getattr(value, "type", None), "shape", ())) > 1:
        tensors = value.combine_chunks() if hasattr(value, "chunks") else value
        cells = np.full(len(tensors), None)
        cells[converted.notna()] = np.fromiter(tensors.drop_null().to_numpy_ndarray(), dtype=object)
        return pd.Series(cells, converted.index, name=converted.name)
    return converted


def as_pandas(value: Any) -> Any:
    """A Polars or Arrow frame as a DataFrame, and such a column as a Series; anything else as it is."""
    if type(value).__module__.partition(".")[0] == "polars" and hasattr(value, "collect"):
        value = value.collect()
    if isinstance(value, pd.Series | pd.DataFrame) or not hasattr(value, "to_pandas"):
        return value
    try:
        converted = value.to_pandas()
    except ImportError:
        raise DataError("Reading a Polars frame or column needs pyarrow. Install it: pip install pyarrow") from None
    return _with_tensors(value, converted) if type(value).__module__.startswith("pyarrow") else converted


def consolidated(frame: pd.DataFrame) -> pd.DataFrame:
    """A wide frame with its columns stored together. pandas' parser leaves them apart, which slows every selection."""
    return frame.copy() if frame.shape[1] > MANY_COLUMNS else frame
