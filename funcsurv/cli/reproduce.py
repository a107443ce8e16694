"""Run a paper's study, or list the studies."""

import argparse
from typing import Any

import funcsurv as fs
from funcsurv.cli.options import flag_of

EXAMPLES = """\
  funcsurv reproduce flcrm-size --reps 200 --jobs 2 --out tables
  funcsurv reproduce
  funcsurv reproduce lpfr-dti --data DTI2.RData
"""

_STUDY_OPTIONS = {
    "n": (int, "run only this sample size"),
    "censoring": (float, "run only this share censored"),
    "visits": (int, "run only this number of visits"),
    "method": (str, "run only this method: likelihood, bayes, or anchored, which is bayes with a walk from zero"),
    "cell": (str, "run only the cells whose name holds this text"),
    "n_boot": (int, "bootstrap samples"),
    "data": (str, "your data file"),
    "formula": (str, "the model for your data"),
    "mesh": (str, "your surface, as a GIFTI or FreeSurfer file; in flcrm-application, one for each part"),
    "mask": (str, "a file of the points to use; one for each part"),
    "regions": (str, "an atlas, as .label.gii, .annot or NIfTI; one for each part"),
    "size": (str, "a column of sizes, whose predictions are compared with the curve's"),
}
_REPEATED = ("mesh", "mask", "regions")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", help="a study, or 'all'; leave it out for the list")
    parser.add_argument("--reps", type=int, metavar="N", help="replicates in each setting")
    parser.add_argument("--seed", type=int, metavar="S", help="for the simulations")
    parser.add_argument("--jobs", type=int, metavar="J", dest="n_jobs", help="workers; -1 for every core")
    parser.add_argument("--design", choices=["printed", "reconciled"], help="by default reconciled")
    parser.add_argument("--out", metavar="DIR", help="write tables and figures here, and resume from it")
    parser.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask scheduler")
    for name, (kind, text) in _STUDY_OPTIONS.items():
        parser.add_argument(flag_of(name), action="append" if name in _REPEATED else "store", type=kind, help=text)


# The studies are imported only when they are wanted, so that the other commands start quickly.
def _list_studies() -> None:
    from funcsurv.studies.catalogue import STUDIES

    for study in STUDIES.values():
        flags = [f"[{flag_of(option)}]" for option in study.options]
        print(f"{study.name:<22}{study.description}", *flags)


def _run_all(given: dict[str, Any]) -> None:
    from funcsurv.studies.catalogue import STUDIES
    from funcsurv.studies.tables import as_text

    for name in _STUDY_OPTIONS:
        if name in given:
            raise fs.FuncsurvError(f"--{name} belongs to particular studies. Name one in place of 'all'.")
    for study in STUDIES.values():
        if study.needs_data:
            print(f"{study.name} is skipped: it needs --data FILE.\n")
            continue
        options = dict(given)
        if not study.reps:
            options.pop("reps", None)
        if not study.has_designs:
            options.pop("design", None)
        print(as_text(study.name, fs.studies.reproduce(study.name, **options)), end="\n\n", flush=True)


def run(args: argparse.Namespace) -> None:
    from funcsurv.studies.tables import as_text

    given = {name: value for name, value in vars(args).items() if value is not None and name not in ("run", "name")}
    for name in _REPEATED:
        if len(given.get(name, [])) == 1:
            (given[name],) = given[name]
    if args.name is None:
        _list_studies()
    elif args.name == "all":
        _run_all(given)
    else:
        print(as_text(args.name, fs.studies.reproduce(args.name, **given)))
