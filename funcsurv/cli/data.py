"""The command line's data arguments."""

import argparse
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

import funcsurv as fs
from funcsurv.cli import images
from funcsurv.curves.parsing.names import stem_of
from funcsurv.formula.spelling import has_dot, with_dot, without_backticks
from funcsurv.formula.syntax import check_text, parse_formula
from funcsurv.io.dates import ORDERS
from funcsurv.io.days import DayOptions
from funcsurv.io.file_sets import data_files, is_file_set
from funcsurv.io.points import Grids, is_points
from funcsurv.io.read import read_joined
from funcsurv.io.reader import Reader
from funcsurv.io.replacing import replacements_of_flags
from funcsurv.io.visits import DAYS_IN, LongOptions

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
DATA_HELP = f"a CSV, TSV, Excel, Parquet, Feather, Stata, SPSS, SAS or R file; or an example: {', '.join(_EXAMPLES)}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data (all but --curves are detected unless ambiguous)")
    group.add_argument(
        "--curves",
        action="append",
        metavar="[NAME=]FILE",
        help="curves in another file, wide or long; or a file for each person, as a folder, zip or quoted pattern",
    )
    group.add_argument("--read-jobs", type=int, metavar="J", help="workers that read those files; -1 for every core")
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
    group.add_argument("--replace", action="append", metavar="[COLUMN=]WORD=VALUE", help="a value, as in '<5=2.5'")
    group.add_argument("--key", metavar="COLUMN", help="says which curve a long file's row belongs to, as a test does")
    group.add_argument("--entry-date", metavar="COLUMN", help="dated visits become time since this date")
    group.add_argument("--visit-unit", choices=list(DAYS_IN), help="of the time since entry; by default days")
    group.add_argument("--date-order", choices=ORDERS, help="of day, month and year")
    group = parser.add_argument_group("for --curves with timestamps, or with a day and a time of day")
    group.add_argument("--step", metavar="DURATION", help="average the readings in steps, such as 10min")
    group.add_argument("--day-start", metavar="HOUR", help="when a day starts, such as 18 or 18:00")
    group.add_argument("--tz", metavar="ZONE", help="the clock to use, for timestamps with an offset")
    group.add_argument("--min-hours", type=float, metavar="HOURS", help="leave out days with less observed time")
    group.add_argument("--non-wear", metavar="DURATION", help="a run of zeros this long, such as 90min, is a gap")
    images.add_arguments(parser)


def inputs(args: argparse.Namespace) -> list[str]:
    """The files that `read` opens."""
    flags = [*(args.curves or []), *(args.mesh or []), *(args.mask or [])]
    files = [args.data]
    for _, path in images.named_files(flags):
        files += data_files(path)
    return files


def check_formula(args: argparse.Namespace, formula: str) -> None:
    """Refuse a formula that cannot be parsed, before a long wait for a folder.

    Other data are read first, since a message that knows the columns can say more.
    """
    if not any(is_file_set(path) for _, path in images.named_files(args.curves)):
        return
    check_text(formula)
    text = without_backticks(formula)
    if has_dot(text):
        text = with_dot(text, ["columns"])
    try:
        parse_formula(text)
    except fs.FormulaError as error:
        raise fs.FormulaError(f"{error} If a column's name has spaces or symbols, put it in backticks.") from None


def gives_points(flag: str) -> bool:
    """Whether the value of a --grid gives a curve's points, and not a long file's column."""
    return "=" in flag or is_points(flag)


def _grids(flags: list[str]) -> Grids:
    columns = []
    points: dict[str | None, str] = {}
    for flag in flags:
        if gives_points(flag):
            name, _, text = flag.rpartition("=")
            points[name or None] = text
        else:
            columns.append(flag)
    if len(columns) > 1 or len(columns) + len(points) < len(flags):
        raise fs.FuncsurvError(
            "--grid is given twice. Name one column for all long files, and give each curve's points as NAME=POINTS."
        )
    return Grids.of(points, *columns)


