"""Find a subject's id in the name of a file."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from funcsurv._messages import listed
from funcsurv.exceptions import DataError

_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_ENDINGS = re.compile(r"(?:\.[a-z][a-z0-9]{0,7})(?:\.(?:gz|bz2|xz|zip))?$")
# Devices put the date, the time and the epoch in a file's name. Their parts are not ids.
_DATE = r"(?:19|20)\d\d[-_.][01]\d[-_.][0-3]\d|[0-3]?\d[-.][0-3]?\d[-.](?:19|20)\d\d"
_STAMP = re.compile(rf"(?<!\d)(?:(?:{_DATE})(?:[ t_]\d\d[-.:]\d\d(?:[-.:]\d\d)?)?(?!\d)|\d+sec)")


def _folded(text: str) -> str:
    return unicodedata.normalize("NFC", text).strip().lower()


def _tokens(text: str) -> tuple[str, ...]:
    """Runs of letters, and of digits without their leading zeros."""
    return tuple(token.lstrip("0") or "0" for token in _TOKEN.findall(text))


class IdFinder:
    """Matches whole runs of letters or digits, so that ``P001.csv`` is the file of 1 or of p1, and not of 10."""

    def __init__(self, ids: Iterable[str]) -> None:
        self._by_tokens: dict[tuple[str, ...], list[str]] = defaultdict(list)
        for id in dict.fromkeys(ids):
            self._by_tokens[_tokens(_folded(id))].append(id)

    def _candidates(self, text: str) -> list[str]:
        if _tokens(text) not in self._by_tokens:
            text = _STAMP.sub(" ", text)
        tokens = _tokens(text)
        found = []
        reached = 0
        for start in range(len(tokens)):
            # An id that lies within a longer one, as 1 does in 1-2, gives way to it.
            for stop in range(len(tokens), max(start, reached), -1):
                if tokens[start:stop] in self._by_tokens:
                    found += self._as_typed(self._by_tokens[tokens[start:stop]], text)
                    reached = stop
                    break
        return list(dict.fromkeys(found))

    @staticmethod
    def _as_typed(ids: list[str], text: str) -> list[str]:
        """Where the subjects include both 7 and 007, the spelling decides."""
        if len(ids) == 1:
            return ids
        return [id for id in ids if re.search(rf"(?<!\d){re.escape(_folded(id))}(?!\d)", text)] or ids

    def find(self, name: str) -> str | None:
        """The id in a file's name, which may start with folders; None if it holds none."""
        candidates = []
        for part in _ENDINGS.sub("", _folded(name)).split("/"):
            candidates += self._candidates(part)
        candidates = list(dict.fromkeys(candidates))
        if len(candidates) > 1:
            raise DataError(
                f"The name {name} is ambiguous: it fits the ids {listed(candidates)}. Rename the file, give it a "
                "column of ids, or give a reader= that adds one."
            )
        return candidates[0] if candidates else None
