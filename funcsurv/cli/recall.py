"""Save with a model how its data were read, and read new data in the same way.

Every flag that `data.add_arguments` declares is remembered, unless it is named here.
"""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv._messages import warn
from funcsurv.cli import data, images
from funcsurv.cli.options import flag_of
from funcsurv.exceptions import DataWarning
from funcsurv.io.days import DayOptions
from funcsurv.saving.archive import opened, save

# These describe one file or one run, and the new data are another.
_NOT_REMEMBERED = {"curves", "table", "encoding", "sep", "decimal", "read_jobs"}
# A saved model must not choose code to import, so it records only that there was some.
_NAMES_CODE = {"reader"}
_DAY_OPTIONS = [option.name for option in fields(DayOptions)]
_FOR_CURVE_FILES = {"id", "grid", "value", "key", "entry_date", "visit_unit", *_DAY_OPTIONS} - {"tz"}


def _reading_flags() -> dict[str, argparse.Action]:
    parser = argparse.ArgumentParser(add_help=False)
    data.add_arguments(parser)
    return {action.dest: action for action in parser._actions if action.dest not in _NOT_REMEMBERED}  # noqa: SLF001


def _typed(name: str, value: Any) -> str:
    """A flag as it would be typed."""
    if isinstance(value, bool):
        return flag_of(name)
    values = value if isinstance(value, list) else [value]
    return " ".join(f"{flag_of(name)} {one}" for one in values)


def _absolute(flags: list[str]) -> list[str]:
    """Each [COLUMN=]FILE with a path that holds in any folder."""
    absolute = []
    for column, path in images.named_files(flags):
        prefix = "" if column is None else f"{column}="
        absolute.append(f"{prefix}{Path(path).expanduser().absolute()}")
    return absolute


def _without_ids(value: Any, args: argparse.Namespace) -> Any:
    """A flag's value without the entries COLUMN=WORD that quote a column of ids."""
    if not isinstance(value, list):
        return value
    labels = {*(args.id or ["id"])[:1], *data.label_columns(args)}
    prefixes = tuple(f"{label.lower()}=" for label in labels)
    return [entry for entry in value if not str(entry).lower().startswith(prefixes)]


def _split_grid(flags: list[str] | None) -> tuple[list[str], list[str]]:
    """The values of --grid that give points, and those that name a column."""
    points = [flag for flag in flags or [] if data.gives_points(flag)]
    return points, [flag for flag in flags or [] if flag not in points]


def remember(args: argparse.Namespace) -> None:
    """Add the reading flags to the saved model. Paths may name people, so they go with the subjects."""
    points, columns = _split_grid(args.grid)
    given = vars(args) | {"grid": columns or None}
    flags: dict[str, Any] = {}
    files = {}
    for name, action in _reading_flags().items():
        value = given[name]
        if value == action.default:
            continue
        if name in _NAMES_CODE:
            flags[name] = None
        elif "FILE" in str(action.metavar):
            flags[name] = None
            if isinstance(value, list):
                files[name] = _absolute(value)
        else:
            flags[name] = _without_ids(value, args) if args.without_data else value
    curve_names = [name for name, _ in images.named_files(args.curves)]
    if not (flags or points or curve_names):
        return
    with opened(args.save) as (public, subjects):
        public = public | {"grid flags": points, "reading flags": flags, "curve names": curve_names}
        if subjects is not None:
            subjects = subjects | {"reading files": files}
    save(args.save, public, subjects)


def _warn_of_conflict(fitted: str, given: str) -> None:
    warn(
        f"The model was fitted {fitted}, but the new data are read with {given}. Leave that out to read them alike.",
        DataWarning,
    )


def _with_saved_points(given: list[str], saved: list[str]) -> list[str]:
    """The given values of --grid, and the saved ones of the other curves."""
    by_curve = {flag.rpartition("=")[0]: flag for flag in given}
    kept = []
    for flag in saved:
        curve = flag.rpartition("=")[0]
        rivals = [by_curve[name] for name in by_curve if name == curve or "" in (name, curve)]
        if not rivals:
            kept.append(flag)
        elif flag.rpartition("=")[2] not in [rival.rpartition("=")[2] for rival in rivals]:
            _warn_of_conflict(f"with --grid {flag}", _typed("grid", rivals))
    return [*given, *kept]


def _name_curves(args: argparse.Namespace, names: list[str | None]) -> None:
    """A single file of curves takes the name that the fit gave to its single file."""
    files = images.named_files(args.curves)
    if len(files) == len(names) == 1 and names[0] is not None and files[0][0] is None:
        args.curves = [f"{names[0]}={files[0][1]}"]


def _recall(args: argparse.Namespace) -> dict[str, Any]:
    """Fill in the flags that the fit had and `args` lacks, and return them. Warn of those that differ."""
    with opened(args.model) as (public, subjects):
        saved = dict(public.get("day flags", {})) | dict(public.get("reading flags", {}))
        files = dict((subjects or {}).get("reading files", {}))
        saved_points = list(public.get("grid flags", []))
        curve_names = list(public.get("curve names", []))
    points, columns = _split_grid(args.grid)
    args.grid = columns or None
    recalled = {}
    lacks_curve_files = bool(curve_names) and not args.curves
    for name, action in _reading_flags().items():
        given = getattr(args, name)
        is_given = given != action.default
        if name not in saved:
            # A zone may be needed only now, to bring other stamps onto the same clock.
            if is_given and curve_names and name in _DAY_OPTIONS and name != "tz":
                _warn_of_conflict(f"without {flag_of(name)}", _typed(name, given))
            continue
        value = None if name in _NAMES_CODE else files.get(name, saved[name])
        if is_given:
            if value and value != (_absolute(given) if name in files else given):
                _warn_of_conflict(f"with {_typed(name, value)}", _typed(name, given))
        elif value is None:
            warn(f"The model was fitted with {flag_of(name)}, which it does not keep. Give it here too.", DataWarning)
        elif not (lacks_curve_files and name in _FOR_CURVE_FILES):
            setattr(args, name, value)
            recalled[name] = value
    args.grid = [*(args.grid or []), *_with_saved_points(points, saved_points)]
    _name_curves(args, curve_names)
    return recalled


def _read(args: argparse.Namespace, mentions: list[str], recalled: list[str]) -> pd.DataFrame:
    """Times without a zone refuse any, so data that cannot be read with the fit's zone are tried without it."""
    try:
        return data.read(args, mentions, optional=recalled)
    except fs.DataError:
        if "tz" not in recalled:
            raise
    frame = data.read(argparse.Namespace(**vars(args) | {"tz": None}), mentions, optional=recalled)
    warn(f"The fit's --tz {args.tz} cannot apply to the new times, so they are read on their own clock.", DataWarning)
    return frame


def read_as_fitted(args: argparse.Namespace, mentions: list[str]) -> pd.DataFrame:
    """Read new data for the saved model, with the flags of its fit wherever no others are given."""
    if args.no_recall:
        return data.read(args, mentions)
    recalled = _recall(args)
    try:
        return _read(args, mentions, list(recalled))
    except fs.FuncsurvError as error:
        if not recalled:
            raise
        flags = " ".join(_typed(name, value) for name, value in recalled.items())
        raise fs.DataError(
            f"{error} The data were read as for the fit, with {flags}. If that does not suit them, add --no-recall."
        ) from error
