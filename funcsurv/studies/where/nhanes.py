"""Deaths simulated on the user's copy of the NHANES activity curves."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import brentq

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.studies.where.designs import Design, Sample, bump

_SCALARS = ["age", "female"]
# Activity lowers the hazard between these hours, and does nothing outside them.
_HOURS = {"NHANES, 09:00 to 13:00": (9, 13), "NHANES, 08:00 to 20:00": (8, 20)}


def _read(data: pd.DataFrame | str | Path) -> tuple[pd.DataFrame, Array, Array]:
    """The people, their activity, and the hour at the middle of each of its bins."""
    frame = data if isinstance(data, pd.DataFrame) else fs.read_data(data)
    columns = ["time", "event", *_SCALARS]
    activity = fs.Curves(frame["act"]).values if "act" in frame else frame.filter(regex=r"^act_\d+$").to_numpy(float)
    if not set(columns) <= set(frame) or activity.ndim != 2 or activity.shape[1] < 24:
        raise fs.FuncsurvError(
            "The NHANES cells need the columns time, event, age and female, and a day's activity in at least 24 equal "
            "bins from midnight, named act_1, act_2 and so on."
        )
    if frame[columns].isna().any(axis=None) or np.isnan(activity).any():
        raise fs.FuncsurvError("The NHANES cells need complete rows. Drop those with a missing value.")
    hours = (np.arange(activity.shape[1]) + 0.5) * 24 / activity.shape[1]
    return frame[columns].assign(W=fs.Curves(activity, hours)), activity, hours


def _fit(people: pd.DataFrame, arguments: str) -> fs.CoxPHResults:
    return fs.coxph(f"Surv(time, event) ~ age + female + lf(W, cyclic=24{arguments})", people).fit()


def _strength(effect: Array, scalars: Array) -> float:
    """The standard deviation of the part of an effect that the scalars do not explain."""
    design = np.column_stack([np.ones(len(scalars)), scalars])
    return float(np.std(effect - design @ np.linalg.lstsq(design, effect, rcond=None)[0]))


def _sample(people: pd.DataFrame, risk: Array, truth: Array, hours: Array, rng: np.random.Generator) -> Sample:
    """Exponential lifetimes, censored as the survivors were, with as many deaths expected as were seen."""
    end = rng.choice(people.loc[people["event"] == 0, "time"], len(people))
    survivors = np.sum(people["event"] == 0)
    log_rate = brentq(lambda log_rate: np.exp(-np.exp(log_rate) * risk * end).sum() - survivors, -40, 40)
    life = rng.exponential(np.exp(-log_rate) / risk)
    simulated = people.assign(time=np.minimum(life, end), event=life <= end)
    return Sample(partial(_fit, simulated), truth, hours, is_cyclic=True)


def nhanes_designs(data: pd.DataFrame | str | Path) -> dict[str, Design]:
    """Each truth is scaled to the strength of the function that is fitted to the real deaths."""
    people, activity, hours = _read(data)
    real = _fit(people, "")
    scalars = people[_SCALARS].to_numpy(float)
    fitted_effect = activity @ real.coef_function(method="bayesian")["estimate"].to_numpy() * 24 / len(hours)
    designs: dict[str, Design] = {}
    for name, (start, end) in _HOURS.items():
        truth = -bump(hours - (start + end) / 2, (end - start) / 2)
        effect = activity @ truth
        effect *= _strength(fitted_effect, scalars) / _strength(effect, scalars)
        predictor = scalars @ real.params[_SCALARS].to_numpy() + effect
        designs[name] = partial(_sample, people, np.exp(predictor - predictor.mean()), truth, hours)
    return designs
