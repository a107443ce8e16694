"""Time every public member of every results class, at a usual size and at ten times it.

    python tests/benchmarks/methods.py [--fit TEXT] [--member NAME] [--everything] [--people N]

Each call runs in a fork of the process that made the fit, so it finds nothing that an earlier call cached. Its time is
processor time, and its memory is the growth of the resident peak. A fork costs a few milliseconds and megabytes of
its own, so a ratio takes a time under 10 ms as 10 ms. A call whose ratio is over 15 is run again, and the better
times count. It needs `os.fork`, which Windows lacks.
"""

import argparse
import ctypes
import gc
import inspect
import multiprocessing
import resource
import signal
import sys
import tempfile
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
from methods_recipes import PREDICTIONS, RECIPES, calls_of, cox, members_of, people

import funcsurv as fs

GROWTH = 10
LARGEST_RATIO = 15
STOPPING_RATIO = 20
SHORTEST = 0.01  # seconds
SLOW = 3  # seconds


@dataclass(frozen=True)
class Cost:
    """What one call took. It has a `refusal` if the fit does not offer it, and is `stopped` at the time limit."""

    seconds: float
    megabytes: float = 0.0
    refusal: str = ""
    stopped: bool = False


@dataclass(frozen=True)
class Timing:
    title: str
    label: str
    usual: Cost
    large: Cost

    @property
    def ratio(self):
        return max(self.large.seconds, SHORTEST) / max(self.usual.seconds, SHORTEST)

    @property
    def is_over(self):
        return self.ratio > LARGEST_RATIO

    def __str__(self):
        seconds = f"{self.usual.seconds:8.3f} {self.large.seconds:8.3f}"
        megabytes = f"{self.usual.megabytes:7.0f} {self.large.megabytes:7.0f}"
        marks = " OVER" if self.is_over else ""
        if self.large.stopped:
            marks += " (stopped there)"
        return f"  {self.label:<40} {seconds} {self.ratio:6.1f} {megabytes}{marks}"


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def release_free_memory():
    """Memory that is free but still resident would hide what a call takes. Only glibc can be asked to return it."""
    library = ctypes.CDLL(None)
    if hasattr(library, "malloc_trim"):
        library.malloc_trim(0)


def call_and_send(results, member, arguments, limit, pipe):
    signal.setitimer(signal.ITIMER_PROF, limit)
    peak = peak_megabytes()
    start = time.process_time()
    try:
        value = getattr(results, member)
        if inspect.ismethod(value):
            value(**arguments)
    except (fs.FuncsurvError, ImportError) as error:
        pipe.send(Cost(0.0, refusal=str(error)))
    else:
        pipe.send(Cost(time.process_time() - start, peak_megabytes() - peak))


def measure(results, member, arguments, limit):
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=call_and_send, args=(results, member, arguments, limit, sender))
    child.start()
    child.join()
    if child.exitcode == -signal.SIGPROF:
        return Cost(limit, float("nan"), stopped=True)
    if child.exitcode:
        raise RuntimeError(f"{type(results).__name__}.{member} failed, with the exit code {child.exitcode}.")
    return receiver.recv()


def time_call(title, label, member, fits, arguments, limit):
    """A call at both sizes. The large one is stopped once it is well over the ratio, or past the `limit`."""
    usual = measure(fits[0], member, arguments[0], limit)
    if usual.refusal or usual.stopped:
        return Timing(title, label, usual, usual)
    limit = min(limit, max(STOPPING_RATIO * usual.seconds, SLOW))
    timing = Timing(title, label, usual, measure(fits[1], member, arguments[1], limit))
    if not timing.is_over or timing.large.seconds >= SLOW:
        return timing
    best = []
    for first, results, given in zip([timing.usual, timing.large], fits, arguments, strict=True):
        best.append(min(first, measure(results, member, given, limit), key=lambda cost: cost.seconds))
    return Timing(title, label, *best)


