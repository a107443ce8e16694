"""Whether each curve of one fit matters, and where."""

from functools import cached_property

import pandas as pd

from funcsurv.design.design import Block
from funcsurv.exceptions import UndefinedError
from funcsurv.fitting.problem import Problem
from funcsurv.results import curve_tests
from funcsurv.results.digest import Digest
from funcsurv.results.findings import SUMMARY_ALPHA, Finding, Locator
from funcsurv.results.inference import HypothesisTest


class Evidence:
    """A fit's tests and findings: those `saved` in its file, or else worked out once, when first needed."""

    def __init__(self, problem: Problem, saved: Digest | None) -> None:
        self._problem = problem
        self._saved = saved

    @cached_property
    def tests(self) -> dict[str, HypothesisTest]:
        """The summary's tests, by term."""
        if self._saved is not None:
            return self._saved.tests
        return curve_tests.term_tests(self._problem)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self._problem)

    @cached_property
    def findings(self) -> dict[str, Finding]:
        """What `locate` gives at the summary's level, by the label of each curve's block."""
        if self._saved is not None and self._saved.findings is not None:
            return self._saved.findings
        if self._problem.known_rows is None:
            return {}
        blocks = [block for block in self._problem.design.blocks if block.basis.reads_curves]
        return {block.label: self._scanned(block, SUMMARY_ALPHA) for block in blocks}

    def findings_to_save(self, with_data: bool) -> dict[str, Finding] | None:
        """The findings for a file; None if they are not known yet, and the loaded model can scan for them itself."""
        is_known = "findings" in vars(self) or (self._saved is not None and self._saved.findings is not None)
        # A term that changes with time may need the user's own function, which whoever loads the file may lack.
        if with_data and not is_known and not self._problem.design.varies_in_time:
            return None
        return self.findings

    def _scanned(self, block: Block, alpha: float) -> Finding:
        return self.locator.finding(block, self.tests[block.term], alpha)

    def finding(self, block: Block, alpha: float) -> Finding:
        if alpha == SUMMARY_ALPHA and block.label in self.findings:
            return self.findings[block.label]
        if self._problem.known_rows is not None:
            return self._scanned(block, alpha)
        if block.label in self.findings:
            raise UndefinedError(
                f"A model that was saved without its data keeps its findings at alpha={SUMMARY_ALPHA:g} only. "
                "Leave out alpha=, or use the original fit."
            )
        raise UndefinedError(f"This file holds no findings for {block.label}, nor the data. Use the original fit.")

    def windows(self, block: Block, alpha: float) -> pd.DataFrame | None:
        """The windows to draw for a block, or None where there is no scan."""
        if not block.basis.reads_curves:
            return None
        try:
            return self.finding(block, alpha).frame
        except UndefinedError:  # the file kept neither the data nor these findings
            return None
