"""The list of studies, and running one."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from funcsurv._messages import check_choice, check_count, counted, suggestion
from funcsurv.exceptions import FuncsurvError
from funcsurv.io.writing import csv_text
from funcsurv.studies import bands, calibration, cox_aalen, flcrm, lpfr, recurrent, where
from funcsurv.studies.agreement import beside_published
from funcsurv.studies.study import Run, Study
from funcsurv.studies.tables import save_tables

STUDIES = {
    study.name: study
    for family in (flcrm, lpfr, cox_aalen, recurrent, bands, calibration, where)
    for study in family.STUDIES
}


def available() -> pd.DataFrame:
    """List the studies that `reproduce` can run.

    Returns
    -------
    DataFrame
        A row for each study, by name, with its ``description``, default ``reps`` and further ``options``.

    Examples
    --------
    >>> import funcsurv as fs
    >>> "flcrm-size" in fs.studies.available().index
    True
    """
    rows = [(study.description, study.reps, ", ".join(study.options)) for study in STUDIES.values()]
    table = pd.DataFrame(rows, pd.Index(list(STUDIES), name="study"), ["description", "reps", "options"])
    return table.astype({"reps": "Int64"})


@contextlib.contextmanager
def _on_dask(address: str) -> Iterator[None]:
    import joblib

    try:
        from distributed import Client
    except ImportError:
        raise FuncsurvError('A scheduler needs Dask. Install it: pip install "dask[distributed]"') from None
    with Client(address), joblib.parallel_config(backend="dask"):
        yield


def _write(table: pd.DataFrame, run: Run, folder: Path) -> None:
    import matplotlib.pyplot as plt

    (folder / f"{run.name}.csv").write_text(csv_text(table), encoding="utf-8")
    save_tables(run.name, table, folder)
    for name, draw in run.figures.items():
        figure = draw()
        figure.savefig(folder / f"{run.name}-{name}.png", dpi=130)
        plt.close(figure)


def _title(study: Study, run: Run) -> str:
    settings = []
    if study.has_designs:
        settings.append(f"{run.design} design")
    if study.reps:
        settings += [counted(run.reps, "replicate"), f"seed {run.seed}"]
    title = f"{study.name}: {study.description}"
    return f"{title} ({', '.join(settings)})" if settings else title


def reproduce(
    name: str,
    reps: int | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    *,
    design: str | None = None,
    out: str | Path | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Run one of the papers' studies, and set its figures beside the published ones.

    Parameters
    ----------
    name : str
        See `available`.
    reps : int, optional
        Replicates in each setting; by default the study's own number.
    seed : int
        The table depends on it, and not on the number of workers.
    n_jobs : int, optional
        Workers; -1 uses every core. By default one, or whatever ``joblib.parallel_config`` says.
    design : {"reconciled", "printed"}, optional
        The reading of the paper that comes closest to its tables (the default), or its text as printed.
        ``recurrent-bladder`` by default shows both.
    out : str or Path, optional
        A folder for the returned table (CSV), the same figures in the paper's own rows and columns (Markdown and
        LaTeX), and the plots. A run that was interrupted resumes from the replicates kept there.
    scheduler : str, optional
        The address of a Dask scheduler to run on.
    **options
        The study's own, such as ``n``, ``censoring``, ``data`` and ``formula``. ``flcrm-application``
        also takes `Curves.from_images`'s ``mesh`` and ``mask`` for a column of paths, ``regions`` (an atlas's files,
        or a dict of masks) and ``size`` (a column to compare with the curve).

    Returns
    -------
    DataFrame
        Columns that name each figure; then ``published``, ``published_se``, ``ours``, ``mc_se`` (its Monte
        Carlo error), ``failed`` (replicates) and ``differs``. ``attrs["notes"]`` holds the notes.

    Examples
    --------
    >>> import funcsurv as fs
    >>> table = fs.studies.reproduce("cox-aalen-heart")
    >>> list(table.columns[-6:])
    ['published', 'published_se', 'ours', 'mc_se', 'failed', 'differs']
    """
    if name not in STUDIES:
        raise FuncsurvError(f"There is no study {name!r}. {suggestion(str(name), STUDIES)}")
    study = STUDIES[name]
    refused = [key for key in options if key not in study.options]
    if design is not None and not study.has_designs:
        refused.append("design")
    if reps is not None and not study.reps:
        refused.append("reps")
    if refused:
        raise FuncsurvError(f"{name} takes no {refused[0]}. Its own options are: {', '.join(study.options) or 'none'}.")
    if study.needs_data and options.get("data") is None:
        raise FuncsurvError(f"{name} needs your copy of the data. Give data=, or --data FILE.")
    check_choice("design", design, (None, "reconciled", "printed"))
    check_count("seed", seed, 0)
    if reps is not None:
        check_count("reps", reps)
    folder = None if out is None else Path(out)
    if folder is not None:
        folder.mkdir(parents=True, exist_ok=True)
    run = Run(name, reps or study.reps or 1, seed, n_jobs, design or study.design, {**study.options, **options}, folder)
    with contextlib.nullcontext() if scheduler is None else _on_dask(scheduler):
        table = beside_published(name, study.compute(run), run.reps)
    table.attrs = {"title": _title(study, run), "notes": run.notes}
    if folder is not None:
        _write(table, run, folder)
    return table
