"""The total-variation estimator: a lasso on the differences between successive events' coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from funcsurv._parallel import run_replicates, trouble_notes
from funcsurv._typing import Array
from funcsurv.models.cox.criterion import Criterion, CriterionState
from funcsurv.numerics.lasso import maximise_lasso
from funcsurv.numerics.newton import Maximum, maximise
from funcsurv.sampling.resampling import folds
from funcsurv.sampling.rows import Sampling

_PATH_LENGTH, _PATH_DEPTH = 50, 1e-3
_EXACT, _ON_PATH = 1e-18, 1e-3  # decrements after which one last step is taken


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

    def path(self, alphas: Array, criterion: Criterion | None = None, share: float = 1.0) -> list[Any]:
        """Each alpha's solution, started from the last. A `share` of the subjects bears that share of the penalty."""
        criterion = criterion or self.criterion
        states: list[Any] = [criterion(self.fused)]
        for alpha in alphas:
            states.append(
                maximise_lasso(
                    criterion,
                    states[-1],
                    share * alpha * self.weights,
                    self.precision,
                    criterion.spreads,
                    _ON_PATH * criterion.unit,
                ).state
            )
            # Only the latest needs its derivatives.
            states[-2] = _Point(states[-2].coef, states[-2].value)
        return states[1:]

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
        above = self.alphas[self.alphas > alpha][::4]
        start = self.path(above)[-1] if len(above) else self.criterion(self.fused)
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
    ) -> tuple[pd.DataFrame, list[str]]:
        """The held-out deviance and its standard error at each alpha; and notes on any trouble."""
        of_row, shares = folds(sampling, n_folds, seed)
        runs = run_replicates(
            partial(self._fold_losses, of_row, shares), n_folds, seed=seed, n_jobs=n_jobs, label="folds"
        )
        notes, done = trouble_notes(runs, "fold"), [not each.error for each in runs]
        losses = np.minimum([each.value for each in runs if not each.error], 1e100)
        mean = np.average(losses, 0, shares[done])
        # Folds differ far more in level than alphas do, so each is measured from its loss at the largest alpha.
        spread = losses - losses[:, :1] - (mean - mean[0])
        se = np.sqrt(np.average(spread**2, 0, shares[done]) / max(sum(done) - 1, 1))
        return pd.DataFrame({"deviance": mean, "se": se}, pd.Index(self.alphas, name="alpha")), notes


@dataclass(frozen=True)
class _Point:
    coef: Array
    value: float


def chosen_alpha(table: pd.DataFrame, rule: str) -> float:
    best = table.iloc[int(table["deviance"].argmin())]
    limit = best["deviance"] + (best["se"] if rule == "1se" else 0)
    return float(table.index[table["deviance"] <= limit].max())
