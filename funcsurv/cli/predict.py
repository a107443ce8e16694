"""Predict new data from a saved model, as CSV."""

import argparse
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.cli import data
from funcsurv.io.writing import atomically, check_outputs, csv_text
from funcsurv.models.recurrent.base_results import RateResults
from funcsurv.results.base import Results, fit_of

EXAMPLES = """\
  funcsurv predict pbc.fsm new.csv
  funcsurv predict pbc.fsm new.csv --times 1 5 --keep id --out survival.csv
"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "model", help="a file from funcsurv fit --save; its formula is run as Python, so trust its source"
    )
    parser.add_argument("data", help=data.DATA_HELP)
    parser.add_argument(
        "--times", type=float, nargs="+", metavar="T", help="add survival, or cumulative rates, at these times"
    )
    parser.add_argument(
        "--keep", action="append", metavar="COLUMN", help="copy this column, such as an id, to the output"
    )
    parser.add_argument("--out", metavar="FILE", help="write here, not to the screen")
    data.add_arguments(parser)


def _predictions(res: Results[Any], frame: pd.DataFrame, times: list[float] | None) -> pd.DataFrame:
    if isinstance(res, fs.PFRResults | fs.PFRBayesResults):
        if times:
            raise fs.FuncsurvError("--times is for survival and recurrent-event models. Leave it out.")
        return res.get_prediction(frame).summary_frame()
    if isinstance(res, RateResults):
        table = pd.DataFrame({f"linear_event_{event}": res.predict(frame, event) for event in res.coef_table.index})
        if times:
            for time, rates in res.predict_cumulative_rate(frame, times).iterrows():
                table = table.join(rates.unstack().add_prefix(f"cumulative_rate_{time:g}_event_"))
        return table
    assert isinstance(res, fs.CoxPHResults | fs.CoxAalenResults)
    table = pd.concat([res.predict(frame), res.predict(frame, "risk")], axis=1)
    return table.join(res.predict_survival(frame, times).T.rename(columns="survival_{:g}".format)) if times else table


def run(args: argparse.Namespace) -> None:
    check_outputs({"--out": args.out}, [args.model, *data.inputs(args)])
    res = fs.load(args.model)
    frame = data.read(args, [f"Q({name!r})" for name in fit_of(res).problem.call.variables]).reset_index(drop=True)
    if absent := [name for name in args.keep or [] if name not in frame]:
        raise fs.DataError(f"The data have no column {absent[0]!r} to keep. Check --keep.")
    table = pd.concat(
        [frame[args.keep or []], _predictions(res, frame, args.times and sorted(set(args.times)))], axis=1
    )
    if args.out is None:
        print(csv_text(table), end="")
    else:
        with atomically(args.out) as file:
            file.write(csv_text(table).encode())
