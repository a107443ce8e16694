"""The saved records of product-limit curves."""

from dataclasses import fields

from funcsurv._typing import Record
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.models.survival import FollowUp
from funcsurv.models.survival_records import coding_record, follow_up_record, read_coding, read_follow_up
from funcsurv.saving.designs import factor_record, read_factor
from funcsurv.saving.expressions import expression_record, read_expression
from funcsurv.saving.fits import read_sampling, sampling_record
from funcsurv.terms.scalar_source import GroupSource

# The saved name of each of the steps' fields, in their order.
_STEPS = ("times", "groups", "at risk", "events", "estimates", "errors", "spans", "totals")


def records(own: Described, steps: Steps, cohort: Cohort | None) -> tuple[Record, Record | None]:
    public = {
        "kind": "kaplan-meier",
        "formula": own.formula,
        "response": [expression_record(each) for each in own.response],
        "event code": coding_record(own.coding),
        "factors": [factor_record(each) for each in own.source.factors],
        "levels": own.source.levels,
        "origin": own.origin,
        "errors": own.errors,
        "error df": own.df,
        "notes": own.notes,
        "steps": {name: getattr(steps, field.name) for name, field in zip(_STEPS, fields(steps), strict=True)},
    }
    if cohort is None:
        return public, None
    expressions = [*own.response, *(each.expression for each in own.source.factors)]
    return public, {
        "outcome": follow_up_record(FollowUp(cohort.outcome, cohort.strata)),
        "groups": cohort.groups,
        "sampling": sampling_record(cohort.sampling),
        "constants": {each.code: each.constants for each in expressions if each.constants},
    }


def read(public: Record, subjects: Record | None) -> tuple[Described, Steps, Cohort | None]:
    source, coding, cohort = GroupSource(), read_coding(public["event code"]), None
    source.factors, source.levels = [read_factor(each, subjects) for each in public["factors"]], public["levels"]
    if subjects is not None:
        own, groups = read_follow_up(subjects["outcome"], coding), subjects["groups"]
        cohort = Cohort(own.outcome, groups, own.strata, read_sampling(subjects["sampling"], len(groups)))
    response = [read_expression(each, subjects) for each in public["response"]]
    described = Described(
        public["formula"],
        response,
        coding,
        source,
        public["origin"],
        public["errors"],
        public["error df"],
        public["notes"],
    )
    return described, Steps(*(public["steps"][name] for name in _STEPS)), cohort
