"""Finished replicates on disk, so that an interrupted run resumes."""

import hashlib
import json
from functools import cache
from pathlib import Path
from typing import Any

from funcsurv._parallel import Replicate


@cache
def _code_digest() -> str:
    """Replicates that other code computed must not be mixed in."""
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class Checkpoint:
    """One line of JSON a replicate, in a file named after all that determines its value."""

    def __init__(self, folder: Path | None, study: str, identity: list[Any]) -> None:
        self.path = None
        if folder is not None:
            digest = hashlib.sha256(json.dumps([_code_digest(), *identity]).encode()).hexdigest()[:16]
            self.path = folder / "checkpoints" / f"{study}-{digest}.jsonl"

    def read(self) -> dict[int, Replicate]:
        if self.path is None or not self.path.exists():
            return {}
        done = {}
        for line in self.path.read_text().splitlines():
            try:
                index, value, error, warnings = json.loads(line)
            except ValueError:
                continue  # cut short by the interruption, so it is run again
            done[index] = Replicate(value, error, tuple(warnings))
        return done

    def append(self, batch: list[tuple[int, Replicate]]) -> None:
        if self.path is not None:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with self.path.open("a") as file:
                file.writelines("\n" + json.dumps([index, run.value, run.error, run.warnings]) for index, run in batch)
