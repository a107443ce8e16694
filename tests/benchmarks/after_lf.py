"""Time summary() and save() against the fit of lf terms: python tests/benchmarks/after_lf.py [CASE ...]."""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path

import data
import numpy as np
import pandas as pd
from meshes import simulated

import funcsurv as fs
from funcsurv.studies.surfaces import generated_surface

TEN_TERMS = " + ".join(f"lf(W{number})" for number in range(10))


def ten_curves(n):
    """Ten curves of 100 points, of which the first three matter."""
    rng = np.random.default_rng(0)
    k = np.arange(1, 21)[:, None]
    waves = np.cos((k - 1) * np.pi * np.linspace(0, 1, 100)) / k**0.8
    scores = rng.normal(size=(10, n, 20))
    curves = scores @ waves + 0.5 * rng.normal(size=(10, n, 100))
    x0 = rng.normal(size=n)
    predictor = 0.3 * x0 + scores[:3, :, :4].sum(axis=0) @ [0.3, -0.3, 0.2, 0.1]
    columns = {f"W{number}": values for number, values in enumerate(curves)}
    columns |= {"x0": x0, "y": predictor + rng.normal(size=n), "case": 1 * (predictor > rng.logistic(size=n))}
    return data.as_frame(columns | data.survival_times(rng, predictor))


def images(n):
    """Each is 64 by 64."""
    columns = data.volumes(n)
    return data.as_frame(columns | {"W": columns["W"][..., 0].copy()})


def surfaces(n):
    """Two parts of 5,000 vertices."""
    part = generated_surface(5000)
    values, times = simulated(n, part)
    return pd.DataFrame({"time": times, "event": 1, "W": fs.Curves(values, mesh=[part, part])})


def cox(terms, frame):
    return fs.coxph(f"Surv(time, event) ~ {terms}", frame).fit()


def pfr(response, family, frame):
    return fs.pfr(f"{response} ~ x0 + {TEN_TERMS}", frame, family=family).fit()


def weeks(n):
    return data.as_frame(data.weeks(n))


# Each case's data, and its fit.
SUMMARIES = {
    "ten-cox": (partial(ten_curves, 2000), partial(cox, f"x0 + {TEN_TERMS}")),
    "ten-cox-small": (partial(ten_curves, 400), partial(cox, f"x0 + {TEN_TERMS}")),
    "ten-gaussian": (partial(ten_curves, 2000), partial(pfr, "y", "gaussian")),
    "ten-binomial": (partial(ten_curves, 2000), partial(pfr, "case", "binomial")),
}
SAVES = {
    "week": (partial(weeks, 300), partial(cox, "x0 + lf(W)")),
    "week-large": (partial(weeks, 2000), partial(cox, "x0 + lf(W)")),
    "images": (partial(images, 400), partial(cox, "x0 + lf(W, k=8)")),
    "mesh": (partial(surfaces, 373), partial(cox, "lf(W)")),
}


def timed(work):
    start = time.process_time()
    answer = work()
    return time.process_time() - start, answer


def summary_times(make_frame, fit):
    seconds, res = timed(partial(fit, make_frame()))
    return {"fit": seconds, "summary": timed(lambda: str(res.summary()))[0]}


def save_times(make_frame, fit):
    """Each save follows a fit of its own, since results keep what they have computed.

    The quickest fit counts. On a mesh that is one which finds its basis ready.
    """
    frame = make_frame()
    times = {}
    for has_summary in (False, True):
        for has_data in (True, False):
            seconds, res = timed(partial(fit, frame))
            times["fit"] = min(seconds, times.get("fit", np.inf))
            step = f"save(data={has_data})"
            if has_summary:
                res.summary()
                step += " after summary"
            with tempfile.TemporaryDirectory() as folder:
                times[step] = timed(partial(res.save, Path(folder) / "model.fsm", data=has_data))[0]
    return times


def main():
    cases = SUMMARIES | SAVES
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=", ".join(cases))
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    warnings.simplefilter("ignore", fs.SavingWarning)
    for name in options.cases or cases:
        make_frame, fit = cases[name]
        measure = summary_times if name in SUMMARIES else save_times
        best = pd.DataFrame([measure(make_frame, fit) for _ in range(options.repeats)]).min()
        for step, seconds in best.items():
            print(f"{name}, {step}: {seconds:.3f} s, {seconds / best['fit']:.2f} times the fit", flush=True)


if __name__ == "__main__":
    main()
