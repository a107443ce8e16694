"""Coefficient functions with their bands."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import check_alpha, check_choice, check_count
from funcsurv._plotting import panels
from funcsurv._typing import Array
from funcsurv.curves.plots import plot_image
from funcsurv.curves.quadrature import interpolate
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.formula.design import Block
from funcsurv.results import bands, plots
from funcsurv.results.base import Results
from funcsurv.results.bootstrap import bootstrap

_N_BOOT = 200


def _refitted_functions(refit: Callable[[Any], "CoefFunctions"], grids: list[Array], model: Any) -> list[Array]:
    res = refit(model)
    blocks = res._design.blocks
    if not res.converged or not all(res._active[block.columns].any() for block in blocks):
        raise UndefinedError("The refit did not converge, or lost a curve term.")
    functions = [block.functions @ res._coef[block.columns] for block in blocks]
    # Irregular curves take their grid from the sample.
    return [
        values if np.array_equal(block.curve.grid, grid) else interpolate(block.curve.grid, values, grid)
        for block, values, grid in zip(blocks, functions, grids, strict=True)
    ]


def _stacked(frames: dict[str, pd.DataFrame]) -> pd.DataFrame:
    if len(frames) == 1:
        return next(iter(frames.values()))
    return pd.concat([frame.assign(term=label) for label, frame in frames.items()])


class CoefFunctions(Results):
    """Methods name a curve (``"W"``), a term (``"fpc(W):C(sex)"``) or one level of it (``"fpc(W):C(sex)[f]"``).

    With a single curve the name can be left out.
    """

    _effect_name = "coefficient"

    @abstractmethod
    def _refitter(self) -> Callable[[Any], Any]:
        """A function that fits another model as this one was fitted."""

    def _is_penalised(self, block: Block) -> bool:
        return bool(self._design.penalties().penalised[block.columns].any())

    @cached_property
    def _bootstraps(self) -> dict[tuple[int, int], tuple[list[Any], list[str]]]:
        return {}

    def _band(self, block: Block, alpha: float, simultaneous: bool, method: str | None, seed: int) -> tuple[Array, str]:
        covariance = self._padded(self._estimate.frequentist) if method == "frequentist" else self._covariance
        columns = block.columns
        values = bands.normal_band(
            block.functions, self._coef[columns], covariance[np.ix_(columns, columns)], alpha, simultaneous, seed
        )
        if self._is_penalised(block):
            return values, ", frequentist" if method == "frequentist" else ", Bayesian"
        return values, f", conditional on r = {len(columns)}" * (block.curve.kind == "fpc")

    def _functions(
        self,
        name: str | None,
        alpha: float,
        simultaneous: bool,
        method: str | None,
        n_boot: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> dict[str, pd.DataFrame]:
        check_alpha(alpha)
        check_count("seed", seed, 0)
        check_choice("method", method, (None, "bayesian", "frequentist", "bootstrap"))
        if method != "bootstrap" and (n_boot is not None or n_jobs is not None):
            raise FuncsurvError('n_boot and n_jobs are for method="bootstrap". Add that, or leave them out.')
        blocks, frames, key = self._design.find(name), {}, (_N_BOOT if n_boot is None else n_boot, seed)
        if method == "bootstrap" and key not in self._bootstraps:
            statistic = partial(
                _refitted_functions, self._refitter(), [block.curve.grid for block in self._design.blocks]
            )
            self._bootstraps[key] = bootstrap(self.model, statistic, *key, n_jobs)
        for block in blocks:
            notes: list[str] = []
            if method == "bootstrap":
                refits, notes = self._bootstraps[key]
                position = [each.label for each in self._design.blocks].index(block.label)
                draws, estimate = (
                    np.array([each[position] for each in refits]),
                    block.functions @ self._coef[block.columns],
                )
                values, kind = (
                    bands.quantile_band(estimate, draws, alpha, simultaneous),
                    f", {len(draws)} bootstrap samples",
                )
            else:
                values, kind = self._band(block, alpha, simultaneous, method, seed)
            values = values if self._active[block.columns].any() else values * np.nan
            frame = frames[block.label] = block.curve.frame(values)
            frame.attrs = {
                "band": f"{100 * (1 - alpha):g}% {'simultaneous' if simultaneous else 'pointwise'} band{kind}",
                "notes": notes,
            }
        return frames

    def coef_function(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: str | None = None,
        *,
        n_boot: int | None = None,
        seed: int = 0,
        n_jobs: int | None = None,
    ) -> pd.DataFrame:
        """A curve's coefficient function, in the units of the curve and its grid.

        Parameters
        ----------
        name : str, optional
        alpha : float
            The band has level ``1 - alpha``.
        simultaneous : bool
            Whether the band is to hold the whole function, rather than each point of it.
        method : {None, "bayesian", "frequentist", "bootstrap"}
            By default the band is conditional on r or on the smoothing parameter; for a penalised term it
            is Bayesian, which allows for the penalty's bias as "frequentist" does not. "bootstrap" resamples
            subjects and redoes the smoothing, the FPCA and every choice.
        n_boot : int, optional
            Bootstrap samples; 200 by default.
        seed : int
            For the bootstrap, and for the simulation behind a simultaneous band.
        n_jobs : int, optional
            Workers for the bootstrap; -1 uses every core.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, ``lower`` and ``upper``, indexed by the grid; ``attrs["band"]`` describes the
            band. The several functions of an interaction are stacked, and named in a column ``term``.
            An image has a level of the index for each axis, so ``["estimate"].unstack()`` is the picture.
        """
        return _stacked(self._functions(name, alpha, simultaneous, method, n_boot, seed, n_jobs))

    def significant_regions(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        simultaneous: bool = False,
        method: str | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Where the band of `coef_function`, whose arguments it takes, excludes zero.

        Only a simultaneous band limits the chance of any false region to `alpha`.

        Returns
        -------
        DataFrame
            A row a region: its first and last grid points, ``start`` and ``end``, and its ``sign``.
            For an image these bound it along each axis (``s1_start``, ...), and ``points`` counts it.
        """
        functions = self._functions(name, alpha, simultaneous, method, **options)
        return _stacked({label: bands.regions(function) for label, function in functions.items()}).reset_index(
            drop=True
        )

    def plot_coef_function(
        self,
        name: str | None = None,
        alpha: float = 0.05,
        ax: Any = None,
        *,
        simultaneous: bool = False,
        method: str | None = None,
        **options: Any,
    ) -> Any:
        """Draw `coef_function`, whose arguments it takes, shading where the band excludes zero; return the figure."""
        functions = self._functions(name, alpha, simultaneous, method, **options)
        surfaces = {block.label: block.curve.surface for block in self._design.blocks}
        for (label, function), panel in zip(functions.items(), panels(ax, len(functions)), strict=True):
            if (surface := surfaces[label]) is None:
                plots.plot_function(function, label, self._effect_name, panel)
            else:
                title = f"{label}\nmarked: the {function.attrs['band'].split(',')[0]} excludes zero"
                plot_image(
                    surface,
                    function["estimate"].to_numpy(),
                    title,
                    self._effect_name,
                    panel,
                    signs=bands.signs(function),
                )
        return panel.figure
