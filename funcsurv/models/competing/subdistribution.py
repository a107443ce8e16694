"""The Fine-Gray model's problem, and its saved records."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np

from funcsurv._typing import Array, Record
from funcsurv.models.cox.problem import CoxFit, CoxProblem
from funcsurv.models.cox.records import COX, read_cox
from funcsurv.numerics.risksets import RiskSets
from funcsurv.numerics.subdistribution import SubdistributionRiskSets
from funcsurv.sampling.resampling import Draw
from funcsurv.saving.archive import Schema


@dataclass(frozen=True, kw_only=True)
class SubdistributionProblem(CoxProblem):
    """A Cox problem in which those with a competing event stay at risk, weighted by their chance of no censoring.

    `censoring` holds the groups in which censoring is estimated, if there are several.
    """

    censoring: Array | None
    n_competing: int

    @property
    def keeps_competing(self) -> bool:
        return True

    @cached_property
    def risk(self) -> RiskSets:
        outcome = self.outcome
        groups = None
        if self.censoring is not None:
            _, groups = np.unique(self.censoring, return_inverse=True)
        strata = self.follow_up.strata
        return SubdistributionRiskSets(
            outcome.start, outcome.stop, outcome.event, outcome.competes, strata, groups, self.sampling.mass
        )

    def resampled(self, draw: Draw) -> Self:
        censoring = None if self.censoring is None else self.censoring[draw.rows]
        return replace(super().resampled(draw), censoring=censoring)


def problem_in(fit: CoxFit) -> SubdistributionProblem:
    assert isinstance(fit.problem, SubdistributionProblem)
    return fit.problem


def _public(fit: CoxFit) -> Record:
    return COX.public(fit) | {"competing events": problem_in(fit).n_competing}


def _subjects(fit: CoxFit) -> Record:
    return COX.subjects(fit) | {"censoring groups": problem_in(fit).censoring}


def _read(public: Record, subjects: Record | None) -> CoxFit:
    censoring = None if subjects is None else subjects["censoring groups"]
    kind = partial(SubdistributionProblem, censoring=censoring, n_competing=public["competing events"])
    return read_cox(public, subjects, kind)


FINE_GRAY = Schema("fine-gray", _public, _subjects, _read, COX.coarse)
