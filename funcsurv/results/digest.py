"""The parts of a summary that take the subjects' data to compute. They are saved, so a shared model summarises."""

from dataclasses import dataclass, replace

import pandas as pd

from funcsurv._notes import Note
from funcsurv._typing import Record
from funcsurv.results.findings import Finding
from funcsurv.results.inference import AT_FLOOR, HypothesisTest


def tests_record(tests: dict[str, HypothesisTest]) -> Record:
    return {name: [test.statistic, test.df, test.pvalue, test.method] for name, test in tests.items()}


def read_tests(record: Record) -> dict[str, HypothesisTest]:
    return {name: HypothesisTest(*fields) for name, fields in record.items()}


def _resampled_in_old_file(tests: dict[str, HypothesisTest]) -> dict[str, bool]:
    """The resampled tests, and whether each is at its floor. Earlier releases saved that only in the method."""
    resampled = {}
    for name, test in tests.items():
        if test.method.startswith(("permutation", "studentised permutation", "sign-flip")):
            resampled[name] = AT_FLOOR in test.method
    return resampled


@dataclass(frozen=True)
class Digest:
    """A summary's header of facts, its notes, the tests of its terms, and any variances with 95% intervals.

    `findings` says where each curve matters, by block label. Only a file's digest has them, and a file with the
    subjects' data, or from a release that had no scan, may lack them.
    """

    facts: list[tuple[str, str]]
    notes: list[Note]
    tests: dict[str, HypothesisTest]
    variances: pd.DataFrame | None = None
    findings: dict[str, Finding] | None = None

    def record(self) -> Record:
        record: Record = {
            "facts": [list(fact) for fact in self.facts],
            "notes": self.notes,
            "tests": tests_record(self.tests),
            "resampled tests": {name: test.is_floor for name, test in self.tests.items() if test.is_resampled},
            "test descriptions": {name: test.description for name, test in self.tests.items()},
            "variances": self.variances,
        }
        if self.findings:
            record["findings"] = {label: finding.record() for label, finding in self.findings.items()}
        return record

    @classmethod
    def read(cls, record: Record) -> "Digest":
        facts = [(name, value) for name, value in record["facts"]]
        tests = read_tests(record["tests"])
        resampled = record["resampled tests"] if "resampled tests" in record else _resampled_in_old_file(tests)
        for name, is_floor in resampled.items():
            tests[name] = replace(tests[name], is_resampled=True, is_floor=is_floor)
        for name, description in record.get("test descriptions", {}).items():
            tests[name] = replace(tests[name], description=description)
        findings = None
        if "findings" in record:
            findings = {label: Finding.read(finding) for label, finding in record["findings"].items()}
        return cls(facts, record["notes"], tests, record.get("variances"), findings)
