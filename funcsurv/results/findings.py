"""Where each curve matters: the findings of the window scan, and their saved form."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import Note, Severity, warned
from funcsurv._tuning import SCAN_FIXED_TOTAL
from funcsurv._typing import Record
from funcsurv.design.design import Block
from funcsurv.exceptions import FuncsurvError, InferenceWarning, UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.numerics.scan import CellScore, WindowTests, scan_windows, shortest_findings
from funcsurv.results.cell_fit import Cells, cell_scores, cells_of
from funcsurv.results.inference import HypothesisTest, describe_pvalue
from funcsurv.results.patches import mask_column

SUMMARY_ALPHA = 0.05  # the level of the findings that a summary gives and a file keeps


@dataclass(frozen=True)
class Finding:
    """One function's table of windows, which may be empty; or None, with the `reason` why it cannot be scanned."""

    frame: pd.DataFrame | None
    reason: str | None = None

    def table(self) -> pd.DataFrame:
        """A copy of the frame that the user may change."""
        if self.frame is None:
            raise UndefinedError(self.reason)
        table = self.frame.copy()
        if "mask" in table:
            table["mask"] = mask_column(np.array(list(table["mask"])))
        return table

    def record(self) -> Record:
        if self.frame is None:
            return {"reason": self.reason}
        columns = {name: self.frame[name].to_numpy() for name in self.frame}
        notes = [[note.code, note.text, note.severity.value, note.subject] for note in self.frame.attrs["notes"]]
        return {"columns": columns, "remarks": notes}

    @classmethod
    def read(cls, record: Record) -> "Finding":
        if "reason" in record:
            return cls(None, record["reason"])
        frame = pd.DataFrame(record["columns"])
        frame.attrs["notes"] = [
            Note(code, text, Severity(severity), subject) for code, text, severity, subject in record["remarks"]
        ]
        return cls(frame)


def findings_table(findings: dict[str, Finding]) -> pd.DataFrame:
    """One table of several functions' findings. It warns of any that cannot be scanned, and refuses if none can."""
    tables = {label: finding.table() for label, finding in findings.items() if finding.frame is not None}
    reasons = list(dict.fromkeys(finding.reason for finding in findings.values() if finding.reason))
    if not tables:
        raise UndefinedError(reasons[0])
    if len(findings) == 1:
        return next(iter(tables.values()))
    whole = pd.concat([table.assign(term=label) for label, table in tables.items()], ignore_index=True)
    notes = [note for table in tables.values() for note in table.attrs["notes"]]
    whole.attrs["notes"] = notes + [warned("locate-refused", reason, InferenceWarning) for reason in reasons]
    return whole


class Locator:
    """Scans a model's curves. Each costly step is taken once, and only when a finding needs it."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.cells: dict[str, Cells] = {}
        self.refusals: dict[str, str] = {}
        self._window_tests: dict[str, WindowTests] = {}
        for block in problem.design.blocks:
            try:
                self.cells[block.label] = cells_of(problem, block)
            except FuncsurvError as error:
                self.refusals[block.label] = str(error)

    @cached_property
    def _scores(self) -> dict[str, CellScore]:
        return dict(zip(self.cells, cell_scores(self.problem, list(self.cells.values())), strict=True))

    def finding(self, block: Block, test: HypothesisTest, alpha: float) -> Finding:
        """A block's windows, given the summary's `test` of its term."""
        label = block.label
        if label in self.refusals:
            return Finding(None, self.refusals[label])
        if np.isnan(test.pvalue):
            return Finding(None, f"Windows are sought only after a test of {block.term}, and there is {test.method}.")
        if test.pvalue > alpha:
            pvalue = describe_pvalue(test.pvalue, test.is_floor)
            text = f"its test does not reject at {alpha:g} ({pvalue}), so no window is reported."
            nothing = WindowTests(np.zeros(0), np.zeros(0))
            return self._found(label, nothing, alpha, [Note("locate-test-not-rejected", text, subject=label)])
        try:
            score = self._scores[label]
        except FuncsurvError as error:
            return Finding(None, str(error))
        if label not in self._window_tests:
            self._window_tests[label] = scan_windows(score, self.cells[label].tiling.windows)
        tests = self._window_tests[label]
        notes = []
        if tests.pvalues.min() > alpha:
            text = f"its test rejects at {alpha:g}, but no window can be singled out."
            notes.append(Note("locate-no-window", text, subject=label))
        elif score.information.sum() < SCAN_FIXED_TOTAL * score.information.trace():
            text = (
                "the curves' total is fixed, or is in the model already, so each sign is relative to the "
                "function's average over the domain."
            )
            notes.append(Note("locate-relative-signs", text, Severity.CAUTION, label))
        n_unscanned = self.cells[label].tiling.n_unscanned
        if n_unscanned:
            text = f"the scan leaves out {counted(n_unscanned, 'point')} in small detached pieces of the domain."
            notes.append(Note("locate-specks", text, subject=label))
        return self._found(label, tests, alpha, notes)

    def _found(self, label: str, tests: WindowTests, alpha: float, notes: list[Note]) -> Finding:
        tiling = self.cells[label].tiling
        chosen = np.zeros(0, dtype=int)
        if len(tests.pvalues):
            chosen = shortest_findings(tests, tiling.windows, tiling.sizes, alpha)
        frame = tiling.described(chosen)
        frame["sign"] = np.sign(tests.statistics[frame.index]).astype(int)
        frame["pvalue"] = tests.pvalues[frame.index]
        frame = frame.reset_index(drop=True)
        frame.attrs["notes"] = notes
        return Finding(frame)
