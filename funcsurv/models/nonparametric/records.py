"""The saved records of product-limit curves."""

from dataclasses import fields, replace

from funcsurv._typing import Record
from funcsurv.formula.expressions import Expression
from funcsurv.models.nonparametric.curves import Cohort, Described, Steps
from funcsurv.models.survival_records import coding_record, follow_up_record, read_coding, read_follow_up
from funcsurv.saving.designs import factor_record, read_factor
from funcsurv.saving.expressions import expression_record, read_expression
from funcsurv.saving.fits import read_sampling, sampling_record
from funcsurv.terms.scalar_source import GroupSource

# The saved name of each of the steps' fields, in their order.
_STEPS = ("times", "groups", "at risk", "events", "estimates", "errors", "spans", "totals")


def expressions_of_curves(described: Described) -> list[Expression]:
    return [*described.response, *(factor.expression for factor in described.source.factors)]


def records(described: Described, steps: Steps, cohort: Cohort | None) -> tuple[Record, Record | None]:
    public = {
        "kind": "kaplan-meier",
        "formula": described.formula,
        "response": [expression_record(part) for part in described.response],
        "event code": coding_record(described.coding),
        "factors": [factor_record(factor) for factor in described.source.factors],
        "levels": described.source.levels,
        "origin": described.origin,
        "errors": described.errors,
        "error df": described.df,
        "notes": described.notes,
        "steps": {name: getattr(steps, field.name) for name, field in zip(_STEPS, fields(steps), strict=True)},
    }
    if cohort is None:
        return public, None
    return public, {
        "outcome": follow_up_record(
            cohort.outcome, replace(cohort.outcome.follow_up(cohort.strata), owners=cohort.people)
        ),
        "groups": cohort.groups,
        "sampling": sampling_record(cohort.sampling),
        "constants": {part.code: part.constants for part in expressions_of_curves(described) if part.constants},
    }


def read(public: Record, subjects: Record | None) -> tuple[Described, Steps, Cohort | None]:
    coding = read_coding(public["event code"])
    source = GroupSource()
    source.factors = [read_factor(factor, subjects) for factor in public["factors"]]
    source.levels = public["levels"]
    described = Described(
        formula=public["formula"],
        response=[read_expression(part, subjects) for part in public["response"]],
        coding=coding,
        source=source,
        origin=public["origin"],
        errors=public["errors"],
        df=public["error df"],
        notes=public["notes"],
    )
    steps = Steps(*(public["steps"][name] for name in _STEPS))
    if subjects is None:
        return described, steps, None
    outcome, follow_up = read_follow_up(subjects["outcome"], coding)
    groups = subjects["groups"]
    sampling = read_sampling(subjects["sampling"], len(groups))
    return described, steps, Cohort(outcome, groups, follow_up.strata, sampling, follow_up.owners)
