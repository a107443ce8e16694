"""The results of a landmark model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from funcsurv._absent import required
from funcsurv._messages import counted, ignored_warnings, suggestion, warn
from funcsurv._typing import Array
from funcsurv.evaluation.calibration import draw_calibration
from funcsurv.evaluation.concordance import scoring_sampling
from funcsurv.evaluation.scores import Predicted, Target, labelled
from funcsurv.exceptions import DroppedRowsWarning, FollowUpWarning, FuncsurvError, UndefinedError
from funcsurv.formula.causes import Causes
from funcsurv.formula.table import Table
from funcsurv.models.competing import side_by_side
from funcsurv.models.cox.problem import CoxProblem
from funcsurv.models.exposure import intervals_in
from funcsurv.models.landmark import effects, plots, records
from funcsurv.models.landmark.plan import Plan, within_domains
from funcsurv.models.risks import calibration_of, fitted_marks, refuse_cause, scoring_frame
from funcsurv.plotting.styling import styled
from funcsurv.results.base import fit_of, sections_of
from funcsurv.results.report import Reported, Section, variables_of
from funcsurv.results.survival import cause_title, thinned
from funcsurv.saving.archive import save

if TYPE_CHECKING:
    from funcsurv.results.summary import Summary


class LandmarkResults(Reported):
    """A fitted landmark model, as `Landmark.fit` returns it.

    ``res[at]`` is the `CoxPHResults` or `CauseSpecificResults` of a landmark; in a stacked model all share one. New
    data have a row for each subject and whole curves, or come with their ``visits``; they are cut here. All times are
    on the follow-up clock.

    Attributes
    ----------
    model : Landmark
    landmarks : list of float
    horizon : float or None
    causes : list
        Empty for a plain event.
    """

    _title = "Landmark model"

    def __init__(
        self,
        model: Any,
        formula: str,
        plan: Plan,
        subjects: CoxProblem,
        fits: Mapping[float | None, Any],
        frame: pd.DataFrame | None,
    ) -> None:
        self.model, self._formula, self._plan, self._subjects, self._fits, self._frame = (
            model,
            formula,
            plan,
            subjects,
            dict(fits),
            frame,
        )
        self.landmarks, self.horizon = list(plan.at), plan.horizon
        self.causes = list(subjects.event_code.labels) if isinstance(subjects.event_code, Causes) else []
        for at, res in self._fits.items():
            for own in self._cox(res).values():
                fit_of(own).design.layout.prepare = None if at is None else partial(plan.cut, at)

    def __repr__(self) -> str:
        return f"<LandmarkResults: {self._formula}, at {self.landmarks}; see .summary()>"

    def __getitem__(self, at: Any) -> Any:
        at = self._plan.landmark(at)
        return self._fits[None if self._plan.is_stacked else at]

    def _cox(self, res: Any) -> dict[Any, Any]:
        return {cause: res[cause] for cause in res} if self.causes else {None: res}

    def _parts(self) -> dict[str, Any]:
        """Each Cox fit, by a heading."""
        return {
            ", ".join([*[f"at {at:g}" for at in [at] if at is not None], *[cause_title(cause)] * bool(self.causes)])
            or "stacked": own
            for at, res in self._fits.items()
            for cause, own in self._cox(res).items()
        }

    def summary(self, alpha: float = 0.05) -> "Summary":
        """The landmarks side by side, or the stacked model, with intervals of level ``1 - alpha``."""
        plan, first = self._plan, self._plan.at[0]
        notes = [
            f"Follow-up runs {'to its end' if plan.horizon is None else f'for {plan.horizon:g}'} after each landmark."
        ]
        notes += self._subjects.notes
        notes += [f"Cut at each landmark: {', '.join(plan.curves)}."] * bool(plan.curves)
        if plan.is_stacked:
            notes.append(
                f"The landmarks {', '.join(f'{each:g}' for each in plan.at)} are stacked. A term alone is its "
                f"effect at {first:g}, and its products with the landmark say how that changes. summary_frame "
                "gives the scalars' effects at each landmark."
            )
        return side_by_side.summary(
            self._title, self._formula, self._parts(), alpha, notes, "multiplies one smooth|Only pfr"
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The scalars' effects, with the columns of `CoxPHResults.contrast`, by landmark, any cause, and term."""
        tables = {
            (at, *[cause] * bool(self.causes)): effects.scalar_effects(fit_of(own), at, alpha)
            for at in self.landmarks
            for cause, own in self._cox(self[at]).items()
        }
        return pd.concat(tables, names=["landmark", *["cause"] * bool(self.causes), "term"])

    @styled
    def plot_effects(self, alpha: float = 0.05, ax: Any = None, *, ratio: bool = True) -> Any:
        """Draw each scalar's hazard ratio over the landmarks, and return the figure."""
        return plots.plot_effects(self.summary_frame(alpha), alpha, ratio, ax)

    # Prediction

    def _call(self, method: str, whole: pd.DataFrame, times: Any, at: Any, **options: Any) -> Any:
        res, at = self[at], self._plan.landmark(at)
        fits = [fit_of(each) for each in self._cox(res).values()]
        events = np.unique(np.concatenate([fit.baseline.times for fit in fits]))
        default = (
            thinned(events[(events > at) & (events <= self._plan.end(at))]) if method == "get_prediction" else events
        )
        rows = within_domains(self._plan.known_at(whole, at), fits[0].design, self._plan.curves)
        return getattr(res, method)(rows, self._plan.checked_times(times, at, default), given=at, **options)

    def _cause(self, cause: Any) -> dict[str, Any]:
        if not self.causes:
            refuse_cause(cause)
        return {"cause": 1 if cause is None else cause} if self.causes else {}

    def predict_survival(
        self, newdata: Any, times: Any = None, at: float | None = None, *, visits: Any = None
    ) -> pd.DataFrame:
        """The chance of staying free of any event, if a subject is so at the landmark; their outcome is not read.

        Parameters
        ----------
        newdata : DataFrame
        times : array_like, optional
            From the landmark to its horizon; by default the event times.
        at : float, optional
            The landmark, if there are several. A stacked model takes any time between its first and last.
        visits : DataFrame, optional
            The new subjects' visits, in the form that the fit took.

        Returns
        -------
        DataFrame
            Times by rows; NaN for a subject with no history by then.
        """
        return self._call("predict_survival", self._plan.whole(newdata, visits), times, at)

    def _incidence(self, whole: pd.DataFrame, times: Any, at: Any, cause: Any) -> pd.DataFrame:
        if options := self._cause(cause):
            return self._call("predict_incidence", whole, times, at, **options)
        return 1 - self._call("predict_survival", whole, times, at)

    def predict_incidence(
        self, newdata: Any, times: Any = None, at: float | None = None, cause: Any = None, *, visits: Any = None
    ) -> pd.DataFrame:
        """The risk of a `cause`, by default 1, or of a plain event; as for `predict_survival`."""
        return self._incidence(self._plan.whole(newdata, visits), times, at, cause)

    def get_prediction(
        self, newdata: Any, times: Any = None, at: float | None = None, cause: Any = None, *, visits: Any = None
    ) -> Any:
        """`predict_survival`, or with causes `predict_incidence`, with errors; ``.summary_frame()`` adds intervals.

        The errors take the subject's history as known.
        """
        return self._call("get_prediction", self._plan.whole(newdata, visits), times, at, **self._cause(cause))

    @styled
    def plot_history(
        self,
        subject: Any,
        curve: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        cause: Any = None,
        visits: Any = None,
    ) -> Any:
        """Draw one subject's history and, under it, the prediction from each landmark; return the figure.

        Parameters
        ----------
        subject : DataFrame or Series
            One row. If it has the response, landmarks after its follow-up are left out.
        curve : str, optional
            The history to draw; by default the first.
        alpha : float
            The bands have level ``1 - alpha``.
        ax : pair of Axes, optional
        cause, visits
            As for `get_prediction`.
        """
        whole, plan = self._plan.whole(subject, visits), self._plan
        if len(whole) != 1:
            raise FuncsurvError(f"plot_history draws one subject, but there are {len(whole):,} rows. Pass one.")
        if curve is not None and curve not in plan.curves:
            raise FuncsurvError(f"The model has no history {curve!r}. {suggestion(str(curve), plan.curves)}")
        clock = self._subjects.call.response[-2]
        end = (
            intervals_in(self._subjects, Table(whole), False)[1][0]
            if all(name in whole for each in self._subjects.call.response[:-1] for name in each.variables)
            else np.inf
        )
        with ignored_warnings(FollowUpWarning):
            predictions = {
                at: self._call("get_prediction", whole, None, at, **self._cause(cause)) for at in plan.at if at < end
            }
        what = f"incidence of {cause_title(self._cause(cause)['cause'])}" if self.causes else "survival"
        name = curve or next(iter(plan.curves), None)
        return plots.plot_history(None if name is None else whole[name], predictions, end, clock.code, what, alpha, ax)

    # Scores

    def _risks(self, newdata: Any, cause: Any, at: float) -> Callable[[Array], Array]:
        whole = self._plan.whole(newdata)
        return lambda times: self._incidence(whole, times, at, cause).to_numpy()

    def _predicted(self, newdata: Any, cause: Any, at: float, visits: Any) -> Predicted:
        problem = self._subjects
        if newdata is None:
            whole, outcome, sampling = (
                required(self._frame).iloc[problem.rows.positions],
                problem.outcome,
                problem.sampling,
            )
        else:
            whole = self._plan.whole(newdata, visits)
            frame = scoring_frame(problem, Table(whole), np.zeros(len(whole)))
            outcome, sampling, whole = (
                frame.outcome(problem.event_code),
                scoring_sampling(frame),
                whole.iloc[frame.rows],
            )
        is_fitted = fitted_marks(problem, whole.index, outcome.stop)
        if isinstance(coding := outcome.event_code, Causes):
            outcome = outcome.of_cause(coding.code_of(self._cause(cause)["cause"]))
        if not len(rows := self._plan.at_risk(outcome, at)):
            raise UndefinedError(f"None of these subjects is at risk at the landmark {at:g}.")
        if (is_unknown := np.isnan(self._risks(whole.iloc[rows], cause, at)(np.array([at]))[0])).any():
            warn(
                f"{counted(int(is_unknown.sum()), 'subject')} left out at the landmark {at:g}, for missing values.",
                DroppedRowsWarning,
            )
        rows = rows[~is_unknown]
        return Predicted(
            Target.of(outcome, sampling).from_time(at, rows),
            self._risks(whole.iloc[rows], cause, at),
            rows,
            is_fitted[rows],
        )

    def evaluate(
        self, newdata: Any = None, times: Any = None, at: float | None = None, *, cause: Any = None, visits: Any = None
    ) -> pd.DataFrame:
        """`CoxPHResults.evaluate` among those at risk at a landmark, or at each; indexed by landmark and time.

        Each landmark is scored at those of the `times` that it predicts, by default at its horizon.
        """
        plan = self._plan if at is None else replace(self._plan, at=(self._plan.landmark(at),))
        tables = {
            each: self._predicted(newdata, cause, each, visits).table(own)
            for each, own in plan.times_by_landmark(times).items()
        }
        return labelled(
            pd.concat(tables, names=["landmark"]), all(each.attrs["optimistic"] for each in tables.values())
        )

    def calibration(
        self,
        newdata: Any = None,
        time: float | None = None,
        at: float | None = None,
        *,
        bins: int | None = None,
        alpha: float = 0.05,
        cause: Any = None,
        visits: Any = None,
    ) -> pd.DataFrame:
        """`CoxPHResults.calibration` among those at risk at a landmark, by default at its horizon."""
        at = self._plan.landmark(at)
        time = self._plan.end(at) if time is None and self.horizon is not None else time
        return calibration_of(self._predicted(newdata, cause, at, visits), time, bins, alpha)

    @styled
    def plot_calibration(
        self, newdata: Any = None, time: float | None = None, at: float | None = None, ax: Any = None, **options: Any
    ) -> Any:
        """Draw `calibration`, whose arguments it takes, and return the figure."""
        return draw_calibration({"": self.calibration(newdata, time, at, **options)}, ax)

    # Files

    def _sections(self) -> Iterator[Section]:
        yield Section("Hazard ratios by landmark", [self.plot_effects])
        for name, own in self._parts().items():
            yield from (
                Section(f"{heading}: {name}", parts) for heading, parts, code in sections_of(own) if code != "at-means"
            )

    def _variables(self) -> list[str]:
        return variables_of(next(iter(self._fits.values())))

    def save(self, path: str | Path, data: bool = True) -> None:
        """Write the fits to one file, as `CoxPHResults.save` does. Once loaded, they score only new data."""
        save(path, *records.records(self._formula, self._plan, self._subjects, self._fits, data))
