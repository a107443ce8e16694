"""Example data from R's survival and pls packages. ``datasets/README.md`` gives their sources and licences."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from funcsurv.curves.column.array import Curves

__all__ = [
    "load_bladder",
    "load_gasoline",
    "load_heart",
    "load_pbc",
    "load_pbc_visits",
    "load_pbcseq",
    "load_pbcseq_visits",
]

_YEAR = 365.25
_MARKERS = ["bili", "chol", "albumin", "alk_phos", "ast", "platelet", "protime"]
_SIGNS = ["ascites", "hepato", "spiders", "edema", "stage"]


def _read(name: str) -> pd.DataFrame:
    package = Path(__file__).parent
    folder = package / "_data"  # in a wheel
    if not folder.is_dir():
        folder = package.parent / "datasets"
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

    Examples
    --------
    >>> import funcsurv as fs
    >>> pbc = fs.datasets.load_pbc()
    >>> len(pbc), int(pbc["event"].sum())
    (245, 81)
    """
    curves = Curves.from_long(load_pbc_visits(), id="id", grid="year", value="log_bili")
    return _read("pbc").join(curves, on="id")


def load_pbc_visits() -> pd.DataFrame:
    """The visits behind the curves of `load_pbc`.

    Returns
    -------
    DataFrame
        A row for each visit, with ``id``, ``year`` and ``log_bili``.

    Examples
    --------
    >>> import funcsurv as fs
    >>> list(fs.datasets.load_pbc_visits())
    ['id', 'year', 'log_bili']
    """
    return _read("pbc_visits")


def load_pbcseq() -> pd.DataFrame:
    """The whole Mayo Clinic trial in primary biliary cholangitis, a row for each of its 312 patients.

    Returns
    -------
    DataFrame
        ``time`` is in years from enrolment. ``status`` is 0 for censored, 1 for a transplant and 2 for death, and
        ``cause`` has those as text. ``age``, ``female`` and ``treated`` are as at enrolment. The markers ``bili``,
        ``chol``, ``albumin``, ``alk_phos``, ``ast``, ``platelet`` and ``protime``, and the signs ``ascites``,
        ``hepato``, ``spiders``, ``edema`` and ``stage``, are curves over the years of all visits; ``bili0`` and so
        on are their values at enrolment. The curves run through follow-up, so a model must cut them at a landmark,
        or read them through ``current`` or ``lag``.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.datasets.load_pbcseq()["cause"].value_counts().to_dict()
    {'censored': 143, 'death': 140, 'transplant': 29}
    """
    visits = load_pbcseq_visits()
    first = visits.drop_duplicates("id").reset_index(drop=True)
    people = first[["id", "time", "status"]].assign(
        cause=first["status"].map({0: "censored", 1: "transplant", 2: "death"}),
        age=first["age"],
        female=(first["sex"] == "f").astype(int),
        treated=first["trt"],
    )
    people = people.join(first[_MARKERS + _SIGNS].add_suffix("0"))
    for name in _MARKERS + _SIGNS:
        curves = Curves.from_long(visits.dropna(subset=name), id="id", grid="year", value=name)
        people = people.join(curves, on="id")
    return people


def load_pbcseq_visits() -> pd.DataFrame:
    """The visits behind the curves of `load_pbcseq`: R's ``pbcseq``.

    Returns
    -------
    DataFrame
        A row for each visit, with R's columns. ``year`` and ``time`` are its ``day`` and ``futime`` in years.

    Examples
    --------
    >>> import funcsurv as fs
    >>> len(fs.datasets.load_pbcseq_visits())
    1945
    """
    visits = _read("pbcseq")
    return visits.assign(year=visits["day"] / _YEAR, time=visits["futime"] / _YEAR)


def load_heart() -> pd.DataFrame:
    """The Stanford heart transplant programme (``jasa``).

    Returns
    -------
    DataFrame
        103 patients, with R's columns and ``_`` for ``.`` in their names. ``futime`` and ``wait_time`` are
        days from acceptance to the end of follow-up and to any transplant; ``fustat`` marks death.

    Examples
    --------
    >>> import funcsurv as fs
    >>> int(fs.datasets.load_heart()["fustat"].sum())
    75
    """
    return _read("heart")


def load_bladder() -> pd.DataFrame:
    """Recurrences of bladder cancer in the Veterans Administration trial (``bladder1``).

    Returns
    -------
    DataFrame
        294 start-stop rows, in months, of 118 patients, with R's columns. ``status`` is 1 for a recurrence,
        2 or 3 for death and 0 for censoring; ``enum`` numbers a patient's rows.

    Examples
    --------
    >>> import funcsurv as fs
    >>> bladder = fs.datasets.load_bladder()
    >>> len(bladder), bladder["id"].nunique()
    (294, 118)
    """
    return _read("bladder")


def load_gasoline() -> pd.DataFrame:
    """Kalivas' near-infrared spectra of 60 samples of gasoline, from R's pls package.

    Returns
    -------
    DataFrame
        ``octane`` is the octane number. ``nir`` is a dense curve: the log of one over the diffuse reflectance, at 401
        wavelengths from 900 to 1,700 nm.

    Examples
    --------
    >>> import funcsurv as fs
    >>> fs.datasets.load_gasoline()["nir"].array.values.shape
    (60, 401)
    """
    table = _read("gasoline")
    spectra = table.drop(columns="octane")
    curves = Curves(
        spectra.to_numpy(), spectra.columns.astype(float), axis_label="wavelength (nm)", value_label="absorbance"
    )
    return table[["octane"]].assign(nir=curves)
