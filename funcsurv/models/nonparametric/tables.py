"""Tables of product-limit curves. A `state` is a cause's number, or 0 for being free of every cause."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv._typing import Array
from funcsurv.models.late_entry import is_late
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.results.inference import HypothesisTest, critical_value, tests_frame, two_sided_pvalue
from funcsurv.results.quantiles import first_crossing
from funcsurv.results.survival import cause_title, probability_limits

if TYPE_CHECKING:
    from funcsurv.results.summary import Grid

_PLAIN_TESTS = ("Log-rank test", "Gray's test")  # the table's own labels say as much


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


def errors_text(described: Described) -> str:
    if described.errors != "model-based":
        return described.errors
    return "jackknife" if described.causes else "Greenwood"


def summary_grids(
    described: Described, steps: Steps, means: Array, tests: Mapping[str, HypothesisTest], alpha: float
) -> list["Grid"]:
    from funcsurv.results.summary import cells

    event_names = list(map(cause_title, described.causes.labels)) if described.causes else ["events"]
    counts = pd.DataFrame(steps.totals, described.labels, ["rows", *event_names]).map("{:,.10g}".format)
    medians = quantiles(described, steps, 0, 0.5, alpha, "log-log")
    medians.columns = ["median", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    table = pd.concat([counts, medians, pd.DataFrame(means, described.labels, ["mean", "std err"])], axis=1)
    grids = [cells(table.set_axis(described.names), described.title)]
    if tests:
        grids.append(cells(tests_frame(tests, "test").drop(columns="method").rename(columns={"pvalue": "p"})))
    return grids


def summary_notes(described: Described, steps: Steps, origin: float, tests: Mapping[str, HypothesisTest]) -> list[Note]:
    """`origin` is when the means start."""
    end = steps.common_end(None)
    means = f"The mean is restricted to the times {origin:g} to {end:g}"
    if origin > described.origin:
        means += ", among those free of any event when the last group enters"
        if end <= origin:
            means = "There are no means, since the groups are never all followed at once"
    what = "free of any event" if described.causes else "to the event"
    layout = (
        f"The median and the mean are of the time {what}. The median's interval is from the log-log band, and NA is "
        f"not reached. {means}."
    )
    notes = [Note("table-layout", layout)]
    for name, test in tests.items():
        if np.isnan(test.pvalue):
            notes.append(Note("groups-untested", f"{test.method}.", Severity.CAUTION, name))
        elif test.method not in _PLAIN_TESTS:
            notes.append(Note("group-test", f"{test.method}."))
    return notes
