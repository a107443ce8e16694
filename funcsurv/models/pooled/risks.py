"""Adjusted risks or means, pooled over imputations."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from funcsurv._notes import Note
from funcsurv._typing import Array, Data, Record
from funcsurv.adjusted.results import AdjustedRisks, read_adjusted, restricted_means_of
from funcsurv.exceptions import FuncsurvError, UndefinedError
from funcsurv.models.pooled import rubin, summaries
from funcsurv.results.base import records_of_fits
from funcsurv.results.methods import Sentence, Work


class PooledRisks(AdjustedRisks):
    """Adjusted risks by Rubin's rules. Each risk, difference and ratio has Barnard and Rubin's df of its own."""

    def __init__(self, parts: Sequence[AdjustedRisks], df_complete: float) -> None:
        first = parts[0]
        if not all(np.array_equal(np.asarray(part.times), np.asarray(first.times)) for part in parts):
            raise UndefinedError("The imputations have different default times. Give times=.")
        m = len(parts)
        estimates = np.array([part.estimates.ravel() for part in parts])
        between = np.atleast_2d(np.cov(estimates, rowvar=False))
        covariance = np.mean([part.covariance for part in parts], axis=0) + (1 + 1 / m) * between
        notes = summaries.notes_of_fits({f"imputation {number}": part.notes for number, part in enumerate(parts, 1)})
        means = [restricted for restricted in map(restricted_means_of, parts) if restricted is not None]
        super().__init__(
            first.scenarios,
            first.times,
            estimates.mean(axis=0),
            covariance,
            df_complete,
            quantity=first.quantity,
            nobs=first.nobs,
            notes=[Note("pooled", f"Pooled over {m} imputations by Rubin's rules."), *notes],
            formula=first.formula,
            restricted=partial(_pooled_means, means, df_complete) if len(means) == m else None,
        )
        self._parts = list(parts)

    def _errors(self, slopes: Array) -> tuple[Array, Array]:
        estimates = np.array([slopes @ part.estimates.ravel() for part in self._parts])
        variances = np.array([np.sum(slopes @ part.covariance * slopes, axis=1) for part in self._parts])
        pooled = rubin.pooled_estimates(estimates, np.sqrt(np.maximum(variances, 0)), self.df)
        return pooled.se, pooled.df

    def _methods(self) -> Iterator[Sentence]:
        yield from super()._methods()
        text = f"The averages of {len(self._parts)} imputed data sets were pooled by Rubin's rules"
        yield Sentence(text, [Work.RUBIN, Work.BARNARD_RUBIN])

    def _records(self, data: bool) -> tuple[Record, Record | None]:
        public, _ = records_of_fits(self._parts, data)
        return {"kind": "pooled adjusted", "df": self.df, **public}, None


def _pooled_means(means: Sequence[Callable[[float], AdjustedRisks]], df_complete: float, time: float) -> PooledRisks:
    return PooledRisks([restricted(time) for restricted in means], df_complete)


def read_pooled_risks(public: Record) -> PooledRisks:
    return PooledRisks([read_adjusted(part) for part in public["fits"]], public["df"])


def cohorts(data: Data | Sequence[Data] | None, m: int) -> list[Data | None]:
    """The rows over which each imputation's fit averages."""
    if not isinstance(data, Sequence):
        return [data] * m
    if len(data) != m:
        raise FuncsurvError(f"data has {len(data)} items. Give one table for each of the {m} fits, or one for all.")
    return list(data)
