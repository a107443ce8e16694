"""Fit a penalised mixed model by REML or maximum likelihood."""

from dataclasses import dataclass, replace

import numpy as np

from funcsurv._tuning import LEAST_VARIANCE_CURVATURE
from funcsurv._typing import Array
from funcsurv.exceptions import DataError
from funcsurv.models.pfr.families import Gaussian
from funcsurv.models.pfr.gaussian import GaussianProfile
from funcsurv.models.pfr.likelihood import MixedLikelihood
from funcsurv.models.pfr.state import MixedState
from funcsurv.numerics.groups import Profile
from funcsurv.numerics.laplace import LaplaceMarginal, Marginal
from funcsurv.numerics.linalg import folded, inverse
from funcsurv.numerics.minimise import differences
from funcsurv.numerics.newton import MAX_ITERATIONS, Maximum, maximise
from funcsurv.numerics.penalties import Penalties, Smoothing, choose_smoothing, on_boundary
from funcsurv.numerics.scores import NullFit


@dataclass(frozen=True)
class MixedPeak:
    """`maximum` is in centred coordinates. `inflation` is what uncertainty in the variances adds to its covariance."""

    active: Array
    maximum: Maximum[MixedState]
    smoothing: Smoothing
    inflation: Array

    @property
    def precision(self) -> Array:
        return self.smoothing.precision / self.maximum.state.scale


class _Search:
    """One design's criterion. Its extras are the random effects' parameters, then any log scale."""

    def __init__(self, likelihood: MixedLikelihood, penalties: Penalties, restricted: bool) -> None:
        self.likelihood = likelihood
        self.penalties = penalties
        self.restricted = restricted
        data = likelihood.data
        self.unit = data.family.unit(data.y, data.counts)
        self.extras = likelihood.extras
        self.n_random = len(self.extras)
        self.spreads = likelihood.spreads / self.unit
        self.profile = GaussianProfile(likelihood) if isinstance(data.family, Gaussian) else None
        if self.profile is None:
            self._start_laplace()
        else:
            self.curvature = likelihood.gram.diagonal()
            if self.profile.has_scale:
                self.extras = np.append(self.extras, 0.0)

    def _start_laplace(self) -> None:
        """Start the search of a family other than the Gaussian, from a pilot fit without random effects."""
        self.marginal: LaplaceMarginal[MixedState] = LaplaceMarginal(self.likelihood.start(), self.spreads)
        plain = self.likelihood.given(None, 1.0)
        state = plain(self.marginal.start)
        if not np.isfinite(state.value):
            raise DataError("The inverse link gives a negative mean at the starting values. Use the log link.")
        self.curvature = state.information.diagonal()
        pilot = self.marginal.maximum(plain, self.penalties.scales(self.curvature) @ self.penalties.weights)
        # An infinite coefficient has no curvature to integrate over, so it is left at its maximum.
        if pilot.diverging.any():
            self.restricted = False
        if self.likelihood.data.family.has_scale:
            self.extras = np.append(self.extras / 2, np.log(self._pearson_scale(pilot.state, 0)))

    def _pearson_scale(self, state: MixedState, edf: float) -> float:
        data = self.likelihood.data
        mean = data.family.mean(state.predictor)
        squares = data.mass @ ((data.y - mean) ** 2 / data.family.variance(mean))
        return max(float(squares / max(data.counts.sum() - edf, 1)), 1e-10)

    def variances(self, extras: Array, scale: float | None = None) -> tuple[Array | None, float, Array | None]:
        """The subjects' root, the scale, and the groups' standard deviations."""
        unit = self.unit if scale is None or self.profile is None else np.sqrt(scale / self.profile.mean_weight)
        root, sds = self.likelihood.deviations(extras, unit)
        if not scale:
            scale = float(np.exp(extras[self.n_random :].sum()))
        return root, scale, sds

    def criterion(self, precision: Array, extras: Array, rough: bool = False) -> Marginal:
        if self.profile is not None:
            return self.profile.solve(precision, extras, self.restricted)[2]
        root, scale, sds = self.variances(extras)
        evaluate = self.likelihood.given(root, scale, sds)
        return self.marginal.criterion(evaluate, precision / scale, self.restricted, rough)

    def choose(self, start: Smoothing | None = None) -> Smoothing:
        return choose_smoothing(self.criterion, self.penalties, self.curvature, self.extras, start)

    def on_boundary(self, smoothing: Smoothing) -> Smoothing:
        """Try zero for each group's variance, and for the subjects' parameters that are already small."""
        is_small = np.abs(smoothing.extras[: self.n_random]) < 0.01
        is_of_groups = np.arange(self.n_random) >= self.likelihood.n_subject_parameters
        return on_boundary(self.criterion, smoothing, np.flatnonzero(is_small | is_of_groups))

    def maximum(self, smoothing: Smoothing, start: Array | None, maxiter: int) -> Maximum[MixedState]:
        """Maximise over the coefficients, at the chosen variances and smoothing."""
        if self.profile is None:
            coef = self.marginal.last
            root, scale, sds = self.variances(smoothing.extras)
            if self.likelihood.data.family.has_scale and root is None and sds is None:
                # Pearson's dispersion, unlike the likelihood's, keeps the errors right if the data are not quite Gamma.
                peak = self.marginal.maximum(self.likelihood.given(None, scale), smoothing.precision / scale)
                scale = self._pearson_scale(peak.state, float(np.sum(peak.covariance * peak.state.information)))
        else:
            coef, scale, _ = self.profile.solve(smoothing.precision, smoothing.extras, self.restricted)
            if scale * self.profile.n < 1e4 * self.profile.floor:
                raise DataError(
                    "The terms fit the response exactly, leaving no variance. Remove the one that copies it."
                )
            root, scale, sds = self.variances(smoothing.extras, scale)
        evaluate = self.likelihood.given(root, scale, sds)
        state = evaluate(coef if start is None else start)
        if not np.isfinite(state.value):
            raise DataError("The likelihood cannot be computed at start_params. Give values nearer the estimates.")
        penalty = np.diag(smoothing.precision / scale)
        maximum = maximise(evaluate, state, self.spreads, penalty=penalty, maxiter=maxiter)
        if self.profile is None or not maxiter:
            return maximum
        # A quadratic has no infinite coefficients, however large they are beside the outcome's spread.
        return replace(maximum, converged=True, diverging=np.zeros_like(maximum.diverging))

    def inflation(self, smoothing: Smoothing) -> Array:
        """Outside the Gaussian family the coefficients move with the variances, whose uncertainty they inherit."""
        size = self.likelihood.exog.shape[1]
        if self.profile is not None or not self.n_random:
            return np.zeros((size, size))

        def coef(extras: Array) -> Array:
            root, scale, sds = self.variances(extras)
            evaluate = self.likelihood.given(root, scale, sds)
            return self.marginal.maximum(evaluate, smoothing.precision / scale).state.coef

        def criterion(extras: Array) -> float:
            return self.criterion(smoothing.precision, extras).value

        extras = smoothing.extras
        steps = 1e-3 * np.eye(len(extras))
        slopes = np.array([coef(extras + step) - coef(extras - step) for step in steps]) / 2e-3
        hessian = differences(criterion, extras, criterion(extras))[1]
        curvatures, axes = np.linalg.eigh(hessian)
        is_curved = curvatures > LEAST_VARIANCE_CURVATURE
        root = (axes.T @ slopes)[is_curved] / np.sqrt(curvatures[is_curved])[:, None]
        return root.T @ root


