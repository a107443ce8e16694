"""Newton's method for many small models at once: one for each point of a curve, all with the same other columns.

An array has the rows, or the columns of the model, on its first axes, and the points on its last.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from funcsurv._typing import Array

_MOST_STEPS = 60
_SETTLED = 1e-9  # Newton's decrement, for an observation of unit weight
_LAST_MOVE = 1e-3  # of a row's predictor; an infinite coefficient keeps moving it by about 1
_SAFE_MOVE = 3.0  # of a row's predictor
_PAIRS_AT_ONCE = 64  # of columns, whose products are held in memory
_ALIASED = 1e-10  # share of a column's sum of squares that must be its own


@dataclass(frozen=True)
class PointColumns:
    """`values` holds a matrix of rows by points for each function. `observed` is None if no value is missing."""

    values: list[Array]
    observed: Array | None

    def take(self, points: Array) -> "PointColumns":
        observed = None if self.observed is None else self.observed.take(points, axis=1)
        return PointColumns([values.take(points, axis=1) for values in self.values], observed)

    def centred(self) -> "PointColumns":
        if self.observed is None:
            return PointColumns([values - values.mean(axis=0) for values in self.values], None)
        counts = np.maximum(self.observed.sum(axis=0), 1)
        centred = [(values - values.sum(axis=0) / counts) * self.observed for values in self.values]
        return PointColumns(centred, self.observed)


@dataclass(frozen=True)
class PointFits:
    """Estimates by function and point, with NaN where there is none.

    `influences` is by function, row and point, before the row's weight. `df` is that of an estimated scale, or inf.
    `variances` are model-based, and `prior_variances` is the part of them that a penalty supplies.
    """

    estimates: Array
    variances: Array
    prior_variances: Array
    influences: Array
    df: Array

    @classmethod
    def empty(cls, n_functions: int, n_rows: int, n_points: int) -> "PointFits":
        estimates, variances, prior_variances = np.full((3, n_functions, n_points), np.nan)
        influences = np.zeros((n_functions, n_rows, n_points))
        return cls(estimates, variances, prior_variances, influences, np.full(n_points, np.inf))


class PointStates(ABC):
    """The log likelihoods at some coefficients. `magnitudes` tell the information's diagonal from round-off."""

    value: Array
    gradient: Array
    information: Array
    magnitudes: Array

    @abstractmethod
    def influences(self, directions: Array) -> Array:
        """Each row's part in the score along each point's direction, before its weight."""

    def error_information(self) -> Array:
        """The information that standard errors use."""
        return self.information

    def scale(self, edf: Array) -> tuple[Array, Array]:
        """The dispersion, and its degrees of freedom."""
        return np.ones(len(edf)), np.full(len(edf), np.inf)


class PointLikelihood(ABC):
    """A likelihood of the shared columns `others`, followed by a point's.

    `unit` is the size of one observation's log likelihood, and `predictor_unit` that of a change in the predictor.
    `has_level` says whether a constant can be added to a column without changing the model.
    """

    others: Array
    unit: float
    predictor_unit = 1.0
    prior_unit = 1.0  # what puts a model-based variance on the scale of a sandwich
    has_level = True

    @abstractmethod
    def __call__(self, columns: PointColumns, coef: Array) -> PointStates: ...

    def first_guess(self) -> Array:
        return np.zeros(self.others.shape[1])

    def first_steps(self, columns: PointColumns, start: Array, precision: Array) -> Array | None:
        """Newton's first step from the fit without the curve, if there is a quicker way to it than a whole state."""
        return None

    def predictor(self, columns: PointColumns, coef: Array) -> Array:
        n_others = self.others.shape[1]
        predictor = self.others @ coef[:n_others]
        for values, slopes in zip(columns.values, coef[n_others:], strict=True):
            predictor += values * slopes
        return predictor

    def products(self, columns: PointColumns, weights: Array) -> Array:
        """The weighted sum of each column."""
        own = [np.einsum("ip,ip->p", values, weights) for values in columns.values]
        return np.vstack([self.others.T @ weights, *own])

    def grams(self, columns: PointColumns, weights: Array) -> Array:
        """The weighted sums of products of the columns."""
        n_others = self.others.shape[1]
        size = n_others + len(columns.values)
        grams = np.empty((size, size, weights.shape[1]))
        lefts, rights = np.tril_indices(n_others)
        for first in range(0, len(lefts), _PAIRS_AT_ONCE):
            left, right = lefts[first : first + _PAIRS_AT_ONCE], rights[first : first + _PAIRS_AT_ONCE]
            grams[left, right] = grams[right, left] = (self.others[:, left] * self.others[:, right]).T @ weights
        for index, values in enumerate(columns.values, n_others):
            grams[index] = grams[:, index] = self.products(columns, values * weights)
        return grams


