"""The simulation design of the recurrent-events paper."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import check_choice, check_count, is_positive, is_share
from funcsurv._typing import Array

_Rate = Callable[[Array, float], Array]
# Each baseline's cumulative rate and its inverse, given the shape.
_BASELINES: dict[str, tuple[_Rate, _Rate]] = {
    "weibull": (lambda time, shape: time**shape, lambda total, shape: total ** (1 / shape)),
    "gompertz": (
        lambda time, shape: np.expm1(shape * time) / shape,
        lambda total, shape: np.log1p(shape * total) / shape,
    ),
}
_MAIN = "weibull", 1.5, 0.145
# In the main design, death and censoring together end follow-up at this rate.
_END_RATE = {"multiplicative": 0.342, "additive": 5.36}


def _next_time(now: Array, predictor: Array, exposure: Array, form: str, baseline: str, shape: float) -> Array:
    """When the cumulative rate from `now` reaches `exposure`."""
    cumulative, inverse = _BASELINES[baseline]
    if form == "multiplicative":
        return inverse(cumulative(now, shape) + exposure * np.exp(-predictor), shape)
    so_far = cumulative(now, shape)
    target = so_far + predictor * now + exposure
    low, high = now, inverse(so_far + exposure, shape)
    for _ in range(60):
        middle = (low + high) / 2
        is_past = cumulative(middle, shape) + predictor * middle > target
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    return high


def _truth(form: str) -> Array:
    slope = 4 if form == "additive" else -1
    return np.column_stack([[0, 0, 0.25, 0.25, 0], np.ones(5), np.arange(1, 6) * slope, np.zeros(5)])


def _event_times(x: Array, form: str, baseline: str, shape: float, rng: np.random.Generator) -> list[Array]:
    times = [np.zeros(len(x))]
    for coefficients in _truth(form):
        times.append(_next_time(times[-1], x @ coefficients, rng.exponential(size=len(x)), form, baseline, shape))
    return times[1:]


@cache
def _end_rate(form: str, baseline: str, shape: float, fifth: float) -> float:
    """That at which the share `fifth` are followed to a fifth event."""
    from scipy.optimize import brentq

    if (baseline, shape, fifth) == _MAIN:
        return _END_RATE[form]
    rng = np.random.default_rng(0)
    last = _event_times(rng.uniform(0, 2, (50_000, 4)), form, baseline, shape, rng)[-1]
    return float(np.exp(brentq(lambda log: np.exp(-np.exp(log) * last).mean() - fifth, -80, 80)))


def simulate_recurrent(
    n: int = 100,
    seed: int | np.random.Generator | None = 0,
    *,
    form: str = "multiplicative",
    baseline: str = "weibull",
    shape: float = 1.5,
    fifth: float = 0.145,
) -> pd.DataFrame:
    """Draw up to five events a subject from the recurrent-events paper's design.

    Parameters
    ----------
    n : int
        Subjects.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    form : {"multiplicative", "additive"}
        Whether the covariates multiply the baseline rate or add to it.
    baseline : {"weibull", "gompertz"}
        The baseline's cumulative rate is ``t**shape``, or its rate ``exp(shape * t)``.
    shape : float
        The baseline's parameter.
    fifth : float
        The share of subjects who are followed to a fifth event.

    Returns
    -------
    DataFrame
        Rows of ``id``, ``start``, ``stop``, ``event`` and ``x1`` to ``x4``. ``attrs["beta"]`` is the truth,
        event by covariate.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.studies.simulate_recurrent(50)["id"].nunique()
    50
    """
    check_count("n", n)
    check_choice("form", form, list(_END_RATE))
    check_choice("baseline", baseline, list(_BASELINES))
    if not (is_positive(shape) and is_share(fifth)):
        raise fs.FuncsurvError(f"shape must be positive, and fifth between 0 and 1; got {shape!r} and {fifth!r}.")
    rng = np.random.default_rng(seed)
    x, end = rng.uniform(0, 2, (n, 4)), rng.exponential(1 / _end_rate(form, baseline, shape, fifth), n)
    times = _event_times(x, form, baseline, shape, rng)
    events = pd.DataFrame({"id": np.tile(np.arange(n), 5), "time": np.concatenate(times)})
    subjects = pd.DataFrame(
        {"id": np.arange(n), "end": np.minimum(end, times[-1]), **{f"x{j + 1}": x[:, j] for j in range(4)}}
    )
    rows = fs.recurrent_rows(subjects, events[events["time"] <= np.tile(end, 5)]).drop(columns="end")
    rows.attrs = {"beta": _truth(form).tolist()}
    return rows
