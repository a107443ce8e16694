"""Data and comparisons that several test files use."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

REFERENCE = Path(__file__).parent / "reference"
GRID = np.linspace(0, 1, 31)


def reference(name):
    return json.loads((REFERENCE / f"{name}.json").read_text())


def close(actual, expected, rtol=1e-6):
    """Relative agreement; entries near zero are judged against a hundredth of the largest."""
    expected = np.asarray(expected, dtype=float)
    np.testing.assert_allclose(
        np.asarray(actual, dtype=float), expected, rtol, rtol * 0.01 * np.nanmax(np.abs(expected))
    )


def basis(grid):
    """Four orthonormal functions on [0, 1], one a row."""
    return np.sqrt(2) * np.array([np.cos(k * np.pi * grid) for k in (1, 2, 3, 4)])


def cohort(n=150, seed=0, effect=1.0, noise=0.2):
    """Survival times that depend on x and on a curve W, whose coefficient is effect * basis[0] / 2."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n, 4)) * [1.5, 1.0, 0.6, 0.3]
    frame = pd.DataFrame({"x": rng.normal(size=n), "sex": rng.choice(["f", "m"], n), "site": rng.integers(3, size=n)})
    lifetime = rng.exponential(np.exp(-0.5 * frame["x"] - effect * scores[:, 0] / 2))
    censoring = rng.uniform(0, 4, n)
    frame["time"] = np.ceil(20 * np.minimum(lifetime, censoring)) / 20
    frame["event"] = (lifetime <= censoring).astype(int)
    frame["id"] = np.arange(n)
    frame["W"] = fs.Curves(2 + scores @ basis(GRID) + noise * rng.normal(size=(n, len(GRID))), GRID)
    return frame


def split_follow_up(frame, cut):
    """The same follow-up as start-stop rows, split at `cut`."""
    early = frame.assign(start=0.0, stop=np.minimum(frame["time"], cut), event=frame["event"] * (frame["time"] <= cut))
    late = frame[frame["time"] > cut].assign(start=cut, stop=lambda rows: rows["time"])
    return pd.concat([early, late], ignore_index=True)


def sparse_curves(n, seed, points=(3, 8), noise=0.3):
    """A long table of a few random points a subject, and the subjects' true scores."""
    rng = np.random.default_rng(seed)
    scores = rng.normal(size=(n, 2)) * [2.0, 1.0]
    ids = np.repeat(np.arange(n), rng.integers(*points, n))
    s = rng.uniform(size=len(ids))
    value = 1 + s + np.sum(scores[ids] * basis(s)[:2].T, axis=1) + noise * rng.normal(size=len(ids))
    return pd.DataFrame({"id": ids, "s": s, "W": value}), scores


def visits(n=50, seed=0):
    """Four visits a subject, with outcomes of each family that depend on x, a curve W and the subject."""
    frame, rng = cohort(4 * n, seed).drop(columns=["time", "event"]), np.random.default_rng(seed + 1)
    frame["id"], frame["t"] = np.divmod(np.arange(4 * n), 4)
    predictor = 0.4 * frame["x"] + frame["W"].array.values @ basis(GRID)[1] / 50 + rng.normal(0, 0.7, n)[frame["id"]]
    return frame.assign(
        y=rng.normal(predictor, 0.5),
        binary=(rng.logistic(size=4 * n) < predictor).astype(int),
        count=rng.poisson(np.exp(predictor)),
        size=rng.gamma(5, np.exp(predictor / 2) / 5),
    )
