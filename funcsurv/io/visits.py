"""Dated visits, as curves over the time since each person's entry."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, counted, listed, suggestion, warn
from funcsurv.curves.parsing.names import is_point, stem_of
from funcsurv.exceptions import DataError, DataWarning, FuncsurvError
from funcsurv.io.days import DayOptions, is_stamps
from funcsurv.io.labels import labels_of
from funcsurv.io.long import grid_columns
from funcsurv.io.visit_dates import are_visits, local_dates

DAYS_IN = {"days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}
_DAY = pd.Timedelta("1D")
_FEWEST_EPOCHS = 24
_ENTRY_NAME = re.compile(
    r"(?:(?:date|dt)[\W_]?(?:of[\W_]?)?)?(?:entry|enrol\w*?|baseline|randomi[sz]\w+?|inclusion)(?:[\W_]?(?:date|dt))?",
    re.IGNORECASE,
)
_CLOCK_NAME = re.compile(r"(?:hour|minute|second)s?|index", re.IGNORECASE)


@dataclass(frozen=True)
class LongOptions:
    """The user's options for a long table with a key column or dates; None where not given."""

    key: str | None = None
    entry_date: str | None = None
    visit_unit: str | None = None

    def __post_init__(self) -> None:
        check_choice("visit_unit", self.visit_unit, (None, *DAYS_IN))
        for name, column in (("key", self.key), ("entry_date", self.entry_date)):
            if not isinstance(column, str | None):
                raise FuncsurvError(f"{name} takes the name of one column; got {column!r}.")

    @property
    def unit(self) -> str:
        return self.visit_unit or "days"

    @property
    def axis(self) -> str:
        return f"{self.unit} since entry"


def has_curve_in_row(table: pd.DataFrame) -> bool:
    """Whether each row holds a curve of its own, such as the minutes of a day, and so is more than one point."""
    stems = Counter("" if is_point(name) else stem_of(name) for name in table)
    is_wide = any(count >= _FEWEST_EPOCHS for stem, count in stems.items() if stem is not None)
    return is_wide or any(dtype.name == "curves" for dtype in table.dtypes)


def _entry_column(subjects: pd.DataFrame, options: LongOptions) -> str | None:
    name = options.entry_date
    if name is None:
        found = [name for name in subjects if _ENTRY_NAME.fullmatch(str(name)) and is_stamps(subjects[name])]
        return found[0] if len(found) == 1 else None
    if name not in subjects:
        raise DataError(f"The data have no column {name!r} of entry dates. {suggestion(name, subjects.columns)}")
    if not is_stamps(subjects[name]):
        raise DataError(
            f"The column {name!r} does not hold dates, which entry_date needs. Check its cells, or give the order of "
            "day, month and year (date_order=, --date-order)."
        )
    return name


def _entries(entry: pd.Series, people: pd.Index, ids: pd.Categorical, what: str) -> pd.Series:
    """The date of entry for each of the `ids`."""
    by_person = local_dates(entry).groupby(people.to_numpy())
    counts = by_person.nunique()
    unsettled = counts.index[counts != 1].intersection(ids.categories)
    if len(unsettled):
        raise DataError(
            f"{entry.name!r} is missing, or has several dates, for {counted(len(unsettled), 'id')} in {what}: "
            f"{listed(unsettled)}. Give each one date of entry, or remove them."
        )
    return by_person.first().reindex(np.asarray(ids))


def since_entry(
    table: pd.DataFrame,
    ids: pd.Categorical,
    subjects: pd.DataFrame,
    people: pd.Index,
    grid: str | None,
    options: LongOptions,
    days: DayOptions,
    what: str,
) -> tuple[pd.DataFrame, str | None]:
    """The table with time since entry in place of the dates of visits, and its grid. Other tables are as they were.

    `ids` label the table's rows, and `people` those of the `subjects`.
    """
    dated = [name for name in table if grid in (None, name) and is_stamps(table[name])]
    if not dated or table.empty or (grid is None and len(ids) <= len(ids.categories) and options.entry_date is None):
        return table, grid
    if grid is None and options.entry_date is None:
        named = [name for name in grid_columns(table) if not _CLOCK_NAME.fullmatch(str(name))]
        if any(table[name].dtype.kind in "iuf" for name in named):
            return table, grid
    is_asked = options.entry_date is not None and not days.given
    wants_days = options.entry_date is None and bool(days.given)
    if has_curve_in_row(table) or not (is_asked or any(are_visits(table[name], ids, wants_days) for name in dated)):
        return table, grid
    if len(dated) > 1:
        raise DataError(f"{what} has dates in {listed(map(repr, dated))}. Name that of the visit (grid=, --grid).")
    name, dates = dated[0], local_dates(table[dated[0]])
    has_clock = bool((dates > dates.dt.normalize()).any())
    entry = _entry_column(subjects, options)
    if entry is None:
        held = "visits on separate days" if has_clock else "dates without times of day"
        raise DataError(
            f"In {what}, {name!r} holds {held}. For curves over follow-up, name the subjects' column of entry dates "
            "(entry_date=, --entry-date). If there is none, add to this file a column of time since each subject's "
            "start, and name it as the grid (grid=, --grid)."
        )
    starts = _entries(subjects[entry], people, ids, what).set_axis(table.index)
    is_known = starts.notna()
    # The ids that the subjects lack are listed and left out by the join, so any start serves.
    starts = starts.fillna(dates.dt.normalize())
    # A draw on the morning of a landmark's day counts for that day, unless the times of day are needed.
    is_daily = not pd.DataFrame({"id": ids, "day": dates.dt.normalize().array}).dropna().duplicated().any()
    if is_daily:
        dates, starts = dates.dt.normalize(), starts.dt.normalize()
    times = (dates - starts) / _DAY / DAYS_IN[options.unit]
    if options.entry_date is None or options.visit_unit is None:
        warn(
            f"The curves of {what} are over {options.unit} since {entry!r}. Follow-up and landmarks must be in "
            f"{options.unit} too. To confirm or change this, give entry_date= and visit_unit= (--entry-date, "
            "--visit-unit).",
            DataWarning,
        )
    early = int((times[is_known] < 0).sum())
    if early:
        warn(f"{what} has {counted(early, 'visit')} before {entry!r}, kept at negative times.", DataWarning)
    return table.drop(columns=name).assign(**{options.axis: times}), options.axis


def with_follow_up(frame: pd.DataFrame, options: LongOptions, optional: Sequence[str] = ()) -> pd.DataFrame:
    """If visits were read, the frame with each of the subjects' other dates also as time since entry.

    The options that are named in `optional` need not apply.
    """
    if options.entry_date not in frame and "entry_date" in optional:
        return frame
    curves = [frame[name].array for name, dtype in frame.dtypes.items() if dtype.name == "curves"]
    entry = _entry_column(frame, options)
    if entry is None or not any(labels_of(curve).axis.name == options.axis for curve in curves):
        if any(getattr(options, name) and name not in optional for name in ("entry_date", "visit_unit")):
            raise FuncsurvError(
                "entry_date and visit_unit apply to dated visits, in a file of curves or in a REDCap export, and there "
                "are none. Give that file (curves=, --curves), or leave the options out."
            )
        return frame
    times = {}
    for name in frame:
        if name != entry and frame[name].dtype.kind == "M" and f"{name}_{options.unit}" not in frame:
            days = (local_dates(frame[name]) - local_dates(frame[entry])) / _DAY
            times[f"{name}_{options.unit}"] = days / DAYS_IN[options.unit]
    return frame.assign(**times)
