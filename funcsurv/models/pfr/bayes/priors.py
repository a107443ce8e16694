"""The priors of a Bayesian fit."""

from dataclasses import dataclass, fields

import numpy as np

from funcsurv._messages import is_positive
from funcsurv._tuning import HALF_T_DF
from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError


@dataclass(frozen=True)
class Priors:
    """Scales of the priors of `PFR.fit_bayes`, in the data's units. One left as None follows the data.

    Below, the *unit* is the outcome's standard deviation in a Gaussian model, and 1 otherwise. Half-t
    priors have 3 degrees of freedom.

    Parameters
    ----------
    coef_sd : float, optional
        Of the normal prior on each unpenalised coefficient; by default 10 units over its column's standard
        deviation. The intercept's is centred on the mean outcome, at the columns' means.
    residual_sd : float, optional
        Half-t scale of the residual standard deviation; by default 1 unit.
    subject_sd : float, optional
        Half-t scale of each random effect's standard deviation; by default 1 unit over its column's size.
    smooth_sd : float, optional
        Half-t scale of the standard deviation of a random walk's steps. By default, that at which the
        best-informed penalised direction moves the outcome by 1 unit.
    score_sd : float, optional
        Half-t scale of the true scores' standard deviations; by default each observed score's.
    noise_sd : float, optional
        Median of the log-normal prior (0.05 on the log scale) on the scores' measurement error. The scores do
        not identify it, so by default it comes from the variance in the components left out.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.Priors(coef_sd=2.5).coef_sd
    2.5
    """

    coef_sd: float | None = None
    residual_sd: float | None = None
    subject_sd: float | None = None
    smooth_sd: float | None = None
    score_sd: float | None = None
    noise_sd: float | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if value is not None and not is_positive(value):
                raise FuncsurvError(f"{field.name} must be a positive number or None; got {value!r}.")


def log_half_t(sd: Array | float, scale: Array | float) -> Array:
    """The log density of a half-t standard deviation, up to a constant."""
    return -(HALF_T_DF + 1) / 2 * np.log1p((sd / scale) ** 2 / HALF_T_DF)


def accepts(rng: np.random.Generator, log_ratio: Array | float) -> Array:
    """Metropolis' rule; a ratio that cannot be computed is refused."""
    return np.asarray(-rng.standard_exponential(np.shape(log_ratio) or None) < log_ratio)


def draw_covariance(rng: np.random.Generator, squares: Array, count: float, current: Array, scales: Array) -> Array:
    """A Gibbs update of a covariance whose standard deviations are half-t, through Huang and Wand's mixture."""
    size = len(squares)
    if size == 1:
        mixing = rng.gamma((HALF_T_DF + 1) / 2) / (HALF_T_DF / current + 1 / scales**2)
        return (squares + 2 * HALF_T_DF * mixing) / rng.chisquare(HALF_T_DF + count)
    mixing = rng.gamma((HALF_T_DF + size) / 2, size=size) / (
        HALF_T_DF * np.linalg.inv(current).diagonal() + 1 / scales**2
    )
    # Bartlett's factor of a Wishart matrix.
    below = np.tril(rng.normal(size=(size, size)), -1)
    diagonal = np.sqrt(rng.chisquare(HALF_T_DF + size - 1 + count - np.arange(size)))
    factor = below + np.diag(diagonal)
    root = np.linalg.solve(factor, np.linalg.cholesky(squares + 2 * HALF_T_DF * np.diag(mixing)).T)
    return root.T @ root


def log_covariance_prior(covariance: Array, scales: Array) -> float:
    """The log density of `draw_covariance`'s prior, up to a constant."""
    size = len(covariance)
    tails = np.log(HALF_T_DF * np.linalg.inv(covariance).diagonal() + 1 / scales**2).sum()
    return float(-(HALF_T_DF + 2 * size) / 2 * np.linalg.slogdet(covariance)[1] - (HALF_T_DF + size) / 2 * tails)
