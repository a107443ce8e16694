"""How well predicted means fit an outcome, by the scores that suit its family."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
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
    def of_new(cls, problem: MixedProblem, newdata: Any, means: pd.Series) -> tuple["MeanTarget", Array]:
        """And the rows that have a response and a prediction."""
        named, table = problem.call.arguments, problem.design.layout.table(newdata)
        if problem.call.formula is None or any(name is None and "weights" in key for key, name in named.items()):
            raise UndefinedError("The fit took its outcome or weights as arrays, so new data lack them. Use a formula.")
        frame = ModelFrame(table.data, "drop", {})
        frame.reuse_response(problem.call.response)
        present = {
            key: name
            for key, name in named.items()
            if name and key != "offset" and ("weights" in key or all(each in table for each in np.atleast_1d(name)))
        }
        frame.add_arguments(prediction=means.to_numpy(), **present)
        frame.drop_missing(loudly=True)
        data, units = read_observations(frame, problem.family), frame.grouping("groups") or frame.grouping("cluster")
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
        own = self.data
        data = Observations(own.family, own.y[rows], own.weights[rows], own.counts[rows], own.offset[rows])
        return MeanTarget(data, subsample(self.sampling, rows).sampling)

    def _mean(self, losses: Array) -> Score:
        total = self.sampling.mass @ self.data.weights
        value = float(self.sampling.mass @ (self.data.weights * losses) / total)
        return Score(value, self.data.weights * (losses - value) / total)

    def _deviances(self, means: Array) -> Array:
        family, y = self.data.family, self.data.y
        means = np.clip(means, 1e-15, 1 - 1e-15) if isinstance(family, Binomial) else means
        return 2 * (family.saturated(y) - family.kernel(y, family.predictor(means)))

    def scores(self, means: Array, blocks: Array | None = None) -> dict[str, Score]:
        y, weights, mass = self.data.y, self.data.weights, self.sampling.mass
        level = np.full(len(y), self._mean(y).value)
        if isinstance(self.data.family, Binomial):
            brier, null = (self._mean(y * (1 - each) ** 2 + (1 - y) * each**2) for each in (means, level))
            blocks = np.zeros(len(y), dtype=int) if blocks is None else blocks
            auc, as_case, as_control = pair_influence(
                ranks_of(means), mass * weights * y, mass * weights * (1 - y), blocks
            )
            loss = self._mean(self._deviances(means) / 2 - self.data.family.saturated(y))
            return {
                "auc": Score(auc, weights * (y * as_case + (1 - y) * as_control)),
                "brier": brier,
                "gain": brier.gain_over(null),
                "log_loss": loss,
            }
        squares, absolute = self._mean((y - means) ** 2), self._mean(np.abs(y - means))
        root = np.sqrt(squares.value)
        found = {"rmse": Score(root, squares.influence / (2 * root or np.nan)), "mae": absolute}
        deviance, null = (self._mean(self._deviances(each)) for each in (means, level))
        return (
            found
            | ({} if isinstance(self.data.family, Gaussian) else {"deviance": deviance})
            | {"gain": deviance.gain_over(null)}
        )

    def calibration(self, means: Array, bins: int | None, alpha: float) -> pd.DataFrame:
        y, sampling, is_share = self.data.y, self.sampling, isinstance(self.data.family, Binomial)
        mass, trials = sampling.mass * self.data.weights, sampling.row_counts * self.data.weights
        codes = bins_of(means, mass, bins, min(trials @ y, trials @ (1 - y)) if is_share else sampling.row_counts.sum())
        observed = np.bincount(codes, mass * y) / (totals := np.bincount(codes, mass))
        influence = self.data.weights * (y - observed[codes]) / totals[codes]
        se = np.sqrt(sampling.variances(influence[:, None] * (codes[:, None] == np.arange(len(totals)))))
        margin = critical_value(alpha, sampling.df_errors or np.inf) * se
        limits = probability_limits(observed, margin, "log-log") if is_share else (observed - margin, observed + margin)
        table = bin_frame(codes, sampling, means, mass, [observed, se, *limits])
        table.attrs = {"what": "probability" if is_share else "mean", "alpha": alpha}
        return table
