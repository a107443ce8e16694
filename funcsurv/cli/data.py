"""The command line's data arguments."""

import argparse
import re
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

import funcsurv as fs
from funcsurv.io.read import Reader

_EXAMPLES = {"pbc": fs.datasets.load_pbc, "heart": fs.datasets.load_heart, "bladder": fs.datasets.load_bladder}
_WIDE = re.compile(r"(.+?)((?:[_.]?-?\d+(?:\.\d+)?)(?:_-?\d+(?:\.\d+)?)*)")
DATA_HELP = f"a CSV, TSV, Excel, Parquet, Stata, SAS or R file; or an example: {', '.join(_EXAMPLES)}"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("reading the data (all but --curves are detected unless ambiguous)")
    group.add_argument("--curves", action="append", metavar="[NAME=]FILE", help="curves in another file, wide or long")
    group.add_argument("--id", action="append", metavar="COLUMN", help="a column to join the curves on; by default id")
    group.add_argument("--grid", metavar="COLUMN", help="the grid column of a long file of curves")
    group.add_argument("--table", metavar="NAME", help="the sheet, or the R object")
    group.add_argument("--encoding")
    group.add_argument("--sep", type=lambda given: "\t" if given in ("tab", r"\t") else given[:1], metavar="CHARACTER")
    group.add_argument("--decimal", choices=[".", ","], metavar="MARK")
    group.add_argument("--text", action="append", metavar="COLUMN", help="keep this column as text")


def _spelling(column: str, words: dict[str, str]) -> str | None:
    """The column's name as the model spells it, if the model uses it."""
    if column.lower() in words:
        return words[column.lower()]
    wide = _WIDE.fullmatch(column)
    return words[wide[1].lower()] + wide[2] if wide and wide[1].lower() in words else None


def read(args: argparse.Namespace, mentions: Iterable[str | None]) -> pd.DataFrame:
    """The data. Only the columns that `mentions` uses must be sound, and it settles their letter case."""
    code = " ".join(filter(None, mentions))
    quoted = [name for _, name in re.findall(r"""Q\((["'])(.*?)\1\)""", code)]
    names = [*re.findall(r"\b\w+\b(?!\s*\()", code), *quoted]
    words = {name.lower(): name for name in names}
    grouping = [
        getattr(args, option, None) for option in ("cluster", "groups", "subject", "survey_psu", "survey_strata")
    ]
    labels = {str(name).lower() for name in [*grouping, *(getattr(args, "strata", None) or [])]}

    def needed(column: str) -> bool:
        return _spelling(column, words) is not None and column.lower() not in labels

    reader = Reader(args.table, args.encoding, args.sep, args.decimal, frozenset(args.text or ()), needed)
    source = _EXAMPLES[args.data]() if args.data in _EXAMPLES and not Path(args.data).is_file() else args.data
    frame = reader.read_with_curves(source, None, *((None, None) if args.curves else (args.id, args.grid)))
    for given in args.curves or []:
        name, _, path = given.partition("=")
        frame = reader.read_with_curves(
            frame, {name: path} if path and not Path(given).exists() else given, args.id, args.grid
        )
    exact = {
        stem
        for column in frame
        for stem in [str(column), *(found[1] for found in [_WIDE.fullmatch(str(column))] if found)]
    }
    loose = {key: name for key, name in words.items() if name not in exact}
    renamed = {column: new for column in frame if (new := _spelling(str(column), loose)) and column not in names}
    return frame.rename(columns=renamed) if len(set(renamed.values())) == len(renamed) else frame
