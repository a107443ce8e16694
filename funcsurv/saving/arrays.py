"""Read a saved model's arrays, and refuse any that is damaged or does not fit the model."""

import math
import tokenize
import zipfile
from collections.abc import Mapping

import numpy as np

from funcsurv._typing import Array, Record

_HEADER_READERS = {(1, 0): np.lib.format.read_array_header_1_0, (2, 0): np.lib.format.read_array_header_2_0}

# For each array of a baseline that has a value for each time, the kinds of dtype that it may have.
_BY_TIME = {
    "times": "fiu",
    "strata": "iu",
    "shares": "f",
    "jumps": "f",
    "drifts": "f",
    "widths": "fiu",
    "events": "fiu",
    "usable": "b",
}


def description(shape: tuple[int, ...], dtype: np.dtype) -> str:
    """The type and shape that a file lists for an array, such as "f8 (3, 3)". The order of bytes may vary."""
    return f"{dtype.str[1:]} {tuple(map(int, shape))}"


def read_array(archive: zipfile.ZipFile, listed: Mapping[str, str], name: str) -> Array:
    """A member's array. Its header is checked first, since NumPy allots whatever memory that asks for."""
    with archive.open(name) as member:
        try:
            shape, _, dtype = _HEADER_READERS[np.lib.format.read_magic(member)](member)
        except (tokenize.TokenError, SyntaxError):
            raise ValueError(f"the header of {name} cannot be read") from None
        if dtype.kind not in "biufcmMSU" or not dtype.itemsize:
            raise ValueError(f"{name} has the type {dtype}")
        if math.prod(shape) * dtype.itemsize != archive.getinfo(name).file_size - member.tell():
            raise ValueError(f"{name} does not have the size that its header states")
        found = description(shape, dtype)
        if found != listed.get(name, found):
            raise ValueError(f"{name} is {found}, but was saved as {listed[name]}")
        member.seek(0)
        return np.lib.format.read_array(member, allow_pickle=False)


def _check(record: Record, name: str, shape: tuple[int, ...], kinds: str = "f") -> None:
    array = record[name]
    if array.shape != shape or array.dtype.kind not in kinds:
        raise ValueError(f"its array {name!r} does not fit the model")


def _check_baseline(baseline: Record, n_strata: int, n_coef: int) -> None:
    n_times = len(baseline["times"])
    for name, kinds in _BY_TIME.items():
        if name in baseline:
            _check(baseline, name, (n_times,), kinds)
    if "strata" in baseline and not np.isin(baseline["strata"], np.arange(n_strata)).all():
        raise ValueError("its baseline has a stratum that the model lacks")
    if "path" in baseline:
        _check(baseline, "path", (n_times + 1, baseline["path"].shape[-1]))
        _check(baseline, "centres", (n_coef,))
    if "log totals" in baseline:
        fewest = baseline["strata"].max(initial=0) + 1
        _check(baseline, "log totals", (np.clip(len(baseline["log totals"]), fewest, n_strata),))


def check_fit(public: Record, n_columns: int) -> None:
    """Check a fit's estimate and baseline against its design. This serves files that do not list their arrays."""
    estimate = public["estimate"]
    _check(estimate, "active", (n_columns,), "b")
    n_coef = int(estimate["active"].sum())
    _check(estimate, "coef", (n_coef,))
    _check(estimate, "edf", (n_coef,), "fi")
    _check(estimate, "covariance", (n_coef, n_coef))
    _check(estimate, "frequentist covariance", (n_coef, n_coef))
    if public.get("baseline"):
        levels = public["follow-up"]["strata"]
        _check_baseline(public["baseline"], 1 if levels is None else len(levels), n_coef)
