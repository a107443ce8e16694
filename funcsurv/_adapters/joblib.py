"""What the library needs from joblib beyond its documented interface."""

import contextlib
import re
import warnings
from collections.abc import Iterator

# The module of loky, joblib's default back end, whose manager thread replaces workers.
LOKY_MANAGER = "joblib.externals.loky.process_executor"


def can_stream_results() -> bool:
    """Whether the active back end can hand over each result as it finishes, and not only all at the end."""
    from joblib.parallel import get_active_backend

    backend, _ = get_active_backend()
    return bool(getattr(backend, "supports_return_generator", False))


@contextlib.contextmanager
def workers_replaced_quietly() -> Iterator[None]:
    """Ignore the warning that loky gives when it replaces a worker, as it does one whose memory has grown.

    No work is lost by the replacement. But the warning is given in loky's manager thread: if warnings are errors,
    that thread dies, and the caller waits for its results for ever.
    """
    ignore = ("ignore", None, UserWarning, re.compile(re.escape(LOKY_MANAGER)), 0)
    # catch_warnings would restore the whole list, which is wrong when calls in several threads overlap.
    filters: list[object] = warnings.filters  # type: ignore[assignment]
    filters.insert(0, ignore)
    try:
        yield
    finally:
        with contextlib.suppress(ValueError):  # the filters were reset meanwhile
            filters.remove(ignore)
