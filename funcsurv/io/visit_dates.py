"""Tell the dates of visits from a device's timestamps."""

import pandas as pd

_DAY = pd.Timedelta("1D")
_SAMPLE_ROWS = 1_000
_LONGEST_WEAR = 31 * _DAY  # beyond it, a few readings a day are follow-up
MOST_ROWS_A_VISIT = 4  # from this many rows a day, on average, a table is never one of visits


def local_dates(column: pd.Series) -> pd.Series:
    """The dates on their own clock. Stamps with several offsets from UTC come as text."""
    if column.dtype.kind == "M":
        return column.dt.tz_localize(None)
    return pd.to_datetime(column.str[:16], format="ISO8601", errors="coerce")


def are_visits(stamps: pd.Series, ids: pd.Categorical, wants_days: bool) -> bool:
    """Whether the rows are too few a day to be a device's. Within a month, `wants_days` makes them a device's."""
    first = local_dates(stamps.iloc[:_SAMPLE_ROWS]).dt.normalize()
    # A long recording shows itself in its first rows, which spares it the count.
    if first.count() == _SAMPLE_ROWS and first.nunique() * len(set(ids.codes[:_SAMPLE_ROWS])) < _SAMPLE_ROWS / 50:
        return False
    rows = pd.DataFrame({"id": ids.codes, "day": local_dates(stamps).dt.normalize().array}).dropna()
    visits = rows.drop_duplicates()
    by_person = visits.groupby("id")["day"]
    longest = (by_person.max() - by_person.min()).max()
    if longest > _LONGEST_WEAR:
        return len(rows) < MOST_ROWS_A_VISIT * len(visits)
    return longest > _DAY and len(rows) < 1.5 * len(visits) and not wants_days
