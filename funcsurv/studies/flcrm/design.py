"""The simulation design of the FLCRM paper."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.optimize import brentq

import funcsurv as fs
from funcsurv._messages import check_choice, check_count, is_share
from funcsurv._typing import Array
from funcsurv.curves.quadrature import trapezoid_weights

GRID = np.linspace(0, 1, 101)
SCALARS = "Surv(time, event) ~ z1 + z2 + z3 + z4"
_GAMMA = 0.2


def _coefficient(design: str, c1: float, c2: float) -> Array:
    angle = np.pi * GRID
    waves = sum(
        (np.sin(k * angle) - np.cos(k * angle)) / divisor for k, divisor in ((1, 1), (3, 1), (5, 9), (7, 16), (9, 25))
    )
    sd = 0.3
    if design == "printed":
        waves, sd = waves - 0.9 * np.sin(3 * angle), 1.0
    return 0.3 * (c1 * waves + c2 * np.exp(-((GRID - 0.5) ** 2) / (2 * sd**2)) / (sd * np.sqrt(2 * np.pi)))


@lru_cache
def _loadings(design: str) -> tuple[Array, Array]:
    """The scalars and the true curve, as linear maps of 26 independent standard normals."""
    j = np.arange(1, 11)[:, None]
    angle = (2 * j - 1) * np.pi * GRID * (2 if design == "printed" else 1)
    size = 1 / j if design == "printed" else np.sqrt(2) / np.maximum(j - 1, 1)
    functions = np.vstack([size * np.sin(angle), size * np.cos(angle), np.ones(101), GRID])
    covariance = np.eye(26)
    covariance[:4, :4] = 0.5 ** np.abs(np.subtract.outer(np.arange(4), np.arange(4)))
    covariance[:4, 4] = covariance[4, :4] = 0.1
    root = np.linalg.cholesky(covariance).T
    return root[:, :4], root[:, 4:] @ functions


@lru_cache
def _censoring_bound(predictor_sd: float, censoring: float) -> float:
    """The bound of uniform censoring that censors this share of exponential times with a normal log rate."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    rates = np.exp(predictor_sd * nodes)

    def excess(log_bound: float) -> float:
        exposure = rates * np.exp(log_bound)
        return np.average(-np.expm1(-exposure) / exposure, weights=weights) - censoring

    return float(np.exp(brentq(excess, -50, 50)))


def simulate_flcrm(
    n: int = 200,
    censoring: float = 0.1,
    seed: int | np.random.Generator | None = 0,
    *,
    design: str = "reconciled",
    c1: float = 1.0,
    c2: float = 1.0,
    beta: Callable[[Array], ArrayLike] | ArrayLike | None = None,
) -> pd.DataFrame:
    """Draw a data set from the FLCRM paper's design.

    Parameters
    ----------
    n : int
        Subjects.
    censoring : float
        The expected share censored, from 0 up to 1.
    seed : int or numpy.random.Generator
        The source of the random numbers.
    design : {"reconciled", "printed"}
        The reading of the source that comes closest to its tables, or its text as printed.
    c1, c2 : float
        The sizes of the coefficient function's waves and of its bump; both 0 gives the null.
    beta : callable or array_like, optional
        Your own coefficient function, or its values at the 101 grid points, in place of the paper's.

    Returns
    -------
    DataFrame
        ``time``, ``event``, ``z1`` to ``z4``, the noisy curve ``W`` and the true ``linear_predictor``. ``attrs``
        holds ``grid``, the true ``beta`` on it, ``gamma`` and the ``censoring_bound``.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.studies.simulate_flcrm(50)["W"].array.values.shape
    (50, 101)
    """
    check_count("n", n)
    check_choice("design", design, ("reconciled", "printed"))
    if censoring != 0 and not is_share(censoring):
        raise fs.FuncsurvError(f"censoring must be a share from 0 up to 1; got {censoring!r}.")
    if beta is not None and (c1, c2) != (1, 1):
        raise fs.FuncsurvError("c1 and c2 scale the paper's coefficient function. Leave them out when giving beta.")
    truth = _coefficient(design, c1, c2) if beta is None else np.asarray(beta(GRID) if callable(beta) else beta, float)
    if truth.shape != GRID.shape:
        raise fs.FuncsurvError(f"beta must give a value at each of the {len(GRID)} grid points.")
    to_scalars, to_curve = _loadings(design)
    weights = trapezoid_weights(GRID) if design == "printed" else 0.01
    to_predictor = _GAMMA * to_scalars.sum(axis=1) + to_curve @ (truth * weights)
    bound = _censoring_bound(float(np.linalg.norm(to_predictor)), censoring) if censoring else np.inf
    rng = np.random.default_rng(seed)
    normals = rng.normal(size=(n, 26))
    predictor = normals @ to_predictor
    lifetime, limit = rng.exponential(np.exp(-predictor)), bound * (1 - rng.random(n))
    frame = pd.DataFrame(
        {
            "time": np.minimum(lifetime, limit),
            "event": (lifetime <= limit).astype(int),
            **{f"z{k + 1}": column for k, column in enumerate((normals @ to_scalars).T)},
            "W": fs.Curves(normals @ to_curve + np.sqrt(0.5) * rng.normal(size=(n, 101)), GRID),
            "linear_predictor": predictor,
        }
    )
    frame.attrs = {"grid": GRID.tolist(), "beta": truth.tolist(), "gamma": [_GAMMA] * 4, "censoring_bound": bound}
    return frame


def relative_error(estimate: Any, truth: Any) -> float:
    """The paper's RMSE of a coefficient function: integrated squared error over the integrated square."""
    weights, truth = trapezoid_weights(GRID), np.asarray(truth)
    return float(weights @ (np.asarray(estimate) - truth) ** 2 / (weights @ truth**2))
