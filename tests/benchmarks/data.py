"""The benchmarks' data, as dicts of arrays; a matrix is a curve."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs


def as_frame(data):
    return pd.DataFrame({name: fs.Curves(values) if np.ndim(values) >= 2 else values for name, values in data.items()})


def survival_times(rng, predictor):
    lifetime, censoring = 100 * rng.exponential(np.exp(-predictor)), rng.uniform(0, 400, len(predictor))
    return {"time": np.minimum(lifetime, censoring), "event": (lifetime <= censoring).astype(int)}


def scalars(n, width=20):
    rng = np.random.default_rng(0)
    columns = rng.normal(size=(width, n))
    return {f"x{j}": column for j, column in enumerate(columns)} | survival_times(
        rng, np.linspace(-0.3, 0.3, width) @ columns
    )


def treated(n):
    data = scalars(n, 5)
    return data | {"x0": 1.0 * (data["x0"] > 0)}


def fading(n):
    """A fifth have an event, on distinct times, and x0 matters only until time 10."""
    rng = np.random.default_rng(0)
    x0, x1, x2 = rng.normal(size=(3, n))
    early, late = 130 * rng.exponential(np.exp([-0.6 * x0 - 0.3 * x1, -0.3 * x1]))
    lifetime, censoring = np.where(early < 10, early, 10 + late), rng.uniform(15, 40, n)
    outcome = {"time": np.minimum(lifetime, censoring), "event": (lifetime <= censoring).astype(int)}
    return {"x0": x0, "x1": x1, "x2": x2} | outcome


def tied(n):
    data = scalars(n)
    return data | {"time": np.ceil(data["time"] / 4)}


def causes(n):
    data = scalars(n, 10)
    return data | {"cause": data.pop("event") * np.random.default_rng(1).integers(1, 3, n)}


def start_stop(n):
    """In whole days, up to 5,000. On distinct times R's sandwich is quadratic, and runs for many minutes."""
    data = scalars(n)
    start = np.random.default_rng(1).integers(0, 1000, n)
    return data | {"start": start, "time": start + np.ceil(10 * data["time"]), "id": np.arange(n) // 4}


def curves(n, points=1440, n_scalars=2):
    rng = np.random.default_rng(0)
    k = np.arange(1, 41)[:, None]
    scores, columns = rng.normal(size=(n, 40)), rng.normal(size=(n_scalars, n))
    values = scores @ (np.cos(k * np.pi * np.linspace(0, 1, points)) / k**0.8)
    for row in values:
        row += 0.5 * rng.normal(size=points)
    outcome = survival_times(rng, 0.3 * columns[0] + scores[:, :4] @ [0.4, -0.3, 0.2, 0.1])
    return {f"x{j}": column for j, column in enumerate(columns)} | outcome | {"W": values}


def volumes(n):
    """Each is 64 by 64 by 32: a sum of 27 products of cosines, and noise."""
    rng = np.random.default_rng(0)
    waves = [np.cos(np.pi * np.outer(range(3), np.linspace(0, 1, size))) for size in (64, 64, 32)]
    scores, x0 = rng.normal(size=(n, 27)), rng.normal(size=n)
    values = scores / np.arange(1, 28) ** 0.8 @ np.kron(np.kron(waves[0], waves[1]), waves[2])
    for row in values:
        row += rng.standard_normal(len(row))
    outcome = survival_times(rng, 0.3 * x0 + scores[:, :4] @ [0.4, -0.3, 0.2, 0.1])
    return {"x0": x0, "W": values.reshape(n, 64, 64, 32)} | outcome


def weeks(n, gaps=False):
    """With `gaps`, each curve lacks three stretches of up to six hours."""
    data, rng = curves(n, 10_080), np.random.default_rng(1)
    for row in data["W"] if gaps else ():
        for start in rng.integers(10_080, size=3):
            row[start : start + rng.integers(30, 360)] = np.nan
    return data


def ragged(n):
    """Each curve has 30 to 90 points, at times of its own."""
    rng = np.random.default_rng(0)
    person = np.repeat(np.arange(n), rng.integers(30, 91, n))
    points, scores, x0 = rng.random(len(person)), rng.normal(size=(n, 2)), rng.normal(size=n)
    values = scores[person, 0] + scores[person, 1] * np.sin(6 * points) + 0.3 * rng.normal(size=len(person))
    long = pd.DataFrame({"person": person, "point": points, "value": values})
    outcome = survival_times(rng, 0.3 * x0 + scores @ [0.4, -0.3])
    return {"x0": x0, "W": fs.Curves.from_long(long, "person", "point", "value")} | outcome


def nhanes(n, **also):
    """The NHANES minutes if FUNCSURV_EXTERNAL_DATA holds them, else simulated curves of that shape."""
    path = Path(os.environ.get("FUNCSURV_EXTERNAL_DATA", "")) / "nhanes_activity_1440.csv.gz"
    if not path.exists():
        return curves(n)
    frame = pd.read_csv(path)
    named = {"x0": "age", "x1": "female", "time": "time", "event": "event"} | also
    return {name: frame[column].to_numpy() for name, column in named.items()} | {
        "W": frame.filter(like="act_").to_numpy()
    }


def nhanes_with_groups(n):
    """With BMI, the median where missing, and 500 groups that have a variance, being alike in follow-up."""
    data, rng = nhanes(n, bmi="bmi"), np.random.default_rng(0)
    bmi = data.get("bmi", rng.gamma(20, 1.4, n))
    order = np.argsort(np.argsort(data["time"] / data["time"].std() + rng.normal(0, 2, n)))
    return data | {"bmi": np.where(np.isnan(bmi), np.nanmedian(bmi), bmi), "group": order * 500 // n}


def frailties(n):
    rng, group = np.random.default_rng(0), np.arange(n) // 10
    x0, x1 = rng.normal(size=(2, n))
    return {"x0": x0, "x1": x1, "group": group} | survival_times(rng, 0.3 * x0 + rng.normal(0, 0.6, n)[group])


def visits(n, each=3):
    frame = fs.studies.simulate_lpfr(n, each, var_w=0.5)
    return {"y": frame["y"].to_numpy(), "id": frame["id"].to_numpy(), "W": frame["W"].array.values}


def truncated(n):
    return {name: column.to_numpy() for name, column in fs.studies.simulate_cox_aalen(n).items()}


def bladder(_):
    rows = fs.datasets.load_bladder().query("stop > start and enum <= 5")
    columns = [rows["treatment"] == "pyridoxine", rows["treatment"] == "thiotepa", rows["size"], rows["number"]]
    named = {f"x{j}": column for j, column in enumerate(columns)} | dict(rows[["id", "start", "stop"]])
    return {name: column.to_numpy(dtype=float) for name, column in (named | {"event": rows["status"] == 1}).items()}


def recurrences(n):
    return {name: column.to_numpy() for name, column in fs.studies.simulate_recurrent(n).items()}
