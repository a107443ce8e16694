"""Steps that accelerometers' layouts share."""

import re

import numpy as np
import pandas as pd

from funcsurv.exceptions import DataError
from funcsurv.io.cells import PADDING, is_gap, is_number
from funcsurv.io.devices.export import Export

DATE = re.compile(r"\d{1,4}[-/.] ?\w+\.?[-/.] ?\d{1,4}")
CLOCK = re.compile(r"\d\d?:\d\d")
_DASHES = re.compile("[-\u2013\u2014]+")


def starts_with_units(cells: pd.DataFrame) -> bool:
    """Whether the first row has dashes or words and no number, as a row of units does."""
    first = [cell.strip(PADDING) for cell in cells.iloc[0]]
    return not any(map(is_number, first)) and any(_DASHES.fullmatch(cell) or not is_gap(cell) for cell in first)


def doubtful_epoch(export: Export, line: int) -> DataError:
    return export.error(
        line,
        "the line has no numbers, and the times of the later epochs depend on whether it is one. Delete it if it "
        "holds units, or write NaN for the missing value.",
    )


def counted_stamps(export: Export, lines: pd.Index, start: pd.Timestamp, epoch: pd.Timedelta) -> pd.Series:
    """The stamps of rows that have none. An empty line among them may be a lost epoch, so it is refused."""
    steps = np.diff(lines)
    if len(steps) and steps.max() > steps.min():
        raise export.error(
            lines[np.argmax(steps > steps.min())] + 1,
            "the line is empty, and the times of the later epochs depend on whether it is one. Delete it, or write "
            "NaN for the missing count.",
        )
    return pd.Series(pd.date_range(start, periods=len(lines), freq=epoch), index=lines)


def dated_clocks(export: Export, dates: pd.Series, clocks: pd.Series, order: str | None = None) -> pd.Series:
    """Timestamps from a column of dates and one of times of day."""
    days = dates.str.strip().str.replace("[ T]00:00:00$", "", regex=True)  # a workbook's dates have a midnight
    return export.stamps(days + " " + clocks.str.strip(), order)


def raw_signal(export: Export, device: str) -> DataError:
    return DataError(
        f"{export.name} holds {device}'s raw signal, not epochs. Export it in epochs, or give a function that reads "
        "and summarises it (reader=)."
    )


def counts(export: Export, column: pd.Series) -> pd.Series:
    """A column of counts. They are whole, so a mark before three digits may be a spreadsheet's grouping."""
    grouped = [cell for cell in column.unique() if re.fullmatch(r" *[1-9]\d{0,2}[.,]\d{3} *", cell)]
    if grouped and export.options.decimal is None:
        raise export.error(
            (column == grouped[0]).idxmax(),
            f"the mark in the count {grouped[0]!r} could be for decimals or thousands. Give the decimal mark, ',' or "
            "'.' (decimal=, --decimal).",
        )
    return export.numbers(column)
