"""The command line's columns of image files, and its maps."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd

import funcsurv as fs
from funcsurv.io.folders import id_column
from funcsurv.io.image_paths import image_paths, warn_of_shared_files
from funcsurv.io.writing import check_outputs
from funcsurv.results.maps import checked_paths


def add_arguments(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a column of paths to NIfTI, MGH, GIFTI or FreeSurfer files")
    group.add_argument(
        "--mesh",
        action="append",
        metavar="[COLUMN=]FILE",
        help="the surface; repeat it for each part, and put ; between the parts' paths in a cell",
    )
    group.add_argument("--mask", action="append", metavar="[COLUMN=]FILE", help="the points to use; one for each part")


def named_files(flags: list[str] | None) -> list[tuple[str | None, str]]:
    """The name, if it has one, and the path in each [NAME=]FILE. A file's own name may hold an equals sign."""
    files: list[tuple[str | None, str]] = []
    for given in flags or []:
        name, _, path = given.partition("=")
        if path and not Path(given).exists():
            files.append((name, path))
        else:
            files.append((None, given))
    return files


def _files_for(column: str, flags: list[str] | None) -> list[str] | None:
    files = named_files(flags)
    named = [path for name, path in files if name == column]
    return named or [path for name, path in files if name is None] or None


def _check_not_overwritten(paths: pd.Series, args: argparse.Namespace) -> None:
    files = [str(path) for path in paths.explode().dropna()]
    check_outputs({"--save": getattr(args, "save", None), "--out": getattr(args, "out", None)}, files)
    for _, path in named_files(getattr(args, "save_map", None)):
        check_outputs({"--save-map": path}, files)


def _people(frame: pd.DataFrame, args: argparse.Namespace) -> pd.Series | None:
    """The column that tells the people of a fit apart, if there is one."""
    if not hasattr(args, "subject"):  # predictions may well try one image on several people
        return None
    for name in filter(None, [args.subject, args.groups, args.cluster, (args.id or ["id"])[0]]):
        column = id_column(frame, name)
        if column is not None:
            return frame[column]
    return None


def with_images(frame: pd.DataFrame, args: argparse.Namespace, is_used: Callable[[str], bool]) -> pd.DataFrame:
    """The frame with images in place of the paths in the columns that the model uses."""
    columns = {}
    for name in filter(is_used, map(str, frame.columns)):
        paths = image_paths(frame[name], Path(args.data).expanduser().parent)
        if paths is not None:
            columns[name] = paths
    for flag, given in ("--mesh", args.mesh), ("--mask", args.mask):
        for column, path in named_files(given):
            if not columns or (column is not None and column not in columns):
                raise fs.FuncsurvError(
                    f"{flag} {path} is for a column of paths to image files, and the model uses no such column"
                    f"{f' named {column!r}' if column else ''}. Name one in the formula, or leave out {flag}."
                )
    images = {}
    people = _people(frame, args)
    for name, paths in columns.items():
        _check_not_overwritten(paths, args)
        images[name] = fs.Curves.from_images(paths, _files_for(name, args.mask), _files_for(name, args.mesh))
        if people is not None:
            warn_of_shared_files(paths, people, name)
    return frame.assign(**images) if images else frame


def check_maps(args: argparse.Namespace, other_files: list[str]) -> None:
    """Refuse a bad --save-map before the fit."""
    paths = [path for _, path in named_files(args.save_map)]
    if len(set(paths)) < len(paths):
        raise fs.FuncsurvError("--save-map names one file twice. Give each curve's map a file of its own.")
    for path in paths:
        checked_paths(path)
        check_outputs({"--save-map": path}, other_files)


def save_maps(res: Any, args: argparse.Namespace) -> None:
    for name, path in named_files(args.save_map):
        if not hasattr(res, "save_map"):
            raise fs.FuncsurvError("This model has no coefficient function to map. Leave out --save-map.")
        res.save_map(path, name)
