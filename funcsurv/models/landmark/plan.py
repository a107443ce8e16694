"""What a landmark model does to its data: whom it keeps, and how it cuts their curves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv._typing import Array
from funcsurv.curves.column.array import Curves, column_of
from funcsurv.curves.history import up_to
from funcsurv.curves.labels import Label
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FuncsurvError, FuncsurvWarning
from funcsurv.formula.response import Outcome
from funcsurv.formula.table import Table
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import checked_times
from funcsurv.terms.curve_source import CurveSource

# The columns that a landmark's rows are given.
START, STOP, STATUS, SUBJECT = "landmark", "landmark_stop", "landmark_status", "landmark_subject"


def as_frame(data: Any) -> pd.DataFrame:
    table = Table(data)
    return (
        table.data if isinstance(table.data, pd.DataFrame) else pd.DataFrame({name: table[name] for name in table.data})
    )


def with_visits(data: pd.DataFrame, visits: Any, names: list[str], key: str, clock: str) -> pd.DataFrame:
    """With a curve for each of these columns of the visits."""
    visits = as_frame(visits)
    for frame, column, what in ((data, key, "data"), (visits, key, "visits"), (visits, clock, "visits")):
        if column not in frame:
            raise DataError(
                f"The {what} have no column {column!r}. Name the subjects with id=, and the visits' times with grid=."
            )
    for name in names:
        data = data.drop(columns=name, errors="ignore").join(
            Curves.from_long(visits.dropna(subset=name), id=key, grid=clock, value=name), on=key
        )
    return data


@dataclass(frozen=True)
class Plan:
    """`curves` are cut at each landmark. A stacked model also has those in `rescaled` run from 0 to 1, from `origin`.

    `visit_columns` are those of the subject and of the time in a table of visits, if the curves came from one.
    """

    at: tuple[float, ...]
    horizon: float | None
    is_stacked: bool
    curves: list[str]
    rescaled: Mapping[str, float]
    visit_columns: tuple[str, str]

    def landmark(self, at: Any) -> float:
        """A stacked model predicts from any time between its landmarks."""
        if at is None and len(self.at) > 1:
            raise FuncsurvError(
                f"Say from which landmark, with at= or --at: {listed((f'{each:g}' for each in self.at), 10)}."
            )
        time = self.at[0] if at is None else float(checked_times([at], np.zeros(0), "at")[0])
        known = [each for each in self.at if np.isclose(each, time, rtol=1e-9, atol=0)]
        if not (known or (self.is_stacked and self.at[0] < time < self.at[-1])):
            raise FuncsurvError(
                f"at must {'lie between' if self.is_stacked else 'be one of'} the landmarks, "
                f"{listed((f'{each:g}' for each in self.at), 10)}."
            )
        return known[0] if known else time

    def end(self, at: float) -> float:
        return at + (np.inf if self.horizon is None else self.horizon)

    def checked_times(self, times: Any, at: float, default: Array) -> Array:
        times = checked_times(times, default[(default > at) & (default <= reach(np.array(self.end(at))))])
        if len(times) and (reach(times).min() < at or times.max() > reach(np.array(self.end(at)))):
            raise DataError(
                f"times are on the follow-up clock, so from the landmark {at:g} they must lie between {at:g} and "
                f"{self.end(at):g}. Add the landmark to them, or fit a longer horizon."
            )
        return times

    def times_by_landmark(self, times: Any) -> dict[float, Array | None]:
        """For each landmark, those of the times that it predicts; by default its horizon."""
        if times is None:
            return {at: None if self.horizon is None else np.array([self.end(at)]) for at in self.at}
        times = checked_times(times, np.zeros(0))
        found = {at: times[(times > at) & (times <= reach(np.array(self.end(at))))] for at in self.at}
        if not len(times) or not np.isin(times, np.concatenate(list(found.values()))).all():
            raise DataError(
                "times are on the follow-up clock. Each must follow a landmark, by no more than the horizon."
            )
        return {at: own for at, own in found.items() if len(own)}

    def at_risk(self, outcome: Outcome, at: float) -> Array:
        edge = reach(np.array(at))
        return np.flatnonzero((outcome.stop > edge) & (True if outcome.start is None else outcome.start <= edge))

    def whole(self, data: Any, visits: Any = None) -> pd.DataFrame:
        """The data with each curve as a column. Its wide columns go, since the later ones would tell the future."""
        frame = as_frame(data)
        if visits is not None:
            frame = with_visits(
                frame, visits, [name for name in self.curves if name in as_frame(visits)], *self.visit_columns
            )
        for name in self.curves:
            sample = (source := CurveSource(name, None)).learn(table := Table(frame), {})
            if source.has_default_grid or sample.surface is not None:
                raise DataError(
                    f"{name} has no points on the follow-up clock. Make it a Curves column with its times, or name "
                    "it in baseline=."
                )
            frame = frame.drop(columns=source.wide_columns(table)).assign(**{name: column_of(sample)})
        return frame

    def known_at(self, frame: pd.DataFrame, at: float) -> pd.DataFrame:
        """Of a `whole` frame."""
        columns = {}
        for name in self.curves:
            sample = up_to(CurveSource(name, None).learn(Table(frame), {}), at)
            if name in self.rescaled:
                grid = (sample.grid - self.rescaled[name]) / (at - self.rescaled[name])
                sample = replace(
                    sample, grid=grid, labels=replace(sample.labels, axis=Label("share of the history", is_guess=True))
                )
            columns[name] = column_of(sample)
        return frame.assign(**columns, **{START: at})

    def cut(self, at: float, table: Table) -> Table:
        """New rows, as one landmark's own model must see them."""
        return table if START in table else Table(self.known_at(self.whole(table.data), at))

    def rows(self, frame: pd.DataFrame, outcome: Outcome, at: float) -> pd.DataFrame:
        """Those at risk, followed from the landmark to the horizon. `frame` has a row for each of the outcome's."""
        if not len(kept := self.at_risk(outcome, at)):
            raise DataError(f"No one is at risk at the landmark {at:g}. Check its units.")
        own, coding = outcome.take(kept), outcome.event_code
        codes = (1 * own.event if own.causes is None else own.causes) * (own.stop <= reach(np.array(self.end(at))))
        if not codes.any():
            raise DataError(f"No one has an event within the horizon of the landmark {at:g}. Choose an earlier one.")
        status = codes if isinstance(coding, int) else pd.Series([coding.censored, *coding.labels]).to_numpy()[codes]
        return self.known_at(frame.iloc[kept], at).assign(
            **{STOP: np.minimum(own.stop, self.end(at)), STATUS: status, SUBJECT: kept}
        )


def within_domains(frame: pd.DataFrame, design: Design, curves: list[str]) -> pd.DataFrame:
    """Without any visits that fall before the landmark, but well after the last that a term was fitted to."""
    for block in design.blocks:
        term = block.basis
        end = term.domain_end()
        if end is None:
            continue
        for name in set(term.source.curve_names) & set(curves):
            sample = CurveSource(name, None).learn(Table(frame), {})
            if sample.long()[1].max(initial=-np.inf) > reach(end):
                warn(
                    f"{term.label} was fitted to visits up to {term.grid[-1]:g}, so new ones after {end:g} are left "
                    "out.",
                    FuncsurvWarning,
                )
                frame = frame.assign(**{name: column_of(up_to(sample, end))})
    return frame
