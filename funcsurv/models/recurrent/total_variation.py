"""The total-variation estimator: a lasso on the differences between successive events' coefficients."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from funcsurv._notes import Note
from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._progress import progress
from funcsurv._typing import Array
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.numerics.lasso import maximise_lasso
from funcsurv.numerics.newton import Maximum, maximise
from funcsurv.sampling.resampling import folds
from funcsurv.sampling.rows import Sampling

_PATH_LENGTH = 50
_PATH_DEPTH = 1e-3  # the smallest alpha, as a share of the largest
# Newton's decrements after which one last step is taken: in the final fit, and along a path.
_EXACT = 1e-18
_ON_PATH = 1e-3


@dataclass(frozen=True)
class PathPoint:
    """One alpha's solution, without the derivatives that would fill memory along a path."""

    coef: Array
    value: float


@dataclass(frozen=True)
class Fusion:
    """The problem in differences: `criterion` loses ``alpha * weights @ |differences|`` and the ridge `precision`.

    `on_rows` gives the criterion of some rows. `fused` is the solution with every difference zero.
    """

    criterion: Criterion
    on_rows: Callable[[Array], Criterion]
    weights: Array
    precision: Array
    fused: Array

    @property
    def alphas(self) -> Array:
        """From the smallest alpha that fuses everything, down by equal ratios."""
        penalised = self.weights > 0
        largest = np.max(np.abs(self.criterion(self.fused).gradient[penalised]) / self.weights[penalised], initial=0)
        return (1 + 1e-9) * max(largest, 1e-12) * np.geomspace(1, _PATH_DEPTH, _PATH_LENGTH)

    def path(self, alphas: Array, criterion: Criterion | None = None, share: float = 1.0) -> list[PathPoint]:
        """Each alpha's solution. A `share` of the subjects bears that share of the penalty."""
        states = self._descend(alphas, criterion or self.criterion, share)
        return [PathPoint(state.coef, state.value) for state in states]

    def _descend(self, alphas: Array, criterion: Criterion, share: float = 1.0) -> Iterator[CriterionState]:
        """Solve at each alpha in turn, starting from the last solution."""
        state = criterion(self.fused)
        tolerance = _ON_PATH * criterion.unit
        for alpha in progress(alphas, "Trying penalties"):
            weights = share * alpha * self.weights
            state = maximise_lasso(criterion, state, weights, self.precision, criterion.spreads, tolerance).state
            yield state

    def solve(self, alpha: float) -> Maximum[CriterionState]:
        if alpha == 0:
            penalty = np.diag(self.precision)
            return maximise(
                self.criterion,
                self.criterion(self.fused),
                self.criterion.spreads,
                penalty=penalty,
                unit=self.criterion.unit,
            )
        # A few points of the path lead to a good start.
        above = self.alphas[self.alphas > alpha][::4]
        start = self.criterion(self.fused)
        for state in self._descend(above, self.criterion):
            start = state
        return maximise_lasso(
            self.criterion,
            start,
            min(alpha, 1e300) * self.weights,
            self.precision,
            self.criterion.spreads,
            _EXACT * self.criterion.unit,
        )

    def _fold_losses(self, of_row: Array, shares: Array, fold: int, _: np.random.Generator) -> Array:
        """What the fold's subjects add to the criterion, at the fit without them (Verweij and van Houwelingen)."""
        states = self.path(self.alphas, self.on_rows(np.flatnonzero(of_row != fold)), 1 - shares[fold])
        return np.array([2 * (state.value - self.criterion(state.coef).value) / shares[fold] for state in states])

    def cross_validate(
        self, sampling: Sampling, n_folds: int, seed: int, n_jobs: int | None
    ) -> tuple[pd.DataFrame, list[Note]]:
        """The held-out deviance and its standard error at each alpha; and notes on any trouble."""
        of_row, shares = folds(sampling, n_folds, seed)
        runs = run_replicates(
            partial(self._fold_losses, of_row, shares), n_folds, seed=seed, n_jobs=n_jobs, label="Cross-validating"
        )
        notes = trouble_notes(runs, "fold")
        done = [not run.error for run in runs]
        losses = np.minimum([run.value for run in runs if not run.error], 1e100)
        mean = np.average(losses, 0, shares[done])
        # Folds differ far more in level than alphas do, so each is measured from its loss at the largest alpha.
        spread = losses - losses[:, :1] - (mean - mean[0])
        se = np.sqrt(np.average(spread**2, 0, shares[done]) / max(sum(done) - 1, 1))
        return pd.DataFrame({"deviance": mean, "se": se}, pd.Index(self.alphas, name="alpha")), notes


def chosen_alpha(table: pd.DataFrame, rule: str) -> float:
    """The largest alpha whose deviance is the least, or under the rule "1se" within a standard error of it."""
    best = table.iloc[int(table["deviance"].argmin())]
    limit = best["deviance"] + (best["se"] if rule == "1se" else 0)
    return float(table.index[table["deviance"] <= limit].max())
