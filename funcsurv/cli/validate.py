"""Cross-validate one or several formulas, and print their scores."""

import argparse
import re

import funcsurv as fs
from funcsurv.cli import data, models

EXAMPLES = """\
  funcsurv validate pbc 'Surv(time, event) ~ age' 'Surv(time, event) ~ age + lf(log_bili)' --times 2 5
  funcsurv validate pbcseq 'last=Surv(time, status == 2) ~ last(bili)' --landmark 2 --times 5 --report scores.html
"""

_COMMAND_OPTIONS = ("folds", "seed", "jobs")  # here they belong to the validation, and not to the model
_NAMED = re.compile(r"\s*(\w[\w -]*?)\s*=(?!=)(.*)", re.DOTALL)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("data", help=data.DATA_HELP)
    parser.add_argument("formulas", nargs="+", metavar="[NAME=]FORMULA", help="the others are compared with the first")
    parser.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="when to score; by default the events' quartiles"
    )
    parser.add_argument("--event", type=int, metavar="N", help="the recurrent event to score; by default the first")
    parser.add_argument("--folds", type=int, default=5, metavar="N", help="how many folds; by default 5")
    parser.add_argument(
        "--repeats", type=int, default=1, metavar="N", help="how often to deal the folds; by default once"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="S", help="for dealing the folds")
    parser.add_argument("--jobs", type=int, metavar="J", help="workers; -1 for every core")
    models.add_outputs(parser, "the scores and predictions, for funcsurv.load")
    models.add_arguments(parser, _COMMAND_OPTIONS)
    data.add_arguments(parser)


def _named(given: list[str]) -> dict[str, str]:
    """The formulas by name. One without a NAME= is numbered."""
    named = {}
    for place, text in enumerate(given, 1):
        match = _NAMED.fullmatch(text)
        if match:
            named[match[1]] = match[2]
        else:
            named[f"model {place}"] = text
    if len(named) < len(given):
        raise fs.FuncsurvError("Two formulas have the same name. Rename one.")
    return named


def run(args: argparse.Namespace) -> None:
    formulas = _named(args.formulas)
    request = models.Request.of(args, next(iter(formulas.values())), _COMMAND_OPTIONS)
    if request.name == "kaplan-meier" or args.cause == "all":
        raise fs.FuncsurvError("validate scores a regression, for one cause. Leave out --model, and name the --cause.")
    if args.event is not None and request.name != "recurrent":
        raise fs.FuncsurvError(f"--event is for recurrent models; this one is {request.name}.")
    models.check_files(args, data.inputs(args))
    for formula in formulas.values():
        data.check_formula(args, formula)
    frame = data.read(args, [*formulas.values(), *request.mentions])
    fits = {name: request.fit(formula, frame) for name, formula in formulas.items()}
    cause = request.cause if args.event is None else args.event
    res = fs.cross_validate(fits, frame, args.times, args.folds, args.repeats, args.seed, cause=cause, n_jobs=args.jobs)
    models.show(res, res, args)
