"""Time intervals for every row, at a size and at four times it: python tests/benchmarks/intervals.py [PEOPLE]."""

import sys
import time

import numpy as np
import pandas as pd

import funcsurv as fs

TIMES = [0.2, 0.5]


def people(n):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x", "y", "z"])
    first = rng.exponential(np.exp(-0.5 * data["x"]))
    second = rng.exponential(2 * np.exp(-0.3 * data["y"]))
    waits = np.array([rng.uniform(0, 2, n), first, second])
    return data.assign(time=waits.min(axis=0), cause=waits.argmin(axis=0), event=waits.argmin(axis=0) > 0)


def steps(data):
    cox = fs.CoxPH.from_formula("Surv(time, event) ~ x + y + z", data).fit()
    robust = fs.CoxPH.from_formula("Surv(time, event) ~ x + y + z", data).fit(cov_type="robust")
    fine_gray = fs.FineGray.from_formula("Surv(time, cause) ~ x + y + z", data, cause=1).fit()
    causes = fs.CauseSpecific.from_formula("Surv(time, cause) ~ x + y + z", data).fit()
    return {
        "expected_events": cox.expected_events,
        "expected_events, robust": robust.expected_events,
        "given=": lambda: cox.get_prediction(data, TIMES, given=0.1),
        "Fine-Gray": lambda: fine_gray.get_prediction(data, TIMES),
        "cause-specific": lambda: causes.get_prediction(data, TIMES, 1),
    }


if __name__ == "__main__":
    size = int(sys.argv[1]) if len(sys.argv) > 1 else 4000
    for n in (size, 4 * size):
        for name, step in steps(people(n)).items():
            start = time.process_time()
            step()
            print(f"{n:,} people, {name}: {time.process_time() - start:.3f} s", flush=True)
