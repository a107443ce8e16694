"""Other libraries' frames and columns, as pandas holds them."""

from typing import Any

import pandas as pd

from funcsurv.exceptions import DataError


def as_pandas(value: Any) -> Any:
    """A Polars or Arrow frame as a DataFrame, and such a column as a Series; anything else as it is."""
    if type(value).__module__.partition(".")[0] == "polars" and hasattr(value, "collect"):
        value = value.collect()
    if isinstance(value, pd.Series | pd.DataFrame) or not hasattr(value, "to_pandas"):
        return value
    try:
        return value.to_pandas()
    except ImportError:
        raise DataError("Reading a Polars frame or column needs pyarrow. Install it: pip install pyarrow") from None
