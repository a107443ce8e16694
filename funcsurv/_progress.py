"""Progress of long loops, on one line of a terminal or in a notebook.

Wrap a loop in `progress`, or count its steps with `progress_bar` or `counted_calls`. A loop that ends within `DELAY`
shows nothing. Loops may nest: the outermost has the bar, and the one within it is named at the bar's end.
"""

import multiprocessing
import sys
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from time import monotonic
from typing import TYPE_CHECKING, ParamSpec, TypeVar

if TYPE_CHECKING:
    from tqdm import tqdm

DELAY = 2.0  # seconds before a bar appears
_REDRAW = 0.2  # seconds between drawings
_WITH_TOTAL = "{desc}: {percentage:3.0f}%|{bar}| {n_fmt}/{total_fmt} [{elapsed}<{remaining}{postfix}]"
_WITHOUT_TOTAL = "{desc}: step {n_fmt} [{elapsed}{postfix}]"

Item = TypeVar("Item")
Arguments = ParamSpec("Arguments")


class _Loop:
    """A loop that is running. Its bar is made only when it is first drawn, so a quick loop never imports tqdm."""

    def __init__(self, label: str, total: int | None, done: int, delay: float) -> None:
        self.label = label
        self.total = total
        self.done = done
        self.next_drawing = monotonic() + delay
        self.bar: tqdm | None = None

    def __str__(self) -> str:
        count = f"step {self.done}" if self.total is None else f"{self.done}/{self.total}"
        return f"{self.label[0].lower()}{self.label[1:]} {count}"

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        if _running and monotonic() >= _running[0].next_drawing:
            _running[0].draw(within=_running[1] if len(_running) > 1 else None)

    def draw(self, within: "_Loop | None") -> None:
        self.next_drawing = monotonic() + _REDRAW
        if self.bar is None:
            if not _is_watched():
                return
            self.bar = _new_bar(self.label, self.total, self.done)
        self.bar.set_postfix_str("" if within is None else str(within), refresh=False)
        self.bar.update(self.done - self.bar.n)

    def end(self) -> None:
        if self not in _running:
            return
        _running.remove(self)
        if self.bar is not None:
            self.bar.total = None  # or a notebook would keep an unfinished bar, in red
            self.bar.close()


_running: list[_Loop] = []  # in the main thread, the outermost first


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


def loop_depth() -> int:
    return len(_running)


def end_loops_beyond(depth: int) -> None:
    """End the loops that an exception has left. Its traceback can keep them alive, as it does a comprehension's."""
    if _in_main_thread():
        for loop in _running[depth:]:
            loop.end()


def _is_watched() -> bool:
    """Whether this is the user's own process, on a terminal or in a notebook."""
    if multiprocessing.parent_process() is not None:
        return False
    if "ipykernel" in sys.modules:
        return True
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _new_bar(label: str, total: int | None, done: int) -> "tqdm":
    with warnings.catch_warnings(action="ignore"):  # tqdm warns if a notebook lacks widgets, and falls back to text
        from tqdm.auto import tqdm

    layout = _WITH_TOTAL if total else _WITHOUT_TOTAL
    return tqdm(
        desc=label, total=total, initial=done, bar_format=layout, leave=False, mininterval=0, miniters=0, smoothing=0
    )


def _unseen(steps: int = 1) -> None:
    """Count the steps of a loop that is never shown."""


@contextmanager
def progress_bar(
    label: str, total: int | None = None, *, done: int = 0, at_once: bool = False
) -> Iterator[Callable[[int], None]]:
    """Give a function that counts finished steps, and show their progress if they take long.

    Parameters
    ----------
    label : str
        What is being done, in a user's words, such as "Reading images".
    total : int, optional
        The number of steps, if it is known.
    done : int
        The steps that were finished earlier.
    at_once : bool
        Whether to show the bar without the delay, because the first step may be long in coming.
    """
    if not _in_main_thread():
        yield _unseen
        return
    loop = _Loop(label, total, done, 0 if at_once else DELAY)
    _running.append(loop)
    try:
        loop.advance(0)
        yield loop.advance
    finally:
        loop.end()


def progress(items: Iterable[Item], label: str, total: int | None = None) -> Iterator[Item]:
    """Yield the items, and show the loop's progress if it takes long.

    The total is the items' length unless it is given. For a loop that usually stops early, pass ``iter(items)``,
    which has no length. A loop of one item leaves the bar to the loops within it.
    """
    if total is None and isinstance(items, Sized):
        total = len(items)
    if total is not None and total <= 1:
        yield from items
        return
    with progress_bar(label, total) as advance:
        for item in items:
            yield item
            advance(1)


@contextmanager
def counted_calls(function: Callable[Arguments, Item], label: str) -> Iterator[Callable[Arguments, Item]]:
    """Give the function back with each call counted as a step, for a search whose loops lie elsewhere."""
    with progress_bar(label) as advance:

        def counted(*args: Arguments.args, **options: Arguments.kwargs) -> Item:
            result = function(*args, **options)
            advance(1)
            return result

        yield counted
