"""What a landmark model does to its data: whom it keeps, and how it cuts their curves."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._messages import listed, warn
from funcsurv._typing import Array, Data, Times
from funcsurv.curves.column.array import column_of, own_sample
from funcsurv.curves.history import up_to
from funcsurv.curves.labels import Label
from funcsurv.curves.sample import CurveSample
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, DataWarning, FormulaError, FuncsurvError
from funcsurv.formula.response import Outcome
from funcsurv.formula.table import Table
from funcsurv.models.landmark.visits import with_visits
from funcsurv.numerics.risksets import reach
from funcsurv.results.survival import checked_times
from funcsurv.terms.curve_source import CurveSource

# The columns that a landmark's rows are given.
START = "landmark"
STOP = "landmark_stop"
STATUS = "landmark_status"
SUBJECT = "landmark_subject"

_SHARE = Label("share of the history", is_guess=True)  # the axis of a curve that a stacked model has put on [0, 1]

_VISITS_ADVICE = "If its history is in a table of visits, pass that as visits= to a method of the whole landmark model."


def time_of_day_error(name: str) -> DataError:
    return DataError(
        f"{name} runs over the time of day or another cycle, not over follow-up, so it cannot be cut at a landmark. "
        f"If it was measured before follow-up, pass baseline={name!r} (on the command line, --uncut {name})."
    )


def as_frame(data: Data) -> pd.DataFrame:
    table = Table(data)
    if isinstance(table.data, pd.DataFrame):
        return table.data
    return pd.DataFrame({name: table[name] for name in table.data})


def _histories(frame: pd.DataFrame, name: str) -> CurveSample:
    return CurveSource(name, None).learn(Table(frame), {})


@dataclass(frozen=True)
class Plan:
    """The landmarks and the horizon, and the curves that are cut at them."""

    at: tuple[float, ...]
    horizon: float | None
    is_stacked: bool
    curves: list[str]
    rescaled: Mapping[str, float]  # the curves that a stacked model puts on [0, 1], each with the time that becomes 0
    visit_columns: tuple[str, str]  # of the subject and of the time, in a table of visits

    def landmark(self, at: float | None) -> float:
        """The landmark that the user means by `at`. A stacked model also takes any time between its landmarks."""
        choices = listed((f"{landmark:g}" for landmark in self.at), 10)
        if at is None:
            if len(self.at) > 1:
                raise FuncsurvError(f"Say from which landmark, with at= or --at: {choices}.")
            return self.at[0]
        time = float(checked_times([at], np.zeros(0), "at")[0])
        for landmark in self.at:
            if np.isclose(landmark, time, rtol=1e-9, atol=0):
                return landmark
        if self.is_stacked and self.at[0] < time < self.at[-1]:
            return time
        rule = "lie between" if self.is_stacked else "be one of"
        raise FuncsurvError(f"at must {rule} the landmarks, {choices}.")

    def end(self, at: float) -> float:
        """The time at which follow-up from this landmark stops."""
        return at + (np.inf if self.horizon is None else self.horizon)

    def _predicted_from(self, at: float, times: Array) -> Array:
        """Those of the times that lie after this landmark and within its horizon."""
        return times[(times > at) & (times <= reach(np.array(self.end(at))))]

    def checked_times(self, times: Times | None, at: float, default: Array) -> Array:
        """The times to predict at from this landmark; if none are given, those of `default` that it reaches."""
        times = checked_times(times, self._predicted_from(at, default))
        if len(times) and (reach(times).min() < at or times.max() > reach(np.array(self.end(at)))):
            raise DataError(
                f"times are on the follow-up clock, so from the landmark {at:g} they must lie between {at:g} and "
                f"{self.end(at):g}. Add the landmark to them, or fit a longer horizon."
            )
        return times

    def times_by_landmark(self, times: Times | None) -> dict[float, Array | None]:
        """For each landmark, those of the times that it predicts; by default its horizon."""
        if times is None:
            return {at: None if self.horizon is None else np.array([self.end(at)]) for at in self.at}
        times = checked_times(times, np.zeros(0))
        found = {at: self._predicted_from(at, times) for at in self.at}
        if not len(times) or not np.isin(times, np.concatenate(list(found.values()))).all():
            raise DataError(
                "times are on the follow-up clock. Each must follow a landmark, by no more than the horizon."
            )
        return {at: predicted for at, predicted in found.items() if len(predicted)}

    def at_risk(self, outcome: Outcome, at: float) -> Array:
        """The positions of the rows that have entered by this landmark, and are followed beyond it."""
        edge = reach(np.array(at))
        is_at_risk = outcome.stop > edge
        if outcome.start is not None:
            is_at_risk &= outcome.start <= edge
        return np.flatnonzero(is_at_risk)

    def whole(self, data: Data, visits: Data | None = None) -> pd.DataFrame:
        """The data with each curve as a column. Its wide columns go, since the later ones would tell the future."""
        frame = as_frame(data)
        if visits is not None:
            visits = as_frame(visits)
            from_visits = [name for name in self.curves if name in visits]
            frame = with_visits(frame, visits, from_visits, *self.visit_columns)
        for name in self.curves:
            source = CurveSource(name, None)
            table = Table(frame)
            try:
                sample = source.learn(table, {})
            except FormulaError as error:
                raise FormulaError(f"{error} {_VISITS_ADVICE}") from None
            except DataError:
                if name in frame and frame[name].dtype.kind in "iuf":
                    raise DataError(f"{name} is one number for each row, and no history. {_VISITS_ADVICE}") from None
                raise
            if source.has_default_grid or sample.surface is not None:
                raise DataError(
                    f"{name} has no points on the follow-up clock. Make it a Curves column with its times, or name "
                    "it in baseline=."
                )
            if sample.labels.axis.is_clock:
                raise time_of_day_error(name)
            if sample.labels.axis == _SHARE:
                sample = self._on_the_clock(sample, frame, name)
            frame = frame.drop(columns=source.wide_columns(table)).assign(**{name: column_of(sample)})
        return frame

    def _on_the_clock(self, sample: CurveSample, frame: pd.DataFrame, name: str) -> CurveSample:
        """The histories of a stacked model's own rows, taken back from [0, 1] to the follow-up clock."""
        if START not in frame or name not in self.rescaled:
            raise DataError(f"{name} is in shares of each history, as a stacked model left it. Pass the whole curves.")
        origin = self.rescaled[name]
        rows, shares, values = sample.long()
        times = origin + shares * (frame[START].to_numpy(dtype=float)[rows] - origin)
        labels = replace(sample.labels, axis=Label())
        return replace(CurveSample.from_long(len(sample), rows, times, values), labels=labels)

    def known_at(self, frame: pd.DataFrame, at: float) -> pd.DataFrame:
        """A `whole` frame with its curves cut at this landmark, and with the landmark as a column."""
        columns = {}
        for name in self.curves:
            sample = up_to(_histories(frame, name), at)
            if name in self.rescaled:
                origin = self.rescaled[name]
                labels = replace(sample.labels, axis=_SHARE)
                sample = replace(sample, grid=(sample.grid - origin) / (at - origin), labels=labels)
            columns[name] = column_of(sample)
        return frame.assign(**columns, **{START: at})

    def are_stacked_rows(self, frame: pd.DataFrame) -> bool:
        """Whether these are a stacked model's own rows: each has its landmark, and no point of a curve after it."""
        if not self.is_stacked or START not in frame or frame[START].dtype.kind not in "iuf":
            return False
        landmarks = frame[START].to_numpy(dtype=float, na_value=np.nan)
        if not ((landmarks >= self.at[0]) & (landmarks <= self.at[-1])).all():
            return False
        if self.curves and not self.rescaled and SUBJECT not in frame:
            return False
        for name in self.curves:
            sample = own_sample(frame[name]) if name in frame else None
            if sample is None:
                return False
            if name in self.rescaled:
                is_cut = sample.labels.axis == _SHARE
            else:
                rows, times, _ = sample.long()
                is_cut = bool((times <= reach(landmarks[rows])).all())
            if not is_cut:
                return False
        return True

    def rows(self, frame: pd.DataFrame, outcome: Outcome, at: float) -> pd.DataFrame:
        """Those at risk, followed from the landmark to the horizon. `frame` has a row for each of the outcome's."""
        kept = self.at_risk(outcome, at)
        if not len(kept):
            raise DataError(f"No one is at risk at the landmark {at:g}. Check its units.")
        outcome = outcome.take(kept)
        end = self.end(at)
        codes = outcome.event.astype(int) if outcome.causes is None else outcome.causes
        codes = np.where(self.is_within_horizon(outcome, at), codes, 0)  # later events are censored at the horizon
        coding = outcome.event_code
        status = codes if isinstance(coding, int) else pd.Series([coding.censored, *coding.labels]).to_numpy()[codes]
        response = {STOP: np.minimum(outcome.stop, end), STATUS: status, SUBJECT: kept}
        return self.known_at(frame.iloc[kept], at).assign(**response)

    def is_within_horizon(self, outcome: Outcome, at: float) -> Array:
        """Marks the rows that end by this landmark's horizon."""
        return outcome.stop <= reach(np.array(self.end(at)))


def within_domains(frame: pd.DataFrame, design: Design, curves: list[str]) -> pd.DataFrame:
    """New rows without the visits that fall before the landmark, but well after the last that a term was fitted to."""
    for block in design.blocks:
        term = block.basis
        end = term.domain_end()
        if end is None:
            continue
        for name in set(term.source.curve_names) & set(curves):
            sample = _histories(frame, name)
            last_visit = sample.long()[1].max(initial=-np.inf)
            if last_visit > reach(np.array(end)):
                warn(
                    f"{term.label} was fitted to visits up to {term.grid[-1]:g}, so new ones after {end:g} are left "
                    "out.",
                    DataWarning,
                )
                frame = frame.assign(**{name: column_of(up_to(sample, end))})
    return frame
