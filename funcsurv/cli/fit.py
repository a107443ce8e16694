"""Fit a model and print its summary."""

import argparse
from typing import Any

import funcsurv as fs
from funcsurv.cli import data
from funcsurv.io.writing import check_outputs

EXAMPLES = """\
  funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
  funcsurv fit cohort.xlsx 'Surv(time, status == 2) ~ age + lf(act)' --curves act.csv --report fit.html
  funcsurv fit DTI2.RData 'pasat ~ I(visit > 1) + lf(cca)' --groups id --save dti.fsm
  funcsurv fit pbcseq 'Surv(time, status) ~ s(age) + treated' --cause 2
  funcsurv fit pbcseq 'Surv(time, status) ~ treated' --model kaplan-meier --report curves.html
  funcsurv fit heart 'Surv(wait_time, futime, fustat) ~ mscore' --additive age --method wls
  funcsurv fit bladder 'Surv(start, stop, status == 1) ~ size' --subject id --max-events 5 --alpha cv
"""

_FLAG: dict[str, Any] = {"action": "store_const", "const": True}
_PARTIAL = "cox fine-gray cause-specific"
_SURVEYED = f"{_PARTIAL} kaplan-meier pfr cox-aalen"
_ALL = f"{_SURVEYED} recurrent"
_COLUMN = {"metavar": "COLUMN"}


def _alpha(given: str) -> Any:
    return given if given == "cv" else float(given)


# Each option, the models that take it, and its arguments for argparse.
_OPTIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "ties": (f"{_PARTIAL} recurrent", {"choices": ["efron", "breslow"]}),
    "strata": (f"{_PARTIAL} kaplan-meier", {**_COLUMN, "action": "append", "help": "repeat it to cross columns"}),
    "cluster": (f"{_PARTIAL} kaplan-meier cox-aalen", _COLUMN),
    "weights": (_ALL, _COLUMN),
    "offset": (f"{_PARTIAL} pfr", _COLUMN),
    "freq_weights": (_ALL, {**_COLUMN, "help": "counts of identical rows"}),
    "subject": (_ALL, {**_COLUMN, "help": "rows of one person"}),
    "subset": (_ALL, {**_COLUMN, "help": "true in the rows to fit"}),
    "survey_psu": (_SURVEYED, {**_COLUMN, "help": "a survey's sampling units"}),
    "survey_strata": (_SURVEYED, {**_COLUMN, "help": "its strata"}),
    "survey_weights": (_SURVEYED, {**_COLUMN, "help": "its weights"}),
    "survey_fpc": (_SURVEYED, {**_COLUMN, "help": "its strata's population sizes"}),
    "survey_lonely": (
        _SURVEYED,
        {"choices": ["error", "adjust", "average", "certainty", "remove"], "help": "for a stratum of one unit"},
    ),
    "robust": (
        "cox cause-specific kaplan-meier cox-aalen",
        {**_FLAG, "help": "sandwich errors; the default with --cluster"},
    ),
    "cause": (
        "fine-gray cause-specific",
        {"help": "the cause to model; alone it gives a Fine-Gray model, and all a cause-specific one for each"},
    ),
    "censored": (
        "fine-gray cause-specific kaplan-meier",
        {"metavar": "VALUE", "help": "the cause that means censored; by default 0"},
    ),
    "censoring": ("fine-gray", {**_COLUMN, "help": "groups in which censoring is estimated"}),
    "given": ("kaplan-meier", {"type": float, "metavar": "TIME", "help": "start from those still event-free then"}),
    "groups": ("pfr", {**_COLUMN, "help": "the subjects"}),
    "re_formula": ("pfr", {"metavar": "TERMS", "help": "the random effects"}),
    "family": ("pfr", {"choices": ["gaussian", "binomial", "poisson", "gamma"]}),
    "ml": ("pfr", {**_FLAG, "help": "maximum likelihood, not REML"}),
    "bayes": ("pfr", {**_FLAG, "help": "sample the posterior"}),
    "draws": ("pfr", {"type": int, "metavar": "N"}),
    "burn": ("pfr", {"type": int, "metavar": "N"}),
    "chains": ("pfr", {"type": int, "metavar": "N"}),
    "additive": ("cox-aalen", {"metavar": "TERMS", "help": "the terms whose effects vary with time"}),
    "method": ("cox-aalen", {"choices": ["ols", "wls"]}),
    "bandwidth": ("cox-aalen", {"type": float}),
    "max_events": ("recurrent", {"type": int, "metavar": "N"}),
    "form": ("recurrent", {"choices": ["multiplicative", "additive"]}),
    "timescale": ("recurrent", {"choices": ["calendar", "gap"]}),
    "baseline": ("recurrent", {"choices": ["event", "common"]}),
    "event_specific": ("recurrent", {"action": "append", "metavar": "CURVE"}),
    "constant": ("recurrent", {**_FLAG, "help": "one coefficient for all events"}),
    "alpha": ("recurrent", {"type": _alpha, "help": "the total-variation penalty: a number, or cv"}),
    "two_step": ("recurrent", _FLAG),
    "no_standardize": ("recurrent", _FLAG),
    "folds": ("recurrent", {"type": int, "metavar": "N"}),
    "rule": ("recurrent", {"choices": ["min", "1se"]}),
    "seed": ("pfr recurrent", {"type": int, "metavar": "S"}),
    "jobs": ("pfr recurrent", {"type": int, "metavar": "J"}),
}
_MODELS: dict[str, Any] = {
    "cox": fs.coxph,
    "pfr": fs.pfr,
    "cox-aalen": fs.cox_aalen,
    "recurrent": fs.recurrent,
    "fine-gray": fs.fine_gray,
    "cause-specific": fs.cause_specific,
    "kaplan-meier": fs.kaplan_meier,
}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help=data.DATA_HELP)
    parser.add_argument("formula", help="in single quotes; a curve is the columns W_1, W_2, ...")
    parser.add_argument(
        "--model",
        choices=list(_MODELS),
        help="by default cox; pfr without Surv; or as --cause, --additive or --subject imply",
    )
    parser.add_argument("--missing", choices=["drop", "raise"], default="drop", help="what to do with incomplete rows")
    parser.add_argument("--save", metavar="FILE", help="save the model, for funcsurv predict or funcsurv.load")
    parser.add_argument("--without-data", action="store_true", help="leave subject-level data out of the saved model")
    parser.add_argument("--report", metavar="FILE.html", help="write tables, diagnostics and plots to one page")
    group = parser.add_argument_group("model options, with the models that take them")
    for option, (models, keywords) in _OPTIONS.items():
        text = f"{keywords.get('help', '')} ({', '.join(models.split())})".strip()
        group.add_argument(_flag(option), **{key: each for key, each in keywords.items() if key != "help"}, help=text)
    data.add_arguments(parser)


