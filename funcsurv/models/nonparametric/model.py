"""From a formula to product-limit curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from funcsurv._messages import warn
from funcsurv._typing import Array
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.exceptions import DataError, FormulaError, FuncsurvWarning
from funcsurv.formula.causes import CausesWanted
from funcsurv.models.nonparametric.curves import SAFE_SIZE, Cohort, Described, Steps
from funcsurv.models.nonparametric.results import KaplanMeierResults
from funcsurv.models.survival import SurvivalFrame
from funcsurv.results.survival import checked_times
from funcsurv.sampling.survey import Survey, survey_fields
from funcsurv.terms.scalar_source import GroupSource

_MOST_GROUPS, _MOST_NUMBERS = 1000, 20


def _groups(frame: ModelFrame, layout: Layout) -> tuple[GroupSource, Array]:
    if layout.bases:
        raise FormulaError("Kaplan-Meier curves are by groups. Cut a summary of the curve with pd.qcut, or use coxph.")
    source = GroupSource()
    source.factors = list(layout.scalars.values())
    if not source.factors:
        source.levels = ["all"]
        return source, np.zeros(len(frame.rows), dtype=int)
    codes = source.learn(frame.settled(source.variables), {}).values.astype(int)
    is_measured = all(isinstance(each, float) for each in source.levels) and any(each % 1 for each in source.levels)
    if len(source.levels) > min(_MOST_NUMBERS if is_measured else _MOST_GROUPS, max(len(codes) // 2, _MOST_NUMBERS)):
        names = " and ".join(each.name for each in source.factors)
        raise DataError(f"{names} would make {len(source.levels):,} groups. Cut it first, as in pd.qcut(x, 3).")
    return source, codes


def kaplan_meier(
    formula: str,
    data: Any,
    *,
    censored: Any = 0,
    given: float | None = None,
    strata: Any = None,
    cluster: Any = None,
    weights: Any = None,
    subject: Any = None,
    freq_weights: Any = None,
    survey: Survey | None = None,
    subset: Any = None,
    cov_type: str | None = None,
    missing: str = "drop",
    eval_env: Mapping[str, Any] | None = None,
) -> KaplanMeierResults:
    """Kaplan-Meier curves by group; with several causes, Aalen and Johansen's cumulative incidence.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``, or with delayed entry ``Surv(entry, time, event) ~ group``. Each combination
        of the terms is a group, and ``~ 1`` gives one curve. In place of the event there may be causes.
    data : DataFrame or dict
    censored
        Among causes, the value that means censored; None if no one is. Otherwise 1 and 2 are R's coding.
    given : float, optional
        Estimate the curves for those who are free of any event at this time.
    strata : str, list of str or array_like, optional
        The tests compare groups within these. The curves do not depend on them.
    cluster, weights, subject, freq_weights, survey, subset, missing, eval_env
        As for `coxph`.
    cov_type : {None, "nonrobust", "robust"}
        Greenwood's errors, in which weights count rows; or the infinitesimal jackknife. As in R, that is the default
        with clusters or with weights that are not whole numbers.

    Returns
    -------
    KaplanMeierResults

    Examples
    --------
    >>> km = fs.kaplan_meier("Surv(time, event) ~ treated", fs.datasets.load_pbc())
    >>> km.logrank_test().df
    1
    """
    arguments = {
        "strata": strata,
        "cluster": cluster,
        "weights": weights,
        "subject": subject,
        "freq_weights": freq_weights,
    }
    frame, layout = ModelFrame.from_formula(
        formula, data, missing, eval_env, True, [*arguments.values(), subset, *survey_fields(survey)]
    )
    given = None if given is None else float(checked_times([given], np.zeros(0), "given")[0])
    coding = CausesWanted(censored, is_optional=True)
    rows = SurvivalFrame.read(frame, survey, subset, coding, given=given, **arguments)
    outcome, sampling, (source, groups) = rows.outcome, rows.sampling, _groups(frame, layout)
    is_sampled = sampling.weights is not None and bool((sampling.weights % 1).any())
    sampling = sampling.for_errors(cov_type or ("robust" if is_sampled else None))
    cohort = Cohort(outcome, groups, None if rows.strata is None else rows.strata.codes, sampling)
    origin = given if given is not None else 0.0 if outcome.start is None else float(outcome.start.min())
    notes = [*frame.notes, *sampling.notes(False)]
    described = Described(
        formula,
        frame.response,
        outcome.event_code,
        source,
        origin,
        sampling.describe_errors(),
        float(sampling.df_errors or np.inf),
        notes,
    )
    if (collapse := cohort.collapse()) is not None:
        group, first, last = collapse
        where = f" in the group {described.names[group]}" * bool(source.factors)
        notes.append(
            f"Under {SAFE_SIZE} are at risk{where} at the event at time {first:g}, before most have entered, so the "
            f"curve falls far on a few events. To start after those, pass given={last!r}."
        )
        warn(notes[-1], FuncsurvWarning)
    return KaplanMeierResults(described, Steps.of(cohort), cohort)
