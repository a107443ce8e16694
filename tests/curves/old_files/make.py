"""Write curves and their components as an earlier commit did. The files are a record: never write one again.

git archive COMMIT funcsurv | tar -x -C OLD
PYTHONPATH=OLD python tests/curves/old_files/make.py COMMIT
"""

import inspect
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

VALUES = np.arange(1.0, 37).reshape(3, 12) / 7


def frame():
    """A column of each kind that the imported funcsurv can make."""
    arguments = inspect.signature(fs.Curves).parameters
    gapped = VALUES.copy()
    gapped[1] = gapped[2, 5] = np.nan
    visits = pd.DataFrame({"id": np.repeat([0, 1, 2], 2), "s": [0, 1, 0.5, 2, 0.25, 3], "W": VALUES[0, :6]})
    columns = {"shared": fs.Curves(gapped, np.arange(12) / 3), "ragged": fs.Curves.from_long(visits, "id", "s", "W")}
    if "mask" in arguments:
        mask = np.arange(12) > 1
        columns["image"] = fs.Curves(VALUES.reshape(3, 3, 4), ([0, 1, 5], [1, 2, 3, 9]), mask=mask.reshape(3, 4))
        columns["mesh"] = fs.Curves(VALUES, weights=VALUES[0], mask=mask)
    if "axis_label" in arguments:
        columns["day"] = fs.Curves(VALUES, np.arange(12) * 2, axis_label="time of day", value_label="glucose (mg/dL)")
    table = pd.DataFrame({name: pd.Series(column).array for name, column in columns.items()})
    return table.set_axis(pd.Index(list(columns), dtype=object), axis=1)  # so that the pickle needs no pyarrow


def views(table):
    """Results that are computed when read, if the columns count as large."""
    return {
        "rounded": np.log(table["day"]).curves.round(2),
        "remainder": divmod(table["day"], 2)[1],
        "window": table["day"].curves.window(2, 8),
        "resampled": table["day"].curves.resample([1, 5, 9]),
        "resampled image": table["image"].curves.resample(([1, 2], [2, 5])),
    }


def samples():
    """Curves for each route to components."""
    rng = np.random.default_rng(0)
    grid = np.linspace(0, 1, 24)
    dense = rng.normal(size=(40, 2)) @ [np.sin(3 * grid), np.cos(5 * grid)] + rng.normal(0, 0.1, (40, 24))
    gapped = np.where(rng.random(dense.shape) < 0.1, np.nan, dense)
    sparse = np.where(rng.random(dense.shape).argsort(axis=1) < 5, dense, np.nan)
    return {"dense": dense, "gapped": gapped, "sparse": sparse, "image": dense.reshape(40, 4, 6)}


def answers(fpca, values):
    """What a fitted FPCA tells of itself, and of new curves."""
    names = ["mean", "eigenvalues", "eigenfunctions", "variance_share", "scores", "rank"]
    numbers = {name: getattr(fpca, name) for name in names}
    numbers["transform"] = fpca.transform(values[:5] + 1)
    numbers["inverse_transform"] = fpca.inverse_transform([[1.0, -1.0]])
    return numbers


def components():
    """Each FPCA, with its curves and its answers."""
    records = {}
    for name, values in samples().items():
        fpca = fs.FPCA(values, r=2)
        records[name] = {"fpca": fpca, "values": values, "answers": answers(fpca, values), "repr": repr(fpca)}
    return records


def two_levels():
    values = samples()["dense"] + np.repeat(samples()["dense"][:10], 4, axis=0)
    subjects = np.repeat(np.arange(10), 4)
    fit = fs.MultilevelFPCA(values, subjects)
    return {"fit": fit, "values": values, "subjects": subjects, "summary": str(fit.summary())}


if __name__ == "__main__":
    stem = Path(__file__).parent / sys.argv[1]
    table = frame()
    contents = {"frame": table, "series": table["shared"], "cells": {name: table[name][0] for name in table}}
    contents["components"] = components()
    if hasattr(fs, "MultilevelFPCA"):
        with pd.option_context("future.infer_string", False):  # so that the pickle needs no pyarrow
            contents["two levels"] = two_levels()
    if hasattr(table["shared"], "curves"):
        table.to_parquet(stem.with_suffix(".parquet"))
        table.to_feather(stem.with_suffix(".feather"))
        fs.curves.storage.LARGE = 10
        contents["views"] = views(table)
    stem.with_suffix(".pickle").write_bytes(pickle.dumps(contents, protocol=4))
