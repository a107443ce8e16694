"""What a cause needs in order to be modelled."""

from funcsurv._messages import counted
from funcsurv._notes import Note, warned
from funcsurv.design.design import Design
from funcsurv.exceptions import DataError, DataWarning, InferenceWarning
from funcsurv.formula.causes import UNUSED_CODE, Causes
from funcsurv.models.survival import SurvivalFrame

# A cause with fewer events than these gets a warning.
_FEW_EVENTS = 10
_EVENTS_PER_COLUMN = 5


def causes_of(rows: SurvivalFrame) -> Causes:
    """The causes in the response, of which there must be several. If no row is censored, the frame gets a note."""
    causes = rows.outcome.event_code
    assert isinstance(causes, Causes)
    name = rows.frame.response[-1].code
    if len(causes.labels) < 2:
        raise DataError(f"{name!r} has only the cause {causes.labels[0]!r}, so nothing competes with it. Use coxph.")
    rows.frame.notes += none_censored_notes(rows)
    return causes


def none_censored_notes(rows: SurvivalFrame) -> list[Note]:
    """Warn if the response has causes and no censored row, since one of them may stand for censoring."""
    causes = rows.outcome.event_code
    if not isinstance(causes, Causes) or not rows.outcome.event.all():
        return []
    if causes.censored == UNUSED_CODE:  # the user said that none is
        return []
    name = rows.frame.response[-1].code
    text = f"No row of {name!r} is {causes.censored!r}, so none is censored. Otherwise, pass censored=."
    return [warned("none-censored", text, DataWarning)]


def scarcity_notes(rows: SurvivalFrame, design: Design) -> list[Note]:
    """Warn if one cause has few events for its coefficients, and refuse it if it has too few.

    Penalised columns do not count, and a term whose size is still to be chosen counts at its smallest.
    """
    causes = rows.outcome.event_code
    assert isinstance(causes, Causes)
    n_events = rows.budget
    fewest_columns = design.leading_columns(dict.fromkeys(design.criteria, 1))
    n_free = int((~design.penalties().penalised[fewest_columns]).sum())
    counts = f"The cause {causes.label!r} has {counted(n_events, 'event')} for {counted(n_free, 'coefficient')}"
    remedy = "Merge it with another cause, or use fewer terms."
    if n_events <= n_free:
        raise DataError(f"{counts}, too few to fit. {remedy}")
    if n_free and n_events < max(_FEW_EVENTS, _EVENTS_PER_COLUMN * n_free):
        text = f"{counts}, so its estimates and intervals are unreliable. {remedy}"
        return [warned("few-events-of-cause", text, InferenceWarning)]
    return []
