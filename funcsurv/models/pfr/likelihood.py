"""The likelihood of the coefficients, with the random effects integrated out. docs/methods.md derives it."""

from collections.abc import Callable
from functools import partial

from funcsurv._typing import Array
from funcsurv.models.pfr.centred import CentredDesign
from funcsurv.models.pfr.crossed import CrossedState
from funcsurv.models.pfr.state import MixedState


class MixedLikelihood(CentredDesign):
    """A mixed model's likelihood, in the coefficients of the centred columns."""

    def given(self, root: Array | None, scale: float, sds: Array | None = None) -> Callable[[Array], MixedState]:
        """Fix the variances, which leaves a function of the coefficients alone.

        `root` is that of the subjects' covariance, and `sds` are the standard deviations of the ``re`` terms.
        """
        state_class = MixedState if sds is None else CrossedState
        return partial(state_class, self, root, scale, sds, self.data.constant(scale))
