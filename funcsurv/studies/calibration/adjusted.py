"""The coverage and width of intervals for adjusted risks, under a scenario that changes a curve."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

import funcsurv as fs
from funcsurv._messages import ignored_warnings
from funcsurv.curves.quadrature import trapezoid_weights
from funcsurv.studies.calibration.designs import COSINES, GAMMA, GRID, Cell, shared_normal, simulate
from funcsurv.studies.calibration.scoring import Arms, covers

CELLS = [Cell("cox", "normal", 300), Cell("cox", "normal", 500, "survey", 30)]
_TIME = 0.7
_SHARE = 0.4  # of the events, which are of the first cause
_WEIGHTED_MEAN = 0.3  # of x, under the survey's weights
_LOADINGS = trapezoid_weights(GRID) * (np.sin(2 * np.pi * GRID) + GRID)
_MOVE = -0.4 * np.sin(2 * np.pi * GRID)  # from the first half of the curve to the second


def _moved(people: pd.DataFrame) -> pd.DataFrame:
    return people.assign(W=fs.Curves(people["W"].curves.to_numpy() + _MOVE, GRID))


def _true_risks(cell: Cell) -> pd.Series:
    """The population's risks, as observed and after the move. Its linear predictor is normal."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    mean = GAMMA * _WEIGHTED_MEAN if cell.sampling == "survey" else 0
    predictors = mean + nodes * np.hypot(GAMMA, np.linalg.norm(COSINES @ _LOADINGS))
    shifts = np.array([0, _MOVE @ _LOADINGS])
    return pd.Series(-np.expm1(-_TIME * np.exp(shifts[:, None] + predictors)) @ weights / weights.sum())


def _people(cell: Cell, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The outcome is drawn again, because `simulate` scales the effect to each sample and this truth must be fixed."""
    people, options, _, _ = simulate(cell, 0, rng)
    predictor = GAMMA * people["x"] + people["W"].curves.to_numpy() @ _LOADINGS
    life = -log_ndtr(shared_normal(rng, people["unit"].to_numpy())) / np.exp(predictor)
    end = rng.uniform(0, 2.3, len(people))
    cause = (life <= end) * (1 + (rng.random(len(people)) > _SHARE))
    return people.assign(time=np.minimum(life, end), event=life <= end, cause=cause), options


def _scores(res: fs.CoxPHResults | fs.CauseSpecificResults, truth: pd.Series, label: str) -> dict[str, Any]:
    with ignored_warnings(fs.ExtrapolationWarning):
        risks = res.adjusted({"observed": {}, "moved": _moved}, [_TIME])
    targets = {
        "risk": (risks.summary_frame().tail(1), truth[1]),
        "difference": (risks.differences(), truth[1] - truth[0]),
    }
    found = {}
    for name, (table, value) in targets.items():
        found[f"{label} {name}"] = covers(table, value)
        found[f"{label} {name} width"] = (table["upper"] - table["lower"]).item()
    return found


def _cox(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    people, options = _people(cell, rng)
    return _scores(fs.coxph("Surv(time, event) ~ x + lf(W)", people, **options).fit(), _true_risks(cell), "Cox")


def _causes(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    people, options = _people(cell, rng)
    res = fs.cause_specific("Surv(time, cause) ~ x + fpc(W, r=4, smooth=False)", people, **options).fit()
    return _scores(res, _SHARE * _true_risks(cell), "cause")


def arms(cell: Cell) -> Arms:
    return {"Cox": (_cox, 1), "causes": (_causes, 1)}
