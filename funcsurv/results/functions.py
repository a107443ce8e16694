"""Coefficient functions with their bands."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_choice, check_count
from funcsurv._notes import Note
from funcsurv._typing import Array
from funcsurv.curves.quadrature import interpolate
from funcsurv.design.design import Block, Design
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.fitting.problem import Fit, P
from funcsurv.results import bands, over_time, smoothness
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
    at: float | None = None

    def __post_init__(self) -> None:
        check_alpha(self.alpha)
        check_count("seed", self.seed, 0)
        check_choice("method", self.method, (None, "bayesian", "frequentist", "bootstrap"))
        if self.method != "bootstrap" and (self.n_boot is not None or self.n_jobs is not None):
            raise FuncsurvError('n_boot and n_jobs are for method="bootstrap". Add that, or leave them out.')


@dataclass(frozen=True)
class Standing:
    """`kind` ends the description of an interval. `caveat` says why it does not hold its level, if it does not.

    What the user fixed is part of the model. What the outcome chose must be allowed for.
    """

    kind: str
    caveat: str | None = None


@dataclass(frozen=True)
class Band:
    """`values` has the rows estimate, error, lower and upper."""

    values: Array
    standing: Standing
    notes: tuple[str, ...] = ()


# By their number, their seed and the follow-up time.
Resamples = dict[tuple[int, int, str], tuple[list[dict[str, Array]], list[Note]]]


def is_penalised(design: Design, block: Block) -> bool:
    return bool(design.penalties().penalised[block.columns].any())


def chosen_r_caveat(fit: Fit[P], block: Block) -> str | None:
    if block.code not in fit.problem.selection:
        return None
    return (
        f"The intervals of {block.basis.label} are conditional on the r that the outcome chose, and too narrow. "
        f"Use lf({block.basis.name})."
    )


def _bias_caveat(block: Block) -> str:
    term = block.basis
    return f"This band of {term.label} leaves out the penalty's bias, and is too narrow. {term.bias_remedy()}"


def standing_of(fit: Fit[P], block: Block, method: str | None) -> Standing:
    """The standing of a block's intervals that rest on a covariance matrix."""
    term = block.basis
    if not is_penalised(fit.design, block):
        return Standing(term.band_condition(len(block.columns)), chosen_r_caveat(fit, block))
    if method == "frequentist":
        return Standing(", frequentist", _bias_caveat(block))
    can_average = any(block.label == averaged.label for averaged in smoothness.averaged_blocks(fit))
    if can_average and method is None:
        return Standing(", averaged over smoothness")
    edf = float(fit.edf[block.columns].sum())
    was_chosen = smoothness.smoothing_was_chosen(fit, block)
    return Standing(", Bayesian", term.band_caveat(block.label, edf, was_chosen, can_average))


def model_band(fit: Fit[P], block: Block, options: BandOptions, covariance: Array) -> Band:
    coef = fit.coef[block.columns]
    covariance = covariance[np.ix_(block.columns, block.columns)]
    functions = over_time.functions_at(block, options.at)
    values = bands.normal_band(functions, coef, covariance, options.alpha, options.simultaneous, options.seed, fit.df)
    return Band(values, standing_of(fit, block, options.method))


def _functions_on(grids: list[Array], at: float | None, fit: Fit[P]) -> dict[str, Array]:
    functions = {}
    for block, grid in zip(fit.design.blocks, grids, strict=True):
        has_no_function = block.basis.has_effect_over_time and (at is None or not block.basis.reads_curves)
        if block.basis.learns_surface or has_no_function:
            continue
        if not fit.estimate.active[block.columns].any():
            raise UndefinedError("The refit lost a curve term.")
        values = over_time.functions_at(block, at) @ fit.coef[block.columns]
        if not np.array_equal(block.basis.grid, grid):  # irregular curves take their grid from the sample
            values = interpolate(block.basis.grid, values, grid)
        functions[block.label] = values
    return functions


def bootstrap_band(fit: Fit[P], block: Block, options: BandOptions, done: Resamples) -> Band:
    """`done` keeps the refits, which serve every block and level."""
    if block.basis.learns_surface:
        raise UndefinedError(f"Each resample would give {block.label} another range. Leave out method=.")
    n_boot = _N_BOOT if options.n_boot is None else options.n_boot
    key = n_boot, options.seed, repr(options.at)
    if key not in done:
        statistic = partial(_functions_on, [other.basis.grid for other in fit.design.blocks], options.at)
        done[key] = bootstrap(fit, statistic, n_boot, options.seed, options.n_jobs)
    refits, notes = done[key]
    draws = np.array([refit[block.label] for refit in refits])
    estimate = over_time.functions_at(block, options.at) @ fit.coef[block.columns]
    values = bands.quantile_band(estimate, draws, options.alpha, options.simultaneous, fit.df)
    caveat = _bias_caveat(block) if is_penalised(fit.design, block) else None
    return Band(values, Standing(f", {len(draws)} bootstrap samples", caveat), tuple(notes))


def described(alpha: float, simultaneous: bool, noun: str, standing: Standing) -> str:
    return f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} {noun}{standing.kind}"


def function_frames(
    fit: Fit[P], name: str | None, options: BandOptions, band_of: Callable[[Block, BandOptions], Band]
) -> dict[str, pd.DataFrame]:
    frames = {}
    blocks = fit.design.find(name)
    over_time.check_at(blocks, options.at)
    for block in blocks:
        band = band_of(block, options)
        values = band.values if fit.estimate.active[block.columns].any() else band.values * np.nan
        frame = over_time.constant_block(block).basis.frame(values)
        description = described(options.alpha, options.simultaneous, "band", band.standing)
        frame.attrs = {"band": description, "notes": list(band.notes), "caveat": band.standing.caveat}
        frames[block.label] = frame
    return frames


def caveats(frames: dict[str, pd.DataFrame]) -> list[str]:
    return list(dict.fromkeys(filter(None, (frame.attrs["caveat"] for frame in frames.values()))))


def stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    whole = pd.concat([frame.assign(term=label) for label, frame in frames.items()])
    # pandas keeps attrs only if they all agree, which would lose one function's caveat.
    for key in next(iter(frames.values())).attrs:
        values = [frame.attrs[key] for frame in frames.values()]
        if key == "notes":
            whole.attrs[key] = list(dict.fromkeys(note for notes in values for note in notes))
        else:
            whole.attrs[key] = "; ".join(dict.fromkeys(filter(None, values))) or None
    return whole
