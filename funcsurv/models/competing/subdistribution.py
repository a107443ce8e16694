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
    """`censoring` holds the groups in which censoring is estimated, if there are several."""

    censoring: Array | None
    n_competing: int

    @property
    def keeps_competing(self) -> bool:
        return True

    @cached_property
    def risk(self) -> RiskSets:
        own, groups = (
            self.outcome,
            None if self.censoring is None else np.unique(self.censoring, return_inverse=True)[1],
        )
        return SubdistributionRiskSets(
            own.start, own.stop, own.event, own.competes, self.follow_up.strata, groups, self.sampling.mass
        )

    def resampled(self, draw: Draw) -> Self:
        return replace(super().resampled(draw), censoring=None if self.censoring is None else self.censoring[draw.rows])


def problem_in(fit: CoxFit) -> SubdistributionProblem:
    assert isinstance(fit.problem, SubdistributionProblem)
    return fit.problem


def _read(public: Record, subjects: Record | None) -> CoxFit:
    own = {"censoring": subjects and subjects["censoring groups"], "n_competing": public["competing events"]}
    return read_cox(public, subjects, partial(SubdistributionProblem, **own))


FINE_GRAY: Schema[CoxFit] = Schema(
    "fine-gray",
    lambda fit: COX.public(fit) | {"competing events": problem_in(fit).n_competing},
    lambda fit: COX.subjects(fit) | {"censoring groups": problem_in(fit).censoring},
    _read,
)