def _missing_words(flags: list[str]) -> dict[str | None, frozenset[str]]:
    """The words of --na-values by column, and under None those for every column."""
    words: dict[str | None, frozenset[str]] = {}
    for flag in flags:
        name, _, word = flag.rpartition("=")
        column = name or None
        words[column] = words.get(column, frozenset()) | {word}
    return words


def _spelling(column: str, spellings: dict[str, str]) -> str | None:
    """The column's name as the model spells it, if the model uses it. `spellings` is keyed by lower-case name."""
    if column.lower() in spellings:
        return spellings[column.lower()]
    stem = stem_of(column)
    if stem and stem.lower() in spellings:
        return spellings[stem.lower()] + column[len(stem) :]
    return None


def _names_in(code: str) -> list[str]:
    """The words of a formula that may name columns: those that are not called, and the quoted."""
    names = re.findall(r"\b\w+\b(?!\s*\()", _QUOTED.sub("()", code))
    for _, in_q, in_backticks in _QUOTED.findall(code):
        names.append(in_q or in_backticks)
    return names


def label_columns(args: argparse.Namespace) -> set[str]:
    """The lower-case names of the columns that only group rows, and so may hold anything."""
    options = ("cluster", "groups", "subject", "survey_psu", "survey_strata")
    names = [getattr(args, option, None) for option in options]
    names += getattr(args, "strata", None) or []
    return {name.lower() for name in names if name}


def _respelled(frame: pd.DataFrame, names: list[str], spellings: dict[str, str]) -> pd.DataFrame:
    """Give columns the letter case in which the model names them, unless two would then have one name."""
    present = {*map(str, frame.columns), *map(stem_of, frame.columns)}
    absent = {lowered: name for lowered, name in spellings.items() if name not in present}
    renamed = {}
    for column in frame:
        spelling = _spelling(str(column), absent)
        if spelling and column not in names:
            renamed[column] = spelling
    if len(set(renamed.values())) < len(renamed):
        return frame
    return frame.rename(columns=renamed)


def read(args: argparse.Namespace, mentions: Iterable[str | None], optional: Sequence[str] = ()) -> pd.DataFrame:
    """Read the data. `mentions` holds the formulas and other code that name columns.

    Only the columns named there must be sound, and they get the letter case that they have there. The options
    that are named in `optional` need not apply to any file.
    """
    code = " + ".join(filter(None, mentions))
    names = _names_in(code)
    spellings = {name.lower(): name for name in names}
    uses_every_column = bool(_DOT.search(_QUOTED.sub("()", code)))
    labels = label_columns(args)

    def is_needed(column: str) -> bool:
        if column.lower() in labels:
            return False
        if column == args.entry_date or f"{column}_{args.visit_unit or 'days'}".lower() in spellings:
            return True
        return uses_every_column or _spelling(column, spellings) is not None

    # A column that is only copied to the output is read as an id, so that it prints as it was typed.
    kept = getattr(args, "keep", None) or []
    only_kept = frozenset(name.lower() for name in kept if _spelling(name, spellings) is None)
    reader = Reader(
        table=args.table,
        encoding=args.encoding,
        sep=args.sep,
        decimal=args.decimal,
        text=frozenset(args.text or ()),
        needed=is_needed,
        ids=only_kept,
        missing=_missing_words(args.na_values or []),
        date_order=args.date_order,
        replacements=replacements_of_flags(args.replace or []),
        long=LongOptions(args.key, args.entry_date, args.visit_unit),
    )
    source = args.data
    if source in _EXAMPLES and not Path(source).is_file():
        source = _EXAMPLES[source]()
    day_options = DayOptions(args.step, args.day_start, args.tz, args.min_hours, args.non_wear)
    frame = read_joined(
        reader,
        source,
        images.named_files(args.curves),
        args.id,
        _grids(args.grid or []),
        day_options,
        optional=optional,
        n_jobs=args.read_jobs,
    )
    return images.with_images(_respelled(frame, names, spellings), args, is_needed)
