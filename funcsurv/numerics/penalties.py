"""Diagonal penalties, and the one search for smoothing parameters that every model uses."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from funcsurv._progress import counted_calls
from funcsurv._tuning import SMOOTHING_CHANCE_GAIN
from funcsurv._typing import Array
from funcsurv.numerics.laplace import Marginal
from funcsurv.numerics.minimise import STEP, differences, minimise
from funcsurv.numerics.sweeps import NetBlock, QuadraticModel

# Log smoothing parameters, measured from where the penalty matches the data on its best-informed column.
_LOWEST = -30.0
_HIGHEST = 18.0  # stands for infinite smoothing
_SCAN = np.array([_HIGHEST, *np.arange(3, -25, -3.0)])
_EXTRA_LIMIT = 25.0
_ROUGHNESS = 0.05  # the error of a rough value
_ROUND_OFF = 1e-13  # of the information, relative to that on the best-informed column
_PROBES = (-3.0, -6.0, -9.0)  # a criterion that is flat down to these does not see the penalised part
_FLAT = 0.01
_SWEPT = np.append(np.arange(-24, 4, 1.5), _HIGHEST)
_MOST_SWEEPS = 4
_SWEEP_GAIN = 1e-3  # the least for which a sweep moves a parameter
_NEAR_ENOUGH = 1e-4  # the tolerance of a search whose smoothing is not reported

# Of the prior precision of each column, any other parameters, and whether a rough value will do.
Criterion = Callable[[Array, Array, bool], Marginal]


@dataclass(frozen=True)
class Penalties:
    """Column ``j`` has the prior precision ``sum_m lambda[m] * weights[m, j]``. `fixed` is NaN where lambda is free."""

    weights: Array
    fixed: Array
    labels: tuple[str, ...]
    capped: Array  # penalties on every coefficient of a term, which at infinity would leave it a band of no width
    by_sweeps: bool = False  # whether the quicker search will do, since the smoothing is only a nuisance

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
        labels = tuple(self.labels[index] for index in used)
        return replace(self, weights=weights[used], fixed=self.fixed[used], labels=labels, capped=self.capped[used])

    def followed_by(self, weights: Array, label: str) -> "Penalties":
        """With further columns, which have these penalties of their own."""
        count, width = len(weights), self.weights.shape[1]
        earlier = np.pad(self.weights, ((0, 0), (0, weights.shape[1])))
        both = np.vstack([earlier, np.pad(weights, ((0, 0), (width, 0)))])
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


def _moved(point: Array, index: int, level: float) -> Array:
    """A copy of the point, with one parameter at this level."""
    moved = point.copy()
    moved[index] = level
    return moved


def _is_unidentified(function: Callable[[Array], float], point: Array, value: float, index: int) -> bool:
    """Whether infinite smoothing fits as well as the `value` at `point`, but for rounding.

    Where the data do not see the penalised part the criterion is flat, and the search is drawn downwards only by
    rounding: in the arithmetic, or in the curves' last digits, which then enter the fit as noise would.
    """
    at_infinity = function(_moved(point, index, _HIGHEST))
    gain = at_infinity - value
    round_off = 1e-6 + _ROUND_OFF * np.exp(-point[index])
    if gain <= round_off:
        return True
    if gain <= round_off + SMOOTHING_CHANCE_GAIN:
        return all(abs(function(_moved(point, index, level)) - at_infinity) < _FLAT for level in _PROBES)
    return False


def _derivatives(at: Callable[[Array], Marginal], extras: Array, shares: Array, precise: bool) -> tuple[Array, Array]:
    """The gradient and Hessian: in the log smoothing parameters exactly, and in the model's `extras` by differences."""
    centre, count = at(extras), len(shares)
    size = count + len(extras)
    gradient, hessian = np.zeros(size), np.zeros((size, size))
    if count:
        gradient[:count], hessian[:count, :count] = centre.derivatives(shares)

    def value(point: Array) -> float:
        near = at(point)
        moves = (point - extras) / STEP
        # The whole steps along one extra give the mixed derivatives too, at no further fit.
        if count and np.isfinite(near.value) and np.isclose(np.abs(moves).max(), 1) and np.count_nonzero(moves) == 1:
            hessian[count:, :count] += np.outer(moves, near.derivatives(shares, drifting=False)[0]) / (2 * STEP)
        return near.value

    gradient[count:], hessian[count:, count:] = differences(value, extras, centre.value, precise)
    hessian[:count, count:] = hessian[count:, :count].T
    return gradient, hessian


