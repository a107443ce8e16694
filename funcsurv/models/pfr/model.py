"""The PFR model: its data and its likelihood."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._messages import is_positive, listed, warn
from funcsurv._typing import Array
from funcsurv.exceptions import DataError, FormulaError, FuncsurvError, FuncsurvWarning
from funcsurv.formula.arrays import frame_of_arrays, split_columns
from funcsurv.formula.design import Design
from funcsurv.formula.frame import Grouping, ModelFrame
from funcsurv.formula.layout import Layout
from funcsurv.models.base import Model, refuse_without_newdata
from funcsurv.models.pfr.bayes.fit import fit_bayes
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.estimator import fit_mixed, maximum_likelihood
from funcsurv.models.pfr.families import Binomial, family_of
from funcsurv.models.pfr.likelihood import MixedLikelihood, MixedState
from funcsurv.models.pfr.outcome import Observations, read_observations
from funcsurv.models.pfr.random_effects import RandomEffects
from funcsurv.models.pfr.results import PFRResults
from funcsurv.numerics.linalg import independent_columns
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.numerics.penalties import Smoothing


class PFR(Model):
    """A generalised linear mixed model, from arrays. For a formula, and for curves, see `pfr`.

    Parameters
    ----------
    endog : array_like
        The outcome; for the binomial family it may be two columns, successes and failures.
    exog : array_like
        The fixed effects. No intercept is added.
    groups : array_like, optional
    exog_re : array_like, optional
        The random effects' columns; by default an intercept.
    family, weights, freq_weights, offset, missing
        As for `pfr`.
    """

    _shared: tuple[str, ...] = ("_data", "_groups", "_re_design")

    def __init__(
        self,
        endog: Any,
        exog: Any,
        groups: Any = None,
        exog_re: Any = None,
        *,
        family: Any = "gaussian",
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        missing: str = "drop",
    ) -> None:
        response = {"y": endog}
        if np.ndim(endog) == 2:
            response = {f"y{index + 1}": column for index, column in enumerate(split_columns(endog))}
        frame, (layout, re_layout) = frame_of_arrays(response, {"x": exog, "z": exog_re}, missing)
        re_layout = frame.add_terms("1") if exog_re is None else re_layout
        self._build(
            frame, layout, re_layout, family, groups=groups, weights=weights, freq_weights=freq_weights, offset=offset
        )

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        groups: Any = None,
        re_formula: str = "1",
        family: Any = "gaussian",
        weights: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        missing: str = "drop",
        eval_env: Mapping[str, Any] | None = None,
    ) -> "PFR":
        """Penalised functional regression; with `groups`, its longitudinal form (LPFR).

        Parameters
        ----------
        formula : str
            ``y ~ terms``; for successes out of trials, ``cbind(successes, failures) ~ terms``.
        data : DataFrame or dict
        groups : str or array_like, optional
            The subjects, each of which has its own random effects.
        re_formula : str
            The random effects, which are correlated: ``"1"`` for an intercept, ``"time"`` to add a slope.
        family : str or statsmodels family
            "gaussian", "binomial" (logit), "poisson" (log) or "gamma" (log). A statsmodels family can also
            bring the probit link for the binomial, and the inverse link for the Gamma.
        weights : str or array_like, optional
            Precision weights, as in lme4 and mgcv; for a binomial share, the trials.
        freq_weights : str or array_like, optional
            How many identical rows each row stands for.
        offset : str or array_like, optional
            Added to the linear predictor.
        missing : {"drop", "raise"}
            What to do with incomplete rows. The summary counts those dropped.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        PFR
            Call `fit` on it.
        """
        model = cls.__new__(cls)
        frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=False)
        model._build(
            frame,
            layout,
            frame.add_terms(re_formula),
            family,
            groups=groups,
            weights=weights,
            freq_weights=freq_weights,
            offset=offset,
        )
        return model

    def _build(self, frame: ModelFrame, layout: Layout, re_layout: Layout, family: Any, **arguments: Any) -> None:
        if arguments["groups"] is None and (re_layout.formula.terms or not re_layout.formula.intercept):
            raise FormulaError("Random effects need subjects. Pass groups=, or leave them out.")
        if re_layout.curves:
            raise FormulaError("re_formula cannot hold a curve term. Put it in the main formula.")
        frame.add_arguments(**arguments)
        frame.drop_missing()
        self._data = data = read_observations(frame, family_of(family))
        self.endog, self._groups = data.y, frame.grouping("groups")
        identity = [data.y] if self._groups is None else [self._groups.codes]
        budget = int(data.counts.sum())
        if isinstance(data.family, Binomial):
            budget = min(budget, int(min(data.y @ data.mass, (1 - data.y) @ data.mass)))
        self._design = frame.design(layout, absorbed=False, budget=budget, identity=identity)
        if not self._design.names:
            raise FormulaError("The model has no fixed effects. Give it at least an intercept.")
        self._re_design: Design | None = None
        self._random: RandomEffects | None = None
        if self._groups is not None:
            self._add_random_effects(frame, self._groups.codes, frame.design(re_layout, absorbed=False, budget=0))
        self._remember(frame)

    def _add_random_effects(self, frame: ModelFrame, groups: Array, design: Design) -> None:
        data, columns = self._data, design.matrix
        independent = independent_columns(columns.T @ columns)
        if not len(independent) or not independent.all():
            cause = (
                f"{listed(np.array(design.names)[~independent])} repeats its other columns"
                if len(independent)
                else "it has no columns"
            )
            raise FormulaError(f"re_formula cannot be fitted: {cause}. Change it.")
        if groups.max() == 0:
            raise DataError("All rows are in one group, so no variance between groups can be estimated. Check groups=.")
        self._re_design, self._random = design, RandomEffects(groups, columns)
        visits, note = np.bincount(groups, data.counts), None
        # A Poisson or many-trial outcome has a variance of its own, against which one visit shows a subject's effect.
        if data.family.has_scale or (isinstance(data.family, Binomial) and data.weights.max() <= 1):
            if visits.max() <= 1:
                note = "Every subject has one visit, so the random effects are not identified. They are set to zero."
                self._random = None
            elif visits.max() <= columns.shape[1]:
                note = "No subject has more visits than random effects, so their variances are poorly identified."
        if note:
            frame.notes.append(note)
            warn(note, FuncsurvWarning)

    def _for_sharing(self) -> "PFR":
        """Every subject becomes a new one."""
        other = copy.copy(self)
        other._groups = None if self._groups is None else Grouping(self._groups.codes, [])
        return other

    def _subject_codes(self) -> Array:
        return np.arange(len(self._index)) if self._groups is None else self._groups.codes

    def _resampled(self, rows: Array, subjects: Array) -> "PFR":
        other, data = super()._resampled(rows, subjects), self._data
        other._data = Observations(
            data.family, *(each[rows] for each in (data.y, data.weights, data.counts, data.offset))
        )
        if self._groups is not None and self._re_design is not None:
            other._groups, other._re_design = (
                Grouping(subjects, self._groups.levels),
                self._re_design.resampled(rows, subjects),
            )
            other._random = None if self._random is None else RandomEffects(subjects, other._re_design.matrix)
        return other

    def _individuals(self) -> Array | None:
        return self._data.counts if self._groups is None and (self._data.counts != 1).any() else None

    def _set_counts(self, counts: Array) -> None:
        self._data = replace(self._data, counts=counts)

    @cached_property
    def _likelihood(self) -> MixedLikelihood:
        return MixedLikelihood(self._data, self.exog, self._random)

    def _state(self, params: Any, cov_re: Any, scale: float) -> tuple[MixedState, Array]:
        likelihood, random, root = self._likelihood, self._random, None
        if (cov_re is None) != (random is None):
            raise FuncsurvError("Give cov_re, the random effects' covariance, if and only if the model has groups.")
        if not is_positive(scale) or (scale != 1 and not self._data.family.has_scale):
            raise FuncsurvError(f"scale must be positive, and 1 for the binomial and Poisson families; got {scale!r}.")
        if random is not None:
            covariance = np.atleast_2d(np.asarray(cov_re, dtype=float))
            if covariance.shape != (random.size,) * 2 or np.linalg.eigvalsh(covariance)[0] < -1e-12 * covariance.max():
                raise FuncsurvError(f"cov_re must be a {random.size} by {random.size} covariance matrix.")
            values, vectors = np.linalg.eigh(covariance)
            root = np.linalg.solve(random.to_original, vectors * np.sqrt(np.maximum(values, 0)))
        centre = np.linalg.inv(likelihood.uncentre)
        return likelihood.given(root, scale)(centre @ self._checked_params(params)), centre

    def loglike(self, params: Any, cov_re: Any = None, scale: float = 1.0) -> float:
        """The log likelihood without any penalty; random effects are integrated out by Laplace's method."""
        return self._state(params, cov_re, scale)[0].value

    def score(self, params: Any, cov_re: Any = None, scale: float = 1.0) -> Array:
        """The gradient of `loglike` in `params`."""
        state, centre = self._state(params, cov_re, scale)
        return state.gradient @ centre

    def hessian(self, params: Any, cov_re: Any = None, scale: float = 1.0) -> Array:
        """The second derivatives of `loglike` in `params`."""
        state, centre = self._state(params, cov_re, scale)
        return -centre.T @ state.information @ centre

    def _rows_to_predict(
        self, newdata: Any, coef: Array, groups: Any, offset: Any, random_effects: bool
    ) -> tuple[Any, Array, Array, Any, Any]:
        """Labels, fixed columns and their predictor; then random-effect columns and subjects (-1 if new), or None."""
        if newdata is None:
            refuse_without_newdata(groups=groups, offset=offset)
            fixed = self._index, self.exog, self.exog @ coef + self._data.offset
            if self._groups is None or self._re_design is None:
                return (*fixed, None, None)
            return (*fixed, self._re_design.matrix, self._groups.codes)
        table = self._design.layout.table(newdata)
        exog = self._design.replay(table)
        fixed = table.index, exog, exog @ coef + self._new_offset(offset, table)
        if self._groups is None or self._re_design is None:
            self._new_argument("groups", groups, table)
            return (*fixed, None, None)
        named = self._argument_columns["groups"]
        subjects = np.full(len(table), -1)
        if groups is not None or (named is not None and all(name in table for name in np.atleast_1d(named))):
            ids = self._new_argument("groups", groups, table)
            subjects = self._groups.codes_of(ids, None)
            if (
                ids is not None
                and (subjects < 0).all()
                and set(map(str, pd.unique(ids))) & set(map(str, self._groups.levels))
            ):
                raise DataError(
                    "The subjects' ids are numbers in one data set and text in the other. Convert them alike."
                )
        elif named is None and random_effects:
            warn(
                "The fit took groups as an array, so these rows are taken as new subjects. Pass their groups=, "
                "or random_effects=False.",
                FuncsurvWarning,
            )
        return (*fixed, self._re_design.replay(table), subjects)

    def _chosen(self) -> "PFR":
        penalties = self._design.penalties()
        last: Smoothing | None = None

        def loglike(sizes: dict[str, int]) -> float:
            nonlocal last
            columns = self._design.leading_columns(sizes)
            last = maximum_likelihood(self._likelihood.restricted(columns), penalties.take(columns), last)
            return -last.value

        return self._with_chosen_sizes(loglike, self._data.counts.sum())

    def fit(self, reml: bool = True, *, start_params: Any = None, maxiter: int = MAX_ITERATIONS) -> PFRResults:
        """Estimate variances and smoothing parameters by REML, and the coefficients given them.

        Outside the Gaussian family the likelihood is Laplace's approximation. Any ``r="aic"`` or ``"bic"``
        is first chosen by maximum likelihood.

        Parameters
        ----------
        reml : bool
            False gives maximum likelihood, which is what lme4's ``glmer`` uses.
        start_params : array_like, optional
            Where the last Newton steps for the coefficients start.
        maxiter : int
            The most such steps. With 0 the coefficients are `start_params`; the variances stay at REML's.

        Returns
        -------
        PFRResults
        """
        model, start = self._ready(start_params, maxiter)
        if maxiter == 0 and start is None:
            raise FuncsurvError("maxiter=0 evaluates at start_params. Give them.")
        fits = [fit_mixed(model._likelihood, each, reml, start, maxiter) for each in model._design.penalty_variants()]
        fit = min(fits, key=lambda each: each.maximum.converged and each.smoothing.converged)
        return PFRResults(
            model, fits, reml, model._fit_notes(fit.active, fit.maximum, fit.smoothing, maxiter, "Separation")
        )

    def fit_bayes(
        self,
        draws: int = 1000,
        burn: int = 500,
        chains: int = 4,
        seed: int = 0,
        *,
        priors: Priors | None = None,
        n_jobs: int | None = None,
    ) -> PFRBayesResults:
        """Sample the posterior, with each curve's component scores as unknowns beside the coefficients.

        ``lf(W, k=10, order=1, npc=10)`` is the model of the LPFR paper's appendix. A term's penalty becomes a
        random-walk prior of the same order; without `npc`, a curve has as many components as basis functions.

        Parameters
        ----------
        draws, burn : int
            The draws that each chain keeps, and those that it discards first.
        chains : int
        seed : int
        priors : Priors, optional
            By default, weak priors on the data's scale.
        n_jobs : int, optional
            Workers, among which the chains are shared; -1 uses every core.

        Returns
        -------
        PFRBayesResults
        """
        return fit_bayes(self._ready(None, 1)[0], draws, burn, chains, seed, priors or Priors(), n_jobs)


pfr = PFR.from_formula
