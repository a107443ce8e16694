"""Time a whole study, from a file of activity minutes to cross-validated scores, beside the same steps in R.

    python tests/benchmarks/study.py

It uses the NHANES minutes if FUNCSURV_EXTERNAL_DATA holds them, and simulated curves otherwise. Each contender has
one thread, and takes its turn three times in a new process, after loading its libraries and running once untimed.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import data
import numpy as np
import pandas as pd
from run import r_library

import funcsurv as fs

FORMULA = "Surv(time, event) ~ s(age) + female + lf(act)"
TIMES = [24, 60, 96]
STEPS = ["read", "fit and summarise", "diagnose", "predict with errors", "cross-validate"]
TOLERANCE = 0.005  # of residuals, probabilities and scores; the two smoothing searches stop at different points


def study(path):
    """The seconds of each step, the answers that are compared with R's, and each row's fold."""
    clock = [time.perf_counter()]
    people = fs.read_data(path)
    clock.append(time.perf_counter())

    res = fs.coxph(FORMULA, people, ties="breslow").fit()
    str(res.summary())
    clock.append(time.perf_counter())

    res.zph()
    martingale = res.residuals("martingale")
    clock.append(time.perf_counter())

    predicted = res.get_prediction(people, TIMES[1:2]).summary_frame()
    clock.append(time.perf_counter())

    validation = fs.cross_validate([FORMULA], people, TIMES, ties="breslow")
    scores = validation.summary_frame()
    clock.append(time.perf_counter())

    answers = [*martingale[:20], *predicted["survival"][:20], *predicted["se"][:20], *scores["auc"], *scores["brier"]]
    return np.diff(clock).tolist(), answers, np.ravel(validation.folds).tolist()


def write_minutes(path):
    source = Path(os.environ.get("FUNCSURV_EXTERNAL_DATA", "")) / "nhanes_activity_1440.csv.gz"
    if source.exists():
        pd.read_csv(source).to_csv(path, index=False)
        return
    simulated = data.curves(1656)
    minutes = pd.DataFrame(simulated.pop("W").round(2), columns=range(1, 1441)).add_prefix("act_")
    scalars = pd.DataFrame(simulated).rename(columns={"x0": "age", "x1": "female"})
    scalars.join(minutes).to_csv(path, index=False)


def output_of(*command):
    return subprocess.run(command, stdout=subprocess.PIPE, check=True, text=True).stdout


def main():
    os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")
    print(r_library())
    our_times, their_times = [], []
    with tempfile.TemporaryDirectory() as folder:
        path, folds_path = Path(folder, "minutes.csv"), Path(folder, "folds.txt")
        write_minutes(path)
        for _ in range(3):
            seconds, ours, folds = json.loads(output_of(sys.executable, __file__, path))
            our_times.append(seconds)
            np.savetxt(folds_path, folds)
            lines = output_of("Rscript", Path(__file__).with_suffix(".R"), path, folds_path).splitlines()
            seconds, theirs = (np.array(line.split(), dtype=float) for line in lines)
            their_times.append(seconds)

    table = pd.DataFrame({"funcsurv": np.median(our_times, axis=0), "R": np.median(their_times, axis=0)}, STEPS)
    table.loc["the whole study"] = table.sum()
    table["times faster"] = table["R"] / table["funcsurv"]
    print(table.round(3))
    gap = np.abs(ours - theirs).max()
    print(f"The answers differ by at most {gap:.1e}.")
    return not gap <= TOLERANCE


if __name__ == "__main__":
    if len(sys.argv) > 1:
        study(sys.argv[1])
        print(json.dumps(study(sys.argv[1])))
    else:
        sys.exit(main())
