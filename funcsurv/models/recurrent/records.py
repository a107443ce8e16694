"""The saved records of recurrent-event fits."""

from typing import Any

from funcsurv._absent import required
from funcsurv._typing import Record
from funcsurv.models.cox.baseline import Baseline
from funcsurv.models.cox.estimator import given
from funcsurv.models.cox.records import baseline_record, read_baseline
from funcsurv.models.recurrent.additive import AdditiveBaseline
from funcsurv.models.recurrent.history import History
from funcsurv.models.recurrent.problem import RateFit, RateOptions, RateProblem, baseline_of
from funcsurv.models.recurrent.regularized import FusedFit, FusionSetting, Tuning
from funcsurv.models.survival_records import survival_fields, survival_public, survival_subjects
from funcsurv.saving.archive import Schema
from funcsurv.saving.fits import read_estimate
from funcsurv.saving.groups import read_groups


def _baseline_record(own: Baseline | AdditiveBaseline) -> Record:
    if isinstance(own, Baseline):
        return baseline_record(own)
    return {"times": own.times, "strata": own.strata, "jumps": own.jumps, "drifts": own.drifts, "widths": own.widths}


def _read_baseline(record: Record) -> Baseline | AdditiveBaseline:
    if "shares" in record:
        return read_baseline(record)
    return AdditiveBaseline(record["times"], record["strata"], record["jumps"], record["drifts"], record["widths"])


def _public(fit: RateFit) -> Record:
    problem, own = fit.problem, fit.problem.options
    return survival_public(fit) | {
        "options": {
            "max_events": own.max_events,
            "form": own.form,
            "timescale": own.timescale,
            "baseline": own.baseline,
            "ties": own.ties,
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
    own = required(fit.problem.known_history)
    history = {"numbers": own.numbers, "origins": own.origins, "keys": own.keys, "events": own.events}
    return survival_subjects(fit) | {"event numbers": fit.problem.numbers, "history": history}


def _fields(public: Record, subjects: Record | None) -> dict[str, Any]:
    """Those of a `RateFit`."""
    fields, options, history = survival_fields(public, subjects), public["options"], None
    if subjects is not None:
        own = subjects["history"]
        history = History(own["numbers"], own["origins"], own["keys"], own["events"])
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
    problem, estimate = problem if options["constant"] else problem.crossed(), read_estimate(public)
    state = None
    if subjects is not None:
        state = given(problem.criterion(problem.design.matrix[:, estimate.active]), estimate.smoothing.extras)(
            estimate.coef
        )
    return {
        "problem": problem,
        "estimate": estimate,
        "notes": public["notes"],
        "groups": read_groups(public, subjects),
        "known_state": state,
        "bread": public["fit"]["inverse information"],
        "saved_price": public["fit"].get("price"),
        "value": public["fit"]["criterion"],
        "baseline": _read_baseline(public["baseline"]) if public["baseline"] else baseline_of(required(state)),
    }


def _fused_public(fit: FusedFit) -> Record:
    own = fit.tuning
    tuning = {
        "alphas": list(own.alphas),
        "standardize": own.standardize,
        "folds": own.folds,
        "seed": own.seed,
        "rule": own.rule,
    }
    return _public(fit) | {"fusion": tuning | {"cross-validation": fit.cross_validation}}


def _fused_subjects(fit: FusedFit) -> Record:
    own = required(fit.known_setting)
    return _subjects(fit) | {
        "fusion": {"weights": own.weights, "ridge": own.precision, "start": own.fused, "runs": fit.known_runs}
    }


def _read_fused(public: Record, subjects: Record | None) -> FusedFit:
    tuning, own = public["fusion"], None if subjects is None else subjects["fusion"]
    return FusedFit(
        **_fields(public, subjects),
        tuning=Tuning(tuple(tuning["alphas"]), tuning["standardize"], tuning["folds"], tuning["seed"], tuning["rule"]),
        cross_validation=tuning["cross-validation"],
        known_runs=None if own is None else own["runs"],
        known_setting=None if own is None else FusionSetting(own["weights"], own["ridge"], own["start"]),
    )


RATES = Schema("recurrent", _public, _subjects, lambda public, subjects: RateFit(**_fields(public, subjects)))
FUSED = Schema("recurrent-fused", _fused_public, _fused_subjects, _read_fused)
