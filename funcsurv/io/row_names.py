"""Row names that were saved as a column, which in a long table would pass for a measure."""

import re

import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv.exceptions import DataWarning

# What pandas and readr call a column without a name, and what R's read.csv does.
_UNNAMED = re.compile(r"Unnamed: 0(?:\.\d+)*|\.\.\.1")
_UNNAMED_IN_R = re.compile(r"X(?:\.\d+)?")
_FEWEST_COUNTED = 4


def _is_row_names(column: pd.Series, is_first: bool) -> bool:
    if column.dtype.kind not in "iuf":
        return False
    name = str(column.name)
    if _UNNAMED_IN_R.fullmatch(name):  # also an accelerometer's axis
        steps = column.diff().dropna()
        return len(steps) >= _FEWEST_COUNTED and bool((steps > 0).all() and steps.median() == 1)
    return bool(_UNNAMED.fullmatch(name)) or (is_first and name == "column1")


def could_be_row_names(name: str) -> bool:
    return name == "column1" or bool(_UNNAMED.fullmatch(name) or _UNNAMED_IN_R.fullmatch(name))


def row_name_columns(table: pd.DataFrame, named: list[str | None], what: str) -> list[str]:
    """The columns to leave out, which are warned of. Those that the user has `named` are never among them.

    Sound row names are the index already. These have a blank or a repeat, or were read and saved again.
    """
    suspects = [name for name in table if could_be_row_names(str(name)) and name not in named]
    found = [name for name in suspects if _is_row_names(table[name], name == table.columns[0])]
    if found:
        warn(
            f"In {what}, {listed(map(repr, found))} is left out as row names. If it is a measure, give it another name "
            "in the header.",
            DataWarning,
        )
    return found
