"""Notes on a file whose counts can be added up over a study's files."""

from collections import Counter
from collections.abc import Iterable

from funcsurv._notes import Note


class Tally(Note):
    """A note that also holds its `counts`, by what was counted."""

    counts: dict[str, int]

    def __reduce__(self) -> tuple[type["Tally"], tuple[object, ...], dict[str, object]]:  # type: ignore[override]
        return *super().__reduce__(), {"counts": self.counts}


def totals(messages: Iterable[object]) -> str:
    """The summed counts, as in "220 Low and 1,749 High". It is empty unless every message is a tally."""
    summed: Counter[str] = Counter()
    for message in messages:
        if not isinstance(message, Tally):
            return ""
        summed.update(message.counts)
    return " and ".join(f"{count:,} {what}" for what, count in summed.items())
