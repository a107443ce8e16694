"""Concordance of any risk score."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._typing import Array
from funcsurv.design.arrays import frame_of_arrays, survival_columns
from funcsurv.design.frame import ModelFrame
from funcsurv.design.sampling_arguments import within_strata
from funcsurv.exceptions import UndefinedError
from funcsurv.formula.response import EventCode, Outcome
from funcsurv.formula.table import by_position
from funcsurv.numerics.concordance import concordance
from funcsurv.numerics.risksets import RiskSets
from funcsurv.sampling.rows import Sampling


def sampled_concordance(risk: RiskSets, predictor: Array, sampling: Sampling, se: bool) -> tuple[float, float]:
    result = concordance(risk, predictor, sampling.mass, sampling.variance_terms if se else ())
    if np.isnan(result[0]):
        raise UndefinedError("No row outlives an event in its stratum, so there are no pairs to compare.")
    return result


def pairs_of(outcome: Outcome, strata: Array | None, keeps_competing: bool) -> RiskSets:
    """Who is compared with each event. Wolbers' concordance keeps those whom another cause took."""
    stop = np.where(outcome.competes, outcome.stop.max(), outcome.stop) if keeps_competing else outcome.stop
    return RiskSets(outcome.start, stop, outcome.event, strata)


def scoring_sampling(frame: ModelFrame) -> Sampling:
    """Of new rows. Their weights are sampling weights."""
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
    frame: ModelFrame, se: bool, event_code: EventCode | None = None, keeps_competing: bool = False, **arguments: Any
) -> tuple[float, float]:
    """Concordance and its error, of the argument ``prediction`` with the frame's response."""
    frame.add_arguments(**arguments)
    frame.drop_missing(loudly=True)
    outcome, predictor = frame.outcome(event_code), frame.numbers("prediction")
    assert predictor is not None
    risk = pairs_of(outcome, frame.codes("strata"), keeps_competing)
    return sampled_concordance(risk, predictor, scoring_sampling(frame), se)


def concordance_index(endog: Any, risk: Any, *, strata: Any = None, weights: Any = None) -> float:
    """Harrell's concordance of a risk score with survival times, in O(n log n).

    Parameters
    ----------
    endog : Surv or array_like
        The outcome, as for `CoxPH`.
    risk : array_like
        Higher for rows that are expected to have their event sooner. A Series is aligned with a pandas outcome.
    strata, weights : array_like, optional
        Pairs are formed within strata, and weighted by the product of their rows' weights.

    Returns
    -------
    float
    """
    columns = survival_columns(endog, None, None)
    frame, _ = frame_of_arrays(columns, {}, "drop")
    labelled = any(isinstance(each, pd.Series) for each in columns.values())
    return frame_concordance(
        frame, False, prediction=risk if labelled else np.asarray(by_position(risk)), strata=strata, weights=weights
    )[0]
