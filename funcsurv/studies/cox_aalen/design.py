"""The simulation design of the Cox-Aalen thesis."""

from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_choice, check_count
from funcsurv.exceptions import FuncsurvError

_MEAN_ENTRY = {"printed": {0.25: 0.17, 0.45: 0.25, 0.65: 0.33}, "reconciled": {0.25: 0.245, 0.45: 0.513, 0.65: 1.066}}
_MOST_BATCHES = 1000
_FOLLOW_UP = {0.2: 0.7, 0.4: 0.45}
FORMULA = "Surv(entry, exit, event) ~ z1 + z2"


def simulate_cox_aalen(
    n: int = 200,
    censoring: float = 0.2,
    seed: int | np.random.Generator | None = 0,
    *,
    truncation: float = 0.25,
    design: str = "reconciled",
    slope: float = 1.0,
) -> pd.DataFrame:
    """Draw a left-truncated sample with the hazard ``(0.5 + slope w t) exp(0.3 z1 - 0.3 z2)``.

    Parameters
    ----------
    n : int
        Subjects who survive to their entry.
    censoring : {0.2, 0.4}
        The share that the thesis says is censored.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    truncation : {0.25, 0.45, 0.65}
        The share that the thesis says is truncated. Only the reconciled design reaches it.
    design : {"reconciled", "printed"}
        The reading of the source that comes closest to its tables, or its text as printed.
    slope : float
        1 in the thesis; 0 gives w no effect.

    Returns
    -------
    DataFrame
        ``entry``, ``exit``, ``event``, ``z1``, ``z2`` and ``w``. ``attrs`` holds the true ``beta``; the true cumulative
        coefficients are ``t / 2`` and ``slope t**2 / 2``.

    Examples
    --------
    >>> import funcsurv as fs
    >>> len(fs.studies.simulate_cox_aalen(50))
    50
    """
    check_count("n", n)
    check_choice("design", design, list(_MEAN_ENTRY))
    if censoring not in _FOLLOW_UP or truncation not in _MEAN_ENTRY[design] or slope < 0:
        raise FuncsurvError("censoring must be 0.2 or 0.4, truncation 0.25, 0.45 or 0.65, and slope 0 or more.")
    rng = np.random.default_rng(seed)
    batches: list[Any] = []
    while sum(len(batch) for batch in batches) < n:
        if len(batches) == _MOST_BATCHES:
            raise FuncsurvError(f"With a slope of {slope:g}, hardly anyone lives until entry. Give a smaller one.")
        z, w = rng.normal(size=(2, 2 * n)), rng.integers(1, 11, 2 * n)
        hazard = rng.exponential(np.exp(0.3 * z[1] - 0.3 * z[0]))
        lifetime = 2 * hazard / (0.5 + np.sqrt(0.25 + 2 * slope * w * hazard))
        entry = rng.exponential(_MEAN_ENTRY[design][truncation], 2 * n)
        limit = entry + _FOLLOW_UP[censoring]
        batches.append(
            np.column_stack([entry, np.minimum(lifetime, limit), lifetime <= limit, *z, w])[lifetime > entry]
        )
    frame = pd.DataFrame(np.vstack(batches)[:n], columns=["entry", "exit", "event", "z1", "z2", "w"]).astype(
        {"event": int, "w": int}
    )
    frame.attrs = {"beta": [0.3, -0.3]}
    return frame
