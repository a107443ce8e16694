"""Competing risks on the awkward designs: intervals for incidence, and the tests of curves and groups."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

import funcsurv as fs
from funcsurv.studies.calibration.designs import GAMMA, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, covers, rejects

CELLS = [
    Cell("cox", "skewed", 120),
    Cell("cox", "normal", 500),
    Cell("cox", "normal", 500, "clusters", 40),
    Cell("cox", "normal", 500, "weights"),
    Cell("cox", "skewed", 500, "survey", 30),
]
_TIME, _X, _SHARE = 0.7, 0.5, 0.4  # where incidence is predicted; and the first cause's share of the events


def _with_causes(cell: Cell, effect: float, rng: np.random.Generator) -> tuple[pd.DataFrame, dict[str, Any]]:
    """Causes are dealt at random, so every effect is the same for both. The groups g do not differ."""
    data, options, _, _ = simulate(cell, effect, rng)
    return data.assign(
        cause=data["event"] * (1 + (rng.random(len(data)) > _SHARE)), g=rng.integers(3, size=len(data))
    ), options


def _cause_specific(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options = _with_causes(cell, 0, rng)
    res, truth = (
        fs.cause_specific("Surv(time, cause) ~ x", data, **options).fit(),
        -_SHARE * np.expm1(-_TIME * np.exp(GAMMA * _X)),
    )
    km = fs.kaplan_meier("Surv(time, cause) ~ g", data, **options)
    found = {"cause-specific incidence": covers(res.get_prediction({"x": _X}, [_TIME]).summary_frame(), truth)}
    found |= {"log-rank": rejects(km.logrank_test().pvalue), "Gray": rejects(km.gray_test().pvalue)}
    return found


def _equality(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options = _with_causes(cell, 0.4, rng)
    res = fs.cause_specific("Surv(time, cause) ~ x + fpc(W, r=3, smooth=False)", data, **options).fit()
    return {f"same {kind}": rejects(res.equality_test(name).pvalue) for kind, name in (("scalar", "x"), ("curve", "W"))}


def with_fine_gray_outcome(data: pd.DataFrame, predictor: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """Fine and Gray's design: the incidence is ``1 - (1 - share (1 - exp(-t)))**exp(predictor)``."""
    risk, chance = np.exp(predictor), ndtr(data["y"] - predictor)
    reached = (1 - (1 - chance) ** (1 / risk)) / _SHARE
    life = np.where(reached < 1, -np.log1p(-np.minimum(reached, 1 - 1e-16)), rng.exponential(size=len(data)))
    end = rng.uniform(0, 2.3, len(data))
    return data.assign(time=np.minimum(life, end), cause=(life <= end) * (1 + (reached >= 1)))


def _fine_gray(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0, rng)
    data = with_fine_gray_outcome(data, GAMMA * data["x"], rng)
    res = fs.fine_gray("Surv(time, cause) ~ x", data, **options).fit()
    truth = 1 - (1 + _SHARE * np.expm1(-_TIME)) ** np.exp(GAMMA * _X)
    found = {"Fine-Gray incidence": covers(res.get_prediction({"x": _X}, [_TIME]).summary_frame(), truth)}
    found |= {"scalar": covers(res.summary_frame(), GAMMA), "zph": rejects(res.zph()["p"]["GLOBAL"])}
    for name, term in (("fpc", "fpc(W, r=1, smooth=False)"), ("lf", "lf(W, sp=1e6)")):
        found[f"{name} test"] = rejects(
            fs.fine_gray(f"Surv(time, cause) ~ x + {term}", data, **options).fit().curve_tests()["pvalue"].item()
        )
    return found


def arms(cell: Cell) -> Arms:
    return {"cause-specific": (_cause_specific, 1), "equality": (_equality, 1), "Fine-Gray": (_fine_gray, 1)}
