"""A complex sample: how the user describes it, and its strata and units once they are read."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from funcsurv._keywords import with_keyword_advice
from funcsurv._messages import check_choice
from funcsurv._typing import Array, Variable


@with_keyword_advice
@dataclass(frozen=True, eq=False)
class Survey:
    """The design of a complex sample, for the ``survey=`` argument of a model.

    Errors then come from the variation between the units of each stratum, and tests use t and F. To analyse part of
    the sample pass ``subset=``: dropping rows from the data would drop them from the design too.

    Parameters
    ----------
    psu : str, list of str or array_like, optional
        The primary sampling units, which are nested in the strata: their labels may repeat from one to the next.
        By default each subject, or else each row. Several columns are stages, as in R: the first gives the units,
        and the first column of `strata` their strata.
    strata : str or array_like, optional
        The strata, within each of which the units were drawn. By default there is one.
    weights : str or array_like, optional
        Sampling weights, in any unit. By default they follow from `fpc`, or are equal.
    fpc : str or array_like, optional
        For the finite population correction: the number of units in the stratum's population, or the share sampled.
    lonely : {"error", "adjust", "average", "certainty", "remove"}
        For a stratum of one unit. "adjust" measures it from the overall mean, which is conservative. "average" gives it
        the other strata's mean variance. "certainty" and "remove" give it none.

    Examples
    --------
    >>> import funcsurv as fs
    >>> survey = fs.Survey(psu="id", strata="treated")
    >>> res = fs.coxph("Surv(time, event) ~ age", fs.datasets.load_pbc(), survey=survey).fit()
    >>> res.df_design
    243
    """

    psu: Variable | None = None
    strata: Variable | None = None
    weights: Variable | None = None
    fpc: Variable | None = None
    lonely: str = "error"

    def __post_init__(self) -> None:
        check_choice("lonely", self.lonely, ("error", "adjust", "average", "certainty", "remove"))


@dataclass(frozen=True, eq=False)
class SurveyPart(Survey):
    """The design of rows taken from a larger sample, in which each row's stratum has `stratum_sizes` units."""

    stratum_sizes: Array | None = None


@dataclass(frozen=True)
class Strata:
    """A survey's strata, once the fitted rows are settled."""

    of_unit: Array  # the stratum of each unit that has fitted rows
    sizes: Array  # by stratum: all sampled units, whether or not they have fitted rows
    fractions: Array  # by stratum: the share of the population that was sampled, or 0 if that is unknown
    lonely: str

    @cached_property
    def factors(self) -> Array:
        """What multiplies each stratum's sum of squares."""
        is_lonely = self.sizes == 1
        unsampled = 1 - self.fractions
        lonely_factor = 1.0 if self.lonely == "adjust" else 0.0
        factors = unsampled * np.where(is_lonely, lonely_factor, self.sizes / np.maximum(self.sizes - 1, 1))
        if self.lonely == "average":
            used = np.unique(self.of_unit)
            has_known_variance = ~is_lonely[used] | (unsampled[used] == 0)
            factors *= len(used) / max(has_known_variance.sum(), 1)
        return factors

    @property
    def centring(self) -> Array:
        """The share of a stratum's total that is taken from each of its units."""
        return np.where(self.sizes > 1, 1 / self.sizes, 0)
