"""Table 3 and Figure 2: the Stanford heart transplant data, correctly and as published."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import root
from scipy.special import ndtr

import funcsurv as fs
from funcsurv._messages import ignored_warnings
from funcsurv.exceptions import AdditiveEndWarning, FollowUpWarning
from funcsurv.plotting.axes import panels
from funcsurv.studies.study import Run, exact

_COLUMNS = ["mismatch", "hla_a2", "mscore"]
_TIMES = [38, 65, 77, 109, 206, 339, 514, 732, 1031, 1799]


def _rows(analysis: str, res: fs.CoxAalenResults, se: Any) -> list[dict[str, Any]]:
    with ignored_warnings(FollowUpWarning, AdditiveEndWarning):  # the thesis fixes the times
        cumulative, errors = res.cumulative(_TIMES), res.cumulative_se(_TIMES)
    figures = {name: (res.params[name], error) for name, error in zip(_COLUMNS, se, strict=True)}
    figures |= {
        f"A {name}({time})": (cumulative[name][time], errors[name][time]) for time in _TIMES for name in cumulative
    }
    return [
        {"analysis": analysis, "parameter": name, "quantity": quantity, **exact(value)}
        for name, (estimate, error) in figures.items()
        for quantity, value in (("estimate", estimate), ("one-sided p", ndtr(-abs(estimate) / error)))
    ]


def heart(run: Run) -> list[dict[str, Any]]:
    data: pd.DataFrame = fs.datasets.load_heart().dropna(subset=_COLUMNS).round({"age": 0})
    never_at_risk = data["futime"] == data["wait_time"]
    model = fs.cox_aalen(
        f"Surv(wait_time, futime, fustat) ~ {' + '.join(_COLUMNS)}", data[~never_at_risk], additive="age"
    )
    correct, extra = model.fit(), data.loc[never_at_risk, _COLUMNS].to_numpy()[0]
    artefact = model.fit(start_params=root(lambda b: model.score(b) + extra, correct.params, tol=1e-12).x, maxiter=0)
    influence = np.linalg.solve(model.hessian(artefact.params), extra)
    run.add_note(
        "study-data",
        "Patient 38 died on the day of his transplant and is never at risk; the correct analysis leaves him out.",
    )
    run.add_note(
        "paper-reading",
        "The artefact adds his covariates to the score with no compensator. That the thesis did so is inferred.",
    )
    run.figures["figure2"] = partial(_plot, {"correct": correct, "artefact": artefact})
    return _rows("correct", correct, correct.bse) + _rows("artefact", artefact, np.hypot(artefact.bse, influence))


def _plot(fits: dict[str, fs.CoxAalenResults]) -> Any:
    axes = panels(None, 4)
    for (analysis, res), pair in zip(fits.items(), (axes[:2], axes[2:]), strict=True):
        figure = res.plot_cumulative(ax=pair)
        for ax in pair:
            ax.set(title=f"{ax.get_title()}, {analysis}", xlabel="days")
    return figure
