"""Fit a cell's model, and score its tests and intervals."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv.studies.calibration.designs import Cell

# Each task by name, with how many times fewer replicates it has than the study.
Arms = dict[str, tuple[Callable[[Cell, np.random.Generator], dict[str, Any]], int]]
AnyResults = fs.CoxPHResults | fs.CoxAalenResults | fs.PFRResults | fs.EventSpecificRateResults


def fit_cell(cell: Cell, term: str, data: pd.DataFrame, options: dict[str, Any]) -> AnyResults:
    if cell.model in ("gaussian", "binomial"):
        return fs.pfr(f"y ~ x + {term}", data, family=cell.model, **options).fit()
    formula = f"Surv({'start, stop' if cell.sampling == 'frailty' else 'time'}, event) ~ x + {term}"
    if cell.model == "recurrent":
        most = int(data.groupby("id")["event"].sum().max())
        return fs.recurrent(formula, data, subject="id", max_events=most, baseline="common").fit(constant=True)
    if cell.model == "cox-aalen":
        return fs.cox_aalen(formula, data, additive="I(id % 2)", **options).fit()
    return fs.coxph(formula, data, **options).fit()


def covers(table: pd.DataFrame, truth: Any) -> float:
    return float(np.mean((table["lower"] <= truth) & (truth <= table["upper"])))


def rejects(pvalue: float) -> float:
    return np.nan if np.isnan(pvalue) else pvalue < 0.05
