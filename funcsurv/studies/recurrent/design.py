"""The simulation design of the recurrent-events paper."""

from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import check_choice, check_count
from funcsurv._typing import Array

_SHAPE = 1.5  # of the Weibull baseline
# Death and censoring together end follow-up at this rate, so that 14 to 15% of subjects have a fifth event.
_END_RATE = {"multiplicative": 0.342, "additive": 5.36}


def _next_time(now: Array, predictor: Array, exposure: Array, form: str) -> Array:
    """When the cumulative rate from `now` reaches `exposure`."""
    if form == "multiplicative":
        return (now**_SHAPE + exposure * np.exp(-predictor)) ** (1 / _SHAPE)
    # Newton's method descends safely from the time that the baseline alone would give.
    time = (now**_SHAPE + exposure) ** (1 / _SHAPE)
    for _ in range(30):
        time -= (time**_SHAPE - now**_SHAPE + predictor * (time - now) - exposure) / (
            _SHAPE * np.sqrt(time) + predictor
        )
    return time


def simulate_recurrent(n: int = 100, seed: Any = 0, *, form: str = "multiplicative") -> pd.DataFrame:
    """Draw up to five events a subject from the recurrent-events paper's design.

    Parameters
    ----------
    n : int
        Subjects.
    seed : int or numpy.random.Generator
    form : {"multiplicative", "additive"}

    Returns
    -------
    DataFrame
        Rows of ``id``, ``start``, ``stop``, ``event`` and ``x1`` to ``x4``. ``attrs["beta"]`` is the truth,
        event by covariate.
    """
    check_count("n", n)
    check_choice("form", form, list(_END_RATE))
    beta = np.column_stack(
        [[0, 0, 0.25, 0.25, 0], np.ones(5), np.arange(1, 6) * (4 if form == "additive" else -1), np.zeros(5)]
    )
    rng = np.random.default_rng(seed)
    x, end, times = rng.uniform(0, 2, (n, 4)), rng.exponential(1 / _END_RATE[form], n), [np.zeros(n)]
    for coefficients in beta:
        times.append(_next_time(times[-1], x @ coefficients, rng.exponential(size=n), form))
    events = pd.DataFrame({"id": np.tile(np.arange(n), 5), "time": np.concatenate(times[1:])})
    subjects = pd.DataFrame(
        {"id": np.arange(n), "end": np.minimum(end, times[-1]), **{f"x{j + 1}": x[:, j] for j in range(4)}}
    )
    rows = fs.recurrent_rows(subjects, events[events["time"] <= np.tile(end, 5)]).drop(columns="end")
    rows.attrs = {"beta": beta.tolist()}
    return rows
