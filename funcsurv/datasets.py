"""Example data from R's survival package. ``datasets/README.md`` gives their sources and licence."""

from pathlib import Path

import pandas as pd

from funcsurv.curves.column import Curves

__all__ = ["load_bladder", "load_heart", "load_pbc", "load_pbc_visits"]


def _read(name: str) -> pd.DataFrame:
    package = Path(__file__).parent
    folder = package / "_data" if (package / "_data").is_dir() else package.parent / "datasets"
    return pd.read_csv(folder / f"{name}.csv")


def load_pbc() -> pd.DataFrame:
    """The Mayo Clinic trial in primary biliary cholangitis, as a three-year landmark cohort.

    Returns
    -------
    DataFrame
        The 245 patients still followed at three years, 81 of whom died. ``time`` is in years from the
        landmark and ``event`` marks death; a transplant censors. ``log_bili`` is a sparse curve: log
        bilirubin (mg/dl) at each visit up to the landmark, on a grid of years since enrolment.
        ``id``, ``age``, ``female``, ``treated``, ``edema``, ``albumin`` and ``stage`` are as at enrolment.
    """
    curves = Curves.from_long(load_pbc_visits(), id="id", grid="year", value="log_bili")
    return _read("pbc").join(curves, on="id")


def load_pbc_visits() -> pd.DataFrame:
    """The visits behind the curves of `load_pbc`, one a row: ``id``, ``year`` and ``log_bili``."""
    return _read("pbc_visits")


def load_heart() -> pd.DataFrame:
    """The Stanford heart transplant programme (``jasa``).

    Returns
    -------
    DataFrame
        103 patients, with R's columns and ``_`` for ``.`` in their names. ``futime`` and ``wait_time`` are
        days from acceptance to the end of follow-up and to any transplant; ``fustat`` marks death.
    """
    return _read("heart")


def load_bladder() -> pd.DataFrame:
    """Recurrences of bladder cancer in the Veterans Administration trial (``bladder1``).

    Returns
    -------
    DataFrame
        294 start-stop rows, in months, of 118 patients, with R's columns. ``status`` is 1 for a recurrence,
        2 or 3 for death and 0 for censoring; ``enum`` numbers a patient's rows.
    """
    return _read("bladder")
