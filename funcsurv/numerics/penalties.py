"""Diagonal penalties, and the one search for smoothing parameters that every model uses."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.laplace import Marginal
from funcsurv.numerics.minimise import STEP, differences, minimise

# Log smoothing parameters, measured from where the penalty matches the data on its best-informed column.
_LOWEST, _HIGHEST = -30.0, 18.0
_SCAN = np.array([_HIGHEST, *np.arange(3, -25, -3.0)])
_EXTRA_LIMIT = 25.0
_ROUGHNESS = 0.05  # the error of a rough value
_ROUND_OFF = 1e-13  # of the information, relative to that on the best-informed column
_PROBES, _FLAT = (-3.0, -6.0, -9.0), 0.01  # a criterion that is flat down to these does not see the penalised part
_CHANCE_GAIN = 5.0  # noise alone gains this about once in a thousand fits

# Of the prior precision of each column, any other parameters, and whether a rough value will do.
Criterion = Callable[[Array, Array, bool], Marginal]


@dataclass(frozen=True)
class Penalties:
    """Column ``j`` has the prior precision ``sum_m lambda[m] * weights[m, j]``. `fixed` is NaN where lambda is free."""

    weights: Array
    fixed: Array
    labels: tuple[str, ...]
    capped: Array  # penalties on every coefficient of a term, which at infinity would leave it a band of no width

    @classmethod
    def none(cls, n_columns: int) -> "Penalties":
        return cls(np.zeros((0, n_columns)), np.zeros(0), (), np.zeros(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.fixed)

    @property
    def penalised(self) -> Array:
        return np.asarray((self.weights[self.fixed != 0] > 0).any(axis=0))

    def take(self, columns: Array, extra_columns: int = 0) -> "Penalties":
        """The penalties on some columns, followed by unpenalised ones."""
        weights = np.pad(self.weights[:, columns], ((0, 0), (0, extra_columns)))
        used = np.flatnonzero(weights.any(axis=1))
        return Penalties(
            weights[used], self.fixed[used], tuple(self.labels[index] for index in used), self.capped[used]
        )

    def followed_by(self, weights: Array, label: str) -> "Penalties":
        """With further columns, which have these penalties of their own."""
        count, width = len(weights), self.weights.shape[1]
        both = np.vstack([np.pad(self.weights, ((0, 0), (0, weights.shape[1]))), np.pad(weights, ((0, 0), (width, 0)))])
        fixed = np.append(self.fixed, np.full(count, np.nan))
        return Penalties(both, fixed, (*self.labels, *[label] * count), np.pad(self.capped, (0, count)))

    def active_columns(self, estimable: Callable[[Array], Array]) -> Array:
        """Mark all columns but the aliased. A penalised one is always identified."""
        active = self.penalised
        active[~active] = estimable(np.flatnonzero(~active))
        return active

    def scales(self, curvature: Array) -> Array:
        """For each penalty, the lambda at which it matches the data's `curvature` on its best-informed column."""
        ratios = np.divide(curvature, self.weights, out=np.zeros(self.weights.shape), where=self.weights > 0)
        largest = ratios.max(axis=1, initial=0)
        return np.where(largest > 0, largest, 1)


@dataclass(frozen=True)
class Smoothing:
    """The chosen smoothing parameters, the model's `extras` chosen with them, and the criterion there."""

    penalties: Penalties
    lambdas: Array
    extras: Array
    value: float
    converged: bool
    is_infinite: Array

    @property
    def precision(self) -> Array:
        return self.lambdas @ self.penalties.weights

    @classmethod
    def none(cls, n_columns: int) -> "Smoothing":
        return cls(Penalties.none(n_columns), np.zeros(0), np.zeros(0), np.nan, True, np.zeros(0, dtype=bool))


def _is_unidentified(function: Callable[[Array], float], point: Array, value: float, index: int) -> bool:
    """Whether infinite smoothing fits as well as the `value` at `point`, but for rounding.

    Where the data do not see the penalised part the criterion is flat, and the search is drawn downwards only by
    rounding: in the arithmetic, or in the curves' last digits, which then enter the fit as noise would.
    """

    def at(level: float) -> float:
        return function(np.where(np.arange(len(point)) == index, level, point))

    gain, round_off = (limit := at(_HIGHEST)) - value, 1e-6 + _ROUND_OFF * np.exp(-point[index])
    if gain <= round_off:
        return True
    return bool(gain <= round_off + _CHANCE_GAIN and all(abs(at(level) - limit) < _FLAT for level in _PROBES))


