"""The Cox-Aalen model: its data and its fit."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from funcsurv._limits import ADDITIVE_WIDTH, check_width
from funcsurv._messages import check_choice, counted, is_positive, listed, warn
from funcsurv._typing import Array
from funcsurv.exceptions import (
    ConvergenceWarning,
    DataError,
    FormulaError,
    FuncsurvError,
    FuncsurvWarning,
    UndefinedError,
)
from funcsurv.formula.arrays import frame_of_arrays, survival_columns
from funcsurv.formula.frame import ModelFrame
from funcsurv.formula.layout import Layout
from funcsurv.models.cox_aalen.equations import AalenEquations, AalenState, Pieces, full_rank_slots
from funcsurv.models.cox_aalen.estimator import QuasiLikelihood, finite_state, solve
from funcsurv.models.cox_aalen.processes import Influence
from funcsurv.models.cox_aalen.results import MANY_SINGULAR, CoxAalenResults, no_likelihood
from funcsurv.models.cox_aalen.weights import FLOOR, default_bandwidth, reweighted
from funcsurv.models.survival import SurvivalModel
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Penalties, Smoothing
from funcsurv.numerics.scores import efficient_score
from funcsurv.results.penalised import Estimate, averaged, mixture_weights


class CoxAalen(SurvivalModel):
    """The Cox-Aalen model, from arrays. For a formula, and for curves, see `cox_aalen`.

    Parameters
    ----------
    endog, status, entry
        As for `CoxPH`.
    exog : array_like or None
        The multiplicative covariates.
    additive : array_like, optional
        The additive covariates. An intercept is added.
    cluster, weights, missing
        As for `cox_aalen`.
    """

    _shared: tuple[str, ...] = ("_additive_design", "_centres", "_span", "_usable")

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        additive: Any = None,
        *,
        status: Any = None,
        entry: Any = None,
        cluster: Any = None,
        weights: Any = None,
        missing: str = "drop",
    ) -> None:
        frame, (layout, extra) = frame_of_arrays(
            survival_columns(endog, status, entry), {"x": exog, "w": additive}, missing
        )
        extra.formula = replace(extra.formula, intercept=True)
        self._build(frame, layout, extra, cluster=cluster, weights=weights)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        additive: str = "1",
        cluster: Any = None,
        weights: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "CoxAalen":
        """The Cox-Aalen model, whose hazard is ``W'a(t) exp(Z'b)``.

        Parameters
        ----------
        formula : str
            ``Surv(time, event) ~ terms`` or ``Surv(entry, exit, event) ~ terms``, with the multiplicative
            terms Z. ``~ 1`` gives Aalen's additive model.
        data : DataFrame or dict
        additive : str
            The terms W, whose effects vary with time. It has an intercept, and may hold ``fpc`` with a fixed r.
        cluster, weights, missing, eval_env
            As for `coxph`.

        Returns
        -------
        CoxAalen
            Call `fit` on it.
        """
        model = cls.__new__(cls)
        frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=True)
        model._build(frame, layout, frame.add_terms(additive), cluster=cluster, weights=weights)
        return model

    def _build(self, frame: ModelFrame, layout: Layout, additive: Layout, **arguments: Any) -> None:
        self._read_rows(frame, **arguments)
        self._design, self._additive_design = self._learn(frame, layout), self._learn(frame, additive, absorbed=False)
        if self._additive_design.criteria or len(self._additive_design.penalties()):
            raise FormulaError("A curve in the additive part needs a fixed size and no penalty, as in fpc(W, r=2).")
        self._remember(frame)
        self._prepare_additive()

    def _prepare_additive(self) -> None:
        """Make the additive columns orthonormal, and find where the risk sets span them."""
        columns, names = self._additive_design.matrix, np.array(self._additive_design.names)
        check_width(len(names), "The additive part", ADDITIVE_WIDTH)
        basis, triangle = np.linalg.qr(columns)
        own = np.zeros(len(names))
        own[: len(triangle)] = np.abs(triangle.diagonal())
        if (aliased := own <= 1e-9 * np.linalg.norm(columns, axis=0)).any():
            raise DataError(
                f"The additive design is never of full rank: {listed(names[aliased])} is constant, or "
                "repeats other columns. Remove it."
            )
        if np.abs(basis @ basis.sum(axis=0) - 1).max() > 1e-6:
            raise FormulaError(
                "The additive part needs its intercept, without which the fit would depend on the covariates' origin."
            )
        self._to_original = np.linalg.inv(triangle) * np.sqrt(len(columns))
        self._additive = np.ascontiguousarray(columns @ self._to_original)
        self._usable = full_rank_slots(self._risk, self._additive)
        if not self._usable.any():
            raise DataError(
                f"The additive design ({listed(names)}) is never of full rank among those at risk. Remove terms."
            )

    def _resampled(self, rows: Array, subjects: Array) -> "CoxAalen":
        other = super()._resampled(rows, subjects)
        other._additive_design = self._additive_design.resampled(rows, subjects)
        other._prepare_additive()
        return other

    @cached_property
    def _case_weights(self) -> Array:
        return np.ones(self._risk.n_rows) if self.weights is None else self.weights

    @cached_property
    def _centres(self) -> Array:
        return self._event_means(self.exog)

    def _event_means(self, exog: Array) -> Array:
        """Floored weights make the WLS score depend on the origin of Z. This one moves with the covariates alone."""
        events = self._risk.event_rows
        return self._case_weights[events] @ exog[events] / self._case_weights[events].sum()

    @cached_property
    def _span(self) -> tuple[float, float]:
        """From the first entry to the last event."""
        return 0.0 if self._outcome.start is None else float(self._outcome.start.min()), float(self._risk.times[-1])

    @cached_property
    def _default_bandwidth(self) -> float:
        event = self._outcome.event
        return default_bandwidth(self._outcome.stop[event], self._case_weights[event], self._count_unit)

    def _equations(self, exog: Array) -> AalenEquations:
        pieces = Pieces(self._risk, np.arange(len(exog)), np.ones(len(exog)))
        return AalenEquations(
            pieces,
            np.subtract(exog, self._event_means(exog), order="C"),
            self._additive,
            self._case_weights,
            self._usable,
        )

    @cached_property
    def _ols(self) -> AalenEquations:
        return self._equations(self.exog)

    def loglike(self, params: Any) -> NoReturn:
        """Not defined: the estimator solves an estimating equation."""
        no_likelihood()

    def score(self, params: Any) -> Array:
        """The OLS estimating function, with the cumulative coefficients profiled out."""
        return finite_state(self._ols, self._checked_params(params)).gradient

    def hessian(self, params: Any) -> Array:
        """The derivative of `score`, a row for each of its components. It is not symmetric."""
        return -finite_state(self._ols, self._checked_params(params)).information

    def _chosen(self) -> "CoxAalen":
        null, penalties = self._ols(np.zeros(len(self._centres))), self._design.penalties()
        last: Smoothing | None = None

        def quasi_likelihood(sizes: dict[str, int]) -> float:
            nonlocal last
            every = self._design.leading_columns(sizes)
            columns = every[
                penalties.take(every).active_columns(lambda free: null.estimable(every[free], self._centres))
            ]
            last = QuasiLikelihood(self._ols.restricted(columns), self._count_unit).choose(
                penalties.take(columns), False, last
            )
            return -last.value

        chosen = self._with_chosen_sizes(quasi_likelihood, self._event_total)
        chosen._notes.append("The criterion for r uses the quasi-likelihood of the OLS equations.")
        return chosen

    def _smoothing(self, equations: AalenEquations, penalties: Penalties) -> Smoothing:
        if not len(penalties):
            return Smoothing.none(equations.exog.shape[1])
        return QuasiLikelihood(equations, self._count_unit).choose(penalties, restricted=True)

    def _prior_unit(self, robust: bool) -> float:
        return self._count_unit if robust else 1.0

    def _influence(self, state: AalenState, bread: Array, precision: Array, robust: bool) -> Influence:
        clusters = np.arange(self._risk.n_rows) if self._clusters is None else self._clusters.codes
        return Influence(state, bread, precision * self._prior_unit(robust), clusters if robust else None)

    def _efficient_score(self, kept: Array, penalties: Penalties, tested: Array, robust: bool) -> tuple[Array, Array]:
        """For the curve tests. Their weights are OLS's, which the tested curve has not shaped."""
        exog = np.hstack([kept, tested])
        both, centres = self._equations(exog), self._event_means(exog)
        null = both(np.zeros(exog.shape[1]))
        fitted = np.flatnonzero(penalties.active_columns(lambda free: null.estimable(free, centres)))
        equations = both.restricted(fitted)
        precision = self._smoothing(equations, penalties.take(fitted)).precision
        root, coef = solve(equations, equations(null.coef[fitted]), precision), null.coef.copy()
        if not root.converged:
            raise UndefinedError("The model without the curve does not converge.")
        coef[fitted] = root.state.coef
        state = both(coef)
        scores = self._influence(state, root.bread, precision, robust).scores * state.varies(centres)
        return efficient_score(
            state.gradient,
            state.information,
            fitted,
            root.bread,
            precision * self._prior_unit(robust),
            tested.shape[1],
            scores.T @ scores,
        )

    def fit(
        self,
        method: str = "ols",
        bandwidth: float | None = None,
        cov_type: str | None = None,
        *,
        start_params: Any = None,
        maxiter: int = MAX_ITERATIONS,
    ) -> CoxAalenResults:
        """Solve the estimating equations.

        Any r and smoothing parameters are chosen first, by the quasi-likelihood of the OLS equations.

        Parameters
        ----------
        method : {"ols", "wls"}
            "wls" weights each row by the inverse of its smoothed additive hazard, which is kept above a quarter
            of the risk set's mean, and iterates. It estimates the cumulative coefficients more precisely.
        bandwidth : float, optional
            For "wls", the half-width of the kernel in units of time; by default from the spread of the events.
        cov_type : {None, "nonrobust", "robust"}
            "robust" gives the sandwich, which is the default when `cluster` was given.
        start_params : array_like, optional
        maxiter : int
            The most Newton steps. With 0, everything is evaluated at `start_params`.

        Returns
        -------
        CoxAalenResults
        """
        check_choice("method", method, ("ols", "wls"))
        if bandwidth is not None and (method == "ols" or not is_positive(bandwidth)):
            raise FuncsurvError(
                f'bandwidth is a positive length of time, for method="wls"; got {bandwidth!r} with {method!r}.'
            )
        model, robust, notes = self._for_errors(cov_type)
        model, start = model._ready(start_params, maxiter)
        return model._fit(
            (bandwidth or model._default_bandwidth) if method == "wls" else None, robust, start, maxiter, notes
        )

    def _fit(
        self, bandwidth: float | None, robust: bool, start: Array | None, maxiter: int, notes: list[str]
    ) -> CoxAalenResults:
        null = self._ols(np.zeros(len(self._centres)))
        active = self._design.penalties().active_columns(lambda free: null.estimable(free, self._centres))
        equations = self._ols.restricted(np.flatnonzero(active))
        state = (
            null
            if start is None and active.all()
            else finite_state(equations, (null.coef if start is None else start)[active])
        )
        estimates, influences, roots, settled, floored = [], [], [], True, 0.0
        for penalties in self._design.penalty_variants():
            smoothing = self._smoothing(equations, penalties.take(np.flatnonzero(active)))
            root = solve(equations, state, smoothing.precision, maxiter)
            if bandwidth is not None and (root.converged or maxiter == 0):
                root, steady, floored = reweighted(
                    root, self._risk.times, self._span, bandwidth, smoothing.precision, maxiter
                )
                settled &= steady
            influence = self._influence(root.state, root.bread, smoothing.precision, robust)
            meat = influence.scores.T @ influence.scores
            estimates.append(
                Estimate.from_bread(
                    active,
                    root.state.coef,
                    root.bread,
                    smoothing.precision,
                    smoothing,
                    root.converged and settled,
                    meat,
                    self._prior_unit(robust),
                ).widened(root.diverging, root.bread)
            )
            influences.append(influence)
            roots.append(root)
        estimate, influence = (
            averaged(estimates),
            influences[mixture_weights([each.smoothing for each in estimates]).argmax()],
        )
        if len(estimates) > 1:
            influence = self._influence(
                influence.state.equations(estimate.coef), influence.bread, estimate.smoothing.precision, robust
            )
        worst = min(roots, key=lambda each: each.converged)
        notes = (
            self._fit_notes(active, worst, estimate.smoothing, maxiter, "The equations have no finite solution") + notes
        )
        return CoxAalenResults(self, estimate, influence, bandwidth, notes + self._additive_notes(settled, floored))

    def _additive_notes(self, settled: bool, floored: float) -> list[str]:
        notes = [
            f"{curve.name} (additive): {curve.provenance()}." for curve in self._additive_design.layout.curves.values()
        ]
        if singular := int(self._risk.event_counts[~self._usable].sum()):
            notes.append(
                f"{counted(singular, 'event')} left out of the score and of A(t), the first at time "
                f"{self._risk.times[~self._usable][0]:g}: those at risk then do not span the additive columns."
            )
            if singular > MANY_SINGULAR * len(self._risk.event_rows):
                warn(f"{notes[-1]} Merge rare levels, or move terms to the multiplicative part.", FuncsurvWarning)
        if floored:
            notes.append(
                f"{floored:.1%} of the smoothed hazards were raised to the floor, {FLOOR:g} of the risk set's mean."
            )
        if not settled:
            notes.append('The WLS weights did not converge. Give a wider bandwidth, or use method="ols".')
            warn(notes[-1], ConvergenceWarning)
        return notes


cox_aalen = CoxAalen.from_formula
