"""The partial likelihood with normal frailties, which are profiled out. docs/methods.md derives it."""

import copy
from functools import cached_property

import numpy as np
from scipy import sparse

from funcsurv._typing import Array
from funcsurv.numerics.elimination import Elimination
from funcsurv.numerics.groups import Groups
from funcsurv.numerics.partial_likelihood import CoxState, PartialLikelihood

_EXACT_CELLS = 200_000  # rows by groups, up to which the effects' precision is formed exactly
# Beyond that, the baseline is taken to be level within periods. These bound their number, and so the cost.
_PERIOD_CELLS = 500_000  # rows by periods
_FEWEST_PERIODS = 8
_MOST_PERIODS = 48
_PERIODS_IN_ALL = 600  # over all strata
_MOST_STEPS = 100


def _periods(plain: PartialLikelihood) -> tuple[Array, int]:
    """Each slot's period within its stratum, and their number. They shorten as the risk set empties."""
    risk = plain.risk
    sizes = np.bincount(risk.slot_strata, minlength=risk.n_strata)
    affordable = max(_PERIOD_CELLS // risk.n_rows, _FEWEST_PERIODS)
    count = max(min(affordable, _MOST_PERIODS, _PERIODS_IN_ALL // risk.n_strata, sizes.max()), 1)
    first_slots = np.cumsum(sizes) - sizes
    place = np.arange(risk.n_slots) - first_slots[risk.slot_strata]
    size = sizes[risk.slot_strata]
    shortening = (count * (1 - np.sqrt(1 - place / size))).astype(int)
    return np.where(size <= count, place, shortening), int(count)


class FrailtyLikelihood:
    """A function of the coefficients alone, for given standard deviations.

    `is_nested` marks the blocks whose groups each lie in one of a sandwich's units.
    """

    def __init__(self, plain: PartialLikelihood, groups: Groups, is_nested: Array) -> None:
        self.plain, self.groups, self.is_nested = plain, groups, is_nested
        self.risk, self.weights, self.unit, self.count_unit = plain.risk, plain.weights, plain.unit, plain.count_unit
        self.exog, self.spreads, self.periods = plain.exog, plain.spreads, _periods(plain)
        self.is_small = plain.risk.n_rows * groups.sizes.sum() <= _EXACT_CELLS
        self.latest: list[FrailtyState] = []  # shared with its copies, whose states start from it
        self._scale(groups.sds(groups.start))

    def _scale(self, sds: Array) -> None:
        self.sds, self.columns = sds, self.groups.matrix(sds)
        self.summing = (self.columns.T @ sparse.diags(self.weights / self.count_unit)).tocsr()

    def given(self, extras: Array) -> "FrailtyLikelihood":
        sds = self.groups.sds(extras)
        if np.array_equal(sds, self.sds):
            return self
        other = copy.copy(self)
        other._scale(sds)  # noqa: SLF001
        return other

    def _around(self, plain: PartialLikelihood) -> "FrailtyLikelihood":
        if plain is self.plain:
            return self
        other = copy.copy(self)
        other.plain, other.exog, other.spreads, other.latest = plain, plain.exog, plain.spreads, []
        return other

    def with_exog(self, exog: Array) -> "FrailtyLikelihood":
        return self._around(self.plain.with_exog(exog))

    def restricted(self, columns: Array) -> "FrailtyLikelihood":
        return self._around(self.plain.restricted(columns))

    def __call__(self, coef: Array) -> "FrailtyState":
        state = FrailtyState(self, coef)
        self.latest[:] = [state] if np.isfinite(state.value) else []
        return state


class FrailtyState:
    """`modes` are the standardised frailties, and `plain` the partial likelihood that has them as an offset."""

    information_slope = None

    def __init__(self, likelihood: FrailtyLikelihood, coef: Array) -> None:
        self.likelihood = likelihood
        self.coef = coef
        modes, guide = self._warm_start()
        self._move(modes)
        if not np.isfinite(self.value):
            self._move(0 * modes)
        if np.isfinite(self.value):
            self._ascend(guide or self._precision())

    def _warm_start(self) -> tuple[Array, Elimination | None]:
        """Modes carried over from the latest state, and its precision if the standard deviations are much the same."""
        like = self.likelihood
        if not like.latest:
            return np.zeros(like.columns.shape[1]), None
        last = like.latest[0]
        computed = vars(last)  # only what is already cached is worth using
        modes = last.modes
        if "slopes" in computed:
            modes = modes - last.slopes @ (self.coef - last.coef)
        ratios = np.divide(last.likelihood.sds, like.sds, out=np.zeros(len(like.sds)), where=like.sds > 0)
        modes = modes * np.repeat(np.minimum(ratios, 1), like.groups.sizes)
        guide = computed.get("precision") if np.allclose(ratios, 1, atol=0.2) else None
        return modes, guide

    def _move(self, modes: Array) -> None:
        like = self.likelihood
        self.modes = modes
        self.plain = like.plain(self.coef, like.columns @ modes)
        self.value = self.plain.value - like.count_unit * float(modes @ modes) / 2

    def _ascend(self, guide: Elimination) -> None:
        """Newton's method, whose steps the approximate precision `guide` helps to find."""
        like, previous = self.likelihood, np.inf
        for iteration in range(_MOST_STEPS):
            gradient = like.summing @ self.plain.martingale_residuals - self.modes
            decrement = float(gradient @ guide.solve(gradient))
            if decrement < 1e-20 * len(gradient) or previous / 2 < decrement < 1e-12:
                return
            if iteration % 3 == 2 and decrement > 1e-3:
                guide = self._precision()
            modes, floor = self.modes, self.value
            step = self.solve(gradient[:, None], 1e-8, guide)[:, 0]
            step /= max(1, np.abs(like.columns @ step).max() / 5)
            for halvings in range(30):
                self._move(modes + step / 2**halvings)
                if self.value >= floor - 1e-12 * (abs(floor) + like.unit):
                    break
            else:
                break
            previous = decrement
        self.value = -np.inf

    def _precision_times(self, values: Array) -> Array:
        return values + self.likelihood.summing @ self.plain.expected_slopes(self.likelihood.columns @ values)

    def solve(self, right: Array, tolerance: float = 1e-18, guide: Elimination | None = None) -> Array:
        """Solve with the exact precision, by conjugate gradients, until the squared error falls to this share."""
        if guide is None and self.likelihood.is_small:
            return self.precision.solve(right)
        guide, solved = guide or self.precision, np.zeros(right.shape)
        direction = guide.solve(right)
        sizes = first = np.sum(right * direction, axis=0)
        for _ in range(_MOST_STEPS):
            if (sizes <= tolerance * first).all():
                break
            product = self._precision_times(direction)
            length = sizes / np.maximum(np.sum(direction * product, axis=0), 1e-300)
            solved, right = solved + length * direction, right - length * product
            guided, previous = guide.solve(right), sizes
            sizes = np.sum(right * guided, axis=0)
            direction = guided + sizes / np.maximum(previous, 1e-300) * direction
        return solved

    def _precision(self) -> Elimination:
        """The frailties' precision. In a large problem, the baseline has one level in each period of each stratum."""
        like, plain, spans = self.likelihood, self.plain, self.likelihood.groups.spans
        risk = like.risk
        n_rows, n_effects = like.columns.shape
        periods, n_periods = like.periods
        if like.is_small:
            return Elimination(self._precision_times(np.eye(n_effects)), spans)
        expected = plain.expected_by(1.0 * (periods[:, None] == np.arange(n_periods)))
        totals = np.bincount(risk.slot_strata * n_periods + periods, like.plain.slot_weights, risk.n_strata * n_periods)
        if risk.n_strata == 1:
            cross = sparse.csr_array(like.summing @ expected)
        else:
            cells = (risk.strata[:, None] * n_periods + np.arange(n_periods)).ravel(), np.arange(n_rows + 1) * n_periods
            cross = like.summing @ sparse.csr_array((expected.ravel(), *cells), shape=(n_rows, len(totals)))
        cross = cross @ sparse.diags(np.sqrt(like.count_unit / np.where(totals > 0, totals, np.inf)))
        of_effects = like.summing @ sparse.diags(plain.expected) @ like.columns + sparse.identity(n_effects)
        whole = sparse.csr_array(sparse.bmat([[of_effects, cross], [cross.T, sparse.identity(len(totals))]]))
        return Elimination(whole, [*spans, (n_effects, len(totals), 1)])

    @cached_property
    def precision(self) -> Elimination:
        return self._precision()

    @property
    def occam(self) -> float:
        return self.precision.log_determinant / 2

    @cached_property
    def _pulls(self) -> Array:
        return self.likelihood.summing @ self.plain.expected_slopes(self.likelihood.exog)

    @cached_property
    def slopes(self) -> Array:
        """Minus the derivative of the `modes` in the coefficients."""
        return self.solve(self._pulls, 1e-11)

    @cached_property
    def net(self) -> CoxState:
        """The same hazards, with the columns that are left once the frailties have followed the coefficients."""
        like = self.likelihood
        return self.plain.with_columns(like.exog - like.columns @ self.slopes)

    @cached_property
    def information(self) -> Array:
        """In this form, an error in the `slopes` matters only by its square."""
        return self.net.information + self.likelihood.count_unit * self.slopes.T @ self.slopes

    @property
    def gradient(self) -> Array:
        return self.plain.gradient

    @property
    def martingale_residuals(self) -> Array:
        return self.plain.martingale_residuals

    @property
    def varies(self) -> Array:
        return self.plain.varies

    def estimable(self, columns: Array) -> Array:
        return self.plain.estimable(columns)

    def carried(self, moves: Array) -> Array:
        """Each row's part in the score along these moves of the frailties; a nested group's rows share its prior's."""
        like = self.likelihood
        members = like.groups.matrix(1.0 * like.is_nested)
        members.data = 1.0 * (members.data != 0)
        shares = like.count_unit * self.modes / np.maximum(members.T @ like.weights, 1e-300)
        return self.plain.scores_of(like.columns @ moves) - members @ (shares[:, None] * moves)

    @cached_property
    def score_residuals(self) -> Array:
        return self.plain.score_residuals - self.carried(self.slopes)

    @property
    def shared_variance(self) -> Array:
        """What the frailties that cut across a sandwich's units add to the variance of the score."""
        like = self.likelihood
        loose = like.count_unit * self.slopes[np.repeat(~like.is_nested, like.groups.sizes)]
        return loose.T @ loose
