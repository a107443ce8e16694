"""Turn the command line's options into a model, fit it, and write what was asked for."""

import argparse
from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.cli import recall
from funcsurv.cli.options import OPTIONS, flag_of
from funcsurv.io.writing import check_outputs
from funcsurv.results.report import check_report_name

_MODELS: dict[str, Callable[..., Any]] = {
    "cox": fs.coxph,
    "pfr": fs.pfr,
    "cox-aalen": fs.cox_aalen,
    "recurrent": fs.recurrent,
    "fine-gray": fs.fine_gray,
    "cause-specific": fs.cause_specific,
    "kaplan-meier": fs.kaplan_meier,
    "landmark": fs.landmark,
}
_KEYWORDS = {"landmark": "at", "uncut": "baseline", "jobs": "n_jobs"}  # options that Python names otherwise
_SAMPLER_OPTIONS = ("draws", "burn", "chains", "seed", "jobs")
_PENALTY_OPTIONS = ("alpha", "two_step", "folds", "rule", "seed", "jobs")


def add_arguments(parser: argparse.ArgumentParser, reserved: Collection[str] = ()) -> None:
    """Add the models' options, but for those `reserved` for the command itself."""
    parser.add_argument(
        "--model",
        choices=list(_MODELS),
        help="by default cox; pfr without Surv; or as --landmark, --cause, --additive or --subject imply",
    )
    parser.add_argument("--missing", choices=["drop", "raise"], default="drop", help="what to do with incomplete rows")
    group = parser.add_argument_group("model options, with the models that take them")
    for name, option in OPTIONS.items():
        if name not in reserved:
            option.add_to(group, name)


def _model_name(args: argparse.Namespace, formula: str) -> str:
    if args.model:
        return args.model
    if "Surv" not in formula.partition("~")[0]:
        return "pfr"
    if args.landmark:
        return "landmark"
    if args.cause is not None:
        return "cause-specific" if args.cause == "all" else "fine-gray"
    if args.additive and not args.max_events:
        return "cox-aalen"
    return "recurrent" if args.subject or args.max_events else "cox"


def _check_options(model: str, given: dict[str, Any]) -> None:
    for name in given:
        if not OPTIONS[name].is_for(model):
            raise fs.FuncsurvError(f"{flag_of(name)} is for {OPTIONS[name].listed_models} models; this one is {model}.")
    if model == "recurrent" and not ("subject" in given and "max_events" in given):
        raise fs.FuncsurvError(
            "A recurrent model needs --subject COLUMN and --max-events N. For a Cox model, add --model cox."
        )
    if model == "landmark" and "landmark" not in given:
        raise fs.FuncsurvError("A landmark model needs its times. Add --landmark T.")


def _quoted_columns(given: dict[str, Any]) -> list[str]:
    """The columns that the options name, as a formula would quote them."""
    columns: list[str] = []
    for name, value in given.items():
        if OPTIONS[name].names_columns:
            columns += [value] if isinstance(value, str) else value
    return [f"Q({column!r})" for column in columns]


def _take(given: dict[str, Any], *names: str) -> dict[str, Any]:
    """Take these options out of `given`, as Python's keyword arguments."""
    return {_KEYWORDS.get(name, name): given.pop(name) for name in names if name in given}


def _refuse(given: dict[str, Any], when: str, *names: str) -> None:
    for name in names:
        if name in given:
            raise fs.FuncsurvError(f"{flag_of(name)} has no effect {when}. Leave it out.")


def _take_cov_type(given: dict[str, Any]) -> str | None:
    return "robust" if given.pop("robust", False) else None


