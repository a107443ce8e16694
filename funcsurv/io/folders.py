"""Curves from a file for each person. Each file is reduced to its curves before the next is read."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from funcsurv._messages import collected_warnings, counted, listed, warn
from funcsurv._parallel import Batch, run_replicates
from funcsurv.curves.column.array import Curves
from funcsurv.curves.labels import CLOCK_AXIS, column_label
from funcsurv.curves.parsing.readings import readings_of_one
from funcsurv.exceptions import DataError, DataWarning, DroppedRowsWarning, FuncsurvError
from funcsurv.io.days import DayOptions, mean_days
from funcsurv.io.epochs import Epoch, check_epochs, epoch_of
from funcsurv.io.file_ids import IdFinder
from funcsurv.io.joining import curves_of_file, subject_labels
from funcsurv.io.labels import labels_of
from funcsurv.io.long import labelled_curves
from funcsurv.io.plain_recordings import Head, PlainRecording, plain_recording
from funcsurv.io.points import AxisNames
from funcsurv.io.tallies import totals

_MOST_LISTED = 20


@dataclass(frozen=True)
class Reduced:
    """What is kept of one file. `curves` has a row for each id, or is None if the file is left out.

    Of a file of visits, the `rows` are kept instead.
    """

    curves: pd.DataFrame | None = None
    ids: list[tuple[str, ...]] = field(default_factory=list)
    names: AxisNames = field(default_factory=dict)
    is_timed: bool = False
    epoch: Epoch | None = None
    headers: frozenset[str] = frozenset()
    is_unmatched: bool = False
    warnings: list[Warning] = field(default_factory=list)
    rows: pd.DataFrame | None = None


def id_column(table: pd.DataFrame, id: str) -> str | None:
    """The table's column of this name, in any letter case."""
    return next((header for header in table if str(header).lower() == id.lower()), None)


def _is_same(quick: Reduced, full: Reduced) -> bool:
    if quick.curves is None or full.curves is None:
        return False
    return (
        replace(quick, curves=None, warnings=[]) == replace(full, curves=None, warnings=[])
        and list(map(repr, quick.warnings)) == list(map(repr, full.warnings))
        and _measures(quick.curves) == _measures(full.curves)
        and quick.curves.equals(full.curves.reset_index(drop=True))
    )


@dataclass(frozen=True)
class Reducer:
    """Takes a file to its curves, by the route of a single file of curves.

    Most of that route's time goes on finding the layout, so plain recordings skip it if `reads_plainly` says that no
    option of `read` changes a cell. The first with each header goes both ways, and `agrees` records whether the
    answers were the same.
    """

    read: Callable[[Path], tuple[pd.DataFrame, AxisNames]]
    ids: list[str]
    name: str | None
    stem: str
    grid: str | None
    options: DayOptions
    key: str | None = None
    reads_plainly: bool = False
    keeps_rows: bool = False
    agrees: dict[Head, bool] = field(default_factory=dict)

    def _curves(self, table: pd.DataFrame, file: str, options: DayOptions) -> Reduced:
        ids, curves, names = curves_of_file(table, self.ids, self.name, self.stem, self.grid, options, file, self.key)
        is_timed = curves.attrs.pop("is_timed", False)
        epoch = None
        if is_timed:
            values = [labels_of(column.array).value for _, column in curves.items()]
            measures = [header for header in table if column_label(header) in values]
            epoch = epoch_of(table, measures, [id_column(table, id) for id in self.ids])
        return Reduced(curves, ids, names, is_timed, epoch)

    def _reduced(self, file: str, path: Path, finder: IdFinder) -> Reduced:
        table, matrix_names = self.read(path)
        column = id_column(table, self.ids[0])
        if column is None or table[column].isna().all():
            id = finder.find(file)
            if id is None:
                return Reduced(is_unmatched=True)
            labels = pd.Categorical.from_codes(np.zeros(len(table), dtype=int), [id])
            table = table.assign(**{column or self.ids[0]: labels})
        if self.keeps_rows:
            return Reduced(rows=table, names=matrix_names)
        try:
            reduced = self._curves(table, file, self.options)
        except DataError:
            if not self.options.min_hours and self.options.non_wear is None:
                raise
            # A file that is sound without the limits has only short or unworn days, which costs only its person.
            with collected_warnings():
                self._curves(table, file, replace(self.options, min_hours=None, non_wear=None))
            return Reduced()
        return replace(reduced, names=matrix_names | reduced.names, headers=frozenset(table.columns))

    def _in_full(self, file: str, path: Path, finder: IdFinder) -> Reduced | FuncsurvError:
        try:
            with collected_warnings() as warnings:
                reduced = self._reduced(file, path, finder)
            return replace(reduced, warnings=warnings)
        except FuncsurvError as error:
            message = str(error).replace(path.name, file) if file not in str(error) else str(error)
            return type(error)(message if file in message else f"In {file}: {message}")

    def _mean_day(self, recording: PlainRecording, file: str, finder: IdFinder) -> Reduced | None:
        """What `_in_full` gives if it takes the columns for timestamps and measures; None if the file has a fault."""
        head = recording.head
        id = head.id or self.ids[0]
        try:
            person = recording.person or finder.find(file)
            if person is None:
                return None
            readings = readings_of_one(recording.stamps, recording.measures)
            with collected_warnings() as warnings:
                samples = mean_days(readings, id, head.time, self.options, file)
        except FuncsurvError:
            return None
        curves = pd.DataFrame(labelled_curves(samples, CLOCK_AXIS, self.name), copy=False)
        epoch = epoch_of({head.time: recording.stamps, **recording.measures}, head.measures, [])
        return Reduced(
            curves, [(person,)], is_timed=True, epoch=epoch, headers=frozenset([id, *head.names]), warnings=warnings
        )

    def __call__(self, file: str, path: Path, finder: IdFinder) -> Reduced | FuncsurvError:
        """An error is returned, so that it keeps its class on the way back from a worker."""
        may_be_plain = self.reads_plainly and len(self.ids) == 1 and self.key is None and not self.keeps_rows
        recording = plain_recording(path, self.ids[0]) if may_be_plain else None
        if recording is None or self.agrees.get(recording.head) is False:
            return self._in_full(file, path, finder)
        quick = self._mean_day(recording, file, finder)
        if quick is not None and self.agrees.get(recording.head):
            return quick
        full = self._in_full(file, path, finder)
        if quick is not None:
            self.agrees[recording.head] = isinstance(full, Reduced) and _is_same(quick, full)
        return full


