"""The models crossed with awkward designs: the size of tests, and the coverage of intervals."""

import itertools
from typing import Any

import numpy as np

import funcsurv as fs
from funcsurv._typing import Array
from funcsurv.curves.quadrature import interpolate
from funcsurv.studies.calibration.designs import GAMMA, GRID, Cell, simulate
from funcsurv.studies.calibration.scoring import Arms, covers, fit_cell, rejects

CELLS = [
    *(Cell("cox", curves, 60) for curves in ("normal", "skewed", "binary", "sparse", "ragged", "masks")),
    *(Cell("cox", curves, 250) for curves in ("normal", "skewed", "binary")),
    Cell("cox", "skewed", 1000),
    *(Cell("cox", "normal", events, "clusters", units) for events, units in ((250, 10), (250, 40), (250, 200))),
    *(Cell("cox", "skewed", events, "clusters", units) for events, units in ((60, 10), (60, 50))),
    *(Cell("cox", curves, events, "weights") for curves, events in (("skewed", 60), ("normal", 250))),
    *(Cell("cox", curves, events, "survey", 30) for curves, events in (("skewed", 250), ("normal", 1000))),
    Cell("cox", "skewed", 250, "frailty", 100),
    Cell("recurrent", "normal", 250, "frailty", 100),
    Cell("cox-aalen", "skewed", 60),
    Cell("cox-aalen", "normal", 250, "survey", 30),
    Cell("gaussian", "skewed", 60),
    Cell("gaussian", "normal", 250, "survey", 30),
    Cell("binomial", "skewed", 60),
    Cell("binomial", "binary", 250, "survey", 30),
]
_EDGES = np.linspace(0, 1, 5)
_TIME = 0.7  # at which survival is about a half


def _without_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0, rng)
    res = fit_cell(cell, "fpc(W, r=1)", data, options)
    test = res.curve_tests().iloc[0]
    found = {"fpc test": rejects(test["pvalue"]), "paper's test kept": " at 85% of variance" in test["method"]}
    found["scalar"] = covers(res.summary_frame().loc[["x"]], GAMMA)
    if isinstance(res, fs.CoxPHResults | fs.CoxAalenResults) and cell.sampling != "frailty":
        person = data[:1].assign(x=0.5)
        found["survival"] = covers(
            res.get_prediction(person, [_TIME]).summary_frame(), np.exp(-_TIME * np.exp(0.5 * GAMMA))
        )
    if isinstance(res, fs.CoxPHResults):
        found["zph"] = rejects(res.zph()["p"]["GLOBAL"])
    return found


def _term(cell: Cell) -> str:
    return "lf(W, k=5)" if cell.curves == "masks" else "lf(W)"


def _lf_without_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, _, _ = simulate(cell, 0, rng)
    # The test does not depend on the fit's smoothing, so none is searched for.
    return {
        "lf test": rejects(fit_cell(cell, _term(cell)[:-1] + ", sp=1e6)", data, options).curve_tests()["pvalue"].item())
    }


def _integral(beta: Array, low: float, high: float) -> float:
    points = np.linspace(low, high, 2001)
    return float(np.mean(interpolate(GRID, beta, (points[1:] + points[:-1]) / 2)) * (high - low))


def _with_effect(cell: Cell, rng: np.random.Generator) -> dict[str, Any]:
    data, options, beta, effects = simulate(cell, 0.4, rng)
    res, people = fit_cell(cell, _term(cell), data, options), data.drop_duplicates("id").assign(x=0.0)
    band = res.coef_function()
    truth = band["estimate"].notna() * (
        beta if cell.curves == "masks" else interpolate(GRID, beta, band.index.to_numpy())
    )
    found = {"contrast": covers(res.contrast(people[:10], people[10:20]), effects[:10] - effects[10:20])}
    found["band"] = covers(band.dropna(), truth[band["estimate"].notna()])
    if cell.curves != "masks":
        windows = list(itertools.pairwise(np.minimum(_EDGES, band.index.max())))
        found["windows"] = covers(res.window_effects("W", windows), [_integral(beta, *window) for window in windows])
    return found


def arms(cell: Cell) -> Arms:
    return {"null": (_without_effect, 1), "lf": (_lf_without_effect, 2), "effect": (_with_effect, 4)}
