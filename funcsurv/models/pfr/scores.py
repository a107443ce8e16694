"""How well predicted means fit an outcome, by the scores that suit its family."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from funcsurv._typing import Array, Data
from funcsurv.design.frame import ModelFrame
from funcsurv.design.survey_design import within_strata
from funcsurv.evaluation.calibration import bin_frame, bins_of
from funcsurv.exceptions import UndefinedError
from funcsurv.models.pfr.families import Binomial, Gaussian
from funcsurv.models.pfr.outcome import Observations, read_observations
from funcsurv.models.pfr.problem import MixedProblem
from funcsurv.numerics.scoring import Score, pair_influence, ranks_of
from funcsurv.results.inference import critical_value
from funcsurv.results.survival import probability_limits
from funcsurv.sampling.resampling import subsample
from funcsurv.sampling.rows import Sampling


@dataclass(frozen=True)
class MeanTarget:
    """A row counts by its weight in the sample, times its trials or its precision."""

    data: Observations
    sampling: Sampling

    @classmethod
    def of_new(cls, problem: MixedProblem, newdata: Data, means: pd.Series) -> tuple["MeanTarget", Array]:
        """The target in new data, and the positions of the rows that have both a response and a prediction."""
        named = problem.call.arguments
        table = problem.design.layout.table(newdata)
        if problem.call.formula is None or any(name is None and "weights" in key for key, name in named.items()):
            raise UndefinedError("The fit took its outcome or weights as arrays, so new data lack them. Use a formula.")
        frame = ModelFrame(table.data, "drop", {})
        frame.reuse_response(problem.call.response)
        present = {}
        for key, name in named.items():
            if not name or key == "offset":
                continue
            # Weights are needed; groupings are used if the new data have them.
            if "weights" in key or all(column in table for column in np.atleast_1d(name)):
                present[key] = name
        frame.add_arguments(prediction=means.to_numpy(), **present)
        frame.drop_missing(loudly=True)
        data = read_observations(frame, problem.family)
        units = frame.grouping("groups") or frame.grouping("cluster")
        sampling = Sampling(
            len(data.y),
            units,
            frame.codes("subject"),
            frame.numbers("survey_weights"),
            frame.numbers("freq_weights"),
            robust=True,
        )
        return cls(data, within_strata(frame, sampling)), frame.rows

    @classmethod
    def of(cls, problem: MixedProblem) -> "MeanTarget":
        return cls(problem.data, replace(problem.sampling, robust=True))

    def take(self, rows: Array) -> "MeanTarget":
        return MeanTarget(self.data.take(rows), subsample(self.sampling, rows).sampling)

    def _mean(self, losses: Array) -> Score:
        total = self.sampling.mass @ self.data.weights
        value = float(self.sampling.mass @ (self.data.weights * losses) / total)
        return Score(value, self.data.weights * (losses - value) / total)

    def _deviances(self, means: Array) -> Array:
        family = self.data.family
        y = self.data.y
        if isinstance(family, Binomial):
            means = np.clip(means, 1e-15, 1 - 1e-15)
        return 2 * (family.saturated(y) - family.kernel(y, family.predictor(means)))

    def scores(self, means: Array, blocks: Array | None = None) -> dict[str, Score]:
        """Score the predicted means. The AUC compares only rows in the same one of `blocks`."""
        y = self.data.y
        overall_mean = np.full(len(y), self._mean(y).value)
        if isinstance(self.data.family, Binomial):
            brier = self._brier(means)
            return {
                "auc": self._auc(means, blocks),
                "brier": brier,
                "gain": brier.gain_over(self._brier(overall_mean)),
                "log_loss": self._mean(self._deviances(means) / 2 - self.data.family.saturated(y)),
            }
        squares = self._mean((y - means) ** 2)
        rmse = np.sqrt(squares.value)
        scores = {"rmse": Score(rmse, squares.influence / (2 * rmse or np.nan)), "mae": self._mean(np.abs(y - means))}
        deviance = self._mean(self._deviances(means))
        if not isinstance(self.data.family, Gaussian):
            scores["deviance"] = deviance
        scores["gain"] = deviance.gain_over(self._mean(self._deviances(overall_mean)))
        return scores

    def _brier(self, means: Array) -> Score:
        y = self.data.y
        return self._mean(y * (1 - means) ** 2 + (1 - y) * means**2)

    def _auc(self, means: Array, blocks: Array | None) -> Score:
        y = self.data.y
        if blocks is None:
            blocks = np.zeros(len(y), dtype=int)
        mass = self.sampling.mass * self.data.weights
        auc, as_case, as_control = pair_influence(ranks_of(means), mass * y, mass * (1 - y), blocks)
        return Score(auc, self.data.weights * (y * as_case + (1 - y) * as_control))

    def calibration(self, means: Array, bins: int | None, alpha: float) -> pd.DataFrame:
        """Tabulate the observed mean, with its interval, in bins of the predicted `means`."""
        y = self.data.y
        sampling = self.sampling
        is_share = isinstance(self.data.family, Binomial)
        mass = sampling.mass * self.data.weights
        n_informative = sampling.row_counts.sum()
        if is_share:
            trials = sampling.row_counts * self.data.weights
            n_informative = min(trials @ y, trials @ (1 - y))
        codes = bins_of(means, mass, bins, n_informative)
        totals = np.bincount(codes, mass)
        observed = np.bincount(codes, mass * y) / totals
        influence = self.data.weights * (y - observed[codes]) / totals[codes]
        se = np.sqrt(sampling.variances(influence[:, None] * (codes[:, None] == np.arange(len(totals)))))
        margin = critical_value(alpha, sampling.df_errors or np.inf) * se
        limits = probability_limits(observed, margin, "log-log") if is_share else (observed - margin, observed + margin)
        table = bin_frame(codes, sampling, means, mass, [observed, se, *limits])
        table.attrs = {"what": "probability" if is_share else "mean", "alpha": alpha}
        return table
