"""The interval of a scalar that is correlated with a sparse curve, and the test of that curve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import funcsurv as fs
from funcsurv.studies.calibration.scoring import rejects

_PEOPLE = 400
_EFFECT = 0.5  # of the scalar, where it has one


@dataclass(frozen=True)
class SparseCell:
    """A model, and the term that reads the curves, without its closing bracket."""

    model: str
    term: str = "fpc(W, r=2"

    @property
    def name(self) -> str:
        return f"{self.model}, {self.term})"


CELLS = [SparseCell("cox"), SparseCell("gaussian"), SparseCell("binomial"), SparseCell("gaussian", "lf(W, k=6")]


def simulate(rng: np.random.Generator, n: int = _PEOPLE) -> pd.DataFrame:
    """Random lines W, each seen at 2 to 4 noisy points, and a scalar z that is correlated .7 with their level."""
    level = rng.normal(size=n)
    slope = rng.normal(size=n)
    ids = np.repeat(np.arange(n), rng.integers(2, 5, n))
    points = rng.uniform(size=len(ids))
    values = level[ids] + slope[ids] * (2 * points - 1) + rng.normal(size=len(ids))
    visits = pd.DataFrame({"id": ids, "t": points, "W": values})
    people = pd.DataFrame({"id": np.arange(n), "level": level, "z": 0.7 * level + 0.7 * rng.normal(size=n)})
    return people.join(fs.Curves.from_long(visits, id="id", grid="t", value="W"), on="id")


def with_outcomes(people: pd.DataFrame, predictor: pd.Series, rng: np.random.Generator) -> pd.DataFrame:
    """With a survival time, a Gaussian outcome y and a binary one, case."""
    life = rng.exponential(np.exp(-predictor))
    return people.assign(
        time=np.minimum(life, 2),
        event=life < 2,
        y=predictor + 0.5 * rng.normal(size=len(people)),
        case=rng.binomial(1, expit(predictor)),
    )


def _fit(cell: SparseCell, data: pd.DataFrame, scalars: bool = True) -> fs.CoxPHResults | fs.PFRResults:
    terms = f"z + {cell.term}, scalars={scalars})"
    if cell.model == "cox":
        return fs.coxph(f"Surv(time, event) ~ {terms}", data).fit()
    response = "y" if cell.model == "gaussian" else "case"
    return fs.pfr(f"{response} ~ {terms}", data, family=cell.model).fit()


def _interval(res: fs.CoxPHResults | fs.PFRResults, name: str, truth: float) -> dict[str, float]:
    lower, upper = res.conf_int().loc["z"]
    return {
        f"{name} covers": float(lower <= truth <= upper),
        f"{name} width": upper - lower,
        f"{name} bias": res.params["z"] - truth,
    }


def _null_scalar(cell: SparseCell, rng: np.random.Generator) -> dict[str, Any]:
    people = simulate(rng)
    data = with_outcomes(people, people["level"], rng)
    return _interval(_fit(cell, data), "null z", 0) | _interval(_fit(cell, data, False), "null z, scalars=False,", 0)


def _real_scalar(cell: SparseCell, rng: np.random.Generator) -> dict[str, Any]:
    people = simulate(rng)
    data = with_outcomes(people, people["level"] + _EFFECT * people["z"], rng)
    return _interval(_fit(cell, data), "real z", _EFFECT)


def _null_curve(cell: SparseCell, rng: np.random.Generator) -> dict[str, Any]:
    people = simulate(rng)
    data = with_outcomes(people, _EFFECT * people["z"], rng)
    return {"curve test": rejects(_fit(cell, data).curve_tests()["pvalue"].item())}


def arms(cell: SparseCell) -> dict[str, tuple[Any, int]]:
    return {"null scalar": (_null_scalar, 1), "real scalar": (_real_scalar, 2), "null curve": (_null_curve, 2)}
