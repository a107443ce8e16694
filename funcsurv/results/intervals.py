"""The tables of one fit's functions and effects, and the covariance behind their intervals."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from funcsurv._typing import Array
from funcsurv.design.design import Block
from funcsurv.fitting.problem import Fit
from funcsurv.results import contrasts, domain, effects, functions, over_time, smoothness, window_units
from funcsurv.results.domain import Windows
from funcsurv.results.effects import Combinations
from funcsurv.results.functions import Band, BandOptions, Standing
from funcsurv.results.partial import Partial


class Intervals:
    """Gives intervals from the normal approximation, and keeps what is costly to work out.

    A fit with another kind of interval replaces `band`, `standing` and `effects`, on which all the tables rest.
    `ratio_name` is what exp(coef) is called, where it means something.
    """

    def __init__(self, fit: Fit[Any], ratio_name: str | None) -> None:
        self.fit = fit
        self.ratio_name = ratio_name
        self._resamples: functions.Resamples = {}

    @cached_property
    def _error_covariance(self) -> Array:
        return smoothness.error_covariance(self.fit)

    @cached_property
    def _averaged_columns(self) -> Array:
        marks = np.zeros(len(self.fit.coef), dtype=bool)
        for block in smoothness.averaged_blocks(self.fit):
            marks[block.columns] = True
        return marks

    def is_averaged(self, block: Block) -> bool:
        """Whether a function's default intervals average over its smoothness."""
        return bool(self._averaged_columns[block.columns].any())

    def covariance(self, method: str | None, is_averaged: bool) -> Array:
        if method == "frequentist":
            return self.fit.estimate.padded(self.fit.estimate.frequentist)
        if method is None and is_averaged:
            return self._error_covariance
        return self.fit.covariance

    def band(self, block: Block, options: BandOptions) -> Band:
        if options.method == "bootstrap":
            return functions.bootstrap_band(self.fit, block, options, self._resamples)
        return functions.model_band(self.fit, block, options, self.covariance(options.method, self.is_averaged(block)))

    def standing(self, block: Block) -> Standing:
        return functions.standing_of(self.fit, block, None)

    def effects(self, rows: Combinations, alpha: float, simultaneous: bool, seed: int) -> Array:
        """The estimates, errors, limits and p-values of combinations of the coefficients."""

        def under(is_averaged: bool) -> Array:
            covariance = self.covariance(None, is_averaged)
            return effects.normal_effects(rows, self.fit.coef, covariance, alpha, simultaneous, seed, self.fit.df)

        # A row that involves no averaged function keeps the errors of the summary's table.
        involved = rows.loadings[:, self._averaged_columns[rows.columns]].any(axis=1)
        if not involved.any():
            return under(is_averaged=False)
        return np.where(involved, under(is_averaged=True), under(is_averaged=False))

    # The tables

    def function_frames(self, name: str | None, options: BandOptions) -> dict[str, pd.DataFrame]:
        """The table of `coef_function` for each function that a name stands for, by its label."""
        return functions.function_frames(self.fit, name, options, self.band)

    def contrast_frame(self, rows: Combinations, alpha: float) -> pd.DataFrame:
        is_complete = np.isfinite(rows.loadings).all(axis=1) & np.isfinite(rows.known)
        loadings = np.where(is_complete[:, None], rows.loadings, 0)
        rows = replace(rows, loadings=loadings, known=np.where(is_complete, rows.known, 0))
        values = np.where(is_complete, self.effects(rows, alpha, False, 0), np.nan)
        frame = effects.effects_frame(values, rows.index, self.ratio_name)
        involved = [block for block in self.fit.design.blocks if loadings[:, block.columns].any()]
        caveats = dict.fromkeys(self.standing(block).caveat for block in involved)
        frame.attrs = {
            "notes": contrasts.aliasing_notes(self.fit, rows),
            "caveat": " ".join(filter(None, caveats)) or None,
        }
        return frame

    def window_frame(self, block: Block, windows: Windows, options: BandOptions, per: float | str = 1) -> pd.DataFrame:
        windows, notes = domain.plain_windows(over_time.constant_block(block), windows)
        index, integrals = domain.window_integrals(over_time.constant_block(block), windows)
        loadings = over_time.loadings_at(block, integrals, options.at)
        rows = Combinations(index, block.columns, loadings, np.zeros(len(index)))
        values = self.effects(rows, options.alpha, options.simultaneous, options.seed)
        is_estimated = self.fit.estimate.active[block.columns].any()
        standing = self.standing(block)
        if isinstance(per, str):
            rises = window_units.window_sds(self.fit.design, block, windows)
        else:
            rises = np.full(len(index), float(per))
        values = window_units.rescaled(values, rises)
        frame = effects.effects_frame(np.where(is_estimated, values, np.nan), index, self.ratio_name)
        if per != 1:
            frame["per"] = rises
        frame.attrs = {
            "per": window_units.describe_per(per, block.basis.name),
            "band": functions.described(options.alpha, options.simultaneous, "intervals", standing),
            "notes": [*notes, *contrasts.aliasing_notes(self.fit, rows)] if is_estimated else notes,
            "caveat": standing.caveat,
        }
        return frame

    def partial_frame(self, effect: Partial, alpha: float, simultaneous: bool) -> pd.DataFrame:
        rows = effect.rows
        values = np.where(effect.inside, self.effects(rows, alpha, simultaneous, 0), np.nan)
        is_surface = rows.index.nlevels > 1
        frame = effects.effects_frame(values, rows.index, None if is_surface else self.ratio_name)
        frame = frame.drop(columns="pvalue")
        standing = self.standing(effect.blocks[0]) if effect.blocks else Standing("")
        frame.attrs = {
            "band": functions.described(alpha, simultaneous, "band", standing),
            "notes": [] if effect.blocks else contrasts.aliasing_notes(self.fit, rows),
            "caveat": standing.caveat,
        }
        return frame

    def over_time_frame(self, block: Block, times: ArrayLike | None, options: BandOptions) -> pd.DataFrame:
        rows = over_time.effect_rows(block, times)
        values = self.effects(rows, options.alpha, options.simultaneous, options.seed)
        is_estimated = self.fit.estimate.active[block.columns].any()
        frame = effects.effects_frame(np.where(is_estimated, values, np.nan), rows.index, self.ratio_name)
        frame = over_time.with_periods(block, frame.drop(columns="pvalue"))
        standing = self.standing(block)
        frame.attrs = {
            "band": functions.described(options.alpha, options.simultaneous, "band", standing),
            "notes": contrasts.aliasing_notes(self.fit, rows) if is_estimated else [],
            "caveat": standing.caveat,
        }
        return frame
