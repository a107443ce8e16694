"""Coefficient functions with their bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_choice, check_count
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.curves.plots import plot_image
from funcsurv.curves.quadrature import interpolate
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Fit, P
from funcsurv.formula.design import Block, Design
from funcsurv.results import bands, plots
from funcsurv.results.bootstrap import bootstrap

_N_BOOT = 200


@dataclass(frozen=True)
class BandOptions:
    """The arguments of `coef_function`."""

    alpha: float
    simultaneous: bool
    method: str | None
    n_boot: int | None = None
    seed: int = 0
    n_jobs: int | None = None

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_count("seed", self.seed, 0)
        check_choice("method", self.method, (None, "bayesian", "frequentist", "bootstrap"))
        if self.method != "bootstrap" and (self.n_boot is not None or self.n_jobs is not None):
            raise FuncsurvError('n_boot and n_jobs are for method="bootstrap". Add that, or leave them out.')


@dataclass(frozen=True)
class Band:
    """`values` has the rows estimate, error, lower and upper; `kind` ends the band's description."""

    values: Array
    kind: str
    notes: tuple[str, ...] = ()


Resamples = dict[tuple[int, int], tuple[list[dict[str, Array]], list[str]]]  # by their number and seed


def is_penalised(design: Design, block: Block) -> bool:
    return bool(design.penalties().penalised[block.columns].any())


def model_band(fit: Fit[P], block: Block, options: BandOptions) -> Band:
    is_frequentist, columns = options.method == "frequentist", block.columns
    covariance = fit.estimate.padded(fit.estimate.frequentist) if is_frequentist else fit.covariance
    own = covariance[np.ix_(columns, columns)]
    values = bands.normal_band(
        block.functions, fit.coef[columns], own, options.alpha, options.simultaneous, options.seed
    )
    if is_penalised(fit.design, block):
        return Band(values, ", frequentist" if is_frequentist else ", Bayesian")
    return Band(values, f", conditional on r = {len(columns)}" * (block.basis.kind == "fpc"))


def _functions_on(grids: list[Array], fit: Fit[P]) -> dict[str, Array]:
    functions = {}
    for block, grid in zip(fit.design.blocks, grids, strict=True):
        if not fit.estimate.active[block.columns].any():
            raise UndefinedError("The refit lost a curve term.")
        values, own = block.functions @ fit.coef[block.columns], block.basis.grid
        # Irregular curves take their grid from the sample.
        functions[block.label] = values if np.array_equal(own, grid) else interpolate(own, values, grid)
    return functions


def bootstrap_band(fit: Fit[P], block: Block, options: BandOptions, done: Resamples) -> Band:
    """`done` keeps the refits, which serve every block and level."""
    key = _N_BOOT if options.n_boot is None else options.n_boot, options.seed
    if key not in done:
        statistic = partial(_functions_on, [each.basis.grid for each in fit.design.blocks])
        done[key] = bootstrap(fit, statistic, *key, options.n_jobs)
    draws, estimate = np.array([each[block.label] for each in done[key][0]]), block.functions @ fit.coef[block.columns]
    values = bands.quantile_band(estimate, draws, options.alpha, options.simultaneous)
    return Band(values, f", {len(draws)} bootstrap samples", tuple(done[key][1]))


def function_frames(
    fit: Fit[P], name: str | None, options: BandOptions, band_of: Callable[[Block, BandOptions], Band]
) -> dict[str, pd.DataFrame]:
    frames, reach = {}, "simultaneous" if options.simultaneous else "pointwise"
    for block in fit.design.find(name):
        band = band_of(block, options)
        frame = block.basis.frame(band.values if fit.estimate.active[block.columns].any() else band.values * np.nan)
        frame.attrs = {"band": f"{100 * (1 - options.alpha):g}% {reach} band{band.kind}", "notes": list(band.notes)}
        frames[block.label] = frame
    return frames


def stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    return pd.concat([frame.assign(term=label) for label, frame in frames.items()])


def plot_functions(design: Design, functions: dict[str, pd.DataFrame], effect: str, ax: Any) -> Any:
    surfaces = {block.label: block.basis.surface for block in design.blocks}
    for (label, function), panel in zip(functions.items(), panels(ax, len(functions)), strict=True):
        if (surface := surfaces[label]) is None:
            plots.plot_function(function, label, effect, panel)
        else:
            title = f"{label}\nmarked: the {function.attrs['band'].split(',')[0]} excludes zero"
            plot_image(surface, function["estimate"].to_numpy(), title, effect, panel, signs=bands.signs(function))
    return panel.figure
