"""The tables that a cross-validation keeps, and their saved records."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from funcsurv._messages import collected_warnings
from funcsurv._notes import Note, warned
from funcsurv._typing import Array, Record
from funcsurv.evaluation.scores import Target, score_row
from funcsurv.validation.trials import Trial


@dataclass(frozen=True)
class Tables:
    """`what` names the thing predicted, and `df` is that of the intervals' t.

    The fields named ``known_...`` have a row for each subject, and are None in a file saved without them.
    """

    models: list[str]
    notes: list[Note]
    scores: pd.DataFrame
    differences: pd.DataFrame
    calibration: pd.DataFrame
    known_predictions: pd.DataFrame | None
    known_folds: pd.DataFrame | None
    facts: list[tuple[str, str]]
    nobs: int
    what: str
    df: float
    time_name: str


def _score_rows(models: list[str], trial: Trial, inflation: float) -> tuple[list[Record], list[Record]]:
    """Each model's scores at each of the trial's times, and their differences from every model's."""
    target = trial.target
    found = [list(trial.scores(model)) for model in range(len(models))]
    scores = []
    differences = []
    for name, by_time in zip(models, found, strict=True):
        for place, key in enumerate(trial.keys):
            counts = target.counts(key["time"]) if isinstance(target, Target) else {}
            scores.append({"model": name, **key, **score_row(by_time[place], target.sampling, inflation), **counts})
            for reference, reference_by_time in zip(models, found, strict=True):
                gaps = {score: value - reference_by_time[place][score] for score, value in by_time[place].items()}
                row = score_row(gaps, target.sampling, inflation)
                differences.append({"reference": reference, "model": name, **key, **row})
    return scores, differences


def _predictions(models: list[str], trials: list[Trial], labels: pd.Index, repeats: pd.Index) -> pd.DataFrame:
    columns = {}
    for trial in trials:
        shown = trial.shown()
        for model, name in enumerate(models):
            for place, key in enumerate(trial.keys):
                values = np.full((len(repeats), len(labels)), np.nan)
                values[:, trial.rows] = shown[:, model, place]
                columns[name, *key.values()] = values.ravel()
    index = labels if len(repeats) == 1 else pd.MultiIndex.from_product([repeats, labels.to_flat_index()])
    table = pd.DataFrame(columns, index)
    key_names = list(trials[0].keys[0])
    if not key_names:
        return table.set_axis(pd.Index(models, name="model"), axis=1)
    return table.rename_axis(columns=["model", *key_names])


def _facts(trials: list[Trial], n_rows: int, n_folds: int, n_repeats: int) -> list[tuple[str, str]]:
    folds = f"{n_folds}, {n_repeats} times" if n_repeats > 1 else f"{n_folds}"
    facts = [("Observations", f"{n_rows:,}"), ("Folds", folds)]
    for trial in trials:
        if trial.at is not None:
            facts.append((f"Scored at {trial.at:g}", f"{len(trial.rows):,}"))
    sampling = trials[0].target.sampling
    if sampling.is_grouped:
        facts.append(("Units", sampling.describe_errors().removeprefix("robust, ")))
    if trials[0].cause is not None:
        facts.append(("Cause", str(trials[0].cause)))
    return facts


def tabulate(
    models: list[str], trials: list[Trial], labels: pd.Index, dealt: Array, notes: list[Note], time_name: str
) -> Tables:
    """`dealt` holds each row's fold, by repeat."""
    n_folds = dealt.max() + 1
    inflation = 1 + n_folds / (n_folds - 1)  # Nadeau and Bengio's factor
    key_names = list(trials[0].keys[0])
    repeats = pd.RangeIndex(1, len(dealt) + 1, name="repeat")
    scores: list[Record] = []
    differences: list[Record] = []
    bins = {}
    with collected_warnings() as caught:
        for trial in trials:
            trial_scores, trial_differences = _score_rows(models, trial, inflation)
            scores += trial_scores
            differences += trial_differences
            for model, name in enumerate(models):
                for place, key in enumerate(trial.keys):
                    bins[name, *key.values()] = trial.calibration(model, place)
    distinct = {str(warning): type(warning) for warning in caught}
    scoring_notes = [warned("scoring", message, category) for message, category in distinct.items()]
    return Tables(
        models=models,
        notes=[*notes, *scoring_notes],
        scores=pd.DataFrame(scores).set_index(["model", *key_names]).loc[models],
        differences=pd.DataFrame(differences).set_index(["reference", "model", *key_names]),
        calibration=pd.concat(bins, names=["model", *key_names]),
        known_predictions=_predictions(models, trials, labels, repeats),
        known_folds=pd.DataFrame(dealt.T + 1, labels, repeats),
        facts=_facts(trials, len(labels), n_folds, len(dealt)),
        nobs=len(labels),
        what="risk" if key_names else next(iter(bins.values())).attrs["what"],
        df=float(trials[0].target.sampling.df_errors or np.inf),
        time_name=time_name,
    )


def _table_record(table: pd.DataFrame) -> Record:
    values = [column.to_numpy() for _, column in table.items()]
    return {"index": table.index, "columns": table.columns, "values": values}


def _read_table(record: Record) -> pd.DataFrame:
    return pd.DataFrame(dict(enumerate(record["values"])), record["index"]).set_axis(record["columns"], axis=1)


def records(tables: Tables, data: bool) -> tuple[Record, Record | None]:
    public = {
        "kind": "cross-validation",
        "models": tables.models,
        "notes": tables.notes,
        "facts": tables.facts,
        "rows": tables.nobs,
        "what": tables.what,
        "error df": tables.df,
        "time name": tables.time_name,
        "scores": _table_record(tables.scores),
        "differences": _table_record(tables.differences),
        "calibration": _table_record(tables.calibration),
    }
    if not data or tables.known_predictions is None or tables.known_folds is None:
        return public, None
    return public, {"predictions": _table_record(tables.known_predictions), "folds": _table_record(tables.known_folds)}


def read_tables(public: Record, subjects: Record | None) -> Tables:
    facts = [(name, value) for name, value in public["facts"]]
    # Release 0.1 kept the number of rows only as the summary's first fact.
    nobs = public["rows"] if "rows" in public else int(facts[0][1].replace(",", ""))
    return Tables(
        models=public["models"],
        notes=public["notes"],
        scores=_read_table(public["scores"]),
        differences=_read_table(public["differences"]),
        calibration=_read_table(public["calibration"]),
        known_predictions=None if subjects is None else _read_table(subjects["predictions"]),
        known_folds=None if subjects is None else _read_table(subjects["folds"]),
        facts=facts,
        nobs=nobs,
        what=public["what"],
        df=public["error df"],
        time_name=public["time name"],
    )
