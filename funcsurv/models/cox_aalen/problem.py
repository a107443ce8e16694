"""The Cox-Aalen model's problem: its columns and its equations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from funcsurv._absent import required
from funcsurv._limits import ADDITIVE_COPIES, ADDITIVE_WIDTH, check_memory, check_width
from funcsurv._messages import listed
from funcsurv._typing import Array
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FormulaError, UndefinedError
from funcsurv.models.cox_aalen.equations import AalenEquations, Pieces, full_rank_slots
from funcsurv.models.cox_aalen.estimator import QuasiLikelihood, solve
from funcsurv.models.cox_aalen.processes import score_contributions
from funcsurv.models.cox_aalen.weights import default_bandwidth
from funcsurv.models.survival import SurvivalProblem
from funcsurv.numerics.penalties import Penalties, Smoothing
from funcsurv.numerics.risksets import RiskSets
from funcsurv.numerics.scores import NullFit
from funcsurv.sampling.resampling import Draw


@dataclass(frozen=True)
class AdditiveColumns:
    """The additive columns made orthonormal, the way back, and the slots whose risk set spans them."""

    values: Array
    to_original: Array
    usable: Array

    @classmethod
    def of(cls, design: Design, risk: RiskSets) -> "AdditiveColumns":
        columns = design.matrix
        names = np.array(design.names)
        check_width(len(names), "The additive part", ADDITIVE_WIDTH)
        check_memory(
            ADDITIVE_COPIES * risk.n_slots * len(names) ** 2,
            f"An additive part of {len(names)} columns at {risk.n_slots:,} event times",
            "Move terms to the multiplicative part, or round the times so that fewer are distinct.",
        )
        basis, triangle = np.linalg.qr(columns)
        residual_norms = np.zeros(len(names))  # of each column, net of the earlier ones
        residual_norms[: len(triangle)] = np.abs(triangle.diagonal())
        aliased = residual_norms <= 1e-9 * np.linalg.norm(columns, axis=0)
        if aliased.any():
            raise DataError(
                f"The additive design is never of full rank: {listed(names[aliased])} is constant, or "
                "repeats other columns. Remove it."
            )
        projected_ones = basis @ basis.sum(axis=0)
        if np.abs(projected_ones - 1).max() > 1e-6:
            raise FormulaError(
                "The additive part needs its intercept, without which the fit would depend on the covariates' origin."
            )
        to_original = np.linalg.inv(triangle) * np.sqrt(len(columns))
        values = np.ascontiguousarray(columns @ to_original)
        usable = full_rank_slots(risk, values)
        if not usable.any():
            raise DataError(
                f"The additive design ({listed(names)}) is never of full rank among those at risk. Remove terms."
            )
        return cls(values, to_original, usable)


@dataclass(frozen=True, kw_only=True)
class AalenProblem(SurvivalProblem):
    """A Cox-Aalen model's rows, with the multiplicative `design` and the additive one."""

    additive_design: Design
    known_additive: AdditiveColumns | None

    @property
    def additive(self) -> AdditiveColumns:
        return required(self.known_additive)

    @property
    def designs(self) -> Mapping[str, Design]:
        return {"main": self.design, "additive": self.additive_design}

    def resampled(self, draw: Draw) -> Self:
        drawn = super().resampled(draw)
        design = self.additive_design.resampled(draw)
        return replace(drawn, additive_design=design, known_additive=AdditiveColumns.of(design, drawn.risk))

    def recounted(self) -> Self:
        design = self.additive_design.recounted(self.sampling, round(self.n_informative))
        return replace(
            super().recounted(), additive_design=design, known_additive=AdditiveColumns.of(design, self.risk)
        )

    @property
    def baseline_columns(self) -> Array:
        return self.additive.values

    @cached_property
    def centres(self) -> Array:
        return self.event_means(self.design.matrix)

    def event_means(self, exog: Array) -> Array:
        """The columns' means over the events, at which they are centred.

        Floored weights make the WLS score depend on the columns' origin. This one moves with the covariates alone.
        """
        events = self.risk.event_rows
        mass = self.sampling.mass
        return mass[events] @ exog[events] / mass[events].sum()

    @property
    def span(self) -> tuple[float, float]:
        """The times of the first entry and of the last event."""
        first_entry = 0.0 if self.outcome.start is None else float(self.outcome.start.min())
        return first_entry, float(self.risk.times[-1])

    @property
    def default_bandwidth(self) -> float:
        event = self.outcome.event
        weights = self.sampling.mass[event]
        return default_bandwidth(self.outcome.stop[event], weights, weights.sum() / self.event_total)

    def equations(self, exog: Array, pieces: Pieces | None = None) -> AalenEquations:
        """The equations for these multiplicative columns: with the weights of `pieces`, or else those of OLS."""
        if pieces is None:
            pieces = Pieces(self.risk, np.arange(len(exog)), np.ones(len(exog)))
        centred = np.subtract(exog, self.event_means(exog), order="C")
        return AalenEquations(pieces, centred, self.additive.values, self.sampling.mass, self.additive.usable)

    @cached_property
    def ols(self) -> AalenEquations:
        return self.equations(self.design.matrix)

    def with_variances(self, penalties: Penalties, sds: Array | None = None) -> Penalties:
        """The penalties, fixed where a random effect's standard deviation is: by `sds`, or else by the formula."""
        blocks = self.design.random_blocks
        if not blocks:
            return penalties
        if sds is None:
            sds = self.design.all_groups.fixed
        places = [penalties.labels.index(block.label) for block in blocks]
        fixed = penalties.fixed.copy()
        with np.errstate(divide="ignore"):
            fixed[places] = self.sampling.unit / sds**2
        return replace(penalties, fixed=fixed)

    def smoothing(self, equations: AalenEquations, penalties: Penalties) -> Smoothing:
        if not len(penalties):
            return Smoothing.none(equations.exog.shape[1])
        return QuasiLikelihood(equations, self.sampling.unit).choose(self.with_variances(penalties), restricted=True)

    def null_fit(self, kept: Array, penalties: Penalties, tested: Array) -> NullFit:
        """Fit the `kept` columns alone, for a score test of the `tested` ones.

        The weights are those of OLS, which the tested columns have not shaped.
        """
        exog = np.hstack([kept, tested])
        both = self.equations(exog)
        centres = self.event_means(exog)
        null = both(np.zeros(exog.shape[1]))
        fitted = np.flatnonzero(penalties.active_columns(lambda free: null.estimable(free, centres)))
        equations = both.restricted(fitted)
        precision = self.smoothing(equations, penalties.take(fitted)).precision
        root = solve(equations, equations(null.coef[fitted]), precision)
        if not root.converged:
            raise UndefinedError("The model without the curve does not converge.")
        coef = null.coef.copy()
        coef[fitted] = root.state.coef
        state = both(coef)
        varies = state.varies(centres)
        return NullFit(
            coef,
            state.gradient,
            state.information,
            fitted,
            root.bread,
            precision,
            tested.shape[1],
            state.martingale_residuals,
            lambda: score_contributions(state) * varies,
            lambda _: state.variation * np.outer(varies, varies),
        )
