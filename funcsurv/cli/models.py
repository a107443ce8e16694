"""The options that describe a model, and the fit that they ask for."""

import argparse
from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.cli import data
from funcsurv.io.writing import check_outputs

_FLAG: dict[str, Any] = {"action": "store_const", "const": True}
_PARTIAL = "cox fine-gray cause-specific"
_SURVEYED = f"{_PARTIAL} kaplan-meier landmark pfr cox-aalen"
_ALL = f"{_SURVEYED} recurrent"
_COLUMN, _COUNT = {"metavar": "COLUMN"}, {"type": int, "metavar": "N"}


def _alpha(given: str) -> Any:
    return given if given == "cv" else float(given)


# Each option, the models that take it, its help, and its other arguments for argparse.
_OPTIONS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "ties": (f"{_PARTIAL} landmark recurrent", "the rule for tied event times", {"choices": ["efron", "breslow"]}),
    "strata": (
        f"{_PARTIAL} kaplan-meier landmark",
        "a baseline for each level; repeat it to cross columns",
        _COLUMN | {"action": "append"},
    ),
    "cluster": (f"{_PARTIAL} kaplan-meier landmark cox-aalen", "rows that may be correlated", _COLUMN),
    "weights": (_ALL, "case weights; in pfr, precisions", _COLUMN),
    "offset": (f"{_PARTIAL} pfr", "added to the linear predictor", _COLUMN),
    "freq_weights": (_ALL, "counts of identical rows", _COLUMN),
    "subject": (_ALL.replace(" landmark", ""), "rows of one person", _COLUMN),
    "subset": (_ALL, "true in the rows to fit; or a condition, such as 'age >= 65'", _COLUMN),
    "survey_psu": (_SURVEYED, "a survey's sampling units", _COLUMN),
    "survey_strata": (_SURVEYED, "its strata", _COLUMN),
    "survey_weights": (_SURVEYED, "its weights", _COLUMN),
    "survey_fpc": (_SURVEYED, "its strata's population sizes", _COLUMN),
    "survey_lonely": (
        _SURVEYED,
        "for a stratum of one unit",
        {"choices": ["error", "adjust", "average", "certainty", "remove"]},
    ),
    "robust": ("cox cause-specific kaplan-meier cox-aalen", "sandwich errors; the default with --cluster", _FLAG),
    "cause": (
        "fine-gray cause-specific landmark",
        "the cause to model; alone it gives a Fine-Gray model, and all a cause-specific one for each",
        {},
    ),
    "censored": (
        "fine-gray cause-specific kaplan-meier landmark",
        "the cause that means censored; by default 0",
        {"metavar": "VALUE"},
    ),
    "censoring": ("fine-gray", "groups in which censoring is estimated", _COLUMN),
    "given": ("kaplan-meier", "start from those still event-free then", {"type": float, "metavar": "TIME"}),
    "landmark": (
        "landmark",
        "cut the curves at these times, and keep those at risk",
        {"type": float, "nargs": "+", "metavar": "T"},
    ),
    "horizon": ("landmark", "how long to follow after each landmark", {"type": float, "metavar": "TIME"}),
    "stacked": ("landmark", "one model, with effects that vary with the landmark", _FLAG),
    "uncut": ("landmark", "a curve from before follow-up, which is not cut", {"action": "append", "metavar": "CURVE"}),
    "groups": ("pfr", "the subjects", _COLUMN),
    "re_formula": ("pfr", "the random effects", {"metavar": "TERMS"}),
    "family": ("pfr", "the outcome's distribution", {"choices": ["gaussian", "binomial", "poisson", "gamma"]}),
    "ml": ("pfr", "maximum likelihood, not REML", _FLAG),
    "bayes": ("pfr", "sample the posterior", _FLAG),
    "draws": ("pfr", "posterior draws kept from each chain", _COUNT),
    "burn": ("pfr", "draws discarded first", _COUNT),
    "chains": ("pfr", "independent chains", _COUNT),
    "additive": ("cox-aalen", "the terms whose effects vary with time", {"metavar": "TERMS"}),
    "method": ("cox-aalen", "ordinary or weighted estimating equations", {"choices": ["ols", "wls"]}),
    "bandwidth": ("cox-aalen", "the half-width of the smoother behind the weights of wls", {"type": float}),
    "max_events": ("recurrent", "how many of each subject's events to model", _COUNT),
    "form": (
        "recurrent",
        "whether effects multiply the rate or add to it",
        {"choices": ["multiplicative", "additive"]},
    ),
    "timescale": ("recurrent", "time since entry, or since the last event", {"choices": ["calendar", "gap"]}),
    "baseline": ("recurrent", "a baseline rate for each event, or one for all", {"choices": ["event", "common"]}),
    "event_specific": ("recurrent", "a curve whose effect differs by event", {"action": "append", "metavar": "CURVE"}),
    "constant": ("recurrent", "one coefficient for all events", _FLAG),
    "alpha": ("recurrent", "the total-variation penalty: a number, or cv", {"type": _alpha}),
    "two_step": ("recurrent", "refit, penalising the first fit's large changes less", _FLAG),
    "no_standardize": ("recurrent", "penalise changes in the covariates' own units", _FLAG),
    "folds": ("recurrent", "folds for --alpha cv", _COUNT),
    "rule": (
        "recurrent",
        "take the best alpha, or the largest within a standard error of it",
        {"choices": ["min", "1se"]},
    ),
    "seed": ("pfr recurrent", "for the sampler or the folds", {"type": int, "metavar": "S"}),
    "jobs": ("pfr recurrent", "workers; -1 for every core", {"type": int, "metavar": "J"}),
}
_MODELS: dict[str, Any] = {
    "cox": fs.coxph,
    "pfr": fs.pfr,
    "cox-aalen": fs.cox_aalen,
    "recurrent": fs.recurrent,
    "fine-gray": fs.fine_gray,
    "cause-specific": fs.cause_specific,
    "kaplan-meier": fs.kaplan_meier,
    "landmark": fs.landmark,
}
_KEYWORDS = {"landmark": "at", "uncut": "baseline"}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser, own: Collection[str] = ()) -> None:
    """Leave out the options that the command has as its `own`."""
    parser.add_argument(
        "--model",
        choices=list(_MODELS),
        help="by default cox; pfr without Surv; or as --landmark, --cause, --additive or --subject imply",
    )
    parser.add_argument("--missing", choices=["drop", "raise"], default="drop", help="what to do with incomplete rows")
    group = parser.add_argument_group("model options, with the models that take them")
    for option, (models, text, keywords) in _OPTIONS.items():
        if option not in own:
            takers = "all" if models == _ALL else ", ".join(models.split())
            group.add_argument(_flag(option), **keywords, help=f"{text} ({takers})")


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


