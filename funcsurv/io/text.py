"""Read delimited text."""

from pathlib import Path

import pandas as pd

from funcsurv.exceptions import DataError


def read_csv(path: str | Path) -> pd.DataFrame:
    """A UTF-8, comma-separated file with a header row; it may be gzipped."""
    try:
        header = pd.read_csv(path, header=None, nrows=1, dtype=str).iloc[0].dropna()
        frame = pd.read_csv(path, low_memory=False)
    except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise DataError(f"Cannot read {path} as UTF-8 CSV: {str(error).strip()}. Save it in that form.") from None
    if header.duplicated().any():
        raise DataError(f"{path} has two columns named {header[header.duplicated()].iloc[0]!r}. Rename one.")
    if len(header) < 2:
        raise DataError(f"The first line of {path} has no commas. It must hold the column names, between commas.")
    return frame.rename(columns=str.strip)
