"""Outcome distributions, as log likelihoods in the linear predictor."""

from abc import ABC, abstractmethod

import numpy as np

from funcsurv._typing import Array
from funcsurv.exceptions import FuncsurvError

Derivatives = tuple[Array, Array, Array, Array]


class Family(ABC):
    """`kernel` is the log likelihood per unit of weight over scale, less the terms in `constant`."""

    name: str
    link: str
    ratio_name: str | None = None
    has_scale = False

    @abstractmethod
    def mean(self, predictor: Array) -> Array: ...

    @abstractmethod
    def predictor(self, mean: Array) -> Array: ...

    @abstractmethod
    def variance(self, mean: Array) -> Array: ...

    @abstractmethod
    def kernel(self, y: Array, predictor: Array) -> Array: ...

    @abstractmethod
    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        """The kernel's first derivative, and minus its second, third and fourth."""

    @abstractmethod
    def constant(self, y: Array, weights: Array, scale: float) -> Array: ...

    @abstractmethod
    def saturated(self, y: Array) -> Array:
        """The kernel where the mean equals the outcome."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, mean: Array, weights: Array, scale: Array | float) -> Array: ...

    def unit(self, y: Array, counts: Array) -> float:
        """The natural size of a change in the linear predictor."""
        return 1.0


class Gaussian(Family):
    name = "Gaussian"
    link = "identity"
    has_scale = True

    def mean(self, predictor: Array) -> Array:
        return predictor

    def predictor(self, mean: Array) -> Array:
        return mean

    def variance(self, mean: Array) -> Array:
        return np.ones_like(mean)

    def kernel(self, y: Array, predictor: Array) -> Array:
        return -((y - predictor) ** 2) / 2

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        return y - predictor, np.ones_like(y), np.zeros_like(y), np.zeros_like(y)

    def constant(self, y: Array, weights: Array, scale: float) -> Array:
        return -np.log(2 * np.pi * scale / weights) / 2

    def saturated(self, y: Array) -> Array:
        return np.zeros_like(y)

    def draw(self, rng: np.random.Generator, mean: Array, weights: Array, scale: Array | float) -> Array:
        return rng.normal(mean, np.sqrt(scale / weights))

    def unit(self, y: Array, counts: Array) -> float:
        return float(np.sqrt(np.cov(y, aweights=counts, ddof=0)))


class Binomial(Family):
    """The outcome is the share of successes, and the weight the number of trials."""

    name = "binomial"
    link = "logit"
    ratio_name: str | None = "OR"

    def mean(self, predictor: Array) -> Array:
        odds = np.exp(-np.abs(predictor))
        return np.where(predictor > 0, 1, odds) / (1 + odds)

    def predictor(self, mean: Array) -> Array:
        return np.log(mean / (1 - mean))

    def variance(self, mean: Array) -> Array:
        return mean * (1 - mean)

    def kernel(self, y: Array, predictor: Array) -> Array:
        return y * predictor - np.maximum(predictor, 0) - np.log1p(np.exp(-np.abs(predictor)))

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        odds = np.exp(-np.abs(predictor))
        rarer = odds / (1 + odds)
        mean = np.where(predictor > 0, 1 - rarer, rarer)
        variance = rarer * (1 - rarer)
        return y - mean, variance, variance * (1 - 2 * mean), variance * (1 - 6 * variance)

    def constant(self, y: Array, weights: Array, scale: float) -> Array:
        from scipy.special import gammaln

        return gammaln(weights + 1) - gammaln(weights * y + 1) - gammaln(weights * (1 - y) + 1)

    def saturated(self, y: Array) -> Array:
        return _x_log_x(y) + _x_log_x(1 - y)

    def draw(self, rng: np.random.Generator, mean: Array, weights: Array, scale: Array | float) -> Array:
        return rng.binomial(np.round(weights).astype(int), mean) / weights


class Probit(Binomial):
    link = "probit"
    ratio_name = None

    def mean(self, predictor: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(predictor)

    def predictor(self, mean: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(mean)

    def kernel(self, y: Array, predictor: Array) -> Array:
        from scipy.special import log_ndtr

        return y * log_ndtr(predictor) + (1 - y) * log_ndtr(-predictor)

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        from scipy.special import log_ndtr

        totals = np.zeros((4, len(y)))
        for sign, share in ((1, y), (-1, 1 - y)):
            x = sign * predictor
            first = np.exp(-(x**2) / 2 - log_ndtr(x)) / np.sqrt(2 * np.pi)
            second = -first * (first + x)
            third = -second * (2 * first + x) - first
            fourth = -third * (2 * first + x) - 2 * second * (second + 1)
            totals += share * np.array([sign * first, -second, -sign * third, -fourth])
        return totals[0], totals[1], totals[2], totals[3]


class _LogLink(Family):
    link = "log"

    def mean(self, predictor: Array) -> Array:
        return np.exp(np.minimum(predictor, 300))

    def predictor(self, mean: Array) -> Array:
        return np.log(mean)


class Poisson(_LogLink):
    name = "Poisson"
    ratio_name = "RR"

    def variance(self, mean: Array) -> Array:
        return mean

    def kernel(self, y: Array, predictor: Array) -> Array:
        return y * predictor - self.mean(predictor)

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        mean = self.mean(predictor)
        return y - mean, mean, mean, mean

    def constant(self, y: Array, weights: Array, scale: float) -> Array:
        from scipy.special import gammaln

        return -weights * gammaln(y + 1)

    def saturated(self, y: Array) -> Array:
        return _x_log_x(y) - y

    def draw(self, rng: np.random.Generator, mean: Array, weights: Array, scale: Array | float) -> Array:
        return rng.poisson(mean).astype(float)


class Gamma(_LogLink):
    name = "Gamma"
    ratio_name: str | None = "ratio"
    has_scale = True

    def variance(self, mean: Array) -> Array:
        return mean**2

    def kernel(self, y: Array, predictor: Array) -> Array:
        return -y * self.mean(-predictor) - predictor

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        ratio = y * self.mean(-predictor)
        return ratio - 1, ratio, -ratio, ratio

    def constant(self, y: Array, weights: Array, scale: float) -> Array:
        from scipy.special import gammaln

        shape = weights / scale
        return shape * np.log(shape * y) - np.log(y) - gammaln(shape)

    def saturated(self, y: Array) -> Array:
        return -1 - np.log(y)

    def draw(self, rng: np.random.Generator, mean: Array, weights: Array, scale: Array | float) -> Array:
        return rng.gamma(weights / scale, mean * scale / weights)


class InverseGamma(Gamma):
    """The Gamma family with its canonical link, which needs a positive linear predictor."""

    link = "inverse"
    ratio_name = None

    def mean(self, predictor: Array) -> Array:
        return 1 / np.where(predictor > 0, predictor, np.nan)

    def predictor(self, mean: Array) -> Array:
        return 1 / mean

    def kernel(self, y: Array, predictor: Array) -> Array:
        return np.log(predictor, out=np.full(len(y), -np.inf), where=predictor > 0) - y * predictor

    def derivatives(self, y: Array, predictor: Array) -> Derivatives:
        mean = self.mean(predictor)
        return mean - y, mean**2, -2 * mean**3, 6 * mean**4

    def unit(self, y: Array, counts: Array) -> float:
        return float(1 / np.average(y, weights=counts))


def _x_log_x(x: Array) -> Array:
    return x * np.log(np.where(x > 0, x, 1))


_FAMILIES = [Gaussian(), Binomial(), Probit(), Poisson(), Gamma(), InverseGamma()]


def family_named(name: str, link: str) -> Family:
    return {(family.name.lower(), family.link): family for family in _FAMILIES}[name, link]


def family_of(given: object) -> Family:
    """The family that a name, or a statsmodels family, stands for. A name takes the first link listed."""
    if isinstance(given, type):
        given = given()
    if isinstance(given, str):
        name = given.lower()
        link = None
    else:
        name = type(given).__name__.lower()
        link = type(getattr(given, "link", None)).__name__.lower()
    if link in ("inversepower", "inverse_power"):
        link = "inverse"
    for family in _FAMILIES:
        if family.name.lower() == name and link in (None, family.link):
            return family
    offered = ", ".join(f"{family.name.lower()} ({family.link})" for family in _FAMILIES)
    asked = f"{name} ({link})" if link else name
    raise FuncsurvError(f"family must be one of these, by name or from statsmodels: {offered}; got {asked}.")