def _take_fit_options(model: str, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The name of the method that fits the model, and its arguments, which are taken out of `given`."""
    if model == "pfr":
        if given.pop("bayes", False):
            _refuse(given, "with --bayes", "ml")
            return "fit_bayes", _take(given, *_SAMPLER_OPTIONS)
        _refuse(given, "without --bayes", *_SAMPLER_OPTIONS)
        return "fit", {"reml": not given.pop("ml", False)}
    if model == "recurrent":
        if "alpha" in given:
            _refuse(given, "with --alpha", "constant")
            standardize = not given.pop("no_standardize", False)
            return "fit_regularized", _take(given, *_PENALTY_OPTIONS) | {"standardize": standardize}
        _refuse(given, "without --alpha", *_PENALTY_OPTIONS, "no_standardize")
        return "fit", _take(given, "constant")
    if model in ("kaplan-meier", "fine-gray", "landmark"):
        return "fit", {}
    return "fit", _take(given, "method", "bandwidth") | {"cov_type": _take_cov_type(given)}


def _model_arguments(model: str, given: dict[str, Any]) -> dict[str, Any]:
    """The arguments that make the model, from the options that its fit has left in `given`."""
    if model == "kaplan-meier":
        given["cov_type"] = _take_cov_type(given)
    if len(given.get("strata", ())) == 1:
        given["strata"] = given["strata"][0]
    survey_options = [name for name in given if name.startswith("survey_")]
    if survey_options:
        given["survey"] = fs.Survey(**{name.removeprefix("survey_"): given.pop(name) for name in survey_options})
    return _take(given, *given)


@dataclass(frozen=True)
class Request:
    """The fit that the command line asks for."""

    name: str  # as for --model
    arguments: dict[str, Any]  # of the model
    method: str  # the model's method that fits it
    options: dict[str, Any]  # of that method
    mentions: list[str | None]  # the code that names columns, beside the formula
    cause: str | None  # the one to show or to score, of a model that fits several

    @classmethod
    def of(cls, args: argparse.Namespace, formula: str, reserved: Collection[str] = ()) -> "Request":
        model = _model_name(args, formula)
        given = {}
        for name in OPTIONS:
            if name not in reserved and getattr(args, name) is not None:
                given[name] = getattr(args, name)
        _check_options(model, given)
        mentions = [args.additive, args.re_formula, args.subset, *_quoted_columns(given)]
        method, options = _take_fit_options(model, given)
        # Only a Fine-Gray model takes the cause as an argument. The others fit every cause.
        cause = None if model == "fine-gray" else given.pop("cause", None)
        if cause == "all":
            cause = None
        arguments = _model_arguments(model, given) | {"missing": args.missing}
        return cls(model, arguments, method, options, mentions, cause)

    def fit(self, formula: str, frame: pd.DataFrame) -> Any:
        model = _MODELS[self.name](formula, frame, eval_env={}, **self.arguments)
        return getattr(model, self.method)(**self.options)


def add_outputs(parser: argparse.ArgumentParser, saved: str) -> None:
    """Add the options for files to write. `saved` says what --save keeps."""
    parser.add_argument("--save", metavar="FILE", help=f"save {saved}")
    parser.add_argument("--without-data", action="store_true", help="leave subject-level data out of the saved file")
    parser.add_argument(
        "--save-times",
        type=float,
        nargs="+",
        metavar="T",
        help="with --without-data, keep the baseline at these times only",
    )
    parser.add_argument("--report", metavar="FILE.html", help="write tables, diagnostics and plots to one page")


def check_files(args: argparse.Namespace, inputs: list[str]) -> None:
    if args.without_data and not args.save:
        raise fs.FuncsurvError("--without-data describes a saved model. Add --save FILE.")
    if args.save_times and not args.without_data:
        raise fs.FuncsurvError("--save-times is for a model without its data. Add --save FILE --without-data.")
    check_outputs({"--save": args.save, "--report": args.report}, inputs)
    if args.report:
        check_report_name(args.report)


def show(res: Any, shown: Any, args: argparse.Namespace, labels: dict[str, str] | None = None) -> None:
    """Print the summary of the part `shown`, and write the files. The `labels` are for the report."""
    try:
        print(shown.summary())
    finally:  # the files are still wanted if the reader of a pipe has left
        if args.save:
            res.save(args.save, data=not args.without_data, times=args.save_times)
            recall.remember(args)
        if args.report:
            res.report(args.report, labels)
