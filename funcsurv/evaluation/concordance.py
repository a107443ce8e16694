"""Concordance of any risk score."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._guard import guarded
from funcsurv._typing import Array, Variable
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.frame import ModelFrame
from funcsurv.design.survey_design import within_strata
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.response import EventCode, Outcome, Surv
from funcsurv.formula.table import by_position
from funcsurv.numerics.concordance import concordance
from funcsurv.numerics.risksets import RiskSets
from funcsurv.numerics.splitting import Splitting
from funcsurv.sampling.rows import Sampling


def sampled_concordance(
    risk: RiskSets | Splitting, predictor: Array, sampling: Sampling, se: bool
) -> tuple[float, float]:
    """The concordance under the sampling's weights, and its standard error, which is NaN unless `se`."""
    estimate, error = concordance(risk, predictor, sampling.mass, sampling.variance_terms if se else ())
    if np.isnan(estimate):
        raise UndefinedError("No row outlives an event in its stratum, so there are no pairs to compare.")
    return estimate, error


def pairs_of(outcome: Outcome, strata: Array | None, keeps_competing: bool) -> RiskSets:
    """Who is compared with each event. Wolbers' concordance keeps those whom another cause took."""
    stop = outcome.stop
    if keeps_competing:
        stop = np.where(outcome.competes, stop.max(), stop)
    return RiskSets(outcome.start, stop, outcome.event, strata)


def scoring_sampling(frame: ModelFrame) -> Sampling:
    """The sampling of new rows that are to be scored. Their weights are taken as sampling weights."""
    weights = frame.numbers("survey_weights" if "survey_weights" in frame.argument_columns else "weights")
    sampling = Sampling(
        len(frame.rows),
        frame.grouping("cluster"),
        frame.codes("subject"),
        weights,
        frame.numbers("freq_weights"),
        robust=True,
    )
    return within_strata(frame, sampling)


def frame_concordance(
    frame: ModelFrame,
    se: bool,
    event_code: EventCode | None = None,
    keeps_competing: bool = False,
    **arguments: Variable | None,
) -> tuple[float, float]:
    """The concordance of the argument ``prediction`` with the frame's response, and its standard error."""
    frame.add_arguments(**arguments)
    frame.drop_missing(loudly=True)
    outcome = frame.outcome(event_code)
    predictor = frame.numbers("prediction")
    assert predictor is not None
    risk = pairs_of(outcome, frame.codes("strata"), keeps_competing)
    return sampled_concordance(risk, predictor, scoring_sampling(frame), se)


@guarded
def concordance_index(
    endog: Surv | ArrayLike, risk: ArrayLike, *, strata: ArrayLike | None = None, weights: ArrayLike | None = None
) -> float:
    """Harrell's concordance of a risk score with survival times, in O(n log n).

    Parameters
    ----------
    endog : Surv or array_like
        The outcome, as for `CoxPH`.
    risk : array_like
        Higher for rows that are expected to have their event sooner. A Series is aligned with a pandas outcome.
    strata : array_like, optional
        Pairs are formed only within strata.
    weights : array_like, optional
        A pair is weighted by the product of its rows' weights.

    Returns
    -------
    float
        The share of comparable pairs in which the earlier event has the higher risk. Tied risks count a half.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.concordance_index(fs.Surv([1, 2, 3, 4], [1, 1, 0, 1]), [4, 1, 3, 0])
    0.8
    """
    columns = survival_columns(endog, None, None)
    frame, _ = frame_of_arrays(columns, {}, "drop")
    has_labels = any(isinstance(column, pd.Series) for column in columns.values())
    if not has_labels:
        risk = np.asarray(by_position(risk))
    estimate, _ = frame_concordance(frame, se=False, prediction=risk, strata=strata, weights=weights)
    return estimate