def _inverses(matrices: Array, magnitudes: Array) -> Array:
    """Invert by sweeping. A column that earlier ones determine is left out, with zeros."""
    swept = matrices.copy()
    for index in range(len(swept)):
        pivot = swept[index, index]
        reciprocal = np.divide(1, pivot, out=np.zeros(len(pivot)), where=pivot > _ALIASED * magnitudes[index])
        row = swept[index] * reciprocal
        swept -= swept[index][:, None] * row
        swept[index] = swept[:, index] = row
        swept[index, index] = -reciprocal
    return -swept


class PointFitter:
    """Fits the points' models, in which the shared columns have the diagonal penalty `precision`."""

    def __init__(self, likelihood: PointLikelihood, precision: Array) -> None:
        self.likelihood = likelihood
        self.precision = precision
        self.start = likelihood.first_guess()
        if len(self.start):  # every point starts from the model without the curve
            self.start = self._maximise(PointColumns([], None), 1)[0][:, 0]

    def __call__(self, columns: PointColumns) -> PointFits:
        if self.likelihood.has_level:
            columns = columns.centred()
        return self._maximise(columns, columns.values[0].shape[1])[1]

    @np.errstate(all="ignore")  # a step that overflows is halved
    def _maximise(self, columns: PointColumns, n_points: int) -> tuple[Array, PointFits]:
        likelihood = self.likelihood
        n_rows, n_others = likelihood.others.shape
        n_functions = len(columns.values)
        fits = PointFits.empty(n_functions, n_rows, n_points)
        precision = np.pad(self.precision, (0, n_functions))
        penalty = np.diag(precision)[:, :, None]
        reaches = np.array([np.ptp(values, axis=0) for values in columns.values])
        reaches = reaches.reshape(n_functions, n_points) / likelihood.predictor_unit

        coef = np.tile(np.pad(self.start, (0, n_functions))[:, None], n_points)
        steps = np.zeros(coef.shape)
        best = np.full(n_points, -np.inf)
        first_steps = likelihood.first_steps(columns, self.start, self.precision)
        if first_steps is not None:  # a long step might overshoot, so it is left to the iterations, which check it
            steps = np.where((np.abs(first_steps[n_others:]) * reaches < _SAFE_MOVE).all(axis=0), first_steps, 0)
        points = np.arange(n_points)  # those that are still being fitted
        for steps_left in reversed(range(_MOST_STEPS)):
            trial = coef[:, points] + steps[:, points]
            states = likelihood(columns, trial)
            value = states.value - precision @ trial**2 / 2
            is_better = np.isfinite(value) & (value >= best[points] - 1e-9 * (likelihood.unit + np.abs(value)))
            gradient = states.gradient - precision[:, None] * trial
            bread = _inverses(states.information + penalty, states.magnitudes)
            step = np.einsum("ijp,jp->ip", bread, gradient)

            coef[:, points] = np.where(is_better, trial, coef[:, points])
            steps[:, points] = np.where(is_better, step, steps[:, points] / 2)
            best[points] = np.where(is_better, value, best[points])
            is_settled = is_better & (np.sum(step * gradient, axis=0) < _SETTLED * likelihood.unit)
            is_settled &= (np.abs(step[n_others:]) * reaches[:, points] < _LAST_MOVE).all(axis=0)

            # Dropping points has its price, so those that have settled wait until they are most.
            if is_settled.mean() < 0.75 and steps_left:
                continue
            self._record(fits, points, is_settled, states, trial + step, precision)
            if is_settled.all():
                break
            points = points[~is_settled]
            columns = columns.take(np.flatnonzero(~is_settled))
        return coef, fits

    def _record(
        self, fits: PointFits, points: Array, is_settled: Array, states: PointStates, coef: Array, precision: Array
    ) -> None:
        bread = _inverses(states.error_information() + np.diag(precision)[:, :, None], states.magnitudes)
        diagonal = np.einsum("iip->ip", bread)
        scale, fits.df[points] = states.scale(np.sum((diagonal > 0) - precision[:, None] * diagonal, axis=0))
        for function, index in enumerate(range(len(self.precision), len(coef))):
            exists = is_settled & (diagonal[index] > 0) & (scale > 0)
            fits.estimates[function, points] = np.where(exists, coef[index], np.nan)
            fits.variances[function, points] = scale * diagonal[index]
            fits.prior_variances[function, points] = scale * (precision @ bread[index] ** 2)
            is_whole = len(points) == fits.estimates.shape[1]  # a slice is much quicker to fill
            fits.influences[function][:, slice(None) if is_whole else points] = states.influences(bread[index])