def _search(likelihood: MixedLikelihood, penalties: Penalties, restricted: bool) -> tuple[Array, _Search]:
    """Mark the columns that can be estimated, and start a search on them."""
    active = penalties.active_columns(likelihood.estimable)
    columns = np.flatnonzero(active)
    return active, _Search(likelihood.restricted(columns), penalties.take(columns), restricted)


def fit_mixed(
    likelihood: MixedLikelihood, penalties: Penalties, reml: bool, start: Array | None, maxiter: int
) -> MixedPeak:
    """Choose the variances and the smoothing, and then maximise over the coefficients."""
    active, search = _search(likelihood, penalties, reml)
    smoothing = search.on_boundary(search.choose())
    if start is not None:
        start = folded(np.linalg.solve(likelihood.uncentre, start), active, likelihood.gram, penalties.penalised)
    maximum = search.maximum(smoothing, start, maxiter)
    inflation = search.inflation(smoothing) if maximum.converged else np.zeros_like(maximum.covariance)
    return MixedPeak(active, maximum, smoothing, inflation)


def maximum_likelihood(likelihood: MixedLikelihood, penalties: Penalties, start: Smoothing | None = None) -> Smoothing:
    """The variances that maximise the likelihood in which only random and penalised effects are integrated out."""
    return _search(likelihood, penalties, restricted=False)[1].choose(start)


def mixed_profile(likelihood: MixedLikelihood, smoothing: Smoothing, reml: bool, block: int) -> Profile:
    """The criterion as a function of one ``re`` term's standard deviation. `likelihood` has only active columns."""
    groups = likelihood.groups
    assert groups is not None
    position = likelihood.n_subject_parameters + groups.parameter_of(block)
    start = replace(smoothing, extras=np.delete(smoothing.extras, position))

    def profile(sd: float) -> float:
        nonlocal start
        search = _Search(likelihood.with_groups(groups.fixing(block, sd)), smoothing.penalties, reml)
        # Beside a fixed variance, a Gaussian model's scale is one more extra.
        extras = np.append(start.extras, search.extras[len(start.extras) :])[: len(search.extras)]
        start = search.choose(replace(start, extras=extras))
        return start.value

    return profile


def mixed_null_fit(likelihood: MixedLikelihood, penalties: Penalties, n_tested: int, robust: bool) -> NullFit:
    """Fit all but the last `n_tested` columns."""
    n_kept = likelihood.exog.shape[1] - n_tested
    active, search = _search(likelihood.restricted(np.arange(n_kept)), penalties, restricted=True)
    smoothing = search.choose()
    null = search.maximum(smoothing, None, MAX_ITERATIONS).state
    fitted = np.flatnonzero(active)
    coef = np.zeros(n_kept + n_tested)
    coef[fitted] = null.coef
    state = likelihood.given(null.root, null.scale, null.sds)(coef)
    precision = smoothing.precision / null.scale
    varies = likelihood.spreads > 1e-13 * np.abs(likelihood.centres)
    information = (state.expected_information if robust else state.information) * np.outer(varies, varies)
    bread = inverse(information[np.ix_(fitted, fitted)] + np.diag(precision))
    residuals = state.slopes

    def contributions() -> Array:
        return residuals[:, None] * likelihood.exog * varies

    return NullFit(
        coef,
        state.gradient,
        information,
        fitted,
        bread,
        precision,
        n_tested,
        residuals,
        contributions,
        lambda _: information,
    )
