"""The parts of a summary that take the subjects' data to compute. They are saved, so a shared model summarises."""

from dataclasses import dataclass

import pandas as pd

from funcsurv._notes import Note
from funcsurv._typing import Record
from funcsurv.results.inference import HypothesisTest


def tests_record(tests: dict[str, HypothesisTest]) -> Record:
    return {name: [test.statistic, test.df, test.pvalue, test.method] for name, test in tests.items()}


def read_tests(record: Record) -> dict[str, HypothesisTest]:
    return {name: HypothesisTest(*fields) for name, fields in record.items()}


@dataclass(frozen=True)
class Digest:
    """A summary's header of facts, its notes, the tests of its terms, and any variances with 95% intervals."""

    facts: list[tuple[str, str]]
    notes: list[Note]
    tests: dict[str, HypothesisTest]
    variances: pd.DataFrame | None = None

    def record(self) -> Record:
        return {
            "facts": [list(fact) for fact in self.facts],
            "notes": self.notes,
            "tests": tests_record(self.tests),
            "variances": self.variances,
        }

    @classmethod
    def read(cls, record: Record) -> "Digest":
        facts = [(name, value) for name, value in record["facts"]]
        return cls(facts, record["notes"], read_tests(record["tests"]), record.get("variances"))
