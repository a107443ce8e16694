"""The ``funcsurv`` command."""

import argparse
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

import funcsurv as fs
from funcsurv.io.text import read_csv

__all__ = ["main"]

_EXAMPLES = {"pbc": fs.datasets.load_pbc, "heart": fs.datasets.load_heart, "bladder": fs.datasets.load_bladder}
_FIT_EXAMPLES = """examples:
  funcsurv fit pbc 'Surv(time, event) ~ age + female + fpc(log_bili, r="aic")'
  funcsurv fit cohort.csv 'Surv(time, status == 2) ~ age + fpc(act, r=4)' --strata site
"""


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
    return 0