def _model_name(args: argparse.Namespace) -> str:
    if args.model:
        return args.model
    if "Surv" not in args.formula.partition("~")[0]:
        return "pfr"
    if args.cause is not None:
        return "cause-specific" if args.cause == "all" else "fine-gray"
    return (
        "cox-aalen"
        if args.additive and not args.max_events
        else "recurrent"
        if args.subject or args.max_events
        else "cox"
    )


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
    if name in ("kaplan-meier", "fine-gray"):
        return "fit", {}
    return "fit", take("method", "bandwidth") | {"cov_type": "robust" if given.pop("robust", False) else None}


def run(args: argparse.Namespace) -> None:
    name, given = (
        _model_name(args),
        {option: getattr(args, option) for option in _OPTIONS if getattr(args, option) is not None},
    )
    if foreign := [option for option in given if name not in _OPTIONS[option][0].split()]:
        raise fs.FuncsurvError(
            f"{_flag(foreign[0])} is for {', '.join(_OPTIONS[foreign[0]][0].split())} models; this one is {name}."
        )
    if name == "recurrent" and not {"subject", "max_events"} <= set(given):
        raise fs.FuncsurvError(
            "A recurrent model needs --subject COLUMN and --max-events N. For a Cox model, add --model cox."
        )
    if args.without_data and not args.save:
        raise fs.FuncsurvError("--without-data describes a saved model. Add --save FILE.")
    check_outputs({"--save": args.save, "--report": args.report}, data.inputs(args))
    named = [value for option, value in given.items() if _OPTIONS[option][1].get("metavar") == "COLUMN"]
    method, options = _estimator(name, given)
    columns = [f"Q({each!r})" for value in named for each in ([value] if isinstance(value, str) else value)]
    if len(given.get("strata", ())) == 1:
        (given["strata"],) = given["strata"]
    if survey := {
        option.removeprefix("survey_"): given.pop(option) for option in list(given) if option.startswith("survey_")
    }:
        given["survey"] = fs.Survey(**survey)
    frame = data.read(args, [args.formula, args.additive, args.re_formula, *columns])
    cause = given.pop("cause", "all") if name == "cause-specific" else "all"
    res = getattr(_MODELS[name](args.formula, frame, missing=args.missing, eval_env={}, **given), method)(**options)
    try:
        print((res if cause == "all" else res[cause]).summary())
    finally:  # the files are still wanted if the reader of a pipe has left
        _write_files(res, args)


def _write_files(res: Any, args: argparse.Namespace) -> None:
    if args.save:
        res.save(args.save, data=not args.without_data)
    if args.report:
        res.report(args.report)
