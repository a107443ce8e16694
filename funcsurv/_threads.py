"""Threads for the passes over curves that BLAS does not run, which follow its number; and SciPy's own."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import scipy.linalg

_LARGE_ORDER = 2000  # of a matrix whose factorisation repays a second pool of threads

T = TypeVar("T")
R = TypeVar("R")


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@cache
def _scipy_blas() -> Any:
    """The copy that SciPy's wheel brings; None where it shares NumPy's."""
    folder = str(Path(scipy.__file__).resolve().parent)
    return next((each for each in _blas().lib_controllers if each.filepath.startswith(folder)), None)


@contextmanager
def scipy_threads_for(order: int) -> Iterator[None]:
    """Keep SciPy's BLAS to one thread, unless the matrix is large.

    Its idle threads and NumPy's spin, so that work which alternates between them is slower than on one thread.
    """
    if order >= _LARGE_ORDER or (own := _scipy_blas()) is None or (count := own.num_threads or 1) == 1:
        yield
        return
    own.set_num_threads(1)
    try:
        yield
    finally:
        own.set_num_threads(count)


def thread_count() -> int:
    return min((each.num_threads or 1 for each in _blas().lib_controllers), default=1)


def in_threads(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """`function` of each item, in order."""
    if len(items) < 2 or (count := thread_count()) == 1:
        return list(map(function, items))
    with ThreadPoolExecutor(count) as pool:
        return list(pool.map(function, items))