def _reduce_all(
    reducer: Reducer, files: Mapping[str, Path], finder: IdFinder, n_jobs: int | None
) -> dict[str, Reduced]:
    names = list(files)

    def stop_at_error(batch: Batch) -> None:
        for index, outcome in batch:
            if outcome.error:
                raise DataError(f"Cannot read {names[index]} ({outcome.error}). Correct it, or leave it out.")
            if isinstance(outcome.value, FuncsurvError):
                raise outcome.value

    def task(index: int, _: np.random.Generator) -> object:
        return reducer(names[index], files[names[index]], finder)

    outcomes = run_replicates(task, len(names), seed=0, n_jobs=n_jobs, label="Reading files", on_batch=stop_at_error)
    for name, outcome in zip(names, outcomes, strict=True):
        for kind in outcome.warnings:
            outcome.value.warnings.append(DataWarning(f"Reading {name} gave a {kind} in another library."))
    return {name: outcome.value for name, outcome in zip(names, outcomes, strict=True)}


def reduce_files(
    subjects: pd.DataFrame, files: Mapping[str, Path], reducer: Reducer, n_jobs: int | None
) -> dict[str, Reduced]:
    """What is kept of each file. It is an error if none belongs to a subject."""
    reducer.options.check()  # or the first file would be blamed
    labels = subject_labels(subjects, reducer.ids[0])
    reduced = _reduce_all(reducer, files, IdFinder(labels), n_jobs)
    unmatched = [file for file, part in reduced.items() if part.is_unmatched]
    if len(unmatched) == len(reduced):
        raise DataError(
            f"No file has a column {reducer.ids[0]!r}, or an id in its name: the data have {listed(labels, 3)}, and "
            f"the files are {listed(unmatched, 3)}. Rename the files, or name their column of ids (id=, --id)."
        )
    return reduced


def _without_file(warning: Warning, file: str) -> str:
    return str(warning).replace(file, "").replace(Path(file).name, "")


def _repeat_warnings(reduced: Mapping[str, Reduced]) -> None:
    """Warnings that differ only in their file and their numbers are given once, with the files."""
    alike: dict[tuple[type[Warning], str], dict[str, Warning]] = defaultdict(dict)
    for file, part in reduced.items():
        for warning in part.warnings:
            wording = _without_file(warning, file)
            wording = re.sub(r"\d[\d,.]*( \w+?)?s?\b", "", wording)
            alike[type(warning), wording].setdefault(file, warning)
    for (category, _), warnings in alike.items():
        first, *others = warnings
        message = str(warnings[first])
        if Path(first).name not in message:
            message = f"In {first}: {message}"
        if others:
            wordings = {_without_file(warning, file) for file, warning in warnings.items()}
            likewise = "Likewise" if len(wordings) == 1 else "Likewise, with other numbers,"
            message += f" {likewise} in {counted(len(others), 'more file')}: {listed(others)}."
            summed = totals(warning.args[0] for warning in warnings.values())
            if summed:
                message += f" In all there are {summed}."
        warn(message, category)


