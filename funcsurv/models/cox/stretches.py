"""New rows' time at risk, cut into stretches of slots within which their columns are constant."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.profiles import Profiles
from funcsurv.models.exposure import Exposure
from funcsurv.numerics.linalg import group_sums
from funcsurv.numerics.risksets import reach, slots_through, sums_within
from funcsurv.numerics.splitting import just_before, runs_from, runs_of_size

_SMALLEST_SHARE = 1e-6  # of a running sum, below which a stretch's hazard is added up afresh


@dataclass(frozen=True)
class Stretches:
    """The stretches of a run of `curves`: each has a row of the profiles, and the slots ``first <= slot < end``.

    `owners` has its curve's place in the run, and `times` the place of the first time that it counts towards.
    """

    curves: slice
    n_times: int
    rows: Array
    owners: Array
    times: Array
    first: Array
    end: Array

    @property
    def n_curves(self) -> int:
        return self.curves.stop - self.curves.start

    def accrued(self, values: Array) -> Array:
        """The sums of the stretches' `values` up to each time, as curves by times."""
        totals = group_sums(values, self.owners * self.n_times + self.times, self.n_curves * self.n_times)
        return np.cumsum(totals.reshape(self.n_curves, self.n_times, *values.shape[1:]), axis=1, dtype=float)


class Timeline:
    """Where the rows of an exposure are cut, for predictions at increasing `times`.

    A *period* is a run of slots in a stratum within which only histories change. Hazards are handled as `shares` of
    their period's total, since under a changing effect the baseline's level can differ vastly between periods.
    """

    def __init__(self, baseline: Baseline, profiles: Profiles, exposure: Exposure, times: Array) -> None:
        self.baseline = baseline
        self.profiles = profiles
        self.exposure = exposure
        self.n_times = len(times)
        n_slots = len(baseline.times)
        self.first = self._slots_through(profiles.strata, exposure.after)
        end = self._slots_through(profiles.strata, np.minimum(exposure.until, times.max(initial=-np.inf)))
        self.end = np.where(np.isnan(profiles.predictor), self.first, np.maximum(end, self.first))

        opens_period = np.diff(baseline.strata, prepend=-1) > 0
        self._cuts = np.zeros(0, dtype=np.int64)
        if profiles.course is not None:
            opens_period[profiles.course.effect_changes(np.arange(n_slots))] = True
            history_changes = profiles.course.history_changes()
            if history_changes is None:
                opens_period[:] = True
            else:
                self._cuts = self._row_cuts(*history_changes)
        self.periods = np.cumsum(opens_period) - 1
        totals = np.bincount(self.periods, baseline.shares)[self.periods]
        self.shares = baseline.shares / np.where(totals > 0, totals, 1)
        with np.errstate(divide="ignore"):
            self._log_totals = np.log(totals) + baseline.log_totals[baseline.strata]
        self._before = np.where(opens_period, -1, np.arange(n_slots) - 1)
        self._running_shares = sums_within(self.shares, self.periods)

        self.slot_times = np.searchsorted(reach(times), baseline.times)
        opens_step = opens_period | (np.diff(self.slot_times, prepend=-1) != 0)
        self.edges = np.append(np.flatnonzero(opens_step), n_slots)  # at which every row is cut

    def _slots_through(self, strata: Array, times: Array) -> Array:
        return slots_through(self.baseline.times, self.baseline.strata, strata, reach(times))

    def _row_cuts(self, rows: Array, times: Array) -> Array:
        """The slots at which single rows start a new stretch, in order, each coded as ``row * n_slots + slot``."""
        baseline = self.baseline
        codes = []
        # An event time that equals a change is a stretch of its own, as it is in the fit.
        for limits in (np.nextafter(just_before(times), -np.inf), reach(times)):
            slots = slots_through(baseline.times, baseline.strata, self.profiles.strata[rows], limits)
            is_inside = (slots > self.first[rows]) & (slots < self.end[rows])
            codes.append(rows[is_inside].astype(np.int64) * len(baseline.times) + slots[is_inside])
        return np.union1d(*codes)

    @property
    def limits(self) -> Array:
        """Every place at which some stretch may begin or end."""
        return np.unique(np.concatenate([self.edges, self.first, self.end, self._cuts % len(self.baseline.times)]))

    def runs(self, size: int, label: str, per_curve: int = 0) -> Iterator[Stretches]:
        """The stretches of runs of curves, about `size` to a run. A curve counts as `per_curve` more than it has."""
        owners = self.exposure.owners
        n_slots = len(self.baseline.times)
        first_edges = np.searchsorted(self.edges, self.first, side="right") - 1
        n_steps = np.where(self.end > self.first, np.searchsorted(self.edges, self.end) - first_edges, 0)
        cut_bounds = np.searchsorted(self._cuts, np.arange(len(owners) + 1, dtype=np.int64) * n_slots)
        n_cuts = np.diff(cut_bounds)
        sizes = np.bincount(owners, n_steps + n_cuts + self.n_times) + per_curve
        rows_by_curve = np.argsort(owners, kind="stable")
        row_bounds = np.searchsorted(owners[rows_by_curve], np.arange(len(sizes) + 1))

        for curves in progress(runs_of_size(sizes, size), label):
            members = rows_by_curve[row_bounds[curves.start] : row_bounds[curves.stop]]
            rows = np.repeat(members, n_steps[members])
            first = np.maximum(self.edges[runs_from(first_edges[members], n_steps[members])], self.first[rows])
            cuts = self._cuts[runs_from(cut_bounds[members], n_cuts[members])]
            if len(cuts):
                rows, first = np.divmod(np.union1d(rows.astype(np.int64) * n_slots + first, cuts), n_slots)
            end = self.end[rows]
            continues = np.flatnonzero(rows[1:] == rows[:-1])
            end[continues] = first[continues + 1]
            yield Stretches(curves, self.n_times, rows, owners[rows] - curves.start, self.slot_times[first], first, end)

    def within(self, running: Array, stretches: Stretches) -> Array:
        """Each stretch's part of sums that restart in each period, as `sums_within` gives them."""
        return running.take(stretches.end - 1, axis=0) - running.take(self._before[stretches.first], axis=0)

    def shares_of(self, stretches: Stretches) -> Array:
        """Each stretch's share of its period's hazard."""
        shares = self.within(self._running_shares, stretches)
        for place in np.flatnonzero(shares < _SMALLEST_SHARE * self._running_shares[stretches.end - 1]):
            shares[place] = self.shares[stretches.first[place] : stretches.end[place]].sum()
        return shares

    def columns(self, stretches: Stretches) -> Array:
        if not len(stretches.rows) and self.profiles.course is not None:
            return np.zeros((0, len(self.profiles.course.coef)))
        return self.profiles.columns_at(stretches.rows, stretches.first)

    def log_rates(self, stretches: Stretches, columns: Array) -> Array:
        """The log of the hazard that each stretch's row would accrue over the whole period, with these columns."""
        log_rates = self.profiles.predictor[stretches.rows] + self._log_totals[stretches.first]
        course = self.profiles.course
        return log_rates if course is None else log_rates + columns @ course.coef