def members_to_time(recipe, timed, options):
    """All that the class has not had timed, and for a further fit its predictions, or all but plots and files."""
    members = []
    for member in members_of(recipe.kind):
        is_output = member.startswith("plot") or member in ("report", "save")
        is_repeated = options.everything or member in PREDICTIONS or (recipe.whole and not is_output)
        if member in options.member or (not options.member and (is_repeated or member not in timed)):
            members.append(member)
    return members


def time_recipe(recipe, members, options, folder):
    """Yield each member with the timing of each of its calls."""
    gc.unfreeze()
    tables = [recipe.data(options.people), recipe.data(GROWTH * options.people)]
    fits = []
    seconds = []
    for data in tables:
        start = time.process_time()
        fits.append(recipe.fit(data))
        seconds.append(time.process_time() - start)
    gc.collect()
    gc.freeze()  # a collection in a fork would copy every page that holds an object
    release_free_memory()
    print(f"{recipe.title}, made in {seconds[0]:.2f} and {seconds[1]:.2f} s", flush=True)
    for member in members:
        usual, large = (calls_of(recipe, member, data, folder) for data in tables)
        for label in usual:
            yield member, time_call(recipe.title, label, member, fits, [usual[label], large[label]], options.limit)


def print_summary(timings, timed, refused):
    n_members = sum(len(members) for members in timed.values())
    n_over = sum(timing.is_over for timing in timings)
    print(f"\n{len(timings)} calls of {n_members} members of {len(timed)} classes; {n_over} over {LARGEST_RATIO} times")
    print("The worst ratios:")
    for timing in sorted(timings, key=lambda timing: -timing.ratio)[: max(n_over, 5)]:
        print(f"{timing}  {timing.title}")
    print(f"{SLOW} seconds or more at the large size:")
    for timing in timings:
        if timing.large.seconds >= SLOW:
            print(f"{timing}  {timing.title}")
    print("Refused by every fit of the class, and not timed in a class that shares their code:")
    shared = {inspect.getattr_static(kind, member) for kind, members in timed.items() for member in members}
    for kind, members in refused.items():
        untimed = sorted(member for member in members if inspect.getattr_static(kind, member) not in shared)
        if untimed:
            print(f"  {kind.__name__}: {', '.join(untimed)}")


def parse_options():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--fit", action="append", help="only fits whose title has this text, such as a class's name")
    parser.add_argument("--member", action="append", default=[], help="only this method or property")
    parser.add_argument("--everything", action="store_true", help="time all members of every fit, which is slow")
    parser.add_argument("--people", type=int, default=2000, help="the usual size")
    parser.add_argument("--limit", type=float, default=60, help="the seconds after which a call is stopped")
    parser.add_argument("--refusals", action="store_true", help="also print why a fit refuses a call")
    return parser.parse_args()


def main(options, folder):
    # One report loads the fonts and the libraries that are imported on first use, which no call should be charged for.
    cox(people(200)).report(folder / "report.html")
    print(f"{options.people:,} and {GROWTH * options.people:,} people")
    print(f"  {'':<40} {'seconds':>17} {'ratio':>6} {'megabytes':>15}")
    timings = []
    timed = {}
    refused = {}
    for recipe in RECIPES:
        members = members_to_time(recipe, timed.get(recipe.kind, set()), options)
        if not members or (options.fit and not any(text in recipe.title for text in options.fit)):
            continue
        timed.setdefault(recipe.kind, set())
        for member, timing in time_recipe(recipe, members, options, folder):
            refusal = timing.usual.refusal or timing.large.refusal
            if not refusal:
                timed[recipe.kind].add(member)
                timings.append(timing)
                print(timing, flush=True)
                continue
            refused.setdefault(recipe.kind, set()).add(member)
            if options.refusals:
                print(f"  {timing.label:<40} refused: {refusal}", flush=True)
    print_summary(timings, timed, refused)


if __name__ == "__main__":
    mpl.use("Agg")
    warnings.simplefilter("ignore", fs.FuncsurvWarning)
    with tempfile.TemporaryDirectory() as name:
        main(parse_options(), Path(name))
