"""The keys of a landmark model's fits: a landmark, or a landmark and a cause."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from funcsurv._typing import Cause
from funcsurv.exceptions import FuncsurvError
from funcsurv.models.cox.results import CoxPHResults
from funcsurv.models.landmark.plan import Plan
from funcsurv.models.landmark.prediction import LandmarkFit
from funcsurv.results.composite import Key
from funcsurv.results.single import fit_of
from funcsurv.results.survival import cause_title

STACKED = "stacked"  # the key of the one fit that all the landmarks of a stacked model share


def by_key(fits: Mapping[Key, LandmarkFit]) -> dict[Key, CoxPHResults]:
    """The Cox fits by landmark, and by cause if there are several."""
    keyed: dict[Key, CoxPHResults] = {}
    for at, res in fits.items():
        if isinstance(res, CoxPHResults):
            keyed[at] = res
        else:
            keyed.update(((at, cause), res[cause]) for cause in res)
    return keyed


def landmark_of(plan: Plan, causes: list[Cause], key: float | str) -> float:
    """The landmark that a key stands for. That of a stacked fit stands for the first, where its terms are set."""
    first = plan.at[0]
    if not isinstance(key, str):
        return plan.landmark(key)
    if key == STACKED and plan.is_stacked:
        return first
    if key in causes:
        raise FuncsurvError(f"{key!r} is a cause. Give the landmark first, as in res[{first:g}, {key!r}].")
    if key.replace(".", "", 1).isdigit():
        return plan.landmark(float(key))
    raise FuncsurvError(f"{key!r} is no landmark of this model. Give its time, as in res[{first:g}].")


def heading(key: Key) -> str:
    at, *causes = key if isinstance(key, tuple) else [key]
    parts = []
    if at != STACKED:
        parts.append(f"at {at:g}")
    parts += map(cause_title, causes)
    return ", ".join(parts) or STACKED


def residuals_by_landmark(res: CoxPHResults, kind: str) -> pd.Series | pd.DataFrame:
    """A stacked fit's residuals, with each row's landmark before its label."""
    residuals = res.residuals(kind)
    problem = fit_of(res).problem
    landmarks = problem.follow_up.starts
    if "schoenfeld" in kind:  # these have a row for each event, in order of time
        landmarks = landmarks[problem.risk.event_rows[np.argsort(problem.risk.event_slots, kind="stable")]]
    return residuals.set_axis(
        pd.MultiIndex.from_arrays([landmarks, residuals.index], names=["at", residuals.index.name])
    )
