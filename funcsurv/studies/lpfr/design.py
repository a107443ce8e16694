"""The simulation design of the LPFR paper."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._messages import check_choice, check_count
from funcsurv.curves.quadrature import trapezoid_weights

GRID = np.linspace(0, 10, 101)
TRUTHS = {"gamma1": 2 * np.sin(np.pi * GRID / 5), "gamma2": np.sqrt(GRID), "zero": np.zeros(101)}


def simulate_lpfr(
    n: int = 100,
    visits: int = 3,
    seed: int | np.random.Generator | None = 0,
    *,
    truth: str | Sequence[str] = "gamma1",
    var_y: float = 5,
    var_b: float = 5,
    var_w: float = 0,
    design: str = "reconciled",
) -> pd.DataFrame:
    """Draw a data set from the LPFR paper's design.

    Parameters
    ----------
    n, visits : int
        Subjects, and visits of each.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    truth : {"gamma1", "gamma2", "zero"} or list of them
        The coefficient function: ``2 sin(pi s / 5)``, ``sqrt(s)`` or none. A list gives a curve for each.
    var_y, var_b, var_w : float
        The variances of the outcome's error, of the subjects' intercepts and of the curves' noise.
    design : {"reconciled", "printed"}
        Whether ``1 / k**2`` is the standard deviation of the k-th wave, or its variance.

    Returns
    -------
    DataFrame
        ``id``, ``visit``, ``y``, the true ``linear_predictor``, and the curve ``W`` (for a list, ``W1``, ``W2``, ...).
        ``attrs`` holds ``grid`` and, in ``gamma``, each curve's true function.

    Examples
    --------
    >>> import funcsurv as fs
    >>> len(fs.studies.simulate_lpfr(n=20, visits=3))
    60
    """
    check_count("n", n)
    check_count("visits", visits)
    check_choice("design", design, ("reconciled", "printed"))
    if min(var_y, var_b, var_w) < 0:
        raise fs.FuncsurvError("var_y, var_b and var_w are variances, so they cannot be negative.")
    truths = (
        {"W": truth}
        if isinstance(truth, str)
        else {f"W{index + 1}": truth_name for index, truth_name in enumerate(truth)}
    )
    k = np.arange(1, 11)[:, None]
    size, angle = 1 / k ** (1 if design == "printed" else 2), np.pi * k * GRID / 5
    functions = np.vstack([np.full(101, 5), 0.2 * GRID, size * np.sin(angle), size * np.cos(angle)])
    rng, rows = np.random.default_rng(seed), n * visits
    predictor, curves = np.repeat(rng.normal(0, np.sqrt(var_b), n), visits), {}
    for name, truth_name in truths.items():
        check_choice("truth", truth_name, list(TRUTHS))
        values = rng.normal(size=(rows, 22)) @ functions
        predictor += values @ (TRUTHS[truth_name] * trapezoid_weights(GRID))
        curves[name] = fs.Curves(values + rng.normal(0, np.sqrt(var_w), values.shape) if var_w else values, GRID)
    frame = pd.DataFrame(
        {
            "id": np.repeat(np.arange(n), visits),
            "visit": np.tile(np.arange(1, visits + 1), n),
            "y": rng.normal(predictor, np.sqrt(var_y)),
            "linear_predictor": predictor,
            **curves,
        }
    )
    frame.attrs = {
        "grid": GRID.tolist(),
        "gamma": {name: TRUTHS[truth_name].tolist() for name, truth_name in truths.items()},
    }
    return frame