def _estimator(name: str, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """The method to call, and its arguments, which are taken out of `given`."""

    def take(*options: str) -> dict[str, Any]:
        return {"n_jobs" if option == "jobs" else option: given.pop(option) for option in options if option in given}

    def refuse(switch: str, *options: str) -> None:
        if idle := [option for option in options if option in given]:
            raise fs.FuncsurvError(f"{_flag(idle[0])} has no effect {switch}. Leave it out.")

    sampling, tuning = (
        ("draws", "burn", "chains", "seed", "jobs"),
        ("alpha", "two_step", "folds", "rule", "seed", "jobs"),
    )
    if name == "pfr" and given.pop("bayes", False):
        refuse("with --bayes", "ml")
        return "fit_bayes", take(*sampling)
    if name == "pfr":
        refuse("without --bayes", *sampling)
        return "fit", {"reml": not given.pop("ml", False)}
    if name == "recurrent" and "alpha" in given:
        refuse("with --alpha", "constant")
        return "fit_regularized", take(*tuning) | {"standardize": not given.pop("no_standardize", False)}
    if name == "recurrent":
        refuse("without --alpha", *tuning, "no_standardize")
        return "fit", take("constant")
    if name == "kaplan-meier":
        given["cov_type"] = "robust" if given.pop("robust", False) else None
    if name in ("kaplan-meier", "fine-gray", "landmark"):
        return "fit", {}
    return "fit", take("method", "bandwidth") | {"cov_type": "robust" if given.pop("robust", False) else None}


@dataclass(frozen=True)
class Request:
    """`mentions` is the code that names columns, beside the formula. `cause` picks among a model's several."""

    name: str
    arguments: dict[str, Any]
    method: str
    options: dict[str, Any]
    mentions: list[str | None]
    cause: str | None

    @classmethod
    def of(cls, args: argparse.Namespace, formula: str, own: Collection[str] = ()) -> "Request":
        name = _model_name(args, formula)
        given = {key: getattr(args, key) for key in _OPTIONS if key not in own and getattr(args, key) is not None}
        if foreign := [option for option in given if name not in _OPTIONS[option][0].split()]:
            raise fs.FuncsurvError(
                f"{_flag(foreign[0])} is for {', '.join(_OPTIONS[foreign[0]][0].split())} models; this one is {name}."
            )
        if name == "recurrent" and not {"subject", "max_events"} <= set(given):
            raise fs.FuncsurvError(
                "A recurrent model needs --subject COLUMN and --max-events N. For a Cox model, add --model cox."
            )
        if name == "landmark" and "landmark" not in given:
            raise fs.FuncsurvError("A landmark model needs its times. Add --landmark T.")
        named = [value for option, value in given.items() if _OPTIONS[option][2].get("metavar") == "COLUMN"]
        columns = [f"Q({each!r})" for value in named for each in ([value] if isinstance(value, str) else value)]
        method, options = _estimator(name, given)
        if len(given.get("strata", ())) == 1:
            (given["strata"],) = given["strata"]
        if survey := {key.removeprefix("survey_"): given.pop(key) for key in list(given) if key.startswith("survey_")}:
            given["survey"] = fs.Survey(**survey)
        cause = None if name == "fine-gray" else given.pop("cause", None)
        arguments = {_KEYWORDS.get(key, key): value for key, value in given.items()} | {"missing": args.missing}
        mentions = [args.additive, args.re_formula, args.subset, *columns]
        return cls(name, arguments, method, options, mentions, None if cause == "all" else cause)

    def fit(self, formula: str, frame: pd.DataFrame) -> Any:
        return getattr(_MODELS[self.name](formula, frame, eval_env={}, **self.arguments), self.method)(**self.options)


def add_outputs(parser: argparse.ArgumentParser, saved: str) -> None:
    parser.add_argument("--save", metavar="FILE", help=f"save {saved}")
    parser.add_argument("--without-data", action="store_true", help="leave subject-level data out of the saved file")
    parser.add_argument("--report", metavar="FILE.html", help="write tables, diagnostics and plots to one page")


def check_files(args: argparse.Namespace, inputs: list[str]) -> None:
    if args.without_data and not args.save:
        raise fs.FuncsurvError("--without-data describes a saved model. Add --save FILE.")
    check_outputs({"--save": args.save, "--report": args.report}, inputs)


def show(res: Any, shown: Any, args: argparse.Namespace) -> None:
    """Print the summary of the part `shown`, and write the files."""
    try:
        print(shown.summary())
    finally:  # the files are still wanted if the reader of a pipe has left
        if args.save:
            res.save(args.save, data=not args.without_data)
            data.remember_flags(args)
        if args.report:
            res.report(args.report)
