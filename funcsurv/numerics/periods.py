"""Periods: the runs of event times into which start-stop rows are split, so that no row is at risk in two."""

import numpy as np

from funcsurv._typing import Array
from funcsurv.numerics.risksets import RiskSets


def slot_spans(risk: RiskSets, codes: Array, rows: Array) -> tuple[Array, Array]:
    """For each code, the first slot of its marked `rows`, and one past their last."""
    first = np.full(codes.max() + 1, risk.n_slots)
    end = np.zeros(codes.max() + 1, dtype=int)
    np.minimum.at(first, codes[rows], risk.enter[rows])
    np.maximum.at(end, codes[rows], risk.leave[rows])
    return first, end


def periods(risk: RiskSets, codes: Array) -> Array | None:
    """Each row's period, where the rows that share a code must lie in one. None unless periods divide the strata.

    A period is a union of whole risk sets, so its martingale residuals sum to zero. The rows that are never at risk
    make a period of their own.
    """
    if not risk.has_entries:
        return None
    first, end = slot_spans(risk, codes, risk.ever_at_risk)
    is_used = end > first
    opened = np.bincount(first[is_used] + 1, minlength=risk.n_slots + 1)
    closed = np.bincount(end[is_used], minlength=risk.n_slots + 1)
    starts_period = np.cumsum(opened - closed)[: risk.n_slots] == 0
    starts_stratum = np.diff(risk.slot_strata, prepend=-1) > 0
    if not starts_period[starts_stratum].all() or starts_period.sum() == starts_stratum.sum():
        return None
    of_slot = np.cumsum(starts_period) - 1
    return np.where(risk.ever_at_risk, of_slot[risk.leave - 1], of_slot[-1] + 1)
