"""The ``funcsurv`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.io.text import read_csv

__all__ = ["main"]

_EXAMPLES = {"pbc": fs.datasets.load_pbc, "heart": fs.datasets.load_heart, "bladder": fs.datasets.load_bladder}
_FIT_EXAMPLES = """examples:
  funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
  funcsurv fit cohort.csv 'Surv(time, status == 2) ~ age + fpc(act, r=4)' --strata site
"""
_REPRODUCE_EXAMPLES = """examples:
  funcsurv reproduce
  funcsurv reproduce flcrm-size --reps 200 --jobs 2 --out tables
"""
_STUDY_OPTIONS = {
    "n": (int, "run only this sample size"),
    "censoring": (float, "run only this share censored"),
    "visits": (int, "run only this number of visits"),
    "method": (str, "run only this method: likelihood or bayes"),
    "n_boot": (int, "bootstrap samples"),
    "data": (str, "your data file"),
    "formula": (str, "the model for your data"),
}


def _read(source: str) -> pd.DataFrame:
    if Path(source).exists():
        return read_csv(source)
    if source in _EXAMPLES:
        return _EXAMPLES[source]()
    raise fs.DataError(f"There is no file {source!r}. Give a path, or an example: {', '.join(_EXAMPLES)}.")


def _fit(args: argparse.Namespace) -> None:
    options = {name: getattr(args, name) for name in ("ties", "strata", "cluster", "weights", "offset", "missing")}
    model = fs.coxph(args.formula, _read(args.data), **options)
    print(model.fit(cov_type="robust" if args.robust else None).summary())


def _reproduce(args: argparse.Namespace) -> None:
    from funcsurv.studies.catalogue import STUDIES
    from funcsurv.studies.tables import as_text

    given = {name: value for name, value in vars(args).items() if value is not None and name not in ("run", "name")}
    if args.name is None:
        for study in STUDIES.values():
            print(
                f"{study.name:<22}{study.description}", *(f"[--{option.replace('_', '-')}]" for option in study.options)
            )
    elif args.name != "all":
        print(as_text(fs.studies.reproduce(args.name, **given)))
    elif own := [name for name in _STUDY_OPTIONS if name in given]:
        raise fs.FuncsurvError(f"--{own[0]} belongs to particular studies. Name one in place of 'all'.")
    else:
        for study in STUDIES.values():
            if study.needs_data:
                print(f"{study.name} is skipped: it needs --data FILE.\n")
                continue
            applies = {"reps": study.reps, "design": study.has_designs}
            table = fs.studies.reproduce(
                study.name, **{key: value for key, value in given.items() if applies.get(key, True)}
            )
            print(as_text(table), end="\n\n", flush=True)


def _add_reproduce(commands: Any) -> None:
    reproduce = commands.add_parser(
        "reproduce",
        help="run a paper's study",
        epilog=_REPRODUCE_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    reproduce.set_defaults(run=_reproduce)
    reproduce.add_argument("name", nargs="?", help="a study, or 'all'; leave it out for the list")
    reproduce.add_argument("--reps", type=int, metavar="N", help="replicates in each setting")
    reproduce.add_argument("--seed", type=int, metavar="S")
    reproduce.add_argument("--jobs", type=int, metavar="J", dest="n_jobs", help="workers; -1 for every core")
    reproduce.add_argument("--design", choices=["printed", "reconciled"], help="by default reconciled")
    reproduce.add_argument("--out", metavar="DIR", help="write tables and figures here, and resume from it")
    reproduce.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    for name, (kind, text) in _STUDY_OPTIONS.items():
        reproduce.add_argument(f"--{name.replace('_', '-')}", type=kind, help=text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="funcsurv", description="Regression of survival outcomes on curves.")
    parser.add_argument("--version", action="version", version=f"funcsurv {fs.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    fit = commands.add_parser(
        "fit",
        help="fit a model and print its summary",
        epilog=_FIT_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    fit.set_defaults(run=_fit)
    fit.add_argument("data", help=f"a CSV file, or an example: {', '.join(_EXAMPLES)}")
    fit.add_argument("formula", help="in single quotes; a curve is the columns W_1, W_2, ...")
    fit.add_argument("--ties", choices=["efron", "breslow"], default="efron")
    for name in ("strata", "cluster", "weights", "offset"):
        fit.add_argument(f"--{name}", metavar="COLUMN")
    fit.add_argument("--robust", action="store_true", help="sandwich errors; the default with --cluster")
    fit.add_argument("--missing", choices=["drop", "raise"], default="drop", help="what to do with incomplete rows")
    _add_reproduce(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    args = _parser().parse_args(argv)
    with warnings.catch_warnings():
        warnings.simplefilter("always", fs.FuncsurvWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
        try:
            args.run(args)
        except (fs.FuncsurvError, OSError) as error:
            print("error:", *str(error).split(), file=sys.stderr)
            return 1
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
    return 0
