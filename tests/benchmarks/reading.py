"""Time read_data on a long CSV, beside pandas.read_csv, and from_timestamps beside a groupby."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import funcsurv as fs

SUBJECTS, POINTS, REPEATS = 3_473, 1_440, 5  # just over 5 million rows
WEARERS, DAYS = 993, 7  # just over 10 million minutes


def write(folder, style):
    """The files of subjects and of their minutes, and the values in the second."""
    values = np.random.default_rng(0).gamma(2, 50, (SUBJECTS, POINTS)).round(2)
    ids = [f'"P{each:05}"' if style == "quoted" else str(each) for each in range(1, SUBJECTS + 1)]
    header = '"id","minute","act"' if style == "quoted" else "id,minute,act"
    (folder / "subjects.csv").write_text("id,age\n" + "".join(f"{each},50\n" for each in ids))
    with (folder / "long.csv").open("w", newline="\r\n" if style == "quoted" else "\n") as file:
        print(header, file=file)
        for id, row in zip(ids, values.tolist(), strict=True):
            file.write("".join(f"{id},{minute},{value}\n" for minute, value in enumerate(row)))
    return folder / "subjects.csv", folder / "long.csv", values


def best_times(calls):
    """Each call's least time, taken in turns so that a busy machine slows all alike; and its answer."""
    times, answers = np.empty((REPEATS, len(calls))), [None] * len(calls)
    for repeat, index in np.ndindex(times.shape):
        start = time.perf_counter()
        answers[index] = calls[index]()
        times[repeat, index] = time.perf_counter() - start
    return times.min(axis=0), answers


def print_rows(work, ours, peer, theirs, agreed, difference):
    print(f"| {work} | funcsurv | {ours:.3g} | | | | |")
    verdict, note = difference if agreed else "DISAGREES", f"funcsurv takes {ours / theirs:.2f} times as long"
    print(f"| | {peer} | {theirs:.3g} | | {theirs / ours:.3g} | {verdict} | {note} |", flush=True)


def compare_style(style):
    with tempfile.TemporaryDirectory() as folder:
        subjects, long, values = write(Path(folder), style)
        (theirs, *ours), (expected, table, joined) = best_times(
            [lambda: pd.read_csv(long), lambda: fs.read_data(long), lambda: fs.read_data(subjects, long)]
        )
    agreed = table.equals(expected) and np.allclose(joined["act"].array.values, values, rtol=1e-15, atol=0)
    for work, seconds in zip(["as a table", "as curves, joined"], ours, strict=True):
        print_rows(f"Long CSV, 5 million rows, {style} ids, {work}", seconds, "pandas.read_csv", theirs, agreed, "0")
    return agreed


def compare_reading():
    return all(list(map(compare_style, ["plain", "quoted"])))


def minutes(order):
    """A week of each person's minutes, from a day of their own within two years."""
    rng, each = np.random.default_rng(0), DAYS * POINTS
    since = (rng.integers(730, size=(WEARERS, 1)) * POINTS + np.arange(each)).ravel()
    at = np.datetime64("2023-01-01", "us") + since.astype("m8[m]")
    frame = pd.DataFrame({"id": np.repeat(np.arange(WEARERS), each), "at": at, "act": rng.gamma(2, 50, len(at))})
    return frame if order == "sorted" else frame.sample(frac=1, random_state=0, ignore_index=True)


def compare_order(order, step="10min"):
    frame = minutes(order)
    (theirs, ours), (expected, days) = best_times(
        [
            lambda: frame.groupby(["id", frame["at"].dt.floor(step)])["act"].mean(),
            lambda: fs.Curves.from_timestamps(frame, "id", "at", "act", step),
        ]
    )
    agreed = np.allclose(days["act"].array.values.ravel(), expected, rtol=1e-14, atol=0)
    work = f"Timestamps, 10 million {order} rows, to days in steps of {step}"
    print_rows(work, ours, "pandas groupby mean", theirs, agreed, "< 1e-14")
    return agreed


def compare_timestamps():
    return all(list(map(compare_order, ["sorted", "shuffled"])))


def compare_folder(n_files=2_000):
    """A file of a week's minutes for each person."""
    rng = np.random.default_rng(0)
    stamps = pd.date_range("2024-03-04", periods=DAYS * POINTS, freq="min").astype(str).tolist()
    with tempfile.TemporaryDirectory() as root:
        subjects, folder = Path(root, "subjects.csv"), Path(root, "people")
        folder.mkdir()
        pd.DataFrame({"id": range(n_files), "age": 50}).to_csv(subjects, index=False)
        expected = np.empty((n_files, POINTS))
        for id in range(n_files):
            values = rng.gamma(2, 50, len(stamps)).round(2)
            expected[id] = values.reshape(DAYS, POINTS).mean(axis=0)
            lines = "".join(f"{stamp},{value}\n" for stamp, value in zip(stamps, values.tolist(), strict=True))
            (folder / f"P{id:04}.csv").write_text("at,act\n" + lines)
        (theirs, ours), (_, joined) = best_times(
            [
                lambda: [len(pd.read_csv(path, parse_dates=["at"])) for path in folder.iterdir()],
                lambda: fs.read_data(subjects, folder),
            ]
        )
    agreed = np.allclose(joined["act"].array.values, expected, rtol=1e-13, atol=0)
    work = f"{n_files:,} files of a week's minutes, to mean days"
    print_rows(work, ours, "a loop of pandas.read_csv", theirs, agreed, "< 1e-13")
    return agreed
