"""Time FLCRM on a surface in two parts, smoothed and not, and the people's Gram matrix.

python tests/benchmarks/meshes.py [--people 373] [--vertices 30000] [--surface FILE.surf.gii] [--repeats 3]
"""

import argparse
import time
import tracemalloc

import numpy as np
import pandas as pd

import funcsurv as fs
from funcsurv.studies.surfaces import generated_surface


def simulated(n_people, part):
    """Thirty smooth patterns on two copies of a part, with noise at each vertex."""
    rng = np.random.default_rng(0)
    places = np.nan_to_num(np.vstack([part[0], part[0]]))
    patterns = np.sin(rng.normal(size=(30, 3)) @ places.T / 6 + rng.uniform(0, 6, (30, 1)))
    scores = rng.normal(size=(n_people, 30)) / np.arange(1, 31)
    values = rng.normal(size=(n_people, len(places)))
    for row, person in zip(values, scores, strict=True):
        row += person @ patterns
    return values, rng.exponential(np.exp(-scores[:, 0]))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, default=373)
    parser.add_argument("--vertices", type=int, default=30_000)
    parser.add_argument("--surface", help="a GIFTI surface, of which two copies are used in place of generated ones")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if options.surface:
        import nibabel

        part = nibabel.load(options.surface).agg_data(("pointset", "triangle"))
    else:
        part = generated_surface(options.vertices // 2)
    values, times = simulated(options.people, part)

    def new_frame():
        """A mesh keeps its last factorisation, so each fit gets a new one."""
        return pd.DataFrame({"time": times, "event": 1, "W": fs.Curves(values, mesh=[part, part])})

    def fit(frame, smooth):
        return fs.coxph(f"Surv(time, event) ~ fpc(W, smooth={smooth!r})", frame).fit()

    def seconds(work):
        spent = []
        for _ in range(options.repeats):
            frame = new_frame()
            start = time.process_time()
            work(frame)
            spent.append(time.process_time() - start)
        return min(spent)

    gram = seconds(lambda _: values @ values.T)
    plain = seconds(lambda frame: fit(frame, False))
    smoothed = seconds(lambda frame: fit(frame, "gcv"))
    print(f"{len(values):,} people on {values.shape[1]:,} vertices, in seconds of processor time")
    print(f"Gram matrix {gram:.2f}, unsmoothed {plain:.2f}, smoothed {smoothed:.2f}")
    print(f"smoothed: {smoothed / plain:.1f} times the unsmoothed fit, {smoothed / gram:.1f} times the Gram matrix")
    frame = new_frame()
    tracemalloc.start()
    fit(frame, "gcv")
    print(f"peak memory beyond the data: {tracemalloc.get_traced_memory()[1] / values.nbytes:.2f} times the data")


if __name__ == "__main__":
    main()
