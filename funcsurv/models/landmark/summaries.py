"""What a summary and a report say of a landmark model's plan."""

from collections.abc import Iterator

from funcsurv._notes import Note
from funcsurv.models.landmark.prediction import Predictor
from funcsurv.models.landmark.shares import MEANING
from funcsurv.results.methods import Sentence, Work, joined


def plan_notes(predictor: Predictor) -> list[Note]:
    plan = predictor.plan
    length = "to its end" if plan.horizon is None else f"for {plan.horizon:g}"
    notes = [Note("horizon", f"Follow-up runs {length} after each landmark."), *predictor.subjects.notes]
    if plan.curves:
        notes.append(Note("curves-cut", f"Cut at each landmark: {', '.join(plan.curves)}."))
    if plan.is_stacked:
        landmarks = ", ".join(f"{at:g}" for at in plan.at)
        text = (
            f"The landmarks {landmarks} are stacked. A term alone is its effect at {plan.at[0]:g}, and its "
            "products with the landmark say how that changes. summary_frame gives the scalars' effects at each "
            "landmark."
        )
        notes.append(Note("landmarks-stacked", text))
    if plan.rescaled:
        notes.append(Note("history-shares", MEANING, subject=", ".join(plan.rescaled)))
    return notes


def plan_sentences(predictor: Predictor) -> Iterator[Sentence]:
    plan = predictor.plan
    times = joined(f"{at:g}" for at in plan.at)
    text = f"In a landmark analysis, subjects still at risk at each landmark time ({times}) were followed from it"
    if plan.horizon is not None:
        text += f", for a time of at most {plan.horizon:g}"
    yield Sentence(text, [Work.VAN_HOUWELINGEN])
    if plan.curves:
        yield Sentence(f"The history of {joined(plan.curves)} was cut at the landmark")
    if plan.is_stacked:
        yield Sentence("The landmarks' rows were stacked in one fit")
    else:
        yield Sentence("Each landmark had its own fit")
    if predictor.causes:
        yield Sentence("The hazard of each cause was modelled separately, with other causes treated as censoring")
    if any(note.code == "rows-dropped" for note in predictor.subjects.notes):
        yield Sentence("Some subjects were left out beforehand, for the reasons in the notes")
