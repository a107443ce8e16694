"""The tests and intervals of s, af, variable lf and re, on the awkward designs."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.studies.calibration.designs import GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, covers, fit_cell, rejects

CELLS = [
    Cell("cox", "skewed", 60),
    Cell("cox", "skewed", 250),
    Cell("cox", "normal", 250, "clusters", 40),
    Cell("cox", "normal", 250, "weights"),
    Cell("cox", "skewed", 250, "survey", 30),
    Cell("recurrent", "normal", 250, "frailty", 100),
    Cell("cox-aalen", "skewed", 250),
    Cell("gaussian", "skewed", 250),
    Cell("binomial", "skewed", 60),
]
_GROUPS, _VARIANCE = 30, 0.25
_FIXED = "sp=1e6"  # a test does not depend on its own term's smoothing, so none is searched for


def _simulated(
    cell: Cell, rng: np.random.Generator, effect: Callable[[pd.DataFrame], Any] = lambda _: 0.0
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """With a skewed scalar z, a group g and the curves cut short as V, which may have an `effect`."""

    def extended(people: pd.DataFrame) -> tuple[pd.DataFrame, Array]:
        count = len(people)
        kept = np.arange(len(GRID)) < 2 + rng.geometric(0.1, (count, 1))
        stays = fs.Curves(np.where(kept, people["W"].array.values, np.nan), GRID)
        people = people.assign(z=rng.gamma(3, size=count), g=rng.integers(_GROUPS, size=count), V=stays)
        return people, np.zeros(count) + np.asarray(effect(people))

    return simulate(cell, 0, rng, extended)[:2]


def _no_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options = _simulated(cell, rng)
    terms = {"s": "s(z, ", "af": "af(W, ", "variable": 'lf(V, domain="variable", '}
    fits = {name: fit_cell(cell, f"{term}{_FIXED})", data, options) for name, term in terms.items()}
    return {f"{name} test": rejects(res.curve_tests()["pvalue"].item()) for name, res in fits.items()}


def _linear_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0.4, rng)
    found = {"lf is enough": rejects(fit_cell(cell, f"af(W, {_FIXED})", data, options).linearity_test().pvalue)}
    data, options = _simulated(cell, rng, lambda people: 0.3 * people["z"].to_numpy())
    return found | {"line is enough": rejects(fit_cell(cell, f"s(z, {_FIXED})", data, options).linearity_test().pvalue)}


def _bend(z: Any) -> Array:
    return np.asarray(np.log1p((z - 3) ** 2) / 2)


def _bent_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options = _simulated(cell, rng, lambda people: _bend(people["z"]))
    z = data.drop_duplicates("id")["z"]
    at = np.quantile(z, np.linspace(0.025, 0.975, 20))
    return {
        "s band": covers(fit_cell(cell, "s(z)", data, options).partial_effect("z", at), _bend(at) - _bend(z).mean())
    }


def _no_variance(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options = _simulated(cell, rng)
    return {"re test": rejects(fit_cell(cell, "re(g)", data, options).variance_components()["pvalue"].item())}


def _variance(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    effects = rng.normal(0, np.sqrt(_VARIANCE), _GROUPS)
    data, options = _simulated(cell, rng, lambda people: effects[people["g"]])
    return {"variance": covers(fit_cell(cell, "re(g)", data, options).variance_components(), _VARIANCE)}


def arms(cell: Cell) -> Arms:
    smooths: Arms = {"no effect": (_no_effect, 1), "linear": (_linear_effect, 1), "bent": (_bent_effect, 4)}
    # A subject's own frailty, which re(g) leaves out, would be a real variance between the groups.
    return (
        smooths
        if cell.sampling == "frailty"
        else smooths | {"no variance": (_no_variance, 2), "variance": (_variance, 4)}
    )
