"""Threads within one fit: those of SciPy's BLAS, and those for passes over curves that BLAS does not run."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import scipy.linalg  # loads SciPy's BLAS, so that threadpoolctl finds it

if TYPE_CHECKING:
    from threadpoolctl import LibController, ThreadpoolController

# From this order up, the factorisation of a matrix repays a second pool of threads.
_LARGE_ORDER = 2000

Item = TypeVar("Item")
Result = TypeVar("Result")


@cache
def _blas() -> "ThreadpoolController":
    """The copies of BLAS that are loaded, which take milliseconds to find. NumPy and SciPy bring one each."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def one_blas_thread() -> AbstractContextManager[object]:
    """Keep BLAS to one thread, in work that is shared among workers."""
    return _blas().limit(limits=1)


@cache
def _scipy_blas() -> "LibController | None":
    """The copy of BLAS that SciPy's wheel brings, or None if SciPy shares NumPy's."""
    scipy_folder = str(Path(scipy.__file__).resolve().parent)
    for library in _blas().lib_controllers:
        if library.filepath.startswith(scipy_folder):
            return library
    return None


@contextmanager
def scipy_threads_for(order: int) -> Iterator[None]:
    """Keep SciPy's BLAS to one thread while it works on a matrix of this order, unless the matrix is large.

    The idle threads of SciPy's and NumPy's copies spin, so work that alternates between the two is slower than it
    would be on one thread.
    """
    blas = _scipy_blas() if order < _LARGE_ORDER else None
    threads_before = None if blas is None else blas.num_threads
    if blas is None or threads_before in (None, 0, 1):
        yield
        return
    blas.set_num_threads(1)
    try:
        yield
    finally:
        blas.set_num_threads(threads_before)


def thread_count() -> int:
    """The number of threads that BLAS may use now, so that a user's limit on BLAS holds for our own threads too."""
    return min((library.num_threads or 1 for library in _blas().lib_controllers), default=1)


def in_threads(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Apply `function` to the items in up to `thread_count` threads, and return the results in order."""
    n_threads = thread_count() if len(items) > 1 else 1
    if n_threads == 1:
        return [function(item) for item in items]
    with ThreadPoolExecutor(n_threads) as pool:
        return list(pool.map(function, items))
