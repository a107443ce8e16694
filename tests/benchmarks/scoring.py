"""Time evaluate and cross_validate for three models, and find the memory of predict_survival.

python tests/benchmarks/scoring.py
"""

import time
import tracemalloc

import numpy as np
import pandas as pd

import funcsurv as fs


def models(n_people):
    """A third of the people have each of two causes, and no times are tied."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(size=n_people), "age": rng.normal(50, 10, n_people)})
    waits = rng.exponential(size=(3, n_people)) / np.exp(np.outer([0, 0.7, -0.3], data["x"]))
    data = data.assign(time=waits.min(axis=0), cause=waits.argmin(axis=0), event=waits.argmin(axis=0) > 0)
    return data, {
        "Cox": fs.coxph("Surv(time, event) ~ x + age", data),
        "cause-specific": fs.cause_specific("Surv(time, cause) ~ x + age", data),
        "Cox-Aalen": fs.cox_aalen("Surv(time, event) ~ x", data, additive="age"),
    }


def seconds(work, *arguments):
    """The best of two processor times."""
    taken = []
    for _ in range(2):
        start = time.process_time()
        work(*arguments)
        taken.append(time.process_time() - start)
    return min(taken)


def main():
    for n_people in (20_000, 80_000):
        data, by_name = models(n_people)
        for name, model in by_name.items():
            scoring = seconds(model.fit().evaluate)
            validating = seconds(fs.cross_validate, model, data)
            print(f"{name}, {n_people:,} people: evaluate {scoring:.2f} s, cross_validate {validating:.2f} s")
    data, by_name = models(5000)
    for name, model in by_name.items():
        res = model.fit()
        tracemalloc.start()
        answer = res.predict_survival(data).to_numpy()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        print(f"{name}: predict_survival peaks at {peak / answer.nbytes:.2f} times its {answer.nbytes / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
