"""The saved records of recurrent-event fits."""

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from funcsurv._absent import required
from funcsurv._typing import Array, Record
from funcsurv.fitting.estimate import Estimate
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.course import check_kept_times
from funcsurv.models.cox.criterion import CriterionState
from funcsurv.models.cox.estimator import given
from funcsurv.models.cox.records import baseline_record, read_baseline
from funcsurv.models.recurrent.additive import AdditiveBaseline
from funcsurv.models.recurrent.history import History
from funcsurv.models.recurrent.problem import RateFit, RateOptions, RateProblem, baseline_of
from funcsurv.models.recurrent.regularized import FusedFit, FusionSetting, Tuning
from funcsurv.models.survival_records import kept_times_for, survival_fields, survival_public, survival_subjects
from funcsurv.saving.archive import Schema
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.groups import read_groups
from funcsurv.saving.kept_times import kept_record, read_kept

F = TypeVar("F", bound=RateFit)


def _baseline_record(baseline: Baseline | AdditiveBaseline) -> Record:
    if isinstance(baseline, Baseline):
        return baseline_record(baseline)
    return {
        "times": baseline.times,
        "strata": baseline.strata,
        "jumps": baseline.jumps,
        "drifts": baseline.drifts,
        "widths": baseline.widths,
        **kept_record(baseline.kept),
    }


def _read_baseline(record: Record) -> Baseline | AdditiveBaseline:
    if "shares" in record:
        return read_baseline(record)
    return AdditiveBaseline(
        record["times"], record["strata"], record["jumps"], record["drifts"], record["widths"], read_kept(record)
    )


def _coarse(fit: F, times: Array) -> F:
    check_kept_times(fit.design, times)
    baseline = fit.baseline
    is_event = baseline.is_event
    kept = kept_times_for(fit.problem, times, baseline.kept, baseline.times[is_event], baseline.strata[is_event])
    return replace(fit, baseline=baseline.coarse(kept))


def _public(fit: RateFit) -> Record:
    problem = fit.problem
    options = problem.options
    return survival_public(fit) | {
        "options": {
            "max_events": options.max_events,
            "form": options.form,
            "timescale": options.timescale,
            "baseline": options.baseline,
            "ties": options.ties,
            "event_specific": sorted(problem.specific),
            "constant": not problem.is_crossed,
        },
        "fit": {
            "inverse information": fit.bread,
            "criterion": fit.value,
            "subjects": problem.n_subjects,
            "price": fit.price,
        },
        "baseline": _baseline_record(fit.baseline),
    }


def _subjects(fit: RateFit) -> Record:
    history = required(fit.problem.known_history)
    record = {"numbers": history.numbers, "origins": history.origins, "keys": history.keys, "events": history.events}
    return survival_subjects(fit) | {"event numbers": fit.problem.numbers, "history": record}


def _state_at(problem: RateProblem, estimate: Estimate) -> CriterionState:
    criterion = problem.criterion(problem.design.exog[:, estimate.active])
    return given(criterion, estimate.smoothing.extras)(estimate.coef)


def _fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Read the fields that every `RateFit` has."""
    fields = survival_fields(public, subjects)
    options = public["options"]
    history = None
    if subjects is not None:
        record = subjects["history"]
        history = History(record["numbers"], record["origins"], record["keys"], record["events"])
    problem = RateProblem(
        **fields,
        options=RateOptions(
            options["max_events"], options["form"], options["timescale"], options["baseline"], options["ties"]
        ),
        base=fields["design"],
        specific=frozenset(options["event_specific"]),
        n_subjects=public["fit"]["subjects"],
        known_numbers=None if subjects is None else subjects["event numbers"],
        known_history=history,
    )
    if not options["constant"]:
        problem = problem.crossed()
    estimate = read_estimate(public)
    find_state = None if subjects is None else partial(_state_at, problem, estimate)
    state = None if find_state is None or problem.design.varies_in_time else find_state()
    return {
        "problem": problem,
        "estimate": estimate,
        "notes": public["notes"],
        "groups": read_groups(public, subjects),
        "known_state": state,
        "find_state": find_state,
        "bread": public["fit"]["inverse information"],
        "saved_price": public["fit"].get("price"),
        "value": public["fit"]["criterion"],
        "baseline": _read_baseline(public["baseline"]) if public["baseline"] else baseline_of(required(state)),
    }


def _fused_public(fit: FusedFit) -> Record:
    fusion = {
        "alphas": list(fit.tuning.alphas),
        "standardize": fit.tuning.standardize,
        "folds": fit.tuning.folds,
        "seed": fit.tuning.seed,
        "rule": fit.tuning.rule,
        "cross-validation": fit.cross_validation,
    }
    return _public(fit) | {"fusion": fusion}


def _fused_subjects(fit: FusedFit) -> Record:
    setting = required(fit.known_setting)
    fusion = {"weights": setting.weights, "ridge": setting.precision, "start": setting.fused, "runs": fit.known_runs}
    return _subjects(fit) | {"fusion": fusion}


def _read_fused(public: Record, subjects: Record | None) -> FusedFit:
    tuning = public["fusion"]
    record = None if subjects is None else subjects["fusion"]
    return FusedFit(
        **_fields(public, subjects),
        tuning=Tuning(tuple(tuning["alphas"]), tuning["standardize"], tuning["folds"], tuning["seed"], tuning["rule"]),
        cross_validation=tuning["cross-validation"],
        known_runs=None if record is None else record["runs"],
        known_setting=None if record is None else FusionSetting(record["weights"], record["ridge"], record["start"]),
    )


RATES = Schema("recurrent", _public, _subjects, lambda public, subjects: RateFit(**_fields(public, subjects)), _coarse)
FUSED = Schema("recurrent-fused", _fused_public, _fused_subjects, _read_fused, _coarse)