class _Search:
    """The search for smoothing parameters. A point holds the free ones' logarithms, and then the model's extras."""

    def __init__(self, criterion: Criterion, penalties: Penalties, curvature: Array, extras: Array) -> None:
        self.criterion = criterion
        self.penalties = penalties
        self.scales = penalties.scales(curvature)
        self.free = np.isnan(penalties.fixed)
        self.n_free = int(self.free.sum())
        self.is_capped = penalties.capped[self.free]

        extra_limits = np.full(len(extras), _EXTRA_LIMIT)
        self.lower = np.append(np.full(self.n_free, _LOWEST), -extra_limits)
        self.upper = np.append(np.where(self.is_capped, 0, _HIGHEST), extra_limits)
        self.point = np.append(np.full(self.n_free, -3.0), extras)
        self.value = np.inf
        self.converged = True
        self._latest: tuple[tuple[float, ...], Marginal] | None = None

    def _lambdas(self, point: Array) -> Array:
        fixed = self.penalties.fixed
        lambdas = np.where(np.isinf(fixed), self.scales * np.exp(2 * _HIGHEST), fixed)
        lambdas[self.free] = self.scales[self.free] * np.exp(point[: self.n_free])
        return lambdas

    def _evaluate(self, point: Array, rough: bool) -> Marginal:
        precision = self._lambdas(point) @ self.penalties.weights
        return self.criterion(precision, point[self.n_free :].copy(), rough)

    def _marginal(self, point: Array) -> Marginal:
        """The criterion, remembered for the latest point, since its derivatives are wanted next."""
        key = tuple(point)
        if self._latest is None or self._latest[0] != key:
            self._latest = (key, self._evaluate(point, rough=False))
        return self._latest[1]

    def _value_at(self, point: Array) -> float:
        value = self._marginal(point).value
        return value if np.isfinite(value) else np.inf

    def _derivatives_at(self, point: Array, precise: bool) -> tuple[Array, Array]:
        parts = self._lambdas(point)[:, None] * self.penalties.weights
        shares = (parts / np.where(parts.any(axis=0), parts.sum(axis=0), 1))[self.free]
        logs, extras = point[: self.n_free], point[self.n_free :]
        return _derivatives(lambda moved: self._marginal(np.append(logs, moved)), extras, shares, precise)

    def _descend(self, start: Array, tolerance: float) -> None:
        self.point, self.value, self.converged = minimise(
            self._value_at, self._derivatives_at, start, (self.lower, self.upper), tolerance
        )

    def _scan(self) -> tuple[Array, float]:
        """The best point, and its value, from trying each smoothing parameter in turn over its range."""
        point, value = self.point, self.value
        for index in range(self.n_free):
            previous = np.inf
            rises = 0
            for level in _SCAN[self.upper[index] >= _SCAN]:
                trial = _moved(point, index, level)
                trial_value = self._evaluate(trial, rough=True).value
                if trial_value < value + _ROUGHNESS:
                    trial_value = self._value_at(trial)
                    if trial_value < value - 1e-7:
                        point, value = trial, trial_value
                rises = rises + 1 if trial_value > max(previous, value + 3) else 0
                if rises == 2:  # well above the best, and still climbing
                    break
                previous = trial_value
        return point, value

    def _settle_infinite(self, tolerance: float) -> None:
        """Move to infinite smoothing each parameter that fits as well there."""
        # One parameter's rounding error can hide that another is unidentified, so they are tried until none moves.
        has_moved = True
        while has_moved:
            has_moved = False
            for index in np.flatnonzero((self.point[: self.n_free] <= 0) & ~self.is_capped).tolist():
                if _is_unidentified(self._value_at, self.point, self.value, index):
                    self.lower[index] = _HIGHEST
                    self._descend(_moved(self.point, index, _HIGHEST), tolerance)
                    has_moved = True
        # Towards infinite smoothing the criterion is so flat that the search stops anywhere.
        logs = self.point[: self.n_free]
        for index in np.flatnonzero((logs > 0) & (logs <= _HIGHEST / 2)).tolist():
            trial = _moved(self.point, index, _HIGHEST)
            trial_value = self._value_at(trial)
            if trial_value <= self.value + 1e-8:
                self.point, self.value = trial, trial_value

    def from_scratch(self) -> None:
        self.value = self._value_at(self.point)
        if not len(self.point):
            return
        tolerance = 1e-10 if self.n_free else 1e-8
        best, _ = self._scan()
        self._descend(best, tolerance)
        # The first scan held the other parameters at their starting values.
        if self.n_free and len(self.point) > 1:
            best, best_value = self._scan()
            if best_value < self.value - 1e-5:
                self._descend(best, tolerance)
        self._settle_infinite(tolerance)

    def from_neighbour(self, start: Smoothing) -> None:
        logs = np.log(start.lambdas[self.free] / self.scales[self.free])
        self.point = np.clip(np.append(logs, start.extras), self.lower, self.upper)
        self.value = self._value_at(self.point)
        if len(self.point):
            self._descend(self.point, _NEAR_ENOUGH)

    def _best_level(self, block: NetBlock, point: Array, index: int, per_unit: float) -> float:
        """Where the quadratic approximation puts one parameter. Its precisions are `per_unit` times the search's."""
        levels = np.union1d(_SWEPT[self.upper[index] >= _SWEPT], point[index])
        lambdas = np.tile(self._lambdas(point), (len(levels), 1))
        penalty = np.flatnonzero(self.free)[index]
        lambdas[:, penalty] = self.scales[penalty] * np.exp(levels)
        values = block.criteria(per_unit * lambdas @ self.penalties.weights[:, block.columns])

        def value_at(trial: Array) -> float:
            return float(np.interp(trial[index], levels, values))

        best = _moved(point, index, levels[values.argmin()])
        if not self.is_capped[index] and _is_unidentified(value_at, best, values.min(), index):
            return _HIGHEST
        return float(best[index] if values.min() < value_at(point) - _SWEEP_GAIN else point[index])

    def _swept(self) -> Array:
        """The point after each smoothing parameter in turn has gone to its best level, until none moves."""
        point = self.point
        marginal = self._marginal(point)
        model = QuadraticModel(marginal)
        weights = self.penalties.weights
        per_unit = marginal.precision.max() / (self._lambdas(point) @ weights).max()
        columns = [np.flatnonzero(penalty) for penalty in weights[self.free]]
        n_settled = 0
        for turn in range(_MOST_SWEEPS * self.n_free):
            index = turn % self.n_free
            block = model.block(columns[index])
            level = self._best_level(block, point, index, per_unit)
            if level != point[index]:
                point = _moved(point, index, level)
                model.penalise(block, per_unit * self._lambdas(point) @ weights[:, block.columns])
                n_settled = 0
            n_settled += 1
            if n_settled == self.n_free:
                break
        return point

    def by_sweeps(self) -> bool:
        """Search as `from_scratch` does, but scan the quadratic approximation. Returns whether that converged."""
        if not np.isfinite(self._value_at(self.point)):
            return False
        self._descend(self._swept(), _NEAR_ENOUGH)
        if not self.converged:
            return False
        # The first sweeps rested on the likelihood's shape, and the model's extras, at the start.
        best = self._swept()
        if self._value_at(best) < self.value - _SWEEP_GAIN:
            self._descend(best, _NEAR_ENOUGH)
        return self.converged

    def result(self) -> Smoothing:
        is_infinite = np.isinf(self.penalties.fixed)
        is_infinite[self.free] = self.point[: self.n_free] > _HIGHEST / 2
        extras = self.point[self.n_free :]
        return Smoothing(self.penalties, self._lambdas(self.point), extras, self.value, self.converged, is_infinite)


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
    if extras is None:
        extras = np.zeros(0)
    with counted_calls(criterion, "Choosing the smoothing and variances") as counted:
        if penalties.by_sweeps and np.isnan(penalties.fixed).sum() > 1:
            search = _Search(counted, penalties, curvature, extras)
            if search.by_sweeps():
                return search.result()
        search = _Search(counted, penalties, curvature, extras)
        if start is None:
            search.from_scratch()
        else:
            search.from_neighbour(start)
    return search.result()


def on_boundary(criterion: Criterion, smoothing: Smoothing, candidates: Array) -> Smoothing:
    """Set to exactly zero each of these extras at which zero fits as well, to the search's tolerance."""
    extras = smoothing.extras
    for index in candidates:
        trial = extras * (np.arange(len(extras)) != index)
        if criterion(smoothing.precision, trial, False).value <= smoothing.value + 1e-7:
            extras = trial
    return replace(smoothing, extras=extras)
