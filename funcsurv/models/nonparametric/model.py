"""From a formula to product-limit curves."""

from __future__ import annotations

import numpy as np

from funcsurv._guard import guarded
from funcsurv._notes import Note, warned
from funcsurv._typing import Array, Cause, Data, Namespace, Variable
from funcsurv.design.frame import ModelFrame
from funcsurv.design.layout import Layout
from funcsurv.design.row_arguments import RowArguments, describes_row_arguments
from funcsurv.exceptions import DataError, FollowUpWarning, FormulaError, InferenceWarning
from funcsurv.formula.causes import CausesWanted
from funcsurv.models.competing.checks import none_censored_notes
from funcsurv.models.look_ahead import look_ahead_notes
from funcsurv.models.nonparametric.curves import SAFE_SIZE, Cohort, Described, Steps
from funcsurv.models.nonparametric.results import KaplanMeierResults
from funcsurv.models.nonparametric.tables import late_entry_text
from funcsurv.models.people import RowUse, split_people_notes
from funcsurv.models.survival import SurvivalFrame
from funcsurv.results.survival import checked_times
from funcsurv.sampling.survey import Survey
from funcsurv.terms.scalar_source import GroupSource

_MOST_GROUPS = 1000
_MOST_NUMBERS = 20  # more distinct fractions than this are a measurement, and not groups

_REFUSED = {"offset": "It has no linear predictor to add one to. Use coxph."}


def _groups(frame: ModelFrame, layout: Layout) -> tuple[GroupSource, Array]:
    """The groups that the formula's terms make, and each row's group."""
    layout.refuse_varying("Kaplan-Meier curves are by groups that are fixed at entry. Use coxph")
    if layout.bases:
        raise FormulaError("Kaplan-Meier curves are by groups. Cut a summary of the curve with pd.qcut, or use coxph.")
    source = GroupSource()
    source.factors = list(layout.scalars.values())
    if not source.factors:
        source.levels = ["all"]
        return source, np.zeros(len(frame.rows), dtype=int)
    codes = source.learn(frame.settled(source.variables), {}).values.astype(int)
    levels = source.levels
    is_measured = all(isinstance(level, float) for level in levels) and any(level % 1 for level in levels)
    limit = _MOST_NUMBERS if is_measured else _MOST_GROUPS
    rows_allow = max(len(codes) // 2, _MOST_NUMBERS)
    if len(levels) > min(limit, rows_allow):
        names = " and ".join(factor.name for factor in source.factors)
        raise DataError(f"{names} would make {len(source.levels):,} groups. Cut it first, as in pd.qcut(x, 3).")
    return source, codes


def _early_drop_notes(cohort: Cohort, described: Described, has_groups: bool) -> list[Note]:
    """Warn if, under delayed entry, a curve falls while very few are at risk."""
    collapse = cohort.collapse()
    if collapse is None:
        return []
    group, first, last = collapse
    where = f" in the group {described.names[group]}" if has_groups else ""
    text = (
        f"Under {SAFE_SIZE} are at risk{where} at the event at time {first:g}, before most have entered, so the "
        f"curve falls far on a few events. To start after those, pass given={last!r}."
    )
    return [warned("few-at-risk-early", text, InferenceWarning)]


@guarded
@describes_row_arguments
def kaplan_meier(
    formula: str,
    data: Data,
    *,
    censored: Cause = 0,
    given: float | None = None,
    strata: Variable | None = None,
    cluster: Variable | None = None,
    weights: Variable | None = None,
    offset: Variable | None = None,
    subject: Variable | None = None,
    freq_weights: Variable | None = None,
    survey: Survey | None = None,
    subset: Variable | None = None,
    cov_type: str | None = None,
    missing: str = "drop",
    eval_env: Namespace | None = None,
) -> KaplanMeierResults:
    """Kaplan-Meier curves by group; with several causes, Aalen and Johansen's cumulative incidence.

    Parameters
    ----------
    formula : str
        ``Surv(time, event) ~ group``, or with delayed entry ``Surv(entry, time, event) ~ group``. Each combination
        of the terms is a group, and ``~ 1`` gives one curve. In place of the event there may be causes.
    data : DataFrame or dict
        The variables that the formula and the other arguments name.
    censored : int, str or None
        Among causes, the value that means censored; None if no one is. Otherwise 1 and 2 are R's coding.
    given : float, optional
        Estimate the curves for those who are free of any event at this time.
    strata : str, list of str or array_like, optional
        The tests compare groups within these. The curves do not depend on them.
    cluster, weights, subject, freq_weights, survey, subset, missing
        Row arguments: see the manual on clusters, weights and surveys.
    offset : None
        Refused, since there is no linear predictor.
    cov_type : {None, "nonrobust", "robust"}
        Greenwood's errors, in which weights count rows; or the infinitesimal jackknife. As in R, that is the default
        with clusters or with weights that are not whole numbers.
    eval_env : dict, optional
        Where to find names that are not in `data`; by default, among the caller's variables.

    Returns
    -------
    KaplanMeierResults

    Examples
    --------
    >>> import funcsurv as fs
    >>> km = fs.kaplan_meier("Surv(time, event) ~ treated", fs.datasets.load_pbc())
    >>> km.logrank_test().df
    1
    """
    arguments = RowArguments(
        strata=strata,
        cluster=cluster,
        weights=weights,
        offset=offset,
        subject=subject,
        freq_weights=freq_weights,
        survey=survey,
        subset=subset,
        missing=missing,
    )
    arguments.refuse("A Kaplan-Meier estimate", _REFUSED)
    frame, layout = ModelFrame.from_formula(formula, data, missing, eval_env, survival=True, used=arguments.variables)
    if given is not None:
        given = float(checked_times([given], np.zeros(0), "given")[0])
    rows = SurvivalFrame.read(
        frame, arguments, CausesWanted(censored, is_optional=True), given=given, use=RowUse.FIRST_EVENT
    )
    outcome = rows.outcome
    source, groups = _groups(frame, layout)
    frame.notes += look_ahead_notes(frame, layout, None, outcome, rows.follow_up)

    has_sampling_weights = rows.sampling.weights is not None and (rows.sampling.weights % 1).any()
    if not cov_type:
        cov_type = "robust" if has_sampling_weights else None
    sampling = rows.sampling.for_errors(cov_type)
    cohort = Cohort(
        outcome, groups, None if rows.strata is None else rows.strata.codes, sampling, rows.follow_up.owners
    )

    if outcome.start is not None:  # no row starts before `given`, and all may start after it
        origin = float(outcome.start.min())
    elif given is not None:
        origin = max(given, 0.0)
    else:
        origin = 0.0
    notes = [*frame.notes, *sampling.notes(selects=False), *split_people_notes(rows.follow_up, sampling)]
    if str(censored).lower() != "none":
        notes += none_censored_notes(rows)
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
    described.notes.extend(_early_drop_notes(cohort, described, has_groups=bool(source.factors)))
    steps = Steps.of(cohort)
    late_entry = late_entry_text(described, steps)
    if late_entry:
        described.notes.append(warned("group-enters-late", late_entry, FollowUpWarning))
    return KaplanMeierResults(described, steps, cohort)