def warn_of_files(reduced: Mapping[str, Reduced]) -> None:
    """Give the files' warnings, and list the files that belong to no subject."""
    _repeat_warnings(reduced)
    unmatched = [file for file, part in reduced.items() if part.is_unmatched]
    if unmatched:
        warn(f"Left out, with no id of the data in the name: {listed(unmatched, _MOST_LISTED)}.", DataWarning)


def _measures(curves: pd.DataFrame) -> dict[str, str]:
    """By column, what it holds and along which axis, in words that two files share if they agree."""
    measures = {}
    for name, column in curves.items():
        measures[name] = repr(name)
        if isinstance(column.array, Curves):
            labels = labels_of(column.array)
            axis = "time of day" if labels.axis.is_clock else labels.axis.text("point")
            measures[name] = f"{labels.value.text(str(name))!r} by {axis}"
    return measures


def _stacked(frames: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """The files' rows in one frame. Their columns may differ in order and letter case, but in nothing else."""
    first_file, first = next(iter(frames.items()))
    expected = _measures(first)
    spellings = {words.lower(): name for name, words in expected.items()}
    aligned = []
    for file, frame in frames.items():
        found = _measures(frame)
        if found != expected:
            if sorted(map(str.lower, found.values())) != sorted(spellings):
                raise DataError(
                    f"The files have different measures or units: {first_file} has {listed(expected.values())}, and "
                    f"{file} has {listed(found.values())}. Export them alike, pick some with a pattern such as "
                    "'folder/*_hr.csv', or give a reader= that converts them."
                )
            frame = frame.rename(columns={name: spellings[words.lower()] for name, words in found.items()})
        aligned.append(frame)
    return pd.concat(aligned, ignore_index=True)


def _check_one_file_each(ids: list[tuple[str, ...]], files: list[str]) -> None:
    """`files` names the file of each row."""
    owners: dict[tuple[str, ...], str] = {}
    for key, file in zip(ids, files, strict=True):
        if owners.setdefault(key, file) != file:
            raise DataError(
                f"{owners[key]} and {file} both belong to id {', '.join(key)}. If they hold different measures, give "
                "a pattern for each, as in curves=['folder/*_hr.csv', 'folder/*_steps.csv'], or repeat --curves. If "
                "they hold one measure, as two sensors in turn do, put one file in their place: "
                "pd.concat(map(fs.read_data, files)).to_csv(path, index=False)."
            )


def folder_table(
    subjects: pd.DataFrame, files: Mapping[str, Path], reducer: Reducer, n_jobs: int | None
) -> tuple[pd.DataFrame, AxisNames, bool]:
    """A table of ids and curves, the names along the curves' axes, and whether the files were a device's.

    ``attrs["headers"]`` holds the names of the columns that the files had.
    """
    reduced = reduce_files(subjects, files, reducer, n_jobs)
    frames = {file: part.curves for file, part in reduced.items() if part.curves is not None}
    if not frames and not reducer.options.min_hours:
        raise DataError("No file has a reading that is not non-wear. Check the files, or leave non_wear out.")
    if not frames:
        raise DataError(f"No file has a day with {reducer.options.min_hours:g} observed hours. Lower min_hours.")
    kept = {file: reduced[file] for file in frames}
    ids = [id for part in kept.values() for id in part.ids]
    _check_one_file_each(ids, np.repeat(list(frames), [len(frame) for frame in frames.values()]).tolist())
    curves = _stacked(frames)
    first_file, first = next(iter(kept.items()))
    for file, part in kept.items():
        if part.names != first.names:
            raise DataError(f"{first_file} and {file} have different points as headers. Give them the same.")
    check_epochs({file: part.epoch for file, part in kept.items() if part.epoch})

    warn_of_files(reduced)
    short = [file for file, part in reduced.items() if part.curves is None and not part.is_unmatched]
    if short:
        hours = reducer.options.min_hours
        reason = f"no day of {hours:g} observed hours" if hours else "nothing but non-wear"
        message = f"Left out, with {reason}: {listed(short, _MOST_LISTED)}."
        warn(message, DroppedRowsWarning)
    table = pd.concat([pd.DataFrame(ids, columns=reducer.ids), curves], axis=1)
    table.attrs["headers"] = frozenset().union(*(part.headers for part in kept.values()))
    return table, first.names, first.is_timed
