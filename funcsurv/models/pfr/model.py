"""The PFR model: its data and its likelihood."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from funcsurv._messages import is_positive
from funcsurv._typing import Array, Data, Namespace, Variable
from funcsurv.design.arrays import frame_of_arrays, split_columns, unlabelled
from funcsurv.design.checks import refuse_random_effects
from funcsurv.design.frame import ModelFrame
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.exceptions import FuncsurvError
from funcsurv.fitting.model import Model, Params, checked_params, checked_start
from funcsurv.models.pfr.bayes.fit import fit_bayes
from funcsurv.models.pfr.bayes.priors import Priors
from funcsurv.models.pfr.bayes.results import PFRBayesResults
from funcsurv.models.pfr.families import family_of
from funcsurv.models.pfr.fit import fit_likelihood, with_sizes
from funcsurv.models.pfr.problem import MixedProblem, read_problem
from funcsurv.models.pfr.results import PFRResults
from funcsurv.models.pfr.state import MixedState
from funcsurv.numerics.newton import MAX_ITERATIONS
from funcsurv.sampling.survey import Survey

_REFUSED = {
    "strata": "Only a survival model has a baseline to stratify. Add the variable to the formula, as in C(site).",
    "cluster": "Here that is groups=, for random effects. For robust errors, pass survey=Survey(psu=...).",
}


@describes_row_arguments
class PFR(Model[MixedProblem]):
    """A generalised linear mixed model, from arrays. For a formula, and for curves, see `pfr`.

    Parameters
    ----------
    endog : array_like
        The outcome; for the binomial family it may be two columns, successes and failures.
    exog : array_like
        The fixed effects. No intercept is added.
    groups : array_like, optional
        The subjects, each of which has its own random effects.
    exog_re : array_like, optional
        The random effects' columns; by default an intercept.
    family : str or statsmodels family
        "gaussian", "binomial", "poisson" or "gamma", with the links that `pfr` lists.
    weights : array_like, optional
        Precision weights, as in lme4 and mgcv; for a binomial share, the trials.
    freq_weights, offset, subject, subset, missing
        Row arguments: see the manual on clusters, weights and surveys.
    survey : Survey, optional
        The design of a complex sample. It takes no `groups`.
    strata, cluster : None
        Refused, as by `pfr`.

    Examples
    --------
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> exog = pbc[["treated"]].assign(Intercept=1.0)
    >>> fs.PFR(pbc["age"], exog).fit().params.round(1).to_dict()
    {'treated': 2.8, 'Intercept': 47.5}
    """

    def __init__(
        self,
        endog: Data | ArrayLike,
        exog: Data | ArrayLike,
        groups: Variable | None = None,
        exog_re: Data | ArrayLike | None = None,
        *,
        family: str | object = "gaussian",
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        freq_weights: Variable | None = None,
        offset: Variable | None = None,
        subject: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
    ) -> None:
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A PFR model", _REFUSED)
        endog = unlabelled(endog)
        response = {"y": endog}
        if isinstance(endog, Mapping) or np.ndim(endog) == 2:
            response = {f"y{index + 1}": column for index, column in enumerate(split_columns(endog))}
        frame, (layout, re_layout) = frame_of_arrays(response, {"x": exog, "z": exog_re}, missing)
        if exog_re is None:
            re_layout = frame.add_terms("1")
        self._problem = read_problem(frame, layout, re_layout, family_of(family), arguments, groups)

    @classmethod
    @describes_row_arguments
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        groups: Variable | None = None,
        re_formula: str = "1",
        family: str | object = "gaussian",
        strata: Variable | None = None,
        cluster: Variable | None = None,
        weights: Variable | None = None,
        freq_weights: Variable | None = None,
        offset: Variable | None = None,
        subject: Variable | None = None,
        survey: Survey | None = None,
        subset: Variable | None = None,
        missing: str = "drop",
        eval_env: Namespace | None = None,
    ) -> PFR:
        """Penalised functional regression; with `groups`, its longitudinal form (LPFR).

        Parameters
        ----------
        formula : str
            ``y ~ terms``; for successes out of trials, ``cbind(successes, failures) ~ terms``.
        data : DataFrame or dict
            The variables that the formula and the other arguments name.
        groups : str or array_like, optional
            The subjects, each of which has its own random effects.
        re_formula : str
            The random effects, which are correlated: ``"1"`` for an intercept, ``"time"`` to add a slope.
        family : str or statsmodels family
            "gaussian", "binomial" (logit), "poisson" (log) or "gamma" (log). A statsmodels family can also
            bring the probit link for the binomial, and the inverse link for the Gamma.
        weights : str or array_like, optional
            Precision weights, as in lme4 and mgcv; for a binomial share, the trials.
        freq_weights, offset, subject, subset, missing
            Row arguments: see the manual on clusters, weights and surveys.
        survey : Survey, optional
            The design of a complex sample. It takes no `groups`.
        strata, cluster : None
            Refused. Put strata in the formula. For clusters use `groups`, or a `survey` with them as its units.
        eval_env : dict, optional
            Where to find names that are not in `data`; by default, among the caller's variables.

        Returns
        -------
        PFR
            Call `fit` on it.

        Examples
        --------
        >>> import funcsurv as fs
        >>> model = fs.pfr("event ~ age + fpc(log_bili, r=1)", fs.datasets.load_pbc(), family="binomial")
        >>> round(float(model.fit().params["age"]), 2)
        0.07
        """
        arguments = RowArguments(
            strata=strata,
            cluster=cluster,
            weights=weights,
            offset=offset,
            subject=subject,
            freq_weights=freq_weights,
            survey=survey,
            subset=subset,
            missing=missing,
        )
        arguments.refuse("A PFR model", _REFUSED)
        used = [groups, re_formula, *arguments.variables]
        frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=False, used=used)
        re_layout = frame.add_terms(re_formula)
        return cls._of(read_problem(frame, layout, re_layout, family_of(family), arguments, groups))

    @property
    def endog(self) -> Array:
        """The outcome; for the binomial family, the share of successes."""
        return self._problem.data.y

    def _state(self, params: Params, cov_re: ArrayLike | None, scale: float) -> tuple[MixedState, Array]:
        """The likelihood at these parameters, and the matrix that maps them to those of centred columns."""
        refuse_random_effects(self._problem.design, "loglike, score and hessian take no variance for it. Use fit()")
        likelihood = self._problem.likelihood
        random = self._problem.random
        if (cov_re is None) != (random is None):
            raise FuncsurvError("Give cov_re, the random effects' covariance, if and only if the model has groups.")
        if not is_positive(scale) or (scale != 1 and not self._problem.family.has_scale):
            raise FuncsurvError(f"scale must be positive, and 1 for the binomial and Poisson families; got {scale!r}.")
        root = None
        if random is not None:
            covariance = np.atleast_2d(np.asarray(cov_re, dtype=float))
            has_right_shape = covariance.shape == (random.size, random.size)
            if not has_right_shape or np.linalg.eigvalsh(covariance)[0] < -1e-12 * covariance.max():
                raise FuncsurvError(f"cov_re must be a {random.size} by {random.size} covariance matrix.")
            values, vectors = np.linalg.eigh(covariance)
            root = np.linalg.solve(random.to_original, vectors * np.sqrt(np.maximum(values, 0)))
        centre = np.linalg.inv(likelihood.uncentre)
        return likelihood.given(root, scale)(centre @ checked_params(self._problem.design, params)), centre

    def loglike(self, params: Params, cov_re: ArrayLike | None = None, scale: float = 1.0) -> float:
        """The log likelihood without any penalty; random effects are integrated out by Laplace's method.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.
        cov_re : array_like, optional
            The covariance of the random effects. It is needed if the model has groups, and only then.
        scale : float
            The residual variance, or the Gamma family's dispersion.

        Returns
        -------
        float
        """
        return self._state(params, cov_re, scale)[0].value

    def score(self, params: Params, cov_re: ArrayLike | None = None, scale: float = 1.0) -> Array:
        """The gradient of `loglike` in `params`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.
        cov_re : array_like, optional
            The covariance of the random effects. It is needed if the model has groups, and only then.
        scale : float
            The residual variance, or the Gamma family's dispersion.

        Returns
        -------
        ndarray
        """
        state, centre = self._state(params, cov_re, scale)
        return state.gradient @ centre

    def hessian(self, params: Params, cov_re: ArrayLike | None = None, scale: float = 1.0) -> Array:
        """The second derivatives of `loglike` in `params`.

        Parameters
        ----------
        params : array_like, Series or dict
            The coefficients. In the order of `exog_names`, or labelled by those names.
        cov_re : array_like, optional
            The covariance of the random effects. It is needed if the model has groups, and only then.
        scale : float
            The residual variance, or the Gamma family's dispersion.

        Returns
        -------
        ndarray
        """
        state, centre = self._state(params, cov_re, scale)
        return -centre.T @ state.information @ centre

    def fit(
        self, reml: bool = True, *, start_params: Params | None = None, maxiter: int = MAX_ITERATIONS
    ) -> PFRResults:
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
        start = checked_start(self._problem.design, start_params, maxiter)
        if maxiter == 0 and start is None:
            raise FuncsurvError("maxiter=0 evaluates at start_params. Give them.")
        fit = fit_likelihood(self._problem, reml, start, maxiter)
        return PFRResults(self._of(fit.problem), fit)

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
            The number of independent chains.
        seed : int
            The same seed gives the same draws.
        priors : Priors, optional
            By default, weak priors on the data's scale.
        n_jobs : int, optional
            Workers, among which the chains are shared; -1 uses every core.

        Returns
        -------
        PFRBayesResults
        """
        if self._problem.sampling.survey is not None:
            raise FuncsurvError("A posterior takes no account of a survey's design. Use fit().")
        refuse_random_effects(
            self._problem.design, "the sampler has random effects only for groups=. Use that, or fit()"
        )
        fit = fit_bayes(with_sizes(self._problem), draws, burn, chains, seed, priors or Priors(), n_jobs)
        return PFRBayesResults(self._of(fit.problem), fit)


pfr = PFR.from_formula
