"""What a cause needs in order to be modelled."""

from funcsurv._messages import counted, warn
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, FuncsurvWarning
from funcsurv.formula.causes import Causes
from funcsurv.models.survival import SurvivalFrame

_FEW_EVENTS, _EVENTS_PER_COLUMN = 10, 5


def causes_of(rows: SurvivalFrame) -> Causes:
    causes, name = rows.outcome.event_code, rows.frame.response[-1].code
    assert isinstance(causes, Causes)
    if len(causes.labels) < 2:
        raise DataError(f"{name!r} has only the cause {causes.labels[0]!r}, so nothing competes with it. Use coxph.")
    if rows.outcome.event.all():
        rows.frame.notes.append(
            f"No row of {name!r} is {causes.censored!r}, so none is censored. Otherwise, pass censored=."
        )
        warn(rows.frame.notes[-1], FuncsurvWarning)
    return causes


def scarcity_notes(rows: SurvivalFrame, design: Design) -> list[str]:
    """For the rows of one cause. Columns that a criterion may drop count once."""
    causes, events = rows.outcome.event_code, rows.budget
    assert isinstance(causes, Causes)
    fewest = design.leading_columns(dict.fromkeys(design.criteria, 1))
    size = int((~design.penalties().penalised[fewest]).sum())
    state = f"The cause {causes.label!r} has {counted(events, 'event')} for {counted(size, 'coefficient')}"
    remedy = "Merge it with another cause, or use fewer terms."
    if events <= size:
        raise DataError(f"{state}, too few to fit. {remedy}")
    if size and events < max(_FEW_EVENTS, _EVENTS_PER_COLUMN * size):
        warn(note := f"{state}, so its estimates and intervals are unreliable. {remedy}", FuncsurvWarning)
        return [note]
    return []
