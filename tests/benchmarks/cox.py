"""Time a Cox fit against R's coxph on the same data: python tests/benchmarks/cox.py"""

import statistics
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

ROWS, COLUMNS, REPEATS = 200_000, 20, 5
FORMULA = "Surv(time, event) ~ " + " + ".join(f"x{j}" for j in range(COLUMNS))
R_CODE = f"""
library(survival); d <- read.csv(commandArgs(TRUE))
times <- replicate({REPEATS}, system.time(fit <<- coxph({FORMULA}, d))[["elapsed"]])
cat(format(c(median(times), coef(fit), sqrt(diag(vcov(fit)))), digits = 15))
"""


def main():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(ROWS, COLUMNS))).add_prefix("x")
    lifetime = 100 * rng.exponential(np.exp(-frame.to_numpy() @ np.linspace(-0.3, 0.3, COLUMNS)))
    censoring = rng.uniform(0, 400, ROWS)
    frame = frame.assign(time=np.minimum(lifetime, censoring), event=(lifetime <= censoring).astype(int))
    times = []
    for _ in range(REPEATS):
        start = time.perf_counter()
        res = fs.coxph(FORMULA, frame).fit()
        ours = np.concatenate([res.params, res.bse])
        times.append(time.perf_counter() - start)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := Path(folder) / "data.csv", index=False)
        output = subprocess.run(["Rscript", "-e", R_CODE, path], capture_output=True, text=True, check=True)
    seconds, *theirs = map(float, output.stdout.split())
    np.testing.assert_allclose(ours, theirs, rtol=1e-5)
    median = statistics.median(times)
    print(f"funcsurv {median:.3f} s, R's coxph {seconds:.3f} s: {seconds / median:.1f} times faster")


if __name__ == "__main__":
    main()
