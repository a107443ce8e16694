"""Who is calling, for the libraries that have no way to ask."""

import inspect


def is_called_from(module: str) -> bool:
    """Whether a function of this module is on the call stack."""
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__") == module:
            return True
        frame = frame.f_back
    return False
