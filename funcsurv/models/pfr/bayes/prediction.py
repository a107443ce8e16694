"""Posterior prediction."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._guard import with_guards
from funcsurv._messages import check_alpha
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.curves.storage import row_blocks
from funcsurv.models.pfr.bayes.draws import BayesFit
from funcsurv.models.pfr.families import Family
from funcsurv.models.pfr.problem import RowsToPredict


@with_guards
@dataclass(frozen=True, repr=False)
class PosteriorPrediction:
    """Predictions of a Bayesian fit, as `PFRBayesResults.get_prediction` returns them."""

    _family: Family
    _index: pd.Index
    _exog: Array
    _offset: Array
    _re_columns: Array
    _subjects: Array
    _score_variance: Array
    _draws: dict[str, Array]
    _own_effects: bool
    _seed: int

    def _predictors(self) -> Iterator[tuple[slice, Array]]:
        """Blocks of rows, draws by rows, with expected scores and no effects for a new subject."""
        coef = self._draws["coef"]
        effects = self._draws["effects"]
        for rows in progress(row_blocks(len(self._index), len(coef)), "Predicting"):
            predictor = coef @ self._exog[rows].T + self._offset[rows]
            if effects.size:
                subjects = self._subjects[rows]
                seen = self._re_columns[rows] * (subjects >= 0)[:, None]
                predictor += np.einsum("dik,ik->di", effects[:, subjects], seen)
            yield rows, predictor

    def _simulated(self) -> Iterator[tuple[Array, Array]]:
        """Blocks of draws of each row's mean, and of a new observation."""
        rng = np.random.default_rng(self._seed)
        for rows, predictor in self._predictors():
            unseen = self._re_columns[rows] * (self._subjects[rows] < 0)[:, None]
            between_sd = np.sqrt(np.einsum("ik,dkl,il->di", unseen, self._draws["cov_re"], unseen))
            between = between_sd * rng.normal(size=predictor.shape)
            predictor = predictor + np.sqrt(self._score_variance[rows]) * rng.normal(size=predictor.shape)
            usable = np.isfinite(predictor + between)
            subject_mean = self._family.mean(np.where(usable, predictor + between, 0))
            observation = self._family.draw(rng, subject_mean, np.ones(1), self._draws["scale"][:, None])
            mean = subject_mean if self._own_effects else self._family.mean(np.where(usable, predictor, 0))
            yield np.where(usable, mean, np.nan), np.where(usable, observation, np.nan)

    def _averages(self) -> tuple[Array, Array]:
        """The posterior means of each row's mean and of its linear predictor."""
        means = []
        predictors = []
        with np.errstate(invalid="ignore"):
            for _, predictor in self._predictors():
                means.append(self._family.mean(predictor).mean(axis=0))
                predictors.append(predictor.mean(axis=0))
        return np.concatenate(means), np.concatenate(predictors)

    @property
    def predicted_mean(self) -> pd.Series:
        """The posterior mean of each row, on the outcome's scale."""
        return pd.Series(self._averages()[0], self._index, name="mean")

    def draws(self) -> pd.DataFrame:
        """Posterior predictive draws of an observation of weight 1.

        Each row has its own draw of a new subject's effects, so use them a row at a time.

        Returns
        -------
        DataFrame
            Draws by the rows predicted.
        """
        return pd.DataFrame(np.hstack([observation for _, observation in self._simulated()]), columns=self._index)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Posterior means, with intervals from the posterior's quantiles.

        Parameters
        ----------
        alpha : float
            The intervals have level ``1 - alpha``.

        Returns
        -------
        DataFrame
            ``mean``, ``mean_se``, ``mean_ci_lower`` and ``mean_ci_upper``; and in every family ``obs_ci_lower`` and
            ``obs_ci_upper``, for a new observation of weight 1. Models with groups add ``known``, whether the row's
            subject had its own effects estimated.
        """
        check_alpha(alpha)
        levels = [alpha / 2, 1 - alpha / 2]
        blocks = [
            np.vstack([mean.std(axis=0), np.quantile(mean, levels, axis=0), np.quantile(observation, levels, axis=0)])
            for mean, observation in self._simulated()
        ]
        frame = self.predicted_mean.to_frame()
        frame[["mean_se", "mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]] = np.hstack(blocks).T
        if self._draws["effects"].size:
            frame["known"] = self._subjects >= 0
        return frame


def predictive(fit: BayesFit, rows: RowsToPredict, random_effects: bool, seed: int) -> PosteriorPrediction:
    """The posterior prediction for these rows, from their curves' expected scores and those scores' variance."""
    design = fit.design
    table = rows.table
    exog = rows.exog.copy()
    variance = np.zeros(len(rows.index))
    products = design.products if table is None else design.layout.replay(table)[0]
    for code, exposure in fit.exposures.items():
        if table is None:
            sample = design.term_data[code].curves
            copies = design.term_data[code].copies
        else:
            sample = design.layout.bases[code].source.replay(table)
            copies = np.arange(len(table))
        curve = exposure.latent(design, code, sample, copies, products)
        curve.fill(exog, np.zeros(exog.shape[1]))
        directions = curve.directions(fit.coef)
        n_blocks = directions.shape[1]
        covariances = directions.T @ curve.prior.covariance_times(directions)
        by_block = np.broadcast_to(covariances, (len(sample), n_blocks, n_blocks))
        variance += np.einsum("ia,iab,ib->i", curve.multipliers, by_block[copies], curve.multipliers)
    has_random = fit.problem.has_random
    columns = rows.re_columns if has_random else np.zeros((len(exog), 0))
    subjects = rows.subjects if has_random and random_effects else np.full(len(exog), -1)
    draws = {name: np.concatenate(list(fit.draws[name][:, :: fit.thin])) for name in ("coef", "scale", "cov_re")}
    draws["effects"] = np.concatenate(list(fit.draws["effects"]))
    # The thinned draws are recentred, so that predictions agree with params.
    draws["coef"] = draws["coef"] + fit.coef - draws["coef"].mean(axis=0)
    return PosteriorPrediction(
        fit.problem.family, rows.index, exog, rows.offset, columns, subjects, variance, draws, random_effects, seed
    )


def posterior_means(fit: BayesFit, rows: RowsToPredict, random_effects: bool) -> tuple[Array, Array]:
    """The posterior means of each row's mean and of its linear predictor."""
    return predictive(fit, rows, random_effects, 0)._averages()  # noqa: SLF001
