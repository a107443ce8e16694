"""Time funcsurv beside each installed peer, on the same data and threads.

    python tests/benchmarks/run.py [CASE ...] [--threads N] [--scaling]

Each contender runs in its own process. Time is the median of the whole call, from a frame in memory to
estimates and errors; memory is the rise in peak resident size during it (Linux only).
"""

import argparse
import importlib.util
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from cases import CASES, SCALING, as_frame
from reading import compare_folder, compare_reading, compare_timestamps

HERE = Path(__file__).parent
BUDGET, MOST_REPEATS = 12, 7  # seconds of repeats for each contender


def resident(field):
    status = Path("/proc/self/status")
    lines = status.read_text().splitlines() if status.exists() else []
    return next((int(line.split()[1]) / 1024 for line in lines if line.startswith(field)), np.nan)


def measure(call, frame):
    """The first call, which pays for imports, gives the memory; the later ones give the time."""
    if Path("/proc/self/clear_refs").exists():
        Path("/proc/self/clear_refs").write_text("5")
    before, times = resident("VmRSS"), []
    while len(times) < 2 or (len(times) <= MOST_REPEATS and sum(times) < BUDGET):
        start = time.perf_counter()
        answer = call(frame)
        times.append(time.perf_counter() - start)
        if len(times) == 1:
            memory = resident("VmHWM") - before
    return [statistics.median(times[1:]), memory, *np.ravel(answer).tolist()]


def work(name, contender, size):
    case = SCALING[name] if contender == "scaling" else CASES[name]
    call = next((peer.call for peer in case.peers if peer.name == contender), case.ours)
    print(json.dumps(measure(call, as_frame(case.data(int(size) or case.size)))))


def in_python(name, contender, size=0, python=sys.executable):
    done = subprocess.run([python, __file__, "--work", name, contender, str(size)], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def in_r(case, peer):
    with tempfile.TemporaryDirectory() as folder:
        for column, values in case.data(case.size).items():
            values = np.asarray(values, dtype=float)
            values.T.tofile(Path(folder) / f"{column}@{len(values)}")
        command = ["Rscript", HERE / "peer.R", folder, peer.package, peer.call, str(BUDGET)]
        return [float(word) for word in subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout.split()]


def installed(peer):
    if callable(peer.call):
        return importlib.util.find_spec(peer.package) is not None
    return (
        shutil.which("Rscript")
        and not subprocess.run(["Rscript", "-e", f"library({peer.package})"], capture_output=True).returncode
    )


def compare(name):
    if name == "import":
        return compare_imports()
    if name == "csv":
        return compare_reading()
    if name == "folder":
        return compare_folder()
    if name == "timestamps":
        return compare_timestamps()
    case, agreed = CASES[name], True
    seconds, memory, *ours = in_python(name, "funcsurv")
    print(f"| {case.title} | funcsurv | {seconds:.3g} | {memory:.0f} | | | |", flush=True)
    for peer in case.peers:
        if not installed(peer):
            print(f"| | {peer.name} | | | | | not installed |")
            continue
        their_seconds, memory, *theirs = in_python(name, peer.name) if callable(peer.call) else in_r(case, peer)
        mine, theirs = np.array(ours), np.array(theirs)
        ratio = their_seconds / seconds
        if case.first_is_work:
            ratio, mine, theirs = ratio * mine[0] / theirs[0], mine[1:], theirs[1:]
        gap = np.abs(mine - theirs).max() / np.abs(theirs).max()
        agreed &= gap <= peer.tolerance
        verdict = f"{gap:.0e}" + " DISAGREES" * bool(not gap <= peer.tolerance)
        print(
            f"| | {peer.name} | {their_seconds:.3g} | {memory:.0f} | {ratio:.3g} | {verdict} | {peer.note} |",
            flush=True,
        )
    return agreed


def compare_imports():
    statements, times = ["import funcsurv", "import pandas, patsy, scipy.linalg"], []
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed copy is compiled, as the peers are
    for statement in statements * (1 + MOST_REPEATS):
        timed = f"import time; start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
        times.append(float(subprocess.run([sys.executable, "-c", timed], stdout=subprocess.PIPE, check=True).stdout))
    ours, theirs = statistics.median(times[2::2]), statistics.median(times[3::2])
    print(f"| import | funcsurv | {ours:.3g} | | | | |")
    print(f"| | pandas, patsy, scipy.linalg | {theirs:.3g} | | {theirs / ours:.3g} | | |")
    return True


def scale(name):
    case = SCALING[name]
    small, large = (in_python(name, "scaling", size)[:2] for size in (case.size, 10 * case.size))
    cells = [case.title, f"{case.size:,}", f"{small[0]:.3g}", f"{small[1]:.0f}", f"{large[0]:.3g}", f"{large[1]:.0f}"]
    print(f"| {' | '.join(cells)} | {large[0] / small[0]:.1f} |", flush=True)
    return True


def r_library():
    if not shutil.which("Rscript"):
        return "R is not installed."
    code = 'cat(R.version.string, "with the BLAS", extSoftVersion()[["BLAS"]])'
    found = subprocess.run(["Rscript", "-e", code], stdout=subprocess.PIPE, check=True, text=True).stdout
    is_tuned = any(name in found.lower() for name in ("openblas", "mkl", "blis", "veclib", "accelerate", "flexiblas"))
    return found + "\nThat BLAS is not optimised, so the ratios flatter funcsurv. Install OpenBLAS." * (not is_tuned)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "cases",
        nargs="*",
        help=f"{', '.join(CASES)}, csv, folder, timestamps, import; with --scaling: {', '.join(SCALING)}",
    )
    parser.add_argument("--threads", default="1", help="BLAS threads, for every contender")
    parser.add_argument("--scaling", action="store_true", help="time each model at a usual size and at ten times it")
    parser.add_argument("--work", nargs=3, help=argparse.SUPPRESS)
    args = parser.parse_args()
    if args.work:
        return work(*args.work)
    os.environ.update(
        dict.fromkeys(["OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"], args.threads)
    )
    if args.scaling:
        print("| model | size | seconds | MB | seconds at 10x | MB at 10x | time ratio |\n" + "|---" * 7 + "|")
        return not all(list(map(scale, args.cases or SCALING)))
    print(f"{r_library()}\nThreads: {args.threads}\n")
    print("| work | by | seconds | MB | times faster | difference | note |\n" + "|---" * 7 + "|")
    return not all(list(map(compare, args.cases or [*CASES, "csv", "folder", "timestamps", "import"])))


if __name__ == "__main__":
    sys.exit(main())
