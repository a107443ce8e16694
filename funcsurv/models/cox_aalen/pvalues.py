"""P-values by resampling, and the designs in which a Cox-Aalen fit has none."""

import numpy as np
import pandas as pd

from funcsurv._messages import counted
from funcsurv._notes import warned
from funcsurv._tuning import FEWEST_UNITS
from funcsurv._typing import Array
from funcsurv.exceptions import InferenceWarning
from funcsurv.models.cox_aalen.fit import AalenFit


def resampling_pvalue(observed: Array, simulated: Array) -> Array:
    """The share of statistics at least as large as the observed one, which counts as a simulation too."""
    return (1 + np.sum(simulated >= observed * (1 - 1e-9), axis=0)) / (1 + len(simulated))


def smallest_pvalue(n_sim: int) -> float:
    return 1 / (1 + n_sim)


def why_untestable(fit: AalenFit) -> str | None:
    """The reason that no resampled test is possible, or None if one is."""
    sampling = fit.influence.sampling
    if sampling.robust and sampling.n_units < FEWEST_UNITS:
        units = counted(sampling.n_units, "cluster" if sampling.survey is None else "sampling unit")
        return f"with {units} no test can have power; it takes {FEWEST_UNITS}"
    if sampling.survey is not None and not sampling.variance_terms[0][1].any():
        return "the survey's design leaves no sampling variance"
    return None


def if_testable(fit: AalenFit, table: pd.DataFrame, columns: list[str], n_sim: int) -> pd.DataFrame:
    """A table of resampled tests. Where none is possible its `columns` are NaN, and a note and a warning say why."""
    table.attrs["smallest_pvalue"] = smallest_pvalue(n_sim)
    reason = why_untestable(fit)
    if reason is not None:
        table[columns] = np.nan
        table.attrs["note"] = warned("no-pvalues", f"There are no p-values: {reason}.", InferenceWarning)
    return table
