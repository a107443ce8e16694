"""What models of a survival response share: reading their rows, weights and clusters."""

from typing import Any, Self

import numpy as np

from funcsurv._messages import check_choice, counted, warn
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FuncsurvWarning, UndefinedError
from funcsurv.formula.design import Design
from funcsurv.formula.frame import Grouping, ModelFrame
from funcsurv.formula.layout import Layout
from funcsurv.models.base import Model
from funcsurv.numerics.risksets import RiskSets
from funcsurv.results.survival import checked_times

_FEW_CLUSTERS = 20
_LARGEST_COUNT = 10  # mean of whole-number weights from which they are taken for sampling weights


class SurvivalModel(Model):
    """A model of a `Surv` response."""

    _shared: tuple[str, ...] = ("_risk", "_strata")

    _has_sampling_weights = False
    _last_time = np.inf  # the end of follow-up, which some saved models lack

    def _read_rows(self, frame: ModelFrame, **arguments: Any) -> None:
        frame.add_arguments(**arguments)
        frame.drop_missing()
        self._outcome = outcome = frame.outcome()
        self._event_code = outcome.event_code
        self._strata, self._clusters = frame.grouping("strata"), frame.grouping("cluster")
        self.weights, self.offset = frame.numbers("weights"), frame.numbers("offset")
        self._risk = RiskSets(outcome.start, outcome.stop, outcome.event, self._strata.codes if self._strata else None)
        self._last_time = float(outcome.stop.max())

    @property
    def _has_counts(self) -> bool:
        return self.weights is not None and self._count_unit == 1 and bool(self.weights.mean() < _LARGEST_COUNT)

    def _learn(self, frame: ModelFrame, layout: Layout, absorbed: bool = True) -> Design:
        outcome = self._outcome
        # Start-stop rows repeat a subject's curve; other rows are one subject only if wholly alike.
        identity = [outcome.stop, outcome.event] if outcome.start is None else []
        identity += [] if self._clusters is None else [self._clusters.codes]
        events = self._event_total if self._has_counts else outcome.event.sum()
        return frame.design(layout, absorbed=absorbed, budget=int(events), identity=identity)

    def _subject_codes(self) -> Array:
        if self._clusters is not None:
            return self._clusters.codes
        curves = self._design.curve_data.values()
        if self._outcome.start is not None and any(len(each.sample) < len(each.copies) for each in curves):
            raise UndefinedError("The bootstrap resamples subjects, and these have several rows. Fit with cluster=.")
        return np.arange(len(self._index))

    def _resampled(self, rows: Array, subjects: Array) -> Self:
        other = super()._resampled(rows, subjects)
        other._outcome = outcome = self._outcome.take(rows)
        if not outcome.event.any():
            raise DataError("The sample has no events.")
        other.weights, other.offset = (None if each is None else each[rows] for each in (self.weights, self.offset))
        other._clusters = None if self._clusters is None else Grouping(subjects, self._clusters.levels)
        other._strata = None if self._strata is None else Grouping(self._strata.codes[rows], self._strata.levels)
        other._risk = RiskSets(
            outcome.start, outcome.stop, outcome.event, other._strata.codes if other._strata else None
        )
        return other

    def _individuals(self) -> Array | None:
        return self.weights if self._clusters is None and self._has_counts else None

    def _set_counts(self, counts: Array) -> None:
        self.weights = counts

    def _prediction_times(self, times: Any) -> Array:
        checked = checked_times(times, self._risk.times)
        if (checked > self._last_time).any():
            warn(
                f"Follow-up ends at {self._last_time:g}, and the data say nothing of time {checked.max():g}. "
                "The last value is carried forward. Check the units of times.",
                FuncsurvWarning,
            )
        return checked

    @property
    def endog(self) -> Array:
        """The response, as columns (time, event) or (start, stop, event)."""
        outcome = self._outcome
        return np.column_stack([each for each in (outcome.start, outcome.stop, outcome.event) if each is not None])

    def _plotting_times(self) -> Array:
        """The event times, and the two ends of follow-up."""
        outcome = self._outcome
        first = 0 if outcome.start is None else outcome.start.min()
        return np.unique([first, *self._risk.times, outcome.stop.max()])

    @property
    def _cluster_codes(self) -> Array | None:
        return None if self._clusters is None else self._clusters.codes

    @property
    def _event_total(self) -> float:
        event = self._outcome.event
        return float(event.sum() if self.weights is None else self.weights[event].sum() / self._count_unit)

    def _describe_errors(self, cov_type: str) -> str:
        if cov_type != "robust":
            return "model-based"
        return "robust" if self._clusters is None else f"robust, {counted(len(self._clusters.levels), 'cluster')}"

    @property
    def _count_unit(self) -> float:
        """The weight of one observation: 1 if the weights are counts, else their mean."""
        if self.weights is None or ((self.weights % 1 == 0).all() and not self._has_sampling_weights):
            return 1.0
        return float(self.weights.mean())

    def _for_errors(self, cov_type: str | None) -> tuple[Self, bool, list[str]]:
        """The model to fit, whether its errors are robust, and what the user should know about that."""
        check_choice("cov_type", cov_type, (None, "nonrobust", "robust"))
        robust = cov_type == "robust" or (cov_type is None and self._clusters is not None)
        model, notes = self, []
        # Under a sandwich, whole numbers are counts only if they could be copies of rows within clusters.
        if robust and self.weights is not None and (self._clusters is None or self.weights.mean() >= _LARGEST_COUNT):
            model = self._with_design(self._design)
            model._has_sampling_weights, model._selection = True, self._selection
        if self.weights is not None and (self._design.criteria or len(self._design.penalties())):
            how = "taken as counts of rows" if model._count_unit == 1 else "scaled to a mean of 1"
            notes.append(f"To choose r and the smoothing, the weights were {how}.")
        if not robust and self.weights is not None:
            notes.append('The errors take the weights as counts of rows. For sampling weights use cov_type="robust".')
        if not robust and self._clusters is not None:
            notes.append("The errors are model-based, as asked, so they take no account of the clusters.")
        if robust and self._clusters is None and self._outcome.start is not None:
            notes.append("The sandwich takes each row as a subject. If subjects have several rows, give cluster=.")
        if robust and self._clusters is not None:
            if len(self._clusters.levels) < 2:
                raise DataError("All rows are in one cluster, which leaves the sandwich undefined. Check cluster=.")
            if len(self._clusters.levels) < _FEW_CLUSTERS:
                notes.append(f"With only {len(self._clusters.levels)} clusters, robust errors tend to be too small.")
        return model, robust, notes
