"""Time and peak memory of MultilevelFPCA on simulated weeks of minutes. It needs Linux, and about 1.5 GB.

Run ``python tests/benchmarks/multilevel.py``; ``--gaps`` takes two hours out of every curve.
"""

import argparse
import resource
import subprocess
import sys
import time

import numpy as np

import funcsurv as fs

DAYS, POINTS = 7, 1440


def simulate(people, gaps):
    """Made in small blocks, so that the peak is the fit's."""
    rng, grid = np.random.default_rng(0), np.arange(POINTS) / 60
    orders = np.arange(1, 21)[:, None]
    between, within = np.cos(orders * np.pi * grid / 24) / orders, np.sin(orders * np.pi * grid / 24) / orders
    values = np.empty((people * DAYS, POINTS))
    for block in np.array_split(values.reshape(people, DAYS, POINTS), max(people // 50, 1)):
        block[:] = rng.normal(size=(len(block), 1, 20)) @ between + rng.normal(size=(len(block), DAYS, 20)) @ within
        block += rng.normal(size=block.shape)
        if gaps:
            block[(grid - rng.uniform(0, 24, (len(block), DAYS, 1))) % 24 < 2] = np.nan
    return values, grid


def measure(people, gaps):
    values, grid = simulate(people, gaps)
    start = time.perf_counter()
    fit = fs.MultilevelFPCA(values, np.repeat(np.arange(people), DAYS), grid)
    seconds, peak = time.perf_counter() - start, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(
        f"| {people:,} | {seconds:.1f} | {values.nbytes / 1e6:,.0f} | {peak / 1e6:,.0f} | {peak / values.nbytes:.2f} "
        f"| {fit.icc:.3f} |"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--people", type=int, help="measure this size alone")
    parser.add_argument("--gaps", action="store_true")
    options = parser.parse_args()
    if options.people:
        measure(options.people, options.gaps)
    else:
        print("| people | seconds | data, MB | process peak, MB | peak / data | ICC (truth 0.5) |", flush=True)
        print("|---|---|---|---|---|---|", flush=True)
        for size in (2500, 5000, 10_000):  # a process each, since a peak cannot be reset
            subprocess.run([sys.executable, __file__, "--people", str(size), *sys.argv[1:]], check=True)