def _derivatives(at: Callable[[Array], Marginal], extras: Array, shares: Array, precise: bool) -> tuple[Array, Array]:
    """In the log smoothing parameters exactly, and then in the model's `extras` by differences."""
    centre, count = at(extras), len(shares)
    gradient, hessian = np.zeros(count + len(extras)), np.zeros((count + len(extras),) * 2)
    if count:
        gradient[:count], hessian[:count, :count] = centre.derivatives(shares)

    def value(point: Array) -> float:
        near, moves = at(point), (point - extras) / STEP
        if count and np.isfinite(near.value) and np.isclose(np.abs(moves).max(), 1) and np.count_nonzero(moves) == 1:
            hessian[count:, :count] += np.outer(moves, near.derivatives(shares, drifting=False)[0]) / (2 * STEP)
        return near.value

    gradient[count:], hessian[count:, count:] = differences(value, extras, centre.value, precise)
    hessian[:count, count:] = hessian[count:, :count].T
    return gradient, hessian


def choose_smoothing(
    criterion: Criterion,
    penalties: Penalties,
    curvature: Array,
    extras: Array | None = None,
    start: Smoothing | None = None,
) -> Smoothing:
    """Minimise a negative log marginal likelihood over the free smoothing parameters and the model's `extras`.

    The criterion can have two minima in a smoothing parameter, so each is first scanned over its whole
    range. With `start`, the solution of a neighbouring problem, only the value is wanted and that is skipped.
    """
    free, scales = np.isnan(penalties.fixed), penalties.scales(curvature)
    n_free = int(free.sum())

    def lambdas_at(point: Array) -> Array:
        lambdas = np.where(np.isinf(penalties.fixed), scales * np.exp(2 * _HIGHEST), penalties.fixed)
        lambdas[free] = scales[free] * np.exp(point[:n_free])
        return lambdas

    @lru_cache(maxsize=1)
    def marginal(*point: float) -> Marginal:
        return criterion(lambdas_at(np.array(point)) @ penalties.weights, np.array(point[n_free:]), False)

    def function(point: Array) -> float:
        return value if np.isfinite(value := marginal(*point).value) else np.inf

    def derivatives(point: Array, precise: bool) -> tuple[Array, Array]:
        parts = lambdas_at(point)[:, None] * penalties.weights
        shares = (parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1))[free]
        return _derivatives(lambda extras: marginal(*point[:n_free], *extras), point[n_free:], shares, precise)

    def descended(point: Array, tolerance: float = 1e-10 if n_free else 1e-8) -> tuple[Array, float, bool]:
        return minimise(function, derivatives, point, (lower, upper), tolerance)

    point = np.append(np.full(n_free, -3.0), [] if extras is None else extras)
    lower, upper = np.full(len(point), -_EXTRA_LIMIT), np.full(len(point), _EXTRA_LIMIT)
    lower[:n_free], upper[:n_free] = _LOWEST, np.where(penalties.capped[free], 0, _HIGHEST)

    def scanned(point: Array, value: float) -> tuple[Array, float]:
        for index in range(n_free):
            previous, rises = np.inf, 0
            for level in _SCAN[upper[index] >= _SCAN]:
                trial = np.where(np.arange(len(point)) == index, level, point)
                trial_value = criterion(lambdas_at(trial) @ penalties.weights, trial[n_free:], True).value
                if trial_value < value + _ROUGHNESS and (trial_value := function(trial)) < value - 1e-7:
                    point, value = trial, trial_value
                previous, rises = trial_value, rises + 1 if trial_value > max(previous, value + 3) else 0
                if rises == 2:
                    break
        return point, value

    if start is not None:
        point = np.clip(np.append(np.log(start.lambdas[free] / scales[free]), start.extras), lower, upper)
    value, converged = function(point), True
    if len(point):
        if start is None:
            point, value = scanned(point, value)
        point, value, converged = descended(point) if start is None else descended(point, 1e-4)
        # The first scan held the other parameters at their starting values.
        if start is None and n_free and len(point) > 1 and (again := scanned(point, value))[1] < value - 1e-5:
            point, value, converged = descended(again[0])
    if start is None:
        for index in np.flatnonzero((point[:n_free] <= 0) & ~penalties.capped[free]):
            if _is_unidentified(function, point, value, int(index)):
                trial = np.where(np.arange(len(point)) == index, _HIGHEST, point)
                lower[index] = _HIGHEST
                point, value, converged = descended(trial)
        # Towards infinite smoothing the criterion is so flat that the search stops anywhere.
        for index in np.flatnonzero((point[:n_free] > 0) & (point[:n_free] <= _HIGHEST / 2)):
            trial = np.where(np.arange(len(point)) == index, _HIGHEST, point)
            if (trial_value := function(trial)) <= value + 1e-8:
                point, value = trial, trial_value
    infinite = np.isinf(penalties.fixed)
    infinite[free] = point[:n_free] > _HIGHEST / 2
    return Smoothing(penalties, lambdas_at(point), point[n_free:], value, converged, infinite)


def on_boundary(criterion: Criterion, smoothing: Smoothing, candidates: Array) -> Smoothing:
    """Set to exactly zero each of these extras at which zero fits as well, to the search's tolerance."""
    extras = smoothing.extras
    for index in candidates:
        trial = extras * (np.arange(len(extras)) != index)
        if criterion(smoothing.precision, trial, False).value <= smoothing.value + 1e-7:
            extras = trial
    return replace(smoothing, extras=extras)
