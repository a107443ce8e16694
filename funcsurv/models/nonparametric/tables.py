"""Tables of product-limit curves. A `state` is a cause's number, or 0 for being free of every cause."""

import numpy as np
import pandas as pd

from funcsurv._limits import check_memory
from funcsurv._typing import Array, Data
from funcsurv.exceptions import DataError
from funcsurv.formula.table import Table
from funcsurv.models.late_entry import is_late
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.results.inference import critical_value, two_sided_pvalue
from funcsurv.results.quantiles import first_crossing
from funcsurv.results.survival import probability_limits


def with_limits(estimate: Array, se: Array, state: int, alpha: float, conf_type: str, df: float) -> dict[str, Array]:
    lower, upper = probability_limits(estimate, critical_value(alpha, df) * se, conf_type)
    if not state:
        return {"survival": estimate, "se": se, "lower": lower, "upper": upper}
    lower = np.where(estimate == 0, 0, lower)
    upper = np.where(estimate == 0, 0, upper)
    return {"incidence": estimate, "se": se, "lower": lower, "upper": upper}


def at_event_times(described: Described, steps: Steps, state: int, alpha: float, conf_type: str) -> pd.DataFrame:
    labels = described.labels
    index = pd.MultiIndex.from_arrays([labels[steps.groups], steps.times], names=[labels.name, "time"])
    events = steps.events[:, state - 1] if state else steps.events.sum(axis=1)
    curves = with_limits(*steps.of_state(state), state, alpha, conf_type, described.df)
    return pd.DataFrame({"at_risk": steps.at_risk, "events": events, **curves}, index)


def at_times(
    described: Described, steps: Steps, state: int, times: Array, alpha: float, conf_type: str
) -> pd.DataFrame:
    labels = described.labels
    index = pd.MultiIndex.from_product([labels, times], names=[labels.name, "time"])
    estimate, se = steps.at(state, times)
    return pd.DataFrame(with_limits(estimate.T.ravel(), se.T.ravel(), state, alpha, conf_type, described.df), index)


def quantiles(described: Described, steps: Steps, state: int, q: float, alpha: float, conf_type: str) -> pd.DataFrame:
    table = at_event_times(described, steps, state, alpha, conf_type)
    if state:
        falling = 1 - table[["incidence", "upper", "lower"]].to_numpy()
    else:
        falling = table[["survival", "lower", "upper"]].to_numpy()
    rows = []
    for group, end in enumerate(steps.spans[:, 1]):
        in_group = steps.groups == group
        rows.append([first_crossing(steps.times[in_group], curve, 1 - q, end) for curve in falling[in_group].T])
    return pd.DataFrame(rows, described.labels, ["estimate", "lower", "upper"])


def late_entry_text(described: Described, steps: Steps) -> str | None:
    """What to tell the user if a group enters too late for the curves to be compared."""
    entries = steps.spans[:, 0]
    if not is_late(entries, steps.times).any():
        return None
    entry = float(entries.max())
    return (
        f"The group {described.names[entries.argmax()]} enters at {entry:g}, after events in another. Each curve and "
        f"median is for those free of any event at its own group's first entry. To compare them, "
        f"pass given={entry!r}."
    )


def restricted_means(
    described: Described, cohort: Cohort, state: int, origin: float, tau: float, alpha: float
) -> pd.DataFrame:
    """Each group's area among those free of any event at `origin`, and its difference from the first group's."""
    if origin > described.origin:
        cohort = cohort.given(origin)
    quantile = critical_value(alpha, described.df)
    areas, covariance = cohort.areas(state, origin, tau)
    se = np.sqrt(covariance.diagonal())
    difference = areas - areas[0]
    difference_se = np.sqrt(np.maximum(se**2 + se[0] ** 2 - 2 * covariance[0], 0))
    difference[0] = difference_se[0] = np.nan
    statistic = difference / np.where(difference_se > 0, difference_se, np.nan)
    columns = {
        "estimate": areas,
        "se": se,
        "lower": areas - quantile * se,
        "upper": areas + quantile * se,
        "difference": difference,
        "difference_se": difference_se,
        "difference_lower": difference - quantile * difference_se,
        "difference_upper": difference + quantile * difference_se,
        "pvalue": two_sided_pvalue(statistic, described.df),
    }
    table = pd.DataFrame(columns, described.labels)
    table.attrs["origin"] = origin
    table.attrs["tau"] = tau
    return table


def by_row(described: Described, values: Array, newdata: Data) -> tuple[Array, pd.Index]:
    """From a column of `values` for each group, a column for each new row; and the rows' labels."""
    if isinstance(newdata, list | tuple | float | int | np.ndarray):
        raise DataError("The first argument is new data. For the groups' own curves, pass times= or q= by name.")
    table = Table(newdata)
    source = described.source
    for name in source.variables:
        if name not in table:
            raise table.unknown(name)
    codes = source.replay(table).values if source.factors else np.zeros(len(table))
    if (codes < 0).any():
        row = table.index[codes < 0][0]
        raise DataError(f"Row {row} is in a group of {described.title} that the fit did not see.")
    check_memory(
        len(values) * len(codes),
        f"Predicting {len(codes):,} rows at {len(values):,} times",
        "Give a few times=, or leave out newdata to have a curve for each group.",
    )
    of_rows = values[:, np.nan_to_num(codes).astype(int)].astype(float, copy=False)
    of_rows[:, np.isnan(codes)] = np.nan
    return of_rows, table.index
