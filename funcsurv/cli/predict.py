"""Predict new data from a saved model, as CSV."""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv._messages import warn
from funcsurv.cli import data, recall
from funcsurv.exceptions import SavingWarning
from funcsurv.io.writing import atomically, check_outputs, csv_text
from funcsurv.models.recurrent.base_results import RateResults
from funcsurv.results.base import variables_of
from funcsurv.results.single import FitResults, fit_of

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
        "--times", type=float, nargs="+", metavar="T", help="add survival, incidence or cumulative rates at these times"
    )
    parser.add_argument(
        "--keep", action="append", metavar="COLUMN", help="copy this column, such as an id, to the output"
    )
    parser.add_argument("--cause", help="give this cause's incidence alone")
    parser.add_argument(
        "--at",
        type=float,
        metavar="T",
        help="the landmark to predict from, if the model has several; with tv, current or lag, the time of the "
        "linear predictor",
    )
    parser.add_argument("--out", metavar="FILE", help="write here, not to the screen")
    parser.add_argument("--no-recall", action="store_true", help="do not read the data with the flags of the fit")
    data.add_arguments(parser)


def _by_time(
    predict: Callable[..., pd.DataFrame], name: str, frame: pd.DataFrame, times: list[float] | None
) -> list[pd.DataFrame]:
    """A table with the columns ``name_time``, in a list that is empty without times."""
    if not times:
        return []
    return [predict(frame, times).T.rename(columns=lambda time: f"{name}_{time:g}")]


def _incidences(
    res: fs.CauseSpecificResults | fs.KaplanMeierResults | fs.LandmarkResults,
    frame: pd.DataFrame,
    times: list[float] | None,
    cause: str | None,
    **options: Any,
) -> list[pd.DataFrame]:
    causes = res.causes if cause is None else [cause]
    tables = []
    for label in causes:
        predict = partial(res.predict_incidence, cause=label, **options)
        try:
            tables += _by_time(predict, f"incidence_cause_{label}", frame, times)
        except fs.UndefinedError as error:  # a model that was saved at some times still gives survival
            if cause is not None:
                raise
            warn(f"Incidence is left out. {error}", SavingWarning)
            break
    return tables


def _varies_in_time(res: object) -> bool:
    if isinstance(res, fs.CauseSpecificResults):
        res = res[res.causes[0]]
    return isinstance(res, FitResults) and fit_of(res).design.varies_in_time


def _linear_options(res: object, times: list[float] | None, at: float | None) -> dict[str, Any] | None:
    """What `predict` needs for the linear predictor; None if that changes over follow-up and no time is given."""
    if not _varies_in_time(res):
        if at is not None:
            raise fs.FuncsurvError(
                "--at chooses among the landmarks of a landmark model, or gives the time for tv, current or lag. "
                "Leave it out."
            )
        return {}
    if at is not None:
        return {"at": at}
    if not times:
        raise fs.FuncsurvError("This model's linear predictor changes over follow-up. Add --times, or --at.")
    return None


def _of_causes(
    res: fs.CauseSpecificResults | fs.KaplanMeierResults,
    frame: pd.DataFrame,
    times: list[float] | None,
    cause: str | None,
    linear: dict[str, Any] | None,
) -> pd.DataFrame:
    tables = []
    if isinstance(res, fs.KaplanMeierResults):
        if not times:
            raise fs.FuncsurvError("Kaplan-Meier curves predict at given times. Add --times.")
    elif linear is not None:
        tables.append(res.predict(frame, **linear).add_prefix("linear_cause_"))
    tables += _by_time(res.predict_survival, "survival", frame, times)
    tables += _incidences(res, frame, times, cause)
    return pd.concat(tables, axis=1)


def _from_landmark(
    res: fs.LandmarkResults, frame: pd.DataFrame, times: list[float] | None, cause: str | None, at: float | None
) -> pd.DataFrame:
    if not times:
        raise fs.FuncsurvError("A landmark model predicts at given times, on the follow-up clock. Add --times.")
    tables = _by_time(partial(res.predict_survival, at=at), "survival", frame, times)
    tables += _incidences(res, frame, times, cause, at=at)
    return pd.concat(tables, axis=1)


def _of_recurrent_events(
    res: RateResults, frame: pd.DataFrame, times: list[float] | None, linear: dict[str, Any] | None
) -> pd.DataFrame:
    table = pd.DataFrame(index=frame.index)
    if linear is not None:
        for event in res.coef_table.index:
            table[f"linear_event_{event}"] = res.predict(frame, event, **linear)
    if times:
        for time, rates in res.predict_cumulative_rate(frame, times).iterrows():
            table = table.join(rates.unstack().add_prefix(f"cumulative_rate_{time:g}_event_"))
    return table


def _predictions(
    res: Any, frame: pd.DataFrame, times: list[float] | None, cause: str | None, at: float | None
) -> pd.DataFrame:
    if isinstance(res, fs.LandmarkResults):
        return _from_landmark(res, frame, times, cause, at)
    linear = _linear_options(res, times, at)
    if isinstance(res, fs.CauseSpecificResults | fs.KaplanMeierResults):
        return _of_causes(res, frame, times, cause, linear)
    if cause is not None:
        raise fs.FuncsurvError("--cause chooses among the causes of a model that has several. Leave it out.")
    if isinstance(res, fs.PFRResults | fs.PFRBayesResults):
        if times:
            raise fs.FuncsurvError("--times is for survival and recurrent-event models. Leave it out.")
        return res.get_prediction(frame).summary_frame()
    if isinstance(res, RateResults):
        return _of_recurrent_events(res, frame, times, linear)
    if isinstance(res, fs.FineGrayResults):
        curves = _by_time(res.predict_incidence, "incidence", frame, times)
    else:
        curves = _by_time(res.predict_survival, "survival", frame, times)
    if linear is None:
        return pd.concat(curves, axis=1)
    return pd.concat([res.predict(frame, **linear), res.predict(frame, "risk", **linear), *curves], axis=1)


def run(args: argparse.Namespace) -> None:
    check_outputs({"--out": args.out}, [args.model, *data.inputs(args)])
    res = fs.load(args.model)
    if isinstance(res, fs.PooledResults | fs.PooledCauseResults):
        raise fs.FuncsurvError("Pooled results make no predictions. Save one of their fits, and predict from that.")
    mentions = [f"Q({name!r})" for name in variables_of(res)]
    frame = recall.read_as_fitted(args, mentions).reset_index(drop=True)
    kept = args.keep or []
    for name in kept:
        if name not in frame:
            raise fs.DataError(f"The data have no column {name!r} to keep. Check --keep.")
    times = sorted(set(args.times)) if args.times else None
    predictions = _predictions(res, frame, times, args.cause, args.at)
    text = csv_text(pd.concat([frame[kept], predictions], axis=1))
    if args.out is None:
        print(text, end="")
    else:
        with atomically(args.out) as file:
            file.write(text.encode())
