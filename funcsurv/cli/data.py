"""The command line's data arguments."""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import funcsurv as fs
from funcsurv._messages import warn
from funcsurv.curves.parsing.names import stem_of
from funcsurv.io.dates import ORDERS
from funcsurv.io.days import DayOptions
from funcsurv.io.points import Grids, is_points
from funcsurv.io.read import Reader, read_joined
from funcsurv.saving.archive import opened, save

_EXAMPLES = {
    "pbc": fs.datasets.load_pbc,
    "pbcseq": fs.datasets.load_pbcseq,
    "heart": fs.datasets.load_heart,
    "bladder": fs.datasets.load_bladder,
    "gasoline": fs.datasets.load_gasoline,
}
_QUOTED = re.compile(r"""Q\(\s*(["'])(.*?)\1\s*\)|`([^`]*)`""")
_DOT = re.compile(r"(?:^|[~+*:(/-])\s*\.(?![\w.])")
_SEPARATORS = {"tab": "\t", r"\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_DAY_FLAGS = {"step": "--step", "day_start": "--day-start", "tz": "--tz"}
DATA_HELP = f"a CSV, TSV, Excel, Parquet, Feather, Stata, SPSS, SAS or R file; or an example: {', '.join(_EXAMPLES)}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data (all but --curves are detected unless ambiguous)")
    group.add_argument("--curves", action="append", metavar="[NAME=]FILE", help="curves in another file, wide or long")
    group.add_argument("--id", action="append", metavar="COLUMN", help="a column to join the curves on; by default id")
    group.add_argument(
        "--grid",
        action="append",
        metavar="COLUMN|[NAME=]POINTS",
        help="the grid column of a long file; or a curve's points, as 0,5,15 or start:stop:step",
    )
    group.add_argument("--table", metavar="NAME", help="the sheet, the R object, or the file in a zip")
    group.add_argument("--encoding", help="of a text file, such as cp1252")
    group.add_argument(
        "--sep",
        type=lambda given: _SEPARATORS.get(given, given),
        metavar="CHARACTER",
        help="between cells, or one of tab, space, comma and semicolon",
    )
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, a point or a comma")
    group.add_argument("--text", action="append", metavar="COLUMN", help="keep this column as text")
    group.add_argument("--na-values", action="append", metavar="[COLUMN=]WORD", help="a word or code for missing")
    group.add_argument("--date-order", choices=ORDERS, help="of day, month and year")
    group = parser.add_argument_group("for --curves with timestamps, or with a day and a time of day")
    group.add_argument("--step", metavar="DURATION", help="average the readings in steps, such as 10min")
    group.add_argument("--day-start", metavar="HOUR", help="when a day starts, such as 18 or 18:00")
    group.add_argument("--tz", metavar="ZONE", help="the clock to use, for timestamps with an offset")
    group.add_argument("--min-hours", type=float, metavar="HOURS", help="leave out days with less observed time")


def _curve_files(args: argparse.Namespace) -> list[tuple[str | None, str]]:
    parts = [(given, *given.partition("=")[::2]) for given in args.curves or []]
    return [(name, path) if path and not Path(given).exists() else (None, given) for given, name, path in parts]


def inputs(args: argparse.Namespace) -> list[str]:
    """The files that `read` opens."""
    return [args.data, *(path for _, path in _curve_files(args))]


def _gives_points(flag: str) -> bool:
    return "=" in flag or is_points(flag)


def _grids(given: list[str]) -> Grids:
    columns = [each for each in given if not _gives_points(each)]
    pairs = [each.rpartition("=") for each in given if each not in columns]
    points = {name or None: text for name, _, text in pairs}
    if len(columns) > 1 or len(points) < len(pairs):
        raise fs.FuncsurvError(
            "--grid is given twice. Name one column for all long files, and give each curve's points as NAME=POINTS."
        )
    return Grids.of(points, *columns)


def _missing(given: list[str]) -> dict[str | None, frozenset[str]]:
    pairs = [each.rpartition("=")[::2] for each in given]
    return {name or None: frozenset(word for each, word in pairs if each == name) for name, _ in pairs}


def _spelling(column: str, words: dict[str, str]) -> str | None:
    """The column's name as the model spells it, if the model uses it."""
    if column.lower() in words:
        return words[column.lower()]
    stem = stem_of(column)
    return words[stem.lower()] + column[len(stem) :] if stem and stem.lower() in words else None


def read(args: argparse.Namespace, mentions: Iterable[str | None]) -> pd.DataFrame:
    """The data. Only the columns that `mentions` uses must be sound, and it settles their letter case."""
    code = " + ".join(filter(None, mentions))
    bare = _QUOTED.sub("()", code)
    names = [*re.findall(r"\b\w+\b(?!\s*\()", bare), *(one or other for _, one, other in _QUOTED.findall(code))]
    words = {name.lower(): name for name in names}
    grouping = [
        getattr(args, option, None) for option in ("cluster", "groups", "subject", "survey_psu", "survey_strata")
    ]
    labels = {name.lower() for name in [*grouping, *(getattr(args, "strata", None) or [])] if name}
    uses_all = bool(_DOT.search(bare))
    kept = frozenset(name.lower() for name in getattr(args, "keep", None) or [] if _spelling(name, words) is None)

    def needed(column: str) -> bool:
        return (uses_all or _spelling(column, words) is not None) and column.lower() not in labels

    text, missing = frozenset(args.text or ()), _missing(args.na_values or [])
    reader = Reader(args.table, args.encoding, args.sep, args.decimal, text, needed, kept, missing, args.date_order)
    source = _EXAMPLES[args.data]() if args.data in _EXAMPLES and not Path(args.data).is_file() else args.data
    options = DayOptions(args.step, args.day_start, args.tz, args.min_hours)
    frame = read_joined(reader, source, _curve_files(args), args.id, _grids(args.grid or []), options)
    exact = {*map(str, frame.columns), *map(stem_of, frame.columns)}
    loose = {key: name for key, name in words.items() if name not in exact}
    renamed = {column: new for column in frame if (new := _spelling(str(column), loose)) and column not in names}
    return frame.rename(columns=renamed) if len(set(renamed.values())) == len(renamed) else frame


def remember_flags(args: argparse.Namespace) -> None:
    """Add to the saved model the flags without which new curves would be placed wrongly."""
    flags = {
        "grid flags": [each for each in args.grid or [] if _gives_points(each)],
        "day flags": {name: getattr(args, name) for name in _DAY_FLAGS if getattr(args, name) is not None},
    }
    if any(flags.values()):
        with opened(args.save) as (public, subjects):
            records = public | flags, subjects
        save(args.save, *records)


def recall_flags(args: argparse.Namespace) -> None:
    """Reuse the points. The day's flags only get a warning, since a file of another layout would refuse them."""
    with opened(args.model) as (public, _):
        points, days = public.get("grid flags", []), public.get("day flags", {})
    if not any(map(_gives_points, args.grid or [])):
        args.grid = [*(args.grid or []), *points]
    absent = [f"{_DAY_FLAGS[name]} {value}" for name, value in days.items() if getattr(args, name) is None]
    if absent and args.curves:
        warn(
            f"The model was fitted with {' '.join(absent)}. If the new curves come from a device's file too, "
            "give the same here.",
            fs.FuncsurvWarning,
        )
