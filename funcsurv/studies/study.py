"""What a study is, and what it is given to run with."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
import pandas as pd

from funcsurv._notes import Note, Severity
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv.studies.checkpoint import Checkpoint


@dataclass
class Run:
    """One run's settings. It gathers notes, and the figures that are drawn if there is a folder for them."""

    name: str
    reps: int
    seed: int
    n_jobs: int | None
    design: str
    options: Mapping[str, Any]
    out: Path | None
    notes: list[Note] = field(default_factory=list)
    figures: dict[str, Callable[[], Any]] = field(default_factory=dict)

    def replicates(
        self, setting: str, task: Callable[[np.random.Generator], dict[str, Any]], reps: int | None = None
    ) -> pd.DataFrame:
        """Run `task` in one setting, which has its own stream of seeds. A failed replicate is a row of NaN."""
        seed = int(np.random.SeedSequence([self.seed, crc32(setting.encode())]).generate_state(1, np.uint64)[0])
        checkpoint = Checkpoint(self.out, self.name, [self.design, seed, setting])
        done = run_replicates(
            _Plain(task),
            reps or self.reps,
            seed=seed,
            n_jobs=self.n_jobs,
            label=f"{self.name} {setting}",
            done=checkpoint.read(),
            on_batch=checkpoint.append,
        )
        for note in trouble_notes(done, "replicate"):
            self.notes.append(Note(note.code, note.text, note.severity, subject=setting))
        return pd.DataFrame([replicate.value or {} for replicate in done])

    def add_note(self, code: str, text: str, severity: Severity = Severity.INFO) -> None:
        self.notes.append(Note(code, text, severity))


@dataclass(frozen=True)
class _Plain:
    """A task whose values are plain numbers and lists, the same whether fresh or read from a checkpoint."""

    task: Callable[[np.random.Generator], dict[str, Any]]

    def __call__(self, _: int, rng: np.random.Generator) -> dict[str, Any]:
        return {key: np.asarray(value, dtype=float).tolist() for key, value in self.task(rng).items()}


@dataclass(frozen=True)
class Study:
    """`compute` returns rows of key columns, then ``ours``, ``mc_se`` and ``failed``."""

    name: str
    description: str
    compute: Callable[[Run], list[dict[str, Any]]]
    reps: int | None
    options: Mapping[str, Any] = field(default_factory=dict)
    has_designs: bool = True
    needs_data: bool = False
    design: str = "reconciled"


def mean_of(values: pd.Series) -> dict[str, Any]:
    """A table's cell: the mean over replicates, its Monte Carlo error, and how many failed."""
    return {"ours": values.mean(), "mc_se": values.sem(), "failed": int(values.isna().sum())}


def median_of(values: pd.Series) -> dict[str, Any]:
    """As `mean_of`. The error is from the order statistics one binomial standard error either side."""
    low, median, high = values.quantile(0.5 + np.array([-0.5, 0, 0.5]) / np.sqrt(max(values.count(), 1)))
    return {"ours": median, "mc_se": (high - low) / 2, "failed": int(values.isna().sum())}


def exact(value: float) -> dict[str, Any]:
    """A cell without Monte Carlo error."""
    return {"ours": float(value), "mc_se": np.nan, "failed": 0}
