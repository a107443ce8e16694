"""What the estimator asks of a partial likelihood, or of anything in its form."""

from typing import Protocol, Self

from funcsurv._typing import Array
from funcsurv.numerics.laplace import SmoothState
from funcsurv.numerics.risksets import RiskSets


class Criterion(Protocol):
    """A function of the coefficients to maximise. Calling it gives its state at those coefficients.

    `unit` is the weight of a typical event, and `count_unit` that of one independent observation.
    """

    risk: RiskSets
    exog: Array
    weights: Array
    spreads: Array
    unit: float
    count_unit: float

    def with_exog(self, exog: Array) -> Self: ...
    def restricted(self, columns: Array) -> Self: ...
    def __call__(self, coef: Array) -> "CriterionState": ...


class CriterionState(SmoothState, Protocol):
    """A criterion at one value of the coefficients, with its derivatives and residuals."""

    @property
    def likelihood(self) -> Criterion: ...
    @property
    def varies(self) -> Array: ...
    @property
    def martingale_residuals(self) -> Array: ...
    @property
    def score_residuals(self) -> Array: ...
    def estimable(self, columns: Array) -> Array: ...
    @property
    def shared_variance(self) -> Array | float: ...
